"""The default estimator: each margin, and then each delta from the pairs that meet in its group.

Both go the same way. The quasi-likelihood takes the parameters from their start to near the
maximum, and decides which of them belong on a bound. The exact likelihood then has the last word:
through `transform` for a margin with many shots, and otherwise through `mcem`.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from ..base.limits import MAX_SHOTS
from ..base.panel import Panel
from ..model.copula import Clayton
from ..model.cox import Model
from ..model.shotnoise import ShotNoise, carry
from . import kalman, newton, transform
from .absorbed import adjustment
from .estep import block_length
from .estimate import Estimate, joint_covariance, to_margin, to_phi, variance_of, with_tail
from .matching import DELTA_RANGE, KAPPA_RANGE, TAIL_RANGE, deviations, match_tail, spike
from .mcem import CHECKED, Stage, can_check, is_busy, thinned
from .scores import delta_scores, margin_scores

Pair = tuple[str, str]

_NO_EVIDENCE = 1.35  # the gain in log-likelihood that a one-sided test at 5% asks for
_TAIL_PRIOR = 2.0  # the SD of log tail, which holds it near 0 where the counts say nothing
_SAME = 0.05  # a gain in log-likelihood that is none
_NEAR = 0.9  # standard errors from the transform's maximum; the rest of one is for its own error
_KAPPAS, _DELTAS = (3, 0.3, 0.03), (0.3, 2.0)  # other starts: real counts can have two modes


def estimate_margin(
    panel: Panel, start: ShotNoise, tail: float | None, rng: np.random.Generator, effort: float
) -> tuple[Estimate, Estimate]:
    """Return the quasi-likelihood estimate of one segment, and the final one.

    `tail` is that of the heights, or None to estimate it.
    """
    (name,), days, width = panel.segments, len(panel.dates), 3 if tail == 1 else 4
    if not _varies(panel):
        (mean,), residual = deviations(panel)
        own, claims = np.eye(width)[0], panel.counts.sum()
        ends = {"start": start, "Poisson": ShotNoise.poisson(mean)}
        steps = [(step, to_phi(margin, width)) for step, margin in ends.items()]
        poisson = Estimate(steps, residual * own / claims, own / claims, "Poisson")
        return poisson, poisson

    def build(phi: np.ndarray) -> list[Model]:
        return [Model({name: to_margin(phi)})]

    quasi, bounds = _quasi_margin(panel, with_tail(start, 1.0))
    build(quasi.phi)[0].arrays.check_room(days)
    first = quasi
    if tail == 1 and is_busy(to_margin(quasi.phi)) and spike(to_margin(quasi.phi), panel) is None:
        first = _without_simulation(panel, quasi, bounds)
        if first.converged:
            return quasi, first
    elif tail != 1:
        guess = tail or (start.tail if start.tail != 1 else match_tail(to_margin(quasi.phi), panel))
        quasi = first = _widened(quasi, guess)
        bounds = np.vstack([bounds, np.log(TAIL_RANGE if tail is None else (tail, tail))])
    if tail != 1 or (panel.absorbed is not None and panel.absorbed.any()):
        # Left free, the mean would rise with heights never seen, or with the allowance for W.
        bounds[0] = quasi.phi[0]
    bounds[1, 1] = np.log(MAX_SHOTS / days) - newton.REACH
    sample = thinned(panel, {name: quasi})

    def added(phi: np.ndarray) -> float:
        return adjustment(build(phi)[0], sample) - ((phi[3:] / _TAIL_PRIOR) ** 2).sum() / 2

    final = Stage(sample, partial(margin_scores, width=width), build, added, bounds).refine(
        first, rng, effort
    )
    return (quasi if tail == 1 else final), final


def _quasi_margin(panel: Panel, start: ShotNoise) -> tuple[Estimate, np.ndarray]:
    """Return the quasi-likelihood's estimate with exponential heights, and its bounds."""
    (name,), days = panel.segments, len(panel.dates)
    (mean,), residual = deviations(panel)

    def terms(phi: np.ndarray) -> np.ndarray:
        model = Model({name: to_margin(phi)})
        return kalman.daily_terms(model, panel) + adjustment(model, panel) / days

    slowest = max(KAPPA_RANGE[0], 1 / days)
    bounds = np.log([[mean / 10, mean * 10], [0.1 / days, 1e8], [slowest, KAPPA_RANGE[1]]])
    excess = max((residual**2).sum() - panel.counts.sum(), 0.1 * panel.counts.sum())
    shape = mean**2 * (panel.exposure**2).sum() / excess
    others = [np.log([mean, shape * min(kappa, 2), kappa]) for kappa in _KAPPAS]
    path = kalman.maximise(terms, [to_phi(start), *others], bounds)
    no_memory = np.vstack([bounds[:2], bounds[2, [1, 1]]])
    path = _simplest(terms, path, kalman.maximise(terms, others[:1], no_memory)[-1])
    parts = [Model({name: to_margin(path[-1])})]
    return _quasi_estimate(terms, to_phi(start), path, bounds, [], parts), bounds


def _without_simulation(panel: Panel, quasi: Estimate, bounds: np.ndarray) -> Estimate:
    """Keep a busy margin's estimate if the exact maximum is near, and otherwise move it there."""
    (name,), days = panel.segments, len(panel.dates)

    def terms(phi: np.ndarray) -> np.ndarray:
        model = Model({name: to_margin(phi)})
        return transform.daily_terms(model.margins[name], panel) + adjustment(model, panel) / days

    def measured(estimate: Estimate, route: str) -> Estimate:
        model, phi = Model({name: to_margin(estimate.phi)}), estimate.phi
        score = np.array([(terms(phi + h) - terms(phi - h)).sum() for h in 1e-3 * np.eye(3)]) / 2e-3
        distance = newton.length(score, joint_covariance([estimate], block_length(model, days)))
        near = bool(distance < _NEAR and is_busy(model.margins[name]))
        return replace(estimate, route=route, converged=near, distance=distance, noise=0.0)

    if (checked := measured(quasi, CHECKED)).converged or not np.isfinite(checked.distance):
        return checked
    held = np.where(quasi.variance[:, None] > 0, bounds, quasi.phi[:, None])
    path = kalman.maximise(terms, [quasi.phi], held, step=1e-5)
    if not len(path):  # the transform broke down on the way
        return checked
    top = _quasi_estimate(terms, quasi.phi, path, held, [], [Model({name: to_margin(path[-1])})])
    return measured(replace(top, path=[*quasi.path, ("transform", top.phi)]), "transform")


def _widened(quasi: Estimate, tail: float) -> Estimate:
    """Give a quasi-likelihood estimate a tail. Its second moments stay, and say nothing of it."""
    path = [(step, to_phi(with_tail(to_margin(phi), tail), 4)) for step, phi in quasi.path]
    influence, variance = np.pad(quasi.influence, ((0, 0), (0, 1))), np.r_[quasi.variance, 0]
    return replace(quasi, path=path, influence=influence, variance=variance)


def estimate_delta(
    panel: Panel,
    pairs: Sequence[Pair],
    margins: dict[str, tuple[Estimate, Estimate]],
    start: float,
    rng: np.random.Generator,
    effort: float,
) -> Estimate:
    """Estimate one group's delta from the sum of its pairs' bivariate log-likelihoods."""
    bounds, first, days = np.log([DELTA_RANGE]), np.log([start]), len(panel.dates)
    names = sorted({name for pair in pairs for name in pair})
    rough, final = ([margins[name][k] for name in names] for k in (0, 1))
    panels = {pair: panel.select(pair) for pair in pairs}

    def build(
        phi: np.ndarray, given: Sequence[Estimate] = final, some: Sequence[Pair] = pairs
    ) -> list[Model]:
        """`phi` is log delta, and then the margins' parameters if they differ from `given`."""
        rows = phi[1:].reshape(len(names), -1) if len(phi) > 1 else [e.phi for e in given]
        each = dict(zip(names, map(to_margin, rows), strict=True))
        return [Model({g: each[g], h: each[h]}, Clayton(np.exp(phi[0]))) for g, h in some]

    @lru_cache(8 * len(pairs))
    def pair_terms(items: tuple[tuple[str, ShotNoise], ...], copula: Clayton) -> np.ndarray:
        model, own = Model(dict(items), copula), panels[items[0][0], items[1][0]]
        return kalman.daily_terms(model, own) + adjustment(model, own) / days

    def terms(phi: np.ndarray, some: Sequence[Pair] = pairs) -> np.ndarray:
        each = [pair_terms(tuple(p.margins.items()), p.copula) for p in build(phi, rough, some)]
        return np.sum(each, axis=0) + np.zeros(days)

    def refined(quasi: Estimate) -> Estimate:
        sample = thinned(panel, dict(zip(names, rough, strict=True)))

        def added(phi: np.ndarray, some: Sequence[Pair]) -> float:
            return sum(adjustment(p, sample.select(p.segments)) for p in build(phi, final, some))

        some = pairs if can_check(build(quasi.phi), days, effort) else _covering(pairs)
        parts, own = partial(build, some=some), partial(added, some=some)
        stage = Stage(sample, delta_scores, parts, own, bounds, final)
        if len(some) < len(pairs) and all(is_busy(to_margin(e.phi)) for e in final):
            # The two likelihoods are close. Their gap is measured on some pairs, and scaled up.
            scale = len(pairs) / len(some)
            stage = Stage(
                sample,
                lambda chain: scale * delta_scores(chain),
                parts,
                lambda phi: scale * (own(phi) - terms(phi, some).sum()) + terms(phi).sum(),
                bounds,
                final,
            )
        return stage.refine(quasi, rng, effort * (1 if some is pairs else len(some)))

    path = kalman.maximise(terms, [first, *np.log(_DELTAS)[:, None]], bounds)
    path = _simplest(terms, _simplest(terms, path, bounds[:, 1], _SAME), bounds[:, 0])
    if path[-1][0] == bounds[0, 0]:
        steps = [("start", first), ("quasi-likelihood", path[-1])]
        result = Estimate(steps, np.zeros((days, 1)), np.zeros(1), "quasi-likelihood")
    else:
        result = refined(_quasi_estimate(terms, first, path, bounds, rough, build(path[-1])))
    if result.variance[0] > 0:
        return result
    # On a bound there is no standard error, but the quasi-likelihood still rules some values out.
    grid = np.log(np.geomspace(DELTA_RANGE[0], DELTA_RANGE[1], 100))
    heights = np.array([terms(np.array([x])).sum() for x in grid])
    likely = np.exp([*grid[heights > heights.max() - newton.DROP], result.phi[0]])
    return replace(result, interval=(likely.min(), likely.max()))


def _covering(pairs: Sequence[Pair]) -> list[Pair]:
    """Return a few pairs, in which each segment appears."""
    kept: list[Pair] = []
    for fresh in (2, 1):
        for pair in pairs:
            if len(set(pair).difference(*kept)) == fresh:
                kept.append(pair)
    return kept


def _varies(panel: Panel) -> bool:
    """Score-test a constant intensity against one that varies fast or slowly, at three SDs."""
    (mean,), residual = deviations(panel)
    residual, expected = residual[:, 0], mean * panel.exposure[:, 0]

    def form(values: np.ndarray, kappa: float) -> float:  # sum of v_s v_t exp(-kappa |s - t|)
        return values @ (values + 2 * np.exp(-kappa) * carry(values.copy(), kappa, 0.0)[:-1])

    return any(
        form(residual, kappa) - panel.counts.sum() > 3 * np.sqrt(2 * form(expected, 2 * kappa))
        for kappa in (KAPPA_RANGE[1], 1.0, 0.1, 0.02)
    )


def _simplest(
    terms: kalman.Terms, path: np.ndarray, simple: np.ndarray, least: float = _NO_EVIDENCE
) -> np.ndarray:
    """End the path at `simple`, on a bound, unless its own end fits better by `least`."""
    gain = terms(path[-1]).sum() - terms(simple).sum()
    return path if gain > least else np.vstack([path, simple])


def _quasi_estimate(
    terms: kalman.Terms,
    start: np.ndarray,
    path: np.ndarray,
    bounds: np.ndarray,
    given: Sequence[Estimate],
    parts: list[Model],
) -> Estimate:
    """Wrap a quasi-likelihood path, with each day's influence on its end."""
    phi, own = path[-1], len(start)
    scores, slope = kalman.derivatives(terms, np.concatenate([phi, *(e.phi for e in given)]), own)
    if given:
        scores = scores + np.hstack([estimate.influence for estimate in given]) @ slope[:, own:].T
    covariance = newton.inverse(-slope[:, :own], (bounds[:, 0] < phi) & (phi < bounds[:, 1]))
    steps = [("start", start), *(("quasi-likelihood", row) for row in path[len(path) > 1 :])]
    influence = scores @ covariance
    return Estimate(steps, influence, variance_of(influence, covariance, parts), "quasi-likelihood")
