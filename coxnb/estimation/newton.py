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
_MOST_VARIANCE = 4  # of a log parameter
_FIRST, _LEAST = 100, 20  # sweeps in an E-step
_ROUNDS = 25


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


def remaining(distance: float, error: float) -> float:
    """Return how far the maximum may be after a Newton step of this length and noise."""
    return 2 * error + _BEND * distance


def is_settled(score: Score, covariance: np.ndarray) -> bool:
    """Whether the two halves of an E-step agree, so that its chains had arrived."""
    return length(score.drift, covariance) < _ROUGH + 3 * noise(score, covariance)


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
        return np.clip(phi + move * min(1, REACH / (np.abs(move).max() + 1e-300)), *bounds.T), held

    path, sweeps = [], affordable(_FIRST, _FIRST_SHARE / len(phi))
    covariance = covariance + np.diag(np.diag(covariance) == 0)
    probes = axes(covariance / max(1, np.diag(covariance).max() / _FIRST_WIDTH**2), WIDTH)
    for rounds_left in range(_ROUNDS, 0, -1):
        score = slope.score(phi, sweeps)
        rises = [rise(slope, phi, axis, sweeps) for axis in probes.T]
        information = -np.linalg.solve(probes.T, rises)
        phi, covariance = step(score)
        path.append(phi)
        distance, error = length(score.total, covariance), noise(score, covariance)
        needed = sweeps * (error / _ROUGH) ** 2
        enough = affordable(needed, _ROUGH_SHARE / len(phi))
        last = slope.spent > budget or rounds_left == 1
        if (distance < _CLOSE + 2 * error and enough < 2 * sweeps) or last:
            # One longer E-step pins the estimate down.
            wanted = affordable(needed * (_ROUGH / _FINE) ** 2, _FINE_SHARE)
            fair = affordable(needed * (_ROUGH / _FAIR) ** 2, _FAIR_SHARE)
            score = slope.score(phi, max(wanted, fair))
            phi, covariance = step(score)
            path.append(phi)
            distance, fine = length(score.total, covariance), noise(score, covariance)
            arrived = is_settled(score, covariance) and remaining(distance, fine) < 1
            if arrived or last or slope.spent > budget:
                break
            enough = affordable(max(needed, 2 * sweeps), _ROUGH_SHARE / len(phi))
        # Far from the top, an error that is small beside the distance will do.
        sweeps = max(min(sweeps, enough), int(enough / max(1, distance / WIDTH) ** 2))
        probes = axes(inverse(information, np.full(len(phi), True)), WIDTH * max(1, error))
    return Summit(path, score, covariance, distance, fine, arrived, enough)
