"""The default M-step: Newton's method on the Monte Carlo score.

Plain EM scales its step by the complete-data information, which counts every latent shot as if it
had been seen. Here the scale is the information that the counts really hold, measured by running
the E-step a little to each side of the estimate. Steps, noise and the stopping rule are all in
standard errors, so a slow drift cannot pass for convergence.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..model.cox import Model
from .estep import EStep, Score, block_length, cost

Build = Callable[[np.ndarray], list[Model]]  # log parameters -> the E-step's parts

# Monte Carlo error, in standard errors: on the way; at the end; at the end where sweeps are dear
_ROUGH, _FINE, _FAIR = 0.4, 0.1, 0.2
WIDTH = 3  # standard errors from the estimate to a probe
_REACH = 0.5  # the longest step or probe in a log parameter
_LEAST = 20  # sweeps in an E-step
_ROUNDS = 25


@dataclass(frozen=True)
class Summit:
    """Where Newton's method ended."""

    path: list[np.ndarray]
    score: Score  # just before the last step
    covariance: np.ndarray  # inverse of the information
    distance: float  # length of the last step, in standard errors
    noise: float  # its Monte Carlo error, likewise
    converged: bool
    sweeps: int  # enough for a probe


def length(score: np.ndarray, covariance: np.ndarray) -> float:
    """Return the length, in standard errors, of the Newton step that a score calls for."""
    return float(np.sqrt(max(score @ covariance @ score, 0.0)))


def noise(score: Score, covariance: np.ndarray) -> float:
    """Return the Monte Carlo error of that step, in its worst direction."""
    return float(np.sqrt(max(np.linalg.eigvals(covariance @ score.error).real.max(), 0.0)))


def beyond_noise(
    value: np.ndarray, score: Score, covariance: np.ndarray, part: Model, chance: float
) -> bool:
    """Whether `value` is both material and too large to be the score's Monte Carlo error."""
    free = np.diag(covariance) > 0
    keep = np.ix_(free, free)
    spread = score.error[keep] + _FINE**2 * np.linalg.inv(covariance[keep])
    blocks = len(score.daily) / block_length(part, len(score.daily))
    critical = free.sum() * special.fdtri(free.sum(), blocks, 1 - chance)
    return bool(value[free] @ np.linalg.solve(spread, value[free]) > critical)


def axes(covariance: np.ndarray, width: float) -> np.ndarray:
    """Return the principal axes as columns, `width` standard errors long but within reach."""
    variances, directions = np.linalg.eigh(covariance)
    return directions * np.minimum(width * np.sqrt(np.maximum(variances, 0)), _REACH)


def inverse(information: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Invert over the free parameters, and leave 0 for the others. No variance exceeds 4."""
    keep = np.ix_(free, free)
    values, vectors = np.linalg.eigh((information + information.T)[keep] / 2)
    result = np.zeros_like(information)
    result[keep] = vectors / np.maximum(np.abs(values), 0.25) @ vectors.T
    return result


def rise(estep: EStep, build: Build, phi: np.ndarray, axis: np.ndarray, sweeps: int) -> np.ndarray:
    """Return the score's change along `axis`. A probe to one side would take a bend for a slope."""
    high, low = (estep(build(at), sweeps, probe=True).total for at in (phi + axis, phi - axis))
    return (high - low) / 2


def climb(
    estep: EStep,
    build: Build,
    phi: np.ndarray,
    covariance: np.ndarray,
    bounds: np.ndarray,
    budget: float,
) -> Summit:
    """Move `phi` to the maximum, from a first guess at its `covariance`, within `budget` moves."""

    def affordable(wanted: float, share: float) -> int:
        return int(max(_LEAST, min(wanted, share * budget / cost(build(phi), estep.days))))

    def step(score: Score) -> tuple[np.ndarray, np.ndarray]:
        """Return the next estimate and the covariance, holding what is pressed against a bound."""
        outward = np.where(score.total > 0, phi >= bounds[:, 1], phi <= bounds[:, 0])
        held = inverse(information, ~outward)
        move = held @ score.total
        return np.clip(phi + move * min(1, _REACH / (np.abs(move).max() + 1e-300)), *bounds.T), held

    path, sweeps = [], affordable(100, 0.02 / len(phi))
    covariance = covariance + np.diag(np.diag(covariance) == 0)
    probes = axes(covariance / max(1, 100 * np.diag(covariance).max()), WIDTH)
    for rounds_left in range(_ROUNDS, 0, -1):
        score = estep(build(phi), sweeps)
        rises = [rise(estep, build, phi, axis, sweeps) for axis in probes.T]
        information = -np.linalg.solve(probes.T, rises)
        phi, covariance = step(score)
        path.append(phi)
        distance, error = length(score.total, covariance), noise(score, covariance)
        needed = sweeps * (error / _ROUGH) ** 2
        enough = affordable(needed, 0.05 / len(phi))
        last = estep.spent > budget or rounds_left == 1
        if (distance < 1.5 + 2 * error and enough < 2 * sweeps) or last:
            # The information is now good enough. One longer E-step pins the estimate down.
            wanted = affordable(needed * (_ROUGH / _FINE) ** 2, 0.04)
            score = estep(build(phi), max(wanted, affordable(needed * (_ROUGH / _FAIR) ** 2, 0.3)))
            phi, covariance = step(score)
            path.append(phi)
            distance, fine = length(score.total, covariance), noise(score, covariance)
            settled = length(score.drift, covariance) < 0.3 + 3 * fine
            arrived = settled and distance < 0.5 + 3 * max(error, fine)
            if arrived or last or estep.spent > budget:
                break
            enough = affordable(max(needed, 2 * sweeps), 0.05 / len(phi))
        # Far from the top, an error that is small beside the distance will do.
        sweeps = max(min(sweeps, enough), int(enough / max(1, distance / 3) ** 2))
        probes = axes(inverse(information, np.full(len(phi), True)), WIDTH * max(1, error))
    return Summit(path, score, covariance, distance, fine, arrived and fine < 0.5, enough)
