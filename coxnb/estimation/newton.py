"""The default M-step: Newton's method on the Monte Carlo score.

Plain EM scales its step by the complete-data information, which counts every latent shot as if it
had been seen. Here the scale is the information that the counts really hold, measured by running
the E-step a little to each side of the estimate. Steps, noise and the stopping rule are all in
standard errors, so a slow drift cannot pass for convergence.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .estep import Score

# Monte Carlo error, in standard errors: on the way; at the end; at the end where sweeps are dear
_ROUGH, _FINE, _FAIR = 0.4, 0.1, 0.2
# The most of the budget for one E-step: the first, and a later one (a parameter); fine; fair
_FIRST_SHARE, _ROUGH_SHARE, _FINE_SHARE, _FAIR_SHARE = 0.02, 0.05, 0.04, 0.3
WIDTH = 3  # standard errors from the estimate to a probe
REACH = 0.5  # the longest step or probe in a log parameter
_FIRST_WIDTH = 0.1  # the largest standard error that the first probes believe
_CLOSE = 1.5  # standard errors, within which the information is good enough to finish with
_BEND = 0.3  # the share of a Newton step that may be wrong because the information is
_CLEAR = 4  # times its Monte Carlo error, for a slope to be taken on trust
_MOST_VARIANCE = 4  # of a log parameter
_FIRST, _LEAST = 100, 20  # sweeps in an E-step
_ROUNDS = 25
DROP = 1.92  # in log-likelihood, at the ends of a 95% interval


class Slope(Protocol):
    """The Monte Carlo score of a likelihood, as a function of its log parameters."""

    @property
    def spent(self) -> float:
        """The work so far, in quick moves."""

    def cost(self, phi: np.ndarray) -> float:
        """Return the work of one sweep."""

    def score(self, phi: np.ndarray, sweeps: int, probe: bool = False) -> Score:
        """Run an E-step."""


@dataclass(frozen=True)
class Summit:
    """Where Newton's method ended."""

    path: list[np.ndarray]
    score: Score  # just before the last step
    information: np.ndarray  # with a row of 0 for a parameter whose bounds pin it
    covariance: np.ndarray  # its inverse over the parameters that are not held at a bound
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


def axes(covariance: np.ndarray, width: float) -> np.ndarray:
    """Return the principal axes as columns, `width` standard errors long but within reach."""
    variances, directions = np.linalg.eigh(covariance)
    return directions * np.minimum(width * np.sqrt(np.maximum(variances, 0)), REACH)


def inverse(information: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Invert over the free parameters, and leave 0 for the others. Variances are capped."""
    keep = np.ix_(free, free)
    values, vectors = np.linalg.eigh((information + information.T)[keep] / 2)
    result = np.zeros_like(information)
    result[keep] = vectors / np.maximum(np.abs(values), 1 / _MOST_VARIANCE) @ vectors.T
    return result


def leeway(top: Summit, free: np.ndarray) -> tuple[float, float]:
    """Return the 95% interval of the last parameter, which is pressed against a bound."""
    variance, slope, end = inverse(top.information, free)[-1, -1], top.score.total[-1], top.path[-1]
    inward = np.sqrt((slope * variance) ** 2 + 2 * DROP * variance) - abs(slope) * variance
    low, high = np.sort(np.exp([end[-1], end[-1] - np.sign(slope) * inward]))
    return low, high


def rise(slope: Slope, phi: np.ndarray, axis: np.ndarray, sweeps: int) -> np.ndarray:
    """Return the score's change along `axis`. A probe to one side would take a bend for a slope."""
    high, low = (slope.score(at, sweeps, probe=True).total for at in (phi + axis, phi - axis))
    return (high - low) / 2


def climb(
    slope: Slope, phi: np.ndarray, covariance: np.ndarray, bounds: np.ndarray, budget: float
) -> Summit:
    """Move `phi` to the maximum, from a first guess at its `covariance`, within `budget` moves.

    It has converged once the maximum is shown to be within one standard error.
    """

    def affordable(wanted: float, share: float) -> int:
        return int(max(_LEAST, min(wanted, share * budget / slope.cost(phi))))

    def step(score: Score) -> tuple[np.ndarray, np.ndarray]:
        """Return the next estimate and the covariance, holding what is pressed against a bound."""
        outward = np.where(score.total > 0, phi >= bounds[:, 1], phi <= bounds[:, 0])
        held = inverse(information, ~outward)
        move = held @ score.total
        wanted = phi + move * min(1, REACH / (np.abs(move).max() + 1e-300))
        # What a bound takes from one parameter's step, the others must not count on.
        lost = wanted - np.clip(wanted, *bounds.T)
        wanted += inverse(information, ~outward & (lost == 0)) @ information @ lost
        return np.clip(wanted, *bounds.T), held

    def probing(covariance: np.ndarray, width: float) -> np.ndarray:
        return np.eye(len(phi))[:, free] @ axes(covariance[np.ix_(free, free)], width)

    path, sweeps = [], affordable(_FIRST, _FIRST_SHARE / len(phi))
    pooled = 0  # the sweeps, of rounds near this point, that the information is averaged over
    free, information = bounds[:, 0] < bounds[:, 1], np.zeros((len(phi), len(phi)))
    covariance = covariance + np.diag(np.diag(covariance) == 0)
    probes = probing(covariance / max(1, np.diag(covariance).max() / _FIRST_WIDTH**2), WIDTH)
    for rounds_left in range(_ROUNDS, 0, -1):
        score = slope.score(phi, sweeps)
        rises = [rise(slope, phi, axis, sweeps) for axis in probes.T]
        measured, pooled = -np.linalg.solve(probes[free].T, rises), pooled + sweeps
        information[free] += (measured - information[free]) * sweeps / pooled
        before, (phi, covariance) = phi, step(score)
        path.append(phi)
        distance, error = length(score.total, covariance), noise(score, covariance)
        needed = sweeps * (error / _ROUGH) ** 2
        enough = affordable(needed, _ROUGH_SHARE / free.sum())
        last = slope.spent > budget or rounds_left == 1
        # A step that is long, and clearly uphill, needs no sharper E-step behind it.
        stride = phi - before
        uphill = stride @ score.total > _CLEAR * np.sqrt(stride @ score.error @ stride)
        if long := np.abs(stride).max() > REACH / 2:
            pooled = 0
        if long and uphill and not last:
            sweeps = enough = max(_LEAST, int(sweeps * slope.cost(before) / slope.cost(phi)))
        elif (distance < _CLOSE + 2 * error and enough < 1.5 * sweeps) or last:
            # One longer E-step pins the estimate down.
            wanted = affordable(needed * (_ROUGH / _FINE) ** 2, _FINE_SHARE)
            fair = affordable(needed * (_ROUGH / _FAIR) ** 2, _FAIR_SHARE)
            score = slope.score(phi, max(wanted, fair))
            phi, covariance = step(score)
            path.append(phi)
            distance, fine = length(score.total, covariance), noise(score, covariance)
            # The halves of the E-step agree if its chains had settled.
            settled = length(score.drift, covariance) < _ROUGH + 3 * fine
            arrived = settled and 2 * fine + _BEND * distance < 1
            if arrived or last or slope.spent > budget:
                break
            enough = affordable(max(needed, 2 * sweeps), _ROUGH_SHARE / free.sum())
        # Far from the top, an error that is small beside the distance will do.
        sweeps = max(min(sweeps, enough), int(enough / max(1, distance / WIDTH) ** 2))
        probes = probing(inverse(information, free), WIDTH * max(1, error))
    return Summit(path, score, information, covariance, distance, fine, arrived, enough)
