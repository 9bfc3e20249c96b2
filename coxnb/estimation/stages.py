"""The default estimator: each margin, and then each delta from the pairs that meet in its group.

Both go the same way. The quasi-likelihood takes the parameters from their start to near the
maximum, and decides which of them belong on a bound. `_stage` then hands over to MCEM.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ..base.limits import MAX_SHOTS
from ..base.panel import Panel
from ..model.copula import Clayton
from ..model.cox import Model
from ..model.shotnoise import ShotNoise, carry
from . import kalman, newton
from .estimate import Estimate, influence_of, to_margin, to_phi
from .matching import DELTA_RANGE, KAPPA_RANGE, deviations
from .mcem import Stage, thinned
from .scores import delta_scores, margin_scores

_NO_EVIDENCE = 1.35  # the gain in log-likelihood that a one-sided test at 5% asks for
_INTERVAL = 1.92  # the drop in log-likelihood at the ends of a 95% interval


def estimate_margin(
    panel: Panel, start: ShotNoise, rng: np.random.Generator, effort: float
) -> tuple[Estimate, Estimate]:
    """Return the quasi-likelihood estimate of one segment, and the final one."""
    (name,), days = panel.segments, len(panel.dates)
    (mean,), residual = deviations(panel)
    if not _varies(panel):
        influence = residual * [1, 0, 0] / panel.counts.sum()
        steps = [("start", to_phi(start)), ("Poisson", to_phi(ShotNoise.poisson(mean)))]
        poisson = Estimate(steps, influence, np.array([1 / panel.counts.sum(), 0, 0]), "Poisson")
        return poisson, poisson

    def build(phi: np.ndarray) -> list[Model]:
        return [Model({name: to_margin(phi)})]

    def terms(phi: np.ndarray) -> np.ndarray:
        return kalman.daily_terms(build(phi)[0], panel)

    slowest = max(KAPPA_RANGE[0], 1 / days)
    bounds = np.log([[mean / 10, mean * 10], [0.1 / days, 1e8], [slowest, KAPPA_RANGE[1]]])
    excess = max((residual**2).sum() - panel.counts.sum(), 0.1 * panel.counts.sum())
    shape = mean**2 * (panel.exposure**2).sum() / excess
    # Real counts can have a fast and a slow mode, so other decay rates get a try as well.
    others = [np.log([mean, shape * min(kappa, 2), kappa]) for kappa in (3, 0.3, 0.03)]
    path = kalman.maximise(terms, [to_phi(start), *others], bounds)
    no_memory = np.vstack([bounds[:2], bounds[2, [1, 1]]])
    path = _simplest(terms, path, kalman.maximise(terms, others[:1], no_memory)[-1])
    build(path[-1])[0].arrays.check_room(days)
    quasi = _quasi_estimate(terms, to_phi(start), path, bounds, [], build(path[-1]))
    bounds[1, 1] = np.log(MAX_SHOTS / days) - newton._REACH
    stage = Stage(thinned(panel, {name: quasi}), margin_scores, build, bounds, [])
    return quasi, stage.refine(quasi, rng, effort)


def estimate_delta(
    panel: Panel,
    pairs: Sequence[tuple[str, str]],
    margins: dict[str, tuple[Estimate, Estimate]],
    start: float,
    rng: np.random.Generator,
    effort: float,
) -> Estimate:
    """Estimate one group's delta from the sum of its pairs' bivariate log-likelihoods."""
    bounds, first = np.log([DELTA_RANGE]), np.log([start])
    names = sorted({name for pair in pairs for name in pair})
    rough, final = ([margins[name][k] for name in names] for k in (0, 1))

    def build(phi: np.ndarray, given: Sequence[Estimate] = final) -> list[Model]:
        """`phi` is log delta, and then the margins' parameters if they differ from `given`."""
        rows = phi[1:].reshape(-1, 3) if len(phi) > 1 else [estimate.phi for estimate in given]
        each = dict(zip(names, map(to_margin, rows), strict=True))
        return [Model({g: each[g], h: each[h]}, Clayton(np.exp(phi[0]))) for g, h in pairs]

    @lru_cache(8 * len(pairs))
    def pair_terms(items: tuple[tuple[str, ShotNoise], ...], copula: Clayton) -> np.ndarray:
        return kalman.daily_terms(Model(dict(items), copula), panel.select(list(dict(items))))

    def terms(phi: np.ndarray) -> np.ndarray:
        each = [pair_terms(tuple(part.margins.items()), part.copula) for part in build(phi, rough)]
        return np.sum(each, axis=0) + np.zeros(len(panel.dates))

    path = kalman.maximise(terms, [first, np.log([0.3]), np.log([2.0])], bounds)
    path = _simplest(terms, _simplest(terms, path, bounds[:, 1], 0.05), bounds[:, 0])
    if path[-1][0] == bounds[0, 0]:
        steps = [("start", first), ("quasi-likelihood", path[-1])]
        result = Estimate(steps, np.zeros((len(panel.dates), 1)), np.zeros(1), "quasi-likelihood")
    else:
        quasi = _quasi_estimate(terms, first, path, bounds, rough, build(path[-1]))
        sample = thinned(panel, dict(zip(names, rough, strict=True)))
        result = Stage(sample, delta_scores, build, bounds, final).refine(quasi, rng, effort)
    if result.variance[0] > 0:
        return result
    # On a bound there is no standard error, but the quasi-likelihood still rules some values out.
    grid = np.log(np.geomspace(DELTA_RANGE[0], DELTA_RANGE[1], 100))
    heights = np.array([terms(np.array([x])).sum() for x in grid])
    likely = np.exp([*grid[heights > heights.max() - _INTERVAL], result.phi[0]])
    return replace(result, interval=(likely.min(), likely.max()))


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
    return Estimate(steps, *influence_of(scores, covariance, parts), "quasi-likelihood")
