"""The default estimator: each margin, and then each delta from the pairs that meet in its group.

Every stage goes the same way. The quasi-likelihood takes the parameters from their start to near
the maximum. Then MCEM climbs the exact likelihood, unless shots are so many that it could add
only noise; in that case one E-step checks the score, and MCEM climbs only if it is not zero.

Margins are estimated as (log mean, log rho, log kappa), and a copula as log delta. Each estimate
carries every day's influence on it, from which the joint sandwich covariance follows.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from . import _newton, _quasi
from ._chain import Chain
from ._estep import EStep, block_length, cost, long_run
from ._limits import MAX_SHOTS
from ._panel import Panel
from ._scores import delta_scores, margin_scores
from .copula import Clayton
from .matching import DELTA_RANGE, KAPPA_RANGE, deviations
from .model import Model
from .shotnoise import ShotNoise, carry
from .simulation import check_shots

BUDGET = 300e6  # quick moves that a stage may spend at effort 1
_BUSY = 10  # shots a day, or in a shot's lifetime if that is longer
_CHECK = 40  # sweeps in the E-step that checks a quasi-likelihood estimate
_TALL = 80  # claims a shot, past which MCEM works on a sample of the claims
_NO_EVIDENCE = 1.35  # the gain in log-likelihood that a one-sided test at 5% asks for


@dataclass(frozen=True)
class Estimate:
    """The result of one stage."""

    path: list[tuple[str, np.ndarray]]  # each iterate, and the kind of step that led to it
    influence: np.ndarray  # (day, parameter): 0 for a parameter that is at a bound
    variance: np.ndarray  # (parameter,)
    route: str
    converged: bool = True
    distance: float = np.nan  # of the last Newton step, in standard errors
    noise: float = np.nan  # its Monte Carlo error

    @property
    def phi(self) -> np.ndarray:
        """The final log parameters."""
        return self.path[-1][1]


def to_phi(margin: ShotNoise) -> np.ndarray:
    """Return a margin's log mean, log rho and log kappa."""
    return np.log([margin.mean, margin.rho, margin.kappa])


def to_margin(phi: np.ndarray) -> ShotNoise:
    """Invert `to_phi`."""
    mean, rho, kappa = np.exp(phi)
    poisson = ShotNoise.poisson(mean)
    return poisson if rho > poisson.rho / 2 else ShotNoise.from_mean(mean, rho, kappa)


def is_busy(margin: ShotNoise) -> bool:
    """Whether shots are so many that a day's integral is nearly Gaussian."""
    return max(margin.rho, margin.shape) >= _BUSY


def joint_covariance(estimates: Sequence[Estimate], block: int) -> np.ndarray:
    """Return the covariance of all the estimates' log parameters."""
    sandwich = long_run(np.hstack([estimate.influence for estimate in estimates]), block)
    variance = np.concatenate([estimate.variance for estimate in estimates])
    scale = np.sqrt(variance / np.maximum(np.diag(sandwich), 1e-300))
    return sandwich * scale * scale[:, None]


def estimate_margin(
    panel: Panel, start: ShotNoise, rng: np.random.Generator, effort: float
) -> tuple[Estimate, Estimate]:
    """Return the quasi-likelihood estimate of one segment, and the final one."""
    (name,), days = panel.segments, len(panel.dates)
    (mean,), residual = deviations(panel)
    if not _varies(panel):
        influence = residual * [1, 0, 0] / panel.counts.sum()
        path = [("start", to_phi(start)), ("Poisson", to_phi(ShotNoise.poisson(mean)))]
        poisson = Estimate(path, influence, np.array([1 / panel.counts.sum(), 0, 0]), "Poisson")
        return poisson, poisson

    def build(phi: np.ndarray) -> list[Model]:
        return [Model({name: to_margin(phi)})]

    def terms(phi: np.ndarray) -> np.ndarray:
        return _quasi.daily_terms(build(phi)[0], panel)

    slowest = max(KAPPA_RANGE[0], 1 / days)
    bounds = np.log([[mean / 10, mean * 10], [0.1 / days, 1e8], [slowest, KAPPA_RANGE[1]]])
    excess = max((residual**2).sum() - panel.counts.sum(), 0.1 * panel.counts.sum())
    shape = mean**2 * (panel.exposure**2).sum() / excess
    # Real counts can have a fast and a slow mode, so other decay rates get a try as well.
    others = [np.log([mean, shape * min(kappa, 2), kappa]) for kappa in (3, 0.3, 0.03)]
    path = _quasi.maximise(terms, [to_phi(start), *others], bounds)
    no_memory = np.vstack([bounds[:2], bounds[2, [1, 1]]])
    path = _simplest(terms, path, _quasi.maximise(terms, others[:1], no_memory)[-1])
    check_shots(build(path[-1])[0], days)
    quasi = _quasi_estimate(terms, to_phi(start), path, bounds, [], build(path[-1]))
    bounds[1, 1] = np.log(MAX_SHOTS / days) - _newton._REACH
    stage = _Stage(_thinned(panel, {name: quasi}), margin_scores, build, bounds, [])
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
        return _quasi.daily_terms(Model(dict(items), copula), panel.select(list(dict(items))))

    def terms(phi: np.ndarray) -> np.ndarray:
        each = [pair_terms(tuple(part.margins.items()), part.copula) for part in build(phi, rough)]
        return np.sum(each, axis=0) + np.zeros(len(panel.dates))

    path = _quasi.maximise(terms, [first, np.log([0.3]), np.log([2.0])], bounds)
    path = _simplest(terms, _simplest(terms, path, bounds[:, 1], 0.05), bounds[:, 0])
    if path[-1][0] == bounds[0, 0]:
        steps = [("start", first), ("quasi-likelihood", path[-1])]
        return Estimate(steps, np.zeros((len(panel.dates), 1)), np.zeros(1), "quasi-likelihood")
    quasi = _quasi_estimate(terms, first, path, bounds, rough, build(path[-1]))
    thinned = _thinned(panel, dict(zip(names, rough, strict=True)))
    return _Stage(thinned, delta_scores, build, bounds, final).refine(quasi, rng, effort)


@dataclass(frozen=True)
class _Stage:
    """What MCEM needs to know about a margin or a delta."""

    panel: Panel
    scores: Callable[[Chain], np.ndarray]
    build: _newton.Build
    bounds: np.ndarray
    given: Sequence[Estimate]  # earlier estimates that this one depends on

    def refine(self, quasi: Estimate, rng: np.random.Generator, effort: float) -> Estimate:
        """Check the quasi-likelihood estimate against the exact score, or climb from it."""
        parts, days, budget = self.build(quasi.phi), len(self.panel.dates), effort * BUDGET
        per_sweep = cost(parts, days)
        busy = all(is_busy(margin) for part in parts for margin in part.margins.values())
        shots = sum(part.total_rate for part in parts) * days
        if 1.5 * _CHECK * per_sweep > budget or shots > MAX_SHOTS:
            return replace(quasi, route="quasi-likelihood, unchecked", converged=False)
        estep = EStep(parts, self.panel, self.scores, len(quasi.phi), rng)
        covariance = joint_covariance([quasi], block_length(parts[0], days))
        estep(parts, int(np.clip(2e6 / per_sweep, _CHECK / 4, 200)))  # to forget the prior
        if busy and covariance.any():
            sweeps = max(int(effort * max(_CHECK, 5e6 / per_sweep)), _CHECK)
            while True:
                score = estep(parts, sweeps)
                if not _newton.beyond_noise(score.drift, score, covariance, parts[0], 1e-3):
                    break
                sweeps *= 2  # the chains were still on their way
                if estep.spent + sweeps * per_sweep > budget:
                    return replace(quasi, route="quasi-likelihood, unchecked", converged=False)
            if not _newton.beyond_noise(score.total, score, covariance, parts[0], 1e-5):
                distance = _newton.length(score.total, covariance)
                noise = _newton.noise(score, covariance)
                return replace(
                    quasi, route="quasi-likelihood, checked", distance=distance, noise=noise
                )
        top = _newton.climb(estep, self.build, quasi.phi, covariance, self.bounds, budget)
        path = quasi.path + [("MCEM", phi) for phi in top.path]
        daily = top.score.daily - top.score.daily.mean(axis=0) + self._carried(estep, top)
        influence, variance = _influence(daily, top.covariance, self.build(top.path[-1]))
        return Estimate(path, influence, variance, "MCEM", top.converged, top.distance, top.noise)

    def _carried(self, estep: EStep, top: _newton.Summit) -> np.ndarray:
        """Return each day's effect on the score by way of the `given` estimates."""
        carried = np.zeros_like(top.score.daily)
        own = top.path[-2]  # where the last E-step ran
        centre = np.concatenate([own, *(estimate.phi for estimate in self.given)])
        block = block_length(self.build(own)[0], len(carried))
        for k, estimate in enumerate(self.given):
            for axis in _newton.axes(joint_covariance([estimate], block), 3).T:
                if axis @ axis > 1e-12:
                    moved = centre.copy()
                    moved[len(own) + 3 * k :][:3] += axis
                    rise = estep(self.build(moved), top.sweeps, probe=True).total - top.score.total
                    carried += np.outer(estimate.influence @ axis / (axis @ axis), rise)
        return carried


def _thinned(panel: Panel, margins: dict[str, Estimate]) -> Panel:
    """Keep each claim at random, if need be, so that a shot brings no more than `_TALL`.

    Taller shots are pinned so tightly that two standing in for one hardly ever merge, and rho
    comes out too high. A thinned Cox process is the same model with less exposure, so nothing is
    biased. The sample depends on the counts alone, so that all seeds climb the same likelihood.
    """
    panel, columns = panel.select(list(margins)), []
    keep = [min(1.0, _TALL * np.exp(e.phi[1] - e.phi[0])) for e in margins.values()]
    for counts, chance in zip(panel.counts.T.astype(np.int64), keep, strict=True):
        columns.append(np.random.default_rng(counts.sum()).binomial(counts, chance))
    return replace(panel, counts=np.column_stack(columns) * 1.0, exposure=panel.exposure * keep)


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
    terms: _quasi.Terms, path: np.ndarray, simple: np.ndarray, least: float = _NO_EVIDENCE
) -> np.ndarray:
    """End the path at `simple`, on a bound, unless its own end fits better by `least`."""
    gain = terms(path[-1]).sum() - terms(simple).sum()
    return path if gain > least else np.vstack([path, simple])


def _quasi_estimate(
    terms: _quasi.Terms,
    start: np.ndarray,
    path: np.ndarray,
    bounds: np.ndarray,
    given: Sequence[Estimate],
    parts: list[Model],
) -> Estimate:
    """Wrap a quasi-likelihood path, with each day's influence on its end."""
    phi, own = path[-1], len(start)
    scores, slope = _quasi.derivatives(terms, np.concatenate([phi, *(e.phi for e in given)]), own)
    if given:
        scores = scores + np.hstack([estimate.influence for estimate in given]) @ slope[:, own:].T
    covariance = _newton.inverse(-slope[:, :own], (bounds[:, 0] < phi) & (phi < bounds[:, 1]))
    steps = [("start", start), *(("quasi-likelihood", row) for row in path[len(path) > 1 :])]
    return Estimate(steps, *_influence(scores, covariance, parts), "quasi-likelihood")


def _influence(
    scores: np.ndarray, covariance: np.ndarray, parts: list[Model]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the daily influences, and the larger of the sandwich and the model's own variance.

    The sandwich guards against a wrong model. The model's guards against a short series.
    """
    influence = scores @ covariance
    block = max(block_length(part, len(scores)) for part in parts)
    return influence, np.maximum(np.diag(long_run(influence, block)), np.diag(covariance))
