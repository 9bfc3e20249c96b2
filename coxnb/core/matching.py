"""Moment matching: the paper's starting values (section 3.3).

A margin matches the mean, variance and lag-1 autocovariance of its counts. A delta matches the
same-day covariances, by (2.4), of the pairs of segments that meet in its group.
"""

from collections.abc import Callable, Sequence
from itertools import combinations, product
from typing import Any

import numpy as np
from scipy import optimize, special
from scipy.cluster import hierarchy

from .base.panel import Panel
from .copula import Clayton, Copula, NestedClayton, groups, segments_of
from .model import Model
from .shotnoise import ShotNoise, integral_variance, mean_decay

# Past these, daily counts cannot tell one value from the next.
KAPPA_RANGE = (1e-3, 50.0)
DELTA_RANGE = (0.05, 30.0)
# Past 4, ever more shots of no size go with a variance many times that of the counts.
TAIL_RANGE = (0.7, 4.0)
_TAIL_STARTS = (1.1, 3.0)
_SPIKE = 1e-4  # the probability, under the model, of a series with such a day


def match(panel: Panel, grouping: Any = None) -> Model:
    """Match each margin, and then the deltas of the `grouping`."""
    margins = {name: match_margin(panel.select([name])) for name in panel.segments}
    return match_copula(panel, margins, grouping)


def deviations(panel: Panel) -> tuple[np.ndarray, np.ndarray]:
    """Return each segment's mean count per unit of W, and the counts less W times that mean."""
    mean = panel.counts.sum(axis=0) / panel.exposure.sum(axis=0)
    return mean, panel.counts - panel.exposure * mean


def match_margin(panel: Panel) -> ShotNoise:
    """Match one segment, from the residuals r = N - W mean.

    A day's integral has variance (sum r^2 - sum N) / sum W^2, and lag-1 covariance
    sum r_d r_(d+1) / sum W_d W_(d+1). In the model these are s V and m^2 V, where s is
    `integral_variance`, m is `mean_decay` and V = mean^2 kappa / rho. Their ratio gives kappa.
    """
    (mean,), residual = deviations(panel)
    residual, weight = residual[:, 0], panel.exposure[:, 0]
    variance = (residual @ residual - panel.counts.sum()) / (weight @ weight)  # of a day's integral
    if variance <= 0:
        return ShotNoise.poisson(mean)
    lagged = residual[1:] @ residual[:-1] / max(weight[1:] @ weight[:-1], 1e-300)

    s, m = integral_variance, mean_decay
    kappa = _solve(lambda k: lagged / variance - float(m(k) ** 2 / s(k)), KAPPA_RANGE)
    return ShotNoise.from_mean(mean, mean**2 * kappa * float(s(kappa)) / variance, kappa)


def match_tail(margin: ShotNoise, panel: Panel) -> float:
    """Match the third cumulant, roughly. It errs low where tails are heavy, and is only a start.

    With g_k = Gamma(1 + k tail), a day's integral has cumulants with c_3 c_1 / c_2^2 near
    (1 + m / 3) g_3 g_1 / g_2^2. The first factor is exact for very slow and very fast shots.
    """
    (mean,), residual = deviations(panel)
    n, weight, residual = panel.counts[:, 0], panel.exposure[:, 0], residual[:, 0]
    second = max((residual @ residual - n.sum()) / (weight @ weight), 1e-12)
    third = (np.sum(residual**3 - n) - 3 * second * weight @ weight) / np.sum(weight**3)
    slow = 1 + float(mean_decay(margin.kappa)) / 3  # a level is more skewed than a long integral

    def excess(tail: float) -> float:
        one, two, three = special.gamma(1 + tail * np.arange(1, 4))
        return float(slow * three * one / two**2 - third * mean / second**2)

    return _solve(excess, _TAIL_STARTS)


def spike(margin: ShotNoise, panel: Panel) -> int | None:
    """Return the day of one segment's count that is furthest beyond exponential shots, if any is.

    A Gamma intensity with the model's moments makes the count negative binomial.
    """
    counts, mean = panel.counts[:, 0], panel.exposure[:, 0] * margin.mean
    size = min(margin.shape / float(integral_variance(margin.kappa)), 1e8)
    p = np.where(counts > 0, special.betainc(counts + 1e-9, size, mean / (mean + size)), 1)
    return int(p.argmin()) if p.min() * np.count_nonzero(mean) < _SPIKE else None


def with_spike(model: Model, panel: Panel) -> str | None:
    """Return a segment that has a spike and no heavy tail, if there is one."""
    light = {name: margin for name, margin in model.margins.items() if margin.tail <= 1}
    return next((n for n, m in light.items() if spike(m, panel.select([n])) is not None), None)


def match_delta(panel: Panel, margins: dict[str, ShotNoise], pairs: Sequence[Any]) -> float:
    """Match the sum of the same-day correlations of `pairs`."""
    own = {name: margin for name, margin in margins.items() if any(name in p for p in pairs)}
    if not own:
        return DELTA_RANGE[0]
    panel = panel.select(list(own))
    residual, (g, h) = deviations(panel)[1], columns_of(pairs, panel).T
    seen, weight = residual.T @ residual, panel.exposure.T @ panel.exposure

    def excess(delta: float) -> float:
        cov = Model(own, Clayton(delta)).moments().cov.to_numpy()
        return np.sum((cov * weight - seen)[g, h] / np.sqrt(cov[g, g] * cov[h, h]))

    return _solve(excess, DELTA_RANGE)


def columns_of(pairs: Sequence[Any], panel: Panel) -> np.ndarray:
    """Return the positions of the segments of `pairs`, as (pair, 2)."""
    return np.array([[panel.segments.index(name) for name in pair] for pair in pairs])


def match_copula(panel: Panel, margins: dict[str, ShotNoise], grouping: Any) -> Model:
    """Match every delta of the grouping, given the margins."""
    shape = template(grouping, panel, margins)
    deltas = [match_delta(panel, margins, pairs) for pairs in meeting_pairs(shape, margins)]
    return Model(margins, with_deltas(shape, deltas))


def template(grouping: Any, panel: Panel, margins: dict[str, ShotNoise]) -> NestedClayton | None:
    """Return the copula's tree, with placeholder deltas, from the user's `groups`."""

    def build(member: Any, depth: int = 0) -> Any:
        members = member.members if isinstance(member, NestedClayton) else member
        if depth > len(panel.segments):
            raise ValueError("groups has more levels of brackets than there are segments.")
        if isinstance(members, list | tuple):
            return NestedClayton(1.0, [build(inner, depth + 1) for inner in members])
        return member

    if grouping is None:
        return build(panel.segments) if len(panel.segments) > 1 else None
    if isinstance(grouping, str) and grouping == "auto":
        return template(_suggest(panel, margins), panel, margins)
    tree = build(grouping)
    if not isinstance(tree, NestedClayton) or set(tree.segments) != set(panel.segments):
        raise ValueError(
            f'groups must be "auto" or nested lists that name each of {panel.segments} once, '
            f'like [["A", "B"], "C"], not {grouping!r}.'
        )
    return tree


def meeting_pairs(tree: NestedClayton | None, margins: dict[str, ShotNoise]) -> list[list[Any]]:
    """Return, for each group, the pairs of segments with shots that first meet there."""

    def pairs(group: NestedClayton) -> list[Any]:
        members = [[n for n in segments_of(m) if not margins[n].is_poisson] for m in group.members]
        return [pair for two in combinations(members, 2) for pair in product(*two)]

    return [pairs(group) for group in groups(tree)]


def with_deltas(tree: NestedClayton | None, deltas: Sequence[float]) -> Copula:
    """Fill in the deltas, in the order of `groups`, lifting any that is below its parent's."""
    remaining = iter(deltas)

    def build(member: Any, least: float) -> Any:
        if isinstance(member, str):
            return member
        delta = max(next(remaining), least)
        return NestedClayton(delta, [build(inner, delta) for inner in member.members])

    if tree is None:
        return None
    return Clayton(deltas[0]) if len(deltas) == 1 else build(tree, 0.0)


def _suggest(panel: Panel, margins: dict[str, ShotNoise]) -> Any:
    """Group by average linkage on the pairwise log deltas. Levels within 15% become one."""
    if len(margins) < 3:
        return None
    names = list(margins)
    deltas = np.array([match_delta(panel, margins, [pair]) for pair in combinations(names, 2)])

    def members(node: hierarchy.ClusterNode) -> list[Any]:
        found: list[Any] = []
        for inner in sorted([node.left, node.right], key=lambda inner: -inner.count):
            if inner.is_leaf():
                found.append(names[inner.id])
            else:
                found += members(inner) if node.dist - inner.dist < 0.15 else [members(inner)]
        return found

    return members(hierarchy.to_tree(hierarchy.average(np.log(DELTA_RANGE[1] / deltas))))


def _solve(increasing: Callable[[float], float], limits: tuple[float, float]) -> float:
    """Return the root of an increasing function, or the limit that is nearer to being one."""
    if increasing(limits[0]) >= 0:
        return limits[0]
    if increasing(limits[1]) <= 0:
        return limits[1]
    return float(optimize.brentq(increasing, *limits, rtol=1e-10))
