"""The Gaussian quasi-likelihood, which carries the estimates most of the way at almost no cost.

The level at midnight and the next day's integral form a linear state-space model whose moments are
closed-form, so a Kalman filter gives each day's best linear prediction and its variance. The
estimates are consistent whatever the shots look like, and efficient when shots are many.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import optimize

from ..base.kernel import kernel
from ..base.panel import Panel
from ..base.work import advance
from ..model.cox import Model
from ..model.shotnoise import mean_decay

Terms = Callable[[np.ndarray], np.ndarray]  # log parameters -> each day's log-likelihood


def daily_terms(model: Model, panel: Panel) -> np.ndarray:
    """Return each day's quasi-log-likelihood."""
    kappa = model.arrays.parameters[2]
    one, both = mean_decay(kappa), mean_decay(np.add.outer(kappa, kappa))
    # What one day's shots add to the closing levels and to that day's integrals
    mixed = (one[:, None] - both) / kappa
    within = (1 - np.add.outer(one, one) + both) / np.outer(kappa, kappa)
    noise = model.arrays.products * np.array([[both, mixed], [mixed.T, within]])
    noise = noise.swapaxes(1, 2).reshape(2 * len(kappa), -1)
    poisson = panel.exposure * (panel.counts.sum(axis=0) / panel.exposure.sum(axis=0))
    residual = panel.counts - panel.exposure * model.arrays.means
    data = (np.array(a, order="C") for a in (residual, panel.exposure, poisson))
    return _kalman(*data, np.concatenate([np.exp(-kappa), one]), noise, model.arrays.intensity_cov)


@kernel(nogil=True, error_model="numpy")
def _kalman(
    residual: np.ndarray,
    exposure: np.ndarray,
    poisson: np.ndarray,
    carried: np.ndarray,
    noise: np.ndarray,
    stationary: np.ndarray,
) -> np.ndarray:
    """Filter the state (closing levels, daily integrals), less its mean, one count at a time."""
    days, segments = residual.shape
    size = 2 * segments
    terms, mean, gain = np.zeros(days), np.zeros(size), np.zeros(size)
    cov = np.zeros((size, size))
    for i in range(segments):
        for j in range(segments):
            cov[i, j] = stationary[i, j]
    for day in range(days):
        for i in range(size - 1, -1, -1):  # backwards, so that the levels are overwritten last
            g = i - segments * (i >= segments)
            mean[i] = carried[i] * mean[g]
            for j in range(size - 1, -1, -1):
                h = j - segments * (j >= segments)
                cov[i, j] = carried[i] * carried[j] * cov[g, h] + noise[i, j]
        for g in range(segments):
            w = exposure[day, g]
            if w > 0:
                error = residual[day, g] - w * mean[segments + g]
                variance = w * w * cov[segments + g, segments + g] + poisson[day, g]
                terms[day] -= (np.log(variance) + error * error / variance) / 2
                for i in range(size):
                    gain[i] = w * cov[i, segments + g] / variance
                for i in range(size):
                    mean[i] += gain[i] * error
                    for j in range(size):
                        cov[i, j] -= gain[i] * gain[j] * variance
    return terms


def maximise(
    terms: Terms, starts: Sequence[np.ndarray], bounds: np.ndarray, step: float = 1e-7
) -> np.ndarray:
    """Return the path (step, parameter) to the highest mode. The first start wins a tie."""
    best, best_value = np.empty(0), np.inf
    for start in starts:
        advance(0)
        path = [np.clip(start, *bounds.T)]
        days = len(terms(path[0]))
        result = optimize.minimize(
            lambda phi, days=days: -terms(phi).sum() / days,
            path[0],
            method="L-BFGS-B",
            bounds=bounds,
            callback=lambda phi, path=path: path.append(phi.copy()),
            options={"ftol": 1e-12, "gtol": 1e-6, "eps": step},
        )
        if result.fun * days < best_value - 0.01:
            best, best_value = np.array(path), result.fun * days
    return best


def derivatives(terms: Terms, phi: np.ndarray, own: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the daily scores of the first `own` parameters, and their sum's slope in them all."""
    steps = 1e-3 * np.eye(len(phi))

    def scores(at: np.ndarray) -> np.ndarray:
        return np.column_stack([terms(at + h) - terms(at - h) for h in steps[:own]]) / 2e-3

    slope = np.column_stack([(scores(phi + h) - scores(phi - h)).sum(axis=0) for h in steps])
    return scores(phi), slope / 2e-3
