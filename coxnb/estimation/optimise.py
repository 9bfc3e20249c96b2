"""The maximum of a likelihood that needs no simulation: the quasi-likelihood, or the transform."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from ..core.base.work import advance, parallel
from ..core.model import Model
from .covariance import influence_of, inverse, metric, variance_of
from .estimate import CHECKED, Estimate

Terms = Callable[[np.ndarray], np.ndarray]  # log parameters -> each day's log-likelihood
Derivatives = tuple[np.ndarray, np.ndarray]  # the scores (day, parameter), and the information
Exact = Callable[[np.ndarray], Derivatives]
FirstStage = np.ndarray | float  # a delta's influences (day, 1) by way of its margins

MAX_STEP = 0.5  # in a log parameter, of a Newton step or a probe
MAX_ROUNDS = 25  # of Newton's method
_TOLERANCES = {"ftol": 1e-12, "gtol": 1e-6, "eps": 1e-7}
NO_EVIDENCE = 1.35  # the gain in log-likelihood that a one-sided test at 5% asks for
# Standard errors, of the one that `converged` allows. The rest is for the transform's own error.
_NEAR_MARGIN, _NEAR = 0.9, 0.5


def maximise(terms: Terms, starts: Sequence[np.ndarray], bounds: np.ndarray) -> np.ndarray:
    """Return L-BFGS-B's path (step, parameter) to the highest mode.

    The first start wins a tie, and opens the path in any case.
    """
    best, best_value, days = np.empty(0), np.inf, len(terms(np.clip(starts[0], *bounds.T)))
    settings = {"method": "L-BFGS-B", "bounds": bounds, "options": _TOLERANCES}
    minimize = partial(optimize.minimize, lambda phi: -terms(phi).sum() / days, **settings)
    for start in starts:
        advance(0)
        path = [np.clip(start, *bounds.T)]
        result = minimize(path[0], callback=lambda phi, path=path: path.append(phi.copy()))
        if result.fun * days < best_value - 0.01:
            best, best_value = np.array([starts[0], *path[len(path) > 1 :]]), result.fun * days
    return best


def unless_rejected(terms: Terms, path: np.ndarray, null: np.ndarray, gain: float) -> np.ndarray:
    """End the path at `null`, on a bound, unless a likelihood ratio test rejects that."""
    return path if terms(path[-1]).sum() - terms(null).sum() > gain else np.vstack([path, null])


def jacobian(function: Callable[..., ArrayLike], phi: np.ndarray, h: float = 1e-3) -> np.ndarray:
    """Return a function's slopes as (output, parameter), by central differences."""
    differences = [np.subtract(function(phi + e), function(phi - e)) for e in h * np.eye(len(phi))]
    return np.transpose(differences) / (2 * h)


def derivatives(terms: Terms, phi: np.ndarray, h: float = 1e-3) -> Derivatives:
    """Return the daily scores and minus the Hessian, by differences that share their points."""
    steps, (i, j) = h * np.eye(len(phi)), np.triu_indices(len(phi), 1)
    shifts = np.vstack([steps, steps[i] + steps[j]])
    centre, *others = parallel(terms, [phi, *(phi + shifts), *(phi - shifts)])
    up, down = np.split(np.transpose(others), 2, axis=1)
    bends = (up.sum(axis=0) - centre.sum()) + (down.sum(axis=0) - centre.sum())
    hessian = np.diag(bends[: len(phi)])
    hessian[i, j] = hessian[j, i] = (bends[len(phi) :] - bends[i] - bends[j]) / 2
    return (up - down)[:, : len(phi)] / (2 * h), -hessian / h**2


def quasi_estimate(
    terms: Terms, path: np.ndarray, bounds: np.ndarray, model: Model, first_stage: FirstStage = 0.0
) -> Estimate:
    """Wrap a path of `maximise`, which ends at `model`."""
    phi = path[-1]
    scores, information = derivatives(terms, phi)
    covariance = inverse(information, (bounds[:, 0] < phi) & (phi < bounds[:, 1]))
    steps = [("start", path[0]), *(("quasi-likelihood", row) for row in path[1:])]
    influence = scores @ covariance + first_stage * covariance.all()
    return Estimate(steps, influence, variance_of(influence, covariance, model), "quasi-likelihood")


def newton_step(
    phi: np.ndarray, score: np.ndarray, information: np.ndarray, bounds: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return phi + H^-1 s, shortened to `MAX_STEP` and kept within the bounds, and H^-1.

    A parameter on a bound is held there if its score, or else its step, points outwards. If the
    step takes one across a bound, the others move to their best for its value on that bound.
    """
    free, direction = np.ones(len(phi), dtype=bool), score
    for _ in range(2):
        free &= np.where(direction > 0, phi < bounds[:, 1], phi > bounds[:, 0])
        covariance = inverse(information, free)
        direction = covariance @ score
    wanted = phi + direction * min(1, MAX_STEP / (np.abs(direction).max() + 1e-300))
    lost = wanted - np.clip(wanted, *bounds.T)
    wanted += inverse(information, free & (lost == 0)) @ information @ lost
    return np.clip(wanted, *bounds.T), covariance


def check_or_move(
    exact: Exact, quasi: Estimate, bounds: np.ndarray, model: Model, first_stage: FirstStage = 0.0
) -> Estimate | None:
    """Keep the quasi-likelihood's estimate if the `exact` maximum is near, or go there by Newton.

    Returns None if the transform breaks down, or the steps do not end.
    """
    phi, path = quasi.phi, quasi.path
    for _ in range(MAX_ROUNDS):
        advance(0)
        scores, information = exact(phi)
        if not np.isfinite(information).all():
            break
        score = scores.sum(axis=0)
        phi, covariance = newton_step(phi, score, information, bounds)
        influence = influence_of(scores, covariance)
        variance = np.maximum(variance_of(influence, covariance, model), quasi.variance)
        distance = np.sqrt(score @ metric(covariance, variance) @ score)
        if path is quasi.path and distance < (_NEAR_MARGIN if len(phi) > 1 else _NEAR):
            return replace(quasi, route=CHECKED, distance=distance, noise=0.0)
        path = [*path, ("transform", phi)]
        if distance < _NEAR:
            influence, inside = influence + first_stage, (bounds[:, 0] < phi) & (phi < bounds[:, 1])
            variance = variance_of(influence, covariance, model) * inside
            return Estimate(path, influence, variance, "transform", True, distance, 0.0)
    return None
