"""All the parameters together, margins first and then the copula, and the tables of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import special

from ..core import mcem as paper
from ..core.base.panel import Panel
from ..core.base.work import advance, parallel, progress
from ..core.copula import NestedClayton, as_nested, groups
from ..core.matching import match_copula, match_margin, meeting_pairs, with_deltas
from ..core.model import Model
from .covariance import rescaled
from .deltas import estimate_delta
from .estimate import UNCHECKED, Estimate, to_margin, to_phi, with_tail
from .margins import estimate_margin

_Z = 1.959964
_MARGIN = ["rho", "eta", "kappa", "tail"]
_MOST_NAMES = 5  # of segments, in a delta's label
_UNIDENTIFIED = 100  # the ratio of an interval's ends at which it says nothing
_ARRIVED = 0.5  # standard errors from the default's estimate, within which the paper's converged


@dataclass(frozen=True)
class Solution:
    """An estimate for each margin, and then one for each group of the copula."""

    start: Model
    estimates: list[Estimate]
    given_tail: bool = False

    @property
    def width(self) -> int:
        """The parameters of a margin: 3, or 4 with its tail."""
        return len(self.estimates[0].phi)

    @cached_property
    def model(self) -> Model:
        """The fitted model."""
        return with_phi(self.start, np.concatenate([estimate.phi for estimate in self.estimates]))

    @cached_property
    def covariance(self) -> np.ndarray:
        """Of the log parameters: (mean, rho, kappa, any tail) by segment, then the deltas."""
        influence = np.hstack([estimate.influence for estimate in self.estimates])
        return rescaled(influence, np.concatenate([e.variance for e in self.estimates]), self.model)

    @cached_property
    def spans(self) -> list[slice]:
        """Each estimate's rows in `covariance`, and in `summary`."""
        ends = accumulate((len(estimate.phi) for estimate in self.estimates), initial=0)
        return [slice(*pair) for pair in pairwise(ends)]

    @cached_property
    def summary(self) -> pd.DataFrame:
        """Estimates with 95% intervals, which are symmetric in the log.

        With a tail on its bound, the errors take it as known. So the intervals of rho and eta are
        stretched to their values at the far end of the tail's, at the same mean and variance.
        """
        rows = []
        for (label, estimate, parameters), own in zip(self._labelled, self.spans, strict=True):
            for name, weights in parameters.items():
                error = np.sqrt(weights @ self.covariance[own, own] @ weights)
                status = "converged" if estimate.converged else "not converged"
                if name == "tail" and self.given_tail and estimate.route != "Poisson":
                    error, status = np.nan, "given"
                elif name == "tail" and estimate.route == UNCHECKED:
                    error = np.nan
                elif not estimate.variance[np.flatnonzero(weights)[:3]].all():
                    error, status = np.nan, "at bound"
                elif 2 * _Z * error > np.log(_UNIDENTIFIED):
                    status = "unidentified"
                ends = estimate.interval if name in ("tail", "delta") else (np.nan, np.nan)
                if name in _MARGIN[:2] and self.width == 4 and error * estimate.interval[0] > 0:
                    margin = self.model.margins[label]
                    ends = tuple(getattr(with_tail(margin, t), name) for t in estimate.interval)
                rows.append((label, name, error, status, *ends))
        table = pd.DataFrame(rows, columns=["segment", "parameter", "error", "status", "lo", "hi"])
        wald = interval_table(table, parameter_values(self.model, self.width))
        return wald.assign(lower=np.fmin(wald.lower, table.lo), upper=np.fmax(wald.upper, table.hi))

    def trace(self) -> pd.DataFrame:
        """Return every parameter's value at every iteration."""
        rows = [
            (label, name, iteration, step, _value(name, phi))
            for label, estimate, parameters in self._labelled
            for name in parameters
            for iteration, (step, phi) in enumerate(estimate.path)
        ]
        return pd.DataFrame(rows, columns=["segment", "parameter", "iteration", "step", "value"])

    def convergence(self) -> pd.DataFrame:
        """Return how the search for each margin and delta ended."""
        rows = [(name, e.route, e.converged, e.distance, e.noise) for name, e, _ in self._labelled]
        return pd.DataFrame(rows, columns=["segment", "route", "converged", "distance", "mc_error"])

    @cached_property
    def _labelled(self) -> list[tuple[str, Estimate, dict[str, np.ndarray]]]:
        """Return each estimate's label, and the slope in phi of the log of each of its rows."""
        labels = []
        for name, margin in self.model.margins.items():
            _, rho, kappa, tail = np.eye(4)
            eta = np.array([-1, 1, -1, margin.tail * special.digamma(1 + margin.tail)])
            slopes = np.array([rho, eta, kappa, tail])[: self.width, : self.width]
            labels.append((name, dict(zip(_MARGIN, slopes, strict=False))))
        labels += [(_label(g.segments), {"delta": np.ones(1)}) for g in _groups(self.start)]
        return [(label, e, rows) for (label, rows), e in zip(labels, self.estimates, strict=True)]


def _label(segments: Sequence[str]) -> str:
    """Name a group `A+B`, or if it is large by its ends and size: `AK+...+WY (50)`."""
    if len(segments) <= _MOST_NAMES:
        return "+".join(segments)
    return f"{segments[0]}+...+{segments[-1]} ({len(segments)})"


def _value(name: str, phi: np.ndarray) -> float:
    return float(np.exp(phi[0]) if name == "delta" else getattr(to_margin(phi), name))


def parameter_values(model: Model, width: int = 3) -> np.ndarray:
    """Return a model's parameters in the order of a summary's rows, with `width` to a margin."""
    margins = [getattr(m, name) for m in model.margins.values() for name in _MARGIN[:width]]
    return np.array(margins + [group.delta for group in _groups(model)])


def interval_table(table: pd.DataFrame, values: np.ndarray) -> pd.DataFrame:
    """Turn the `error` of each log parameter into a summary's columns."""
    error = table["error"]
    lower, upper = values * np.exp(-_Z * error), values * np.exp(_Z * error)
    rows = table[["segment", "parameter"]].assign(estimate=values, std_error=values * error)
    return rows.assign(lower=lower, upper=upper, status=table["status"])


def model_phi(model: Model, width: int) -> np.ndarray:
    """Return a model's log parameters, in the order of a fit's covariance."""
    deltas = [group.delta for group in _groups(model)]
    return np.concatenate([*(to_phi(m, width) for m in model.margins.values()), np.log(deltas)])


def with_phi(model: Model, phi: np.ndarray) -> Model:
    """Return the model of the same shape that has these log parameters."""
    rows, log_deltas = np.split(phi, [len(phi) - len(_groups(model))])
    rows = rows.reshape(len(model.margins), -1)
    margins = dict(zip(model.margins, map(to_margin, rows), strict=True))
    return Model(margins, with_deltas(as_nested(model.copula, model.segments), np.exp(log_deltas)))


def solve(
    panel: Panel, start: Model | None, nest: Any, rng: Generator, effort: float, tail: float | None
) -> Solution:
    """Estimate everything by the default method, and each margin's `tail` too if that is None.

    `nest` is the copula's grouping, as `coxnb.fit` takes it in `groups`.
    """
    if start is None:
        start = Model({name: match_margin(panel.select([name])) for name in panel.segments})
    if start.copula is None or nest is not None:
        start = match_copula(panel, dict(start.margins), nest)
    first, tree = start.margins, as_nested(start.copula, start.segments)

    def margin(job: tuple[str, Generator]) -> tuple[Estimate, Estimate]:
        both = estimate_margin(panel.select([job[0]]), first[job[0]], tail, job[1], effort)
        advance(1)
        return both

    with progress("Fitting margins", len(first), " margins"):
        jobs = zip(first, rng.spawn(len(first)), strict=True)
        margins = dict(zip(first, parallel(margin, jobs), strict=True))
    estimates = [final for _, final in margins.values()]
    fitted = {name: to_margin(final.phi) for name, (_, final) in margins.items()}
    with progress("Fitting delta", len(_groups(start)), " deltas"):
        for group, pairs in zip(groups(tree), meeting_pairs(tree, fitted), strict=True):
            stream = rng.spawn(1)[0]
            estimates.append(estimate_delta(panel, pairs, margins, group.delta, stream, effort))
            advance(1)
    return _ordered(Solution(start, estimates, tail is not None))


def solve_paper(
    panel: Panel, judge: Solution, own_start: bool, rng: Generator, reweigh: paper.Reweigh = None
) -> Solution:
    """Estimate everything by the paper's method, which has no standard errors or stopping rule.

    Both come from the default's solution, `judge`, as does the verdict that a segment is Poisson.
    With `reweigh`, the reporting delays move with the margins.
    """
    active, estimates, start = list(judge.model.arrays.log_rho), list(judge.estimates), judge.start
    first = {n: judge.model.margins[n] if m.is_poisson else m for n, m in start.margins.items()}

    def judged(k: int, path: list[np.ndarray]) -> Estimate:
        target, own = judge.estimates[k], judge.spans[k]
        gap = path[-1] - target.phi
        distance = np.sqrt(gap @ np.linalg.pinv(judge.covariance[own, own]) @ gap)
        steps = [("start", path[0]), *(("MCEM", phi) for phi in path[1:])]
        converged = target.converged and distance < _ARRIVED
        return Estimate(steps, target.influence, target.variance, "paper", converged, distance)

    margins = {n: first[n] if n in active else judge.model.margins[n] for n in first}
    run = paper.fit(panel, Model(margins, start.copula), rng, own_start, reweigh)
    for name, path in run.margins.items():
        k = start.segments.index(name)
        estimates[k] = judged(k, [to_phi(margin) for margin in path])
    for k, pairs in enumerate(meeting_pairs(as_nested(start.copula, start.segments), margins)):
        if pairs:
            deltas = [np.log([_groups(model)[k].delta]) for model in run.models]
            estimates[len(margins) + k] = judged(len(margins) + k, deltas)
    return _ordered(Solution(Model(first, run.models[0].copula), estimates))


def _ordered(solution: Solution) -> Solution:
    """Mark as at a bound each inner delta that had to be lifted to its parent's."""
    estimates = list(solution.estimates)
    for k, group in enumerate(_groups(solution.model), len(solution.start.margins)):
        if np.log(group.delta) > estimates[k].phi[0] + 1e-9:
            path = [*estimates[k].path, ("lifted", np.log([group.delta]))]
            estimates[k] = replace(estimates[k], path=path, variance=np.zeros(1))
    return replace(solution, estimates=estimates)


def _groups(model: Model) -> list[NestedClayton]:
    return list(groups(as_nested(model.copula, model.segments)))
