"""The default estimate of one delta, from the sum of its pairs' bivariate log-likelihoods.

It goes as a margin does: the quasi-likelihood first, and then `transform` or Monte Carlo `newton`.

The margins' theta are estimates too, so by Murphy and Topel a day's influence on delta is

    H^-1 s_t + sum over margins of (d log delta / d theta) x the day's influence on theta

The slope is always the quasi-likelihood's, H^-1 ds / dtheta at its maximum, which needs no E-step.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.random import Generator

from ..core.base.panel import Panel
from ..core.base.work import parallel
from ..core.copula import Clayton
from ..core.matching import DELTA_RANGE, columns_of
from ..core.model import Model
from . import kalman, newton, optimise, transform
from .covariance import inverse
from .cox_reid import adjustment
from .delta_score import delta_scores
from .estep import EStep, thinned
from .estimate import Estimate, to_margin
from .optimise import FirstStage

Pair = tuple[str, str]
Both = dict[str, tuple[Estimate, Estimate]]  # each margin's quasi-likelihood and final estimates

_BOUNDS = np.log([DELTA_RANGE])
_DELTAS = (0.3, 2.0)  # other starts: real counts can have two modes
_SAME = 0.05  # a gain in log-likelihood that is none
_SAMPLING_ERROR = 0.15  # in standard errors, at most, from measuring only some of the pairs
_FIRST_PAIRS = 10
_STEPS = (0.02, 0.2)  # the limits of a difference in log delta, which is otherwise a standard error
_DRAWS = 3  # in a sweep: delta's score is cheap, and its noise is soon forgotten
_GRID = 100  # deltas, among which one at a bound finds its interval


@dataclass(frozen=True, eq=False)
class _Pairs:
    """Some pairs of a panel's segments, with an estimate of each segment's margin."""

    panel: Panel
    pairs: Sequence[Pair]
    margins: dict[str, Estimate]

    @cached_property
    def columns(self) -> np.ndarray:
        return columns_of(self.pairs, self.panel)

    def build(self, phi: np.ndarray) -> Model:
        """Return the model at this log delta."""
        margins = {name: to_margin(estimate.phi) for name, estimate in self.margins.items()}
        return Model(margins, Clayton(np.exp(phi[0])))

    def penalty(self, phi: np.ndarray) -> float:
        """Return Cox and Reid's adjustment."""
        return adjustment(self.build(phi), self.panel, self.columns)

    def quasi(self, phi: np.ndarray) -> np.ndarray:
        """Return each day's quasi-log-likelihood."""
        terms = kalman.daily_terms(model := self.build(phi), self.panel, self.columns)
        return terms + adjustment(model, self.panel, self.columns) / len(terms)

    def exact(self, phi: np.ndarray) -> np.ndarray:
        """Return each day's log-likelihood, by the transform."""
        model, panel = self.build(phi), self.panel
        terms = [transform.daily_terms(model.subset(p), panel.select(p)) for p in self.pairs]
        return np.sum(terms, axis=0) + self.penalty(phi) / len(panel.dates)

    def only(self, pairs: Sequence[Pair]) -> "_Pairs":
        """Return some of the pairs, without the segments that they leave out."""
        names = sorted({name for pair in pairs for name in pair})
        return _Pairs(self.panel.select(names), pairs, {name: self.margins[name] for name in names})

    def cross_slope(self, phi: np.ndarray, name: str) -> np.ndarray:
        """Return the slope (theta, 1) of the quasi-likelihood's score in one margin."""
        own = self.only([pair for pair in self.pairs if name in pair])

        def score(theta: np.ndarray) -> np.ndarray:
            moved = own.margins | {name: replace(self.margins[name], path=[("", theta)])}
            return optimise.jacobian(replace(own, margins=moved).quasi, phi).sum(axis=0)

        return optimise.jacobian(score, self.margins[name].phi).T


def estimate_delta(
    panel: Panel, pairs: list[Pair], margins: Both, start: float, rng: Generator, effort: float
) -> Estimate:
    """Estimate one group's delta."""
    first, days = np.log([start]), len(panel.dates)
    if not pairs:
        return replace(_independent(first, days), interval=DELTA_RANGE)
    rough = _Pairs(panel, pairs, {name: both[0] for name, both in margins.items()}).only(pairs)
    final = _Pairs(panel, pairs, {name: both[1] for name, both in margins.items()}).only(pairs)
    path = optimise.maximise(rough.quasi, [first, *np.log(_DELTAS)[:, None]], _BOUNDS)
    path = optimise.unless_rejected(rough.quasi, path, _BOUNDS[:, 1], _SAME)
    path = optimise.unless_rejected(rough.quasi, path, _BOUNDS[:, 0], optimise.NO_EVIDENCE)
    if path[-1] == _BOUNDS[:, 0]:
        result = _independent(first, days)
    else:
        phi, model = path[-1], final.build(path[-1])
        covariance = inverse(optimise.derivatives(rough.quasi, phi)[1], np.array([True]))
        slopes = {name: rough.cross_slope(phi, name) @ covariance for name in rough.margins}
        of_rough = sum(rough.margins[name].influence @ slopes[name] for name in slopes)
        of_final = sum(final.margins[name].influence @ slopes[name] for name in slopes)
        quasi = optimise.quasi_estimate(rough.quasi, path, _BOUNDS, model, of_rough)
        found = _by_transform(rough, final, quasi, of_final)
        result = found or _by_mcem(final, quasi, of_final, rng, effort)
    if result.variance[0] > 0:
        return result
    # On a bound there is no standard error, but the quasi-likelihood still rules some values out.
    grid = np.linspace(_BOUNDS[0, 0], _BOUNDS[0, 1], _GRID)
    heights = np.array([rough.quasi(np.array([x])).sum() for x in grid])
    likely = np.exp([*grid[heights > heights.max() - newton.DROP], result.phi[0]])
    return replace(result, interval=(likely.min(), likely.max()))


def _independent(start: np.ndarray, days: int) -> Estimate:
    steps = [("start", start), ("quasi-likelihood", _BOUNDS[:, 0])]
    return Estimate(steps, np.zeros((days, 1)), np.zeros(1), "quasi-likelihood")


def _by_transform(
    rough: _Pairs, final: _Pairs, quasi: Estimate, first_stage: FirstStage
) -> Estimate | None:
    """Check or move the estimate by the transform, if that can serve every pair.

    The two likelihoods are close, so the gap between their derivatives is measured on a random n
    of the N pairs. With S the SD of a pair's gap in the score, the total's error is
    S sqrt(N (N - n) / (n - 1)), and n doubles until that is small.
    """
    model, total, n, noise = final.build(quasi.phi), len(final.pairs), _FIRST_PAIRS, 0.0
    if not transform.is_busy(model) or (model.arrays.tail != 1).any():
        return None
    order = [final.pairs[k] for k in np.random.default_rng(0).permutation(total)]
    h = np.clip(np.sqrt(quasi.variance.item()) or np.inf, *_STEPS)

    def exact(phi: np.ndarray) -> optimise.Derivatives:
        def gap(pair: Pair) -> optimise.Derivatives:
            true, near = final.only([pair]), rough.only([pair])
            return optimise.derivatives(lambda at: true.exact(at) - near.quasi(at), phi, h)

        nonlocal n, noise
        base, gaps = optimise.derivatives(rough.quasi, phi, h), parallel(gap, order[:n])
        while True:
            scores, curvatures = map(np.array, zip(*gaps, strict=True))
            information = base[1] + total * curvatures.mean(axis=0)
            error = scores.sum(axis=1).std() * np.sqrt(total * (total - len(gaps)) / (n - 1))
            size = abs(information.item())
            noise = error / np.sqrt(max(size, size**2 * quasi.variance.item()))
            if not noise > _SAMPLING_ERROR:
                return base[0] + total * scores.mean(axis=0), information
            gaps, n = gaps + parallel(gap, order[n : 2 * n]), 2 * n

    found = optimise.check_or_move(exact, quasi, _BOUNDS, model, first_stage)
    return found and replace(found, noise=noise)


def _by_mcem(
    final: _Pairs, quasi: Estimate, first_stage: FirstStage, rng: Generator, effort: float
) -> Estimate:
    """Use all the pairs, or if they are too many a few, each with a budget of its own."""
    sample = thinned(final.panel, list(final.margins.values()))

    def estep(pairs: Sequence[Pair]) -> EStep:
        def parts(phi: np.ndarray) -> list[Model]:
            return list(map(final.build(phi).subset, pairs))

        penalty = replace(final, panel=sample, pairs=pairs).penalty
        return EStep(sample, parts, delta_scores, rng, penalty, _DRAWS)

    pairs = final.pairs
    if not newton.affordable(estep(pairs), quasi.phi, effort / 2):
        pairs = _covering(pairs)
        effort *= len(pairs)
    return newton.monte_carlo_newton(estep(pairs), quasi, _BOUNDS, effort, first_stage)


def _covering(pairs: Sequence[Pair]) -> list[Pair]:
    """Return a few pairs, in which each segment appears."""
    kept: list[Pair] = []
    for fresh in (2, 1):
        for pair in pairs:
            if len(set(pair).difference(*kept)) == fresh:
                kept.append(pair)
    return kept
