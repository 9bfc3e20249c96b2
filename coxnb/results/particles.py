"""One-step-ahead predictive distributions of one segment's counts, by a particle filter.

Each particle is a level at midnight. Half of them meet the next day's shots as the model gives
them; the other half meet more or fewer, and taller or shorter, to suit that day's count. Weights
undo the difference, so a stormy day's small probability is still estimated well.
"""

import numpy as np
from scipy import special

from ..base.work import advance
from ..model.shotnoise import ShotNoise, mean_decay
from ..model.shots import random_kernel


def one_step_ahead(
    margin: ShotNoise,
    counts: np.ndarray,
    exposure: np.ndarray,
    particles: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return log P(N = count) and P(N > count) given the earlier days, as (2, day)."""
    if margin.is_poisson:
        mean = exposure * margin.mean
        return np.array([_log_poisson(counts, mean), special.pdtrc(counts, mean)])
    rho, eta, kappa = margin.rho, margin.eta, margin.kappa
    carried = float(mean_decay(kappa))
    levels = rng.gamma(margin.shape, 1 / eta, particles)
    result = np.zeros((2, len(counts)))
    for day, (count, weight) in enumerate(zip(counts, exposure, strict=True)):
        wanted = count / weight - carried * levels.mean() if weight > 0 else np.nan
        tilt = np.sqrt(max(wanted / (margin.mean * (1 - carried)), 0.25)) if weight > 0 else 1.0
        total, left = _day_of_shots(rng, particles, rho, kappa, tilt)
        log_prior = -np.logaddexp(0, total * (1 - 1 / tilt) - rho * (tilt - 1))
        prior = np.exp(log_prior) / np.exp(log_prior).sum()
        mean = weight * (carried * levels + (total - left) / (eta * kappa))
        log_joint = log_prior + _log_poisson(count, mean)
        joint = np.exp(log_joint - log_joint.max())
        result[0, day] = log_joint.max() + np.log(joint.sum() / np.exp(log_prior).sum())
        result[1, day] = prior @ special.pdtrc(count, mean)
        picks = (rng.random() + np.arange(particles)) / particles * joint.sum()
        survivors = np.searchsorted(np.cumsum(joint)[:-1], picks)
        levels = rng.permutation((np.exp(-kappa) * levels + left / eta)[survivors])
        advance(1)
    return result


def _log_poisson(count: np.ndarray, mean: np.ndarray) -> np.ndarray:
    return count * np.log(mean + 1e-300) - mean - special.gammaln(count + 1)


@random_kernel
def _day_of_shots(
    rng: np.random.Generator, particles: int, rho: float, kappa: float, tilt: float
) -> np.ndarray:
    """Return the sum of z over each particle's shots, and what is left of it at midnight."""
    sums = np.zeros((2, particles))
    for i in range(particles):
        scale = tilt if i % 2 else 1.0
        gap = 1 / (rho * scale)
        time = gap * rng.standard_exponential()
        while time < 1:
            z = scale * rng.standard_exponential()
            sums[0, i] += z
            sums[1, i] += z * np.exp(-kappa * time)
            time += gap * rng.standard_exponential()
    return sums
