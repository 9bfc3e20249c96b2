"""MCEM from a quasi-likelihood estimate: a check where shots are many, and otherwise a climb.

With many shots a day's integral is nearly Gaussian, so the quasi-likelihood is nearly exact. One
E-step then measures how far off the exact maximum is. The estimate stands if that is within a
standard error, takes one Newton step if it is near, and climbs if it is not.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..base.limits import MAX_SHOTS
from ..base.panel import Panel
from ..filtering.chain import Chain
from ..model.cox import Model
from ..model.shotnoise import ShotNoise
from . import newton
from .estep import EStep, Score, block_length, cost
from .estimate import Estimate, joint_covariance, variance_of, with_tail

BUDGET = 300e6  # quick moves that a stage may spend at effort 1
CHECKED, UNCHECKED = "quasi-likelihood, checked", "quasi-likelihood, unchecked"
_BUSY = 10  # shots a day, or in a shot's lifetime if that is longer
_CHECK, _CHECK_MOVES = 40, 5e6  # the least sweeps, and moves, that check an estimate
_SHARP = 0.25  # standard errors of Monte Carlo error, with which a check can act on what it finds
_WARM, _WARM_MOVES = (4, 200), 2e6  # sweeps, and moves, in which chains forget the prior
_TALL = 80  # claims a shot, past which MCEM works on a sample of the claims
_STEP = 1e-4  # in a log parameter, for the slope of what is added to the likelihood


def is_busy(margin: ShotNoise) -> bool:
    """Whether shots are so many that a day's integral is nearly Gaussian."""
    plain = with_tail(margin, 1.0)
    return max(plain.rho, plain.shape) >= _BUSY


def can_check(parts: Sequence[Model], days: int, effort: float) -> bool:
    """Whether an E-step on these parts fits in memory, and in the budget with room to spare."""
    shots = sum(part.total_rate for part in parts) * days
    return 1.5 * _CHECK * cost(parts, days) <= effort * BUDGET and shots <= MAX_SHOTS


def thinned(panel: Panel, margins: dict[str, Estimate]) -> Panel:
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


class Stage:
    """MCEM for a margin or a delta.

    `build` turns log parameters into the E-step's parts, and `scores` reads a chain. `added` is a
    term of the log-likelihood that needs no chain. `given` are the estimates that it rests on.
    """

    def __init__(
        self,
        panel: Panel,
        scores: Callable[[Chain], np.ndarray],
        build: Callable[[np.ndarray], list[Model]],
        added: Callable[[np.ndarray], float],
        bounds: np.ndarray,
        given: Sequence[Estimate] = (),
    ) -> None:
        self.panel, self.scores, self.build, self.added = panel, scores, build, added
        self.bounds, self.given, self.days = bounds, given, len(panel.dates)

    @property
    def spent(self) -> float:
        """The work so far, in quick moves."""
        return self._estep.spent

    def cost(self, phi: np.ndarray) -> float:
        """Return the work of one sweep."""
        return cost(self.build(phi), self.days)

    def score(self, phi: np.ndarray, sweeps: int, probe: bool = False) -> Score:
        """Run an E-step, and return the score of the whole log-likelihood."""
        score, steps = self._estep(self.build(phi), sweeps, probe), _STEP * np.eye(len(phi))
        rises = [self.added(phi + h) - self.added(phi - h) for h in steps[: len(self.bounds)]]
        return replace(score, daily=score.daily + np.array(rises) / (2 * _STEP * self.days))

    def refine(self, quasi: Estimate, rng: np.random.Generator, effort: float) -> Estimate:
        """Check the quasi-likelihood estimate against the exact score, or climb from it."""
        parts = self.build(quasi.phi)
        if not can_check(parts, self.days, effort):
            return replace(quasi, route=UNCHECKED, converged=False)
        self._estep = EStep(parts, self.panel, self.scores, len(quasi.phi), rng)
        covariance = joint_covariance([quasi], block_length(parts[0], self.days))
        busy = all(is_busy(margin) for part in parts for margin in part.margins.values())
        trusted = busy and covariance.any() and len(quasi.phi) <= 3
        if trusted:
            checked = self._check(quasi, covariance, effort)
            if checked.converged or self.spent > effort * BUDGET / 2:
                return checked
        else:
            self.score(quasi.phi, int(np.clip(_WARM_MOVES / self.cost(quasi.phi), *_WARM)))
        top = newton.climb(self, quasi.phi, covariance, self.bounds, effort * BUDGET)
        daily = top.score.daily - top.score.daily.mean(axis=0)
        if not trusted:
            daily += self._carried(top)
        free, parts = self.bounds[:, 0] < self.bounds[:, 1], self.build(top.path[-1])
        influence, covariance = daily @ top.covariance, top.covariance
        if not free[0]:  # a pinned mean keeps the error that it came with, and passes it on
            moved = np.eye(len(free))[0] - top.covariance @ top.information[:, 0]
            total = parts[0].moments(self.days)
            own = max(quasi.variance[0], total.cov.iloc[0, 0] / total.mean.iloc[0] ** 2)
            influence = influence + np.outer(quasi.influence[:, 0], moved)
            covariance = covariance + own * np.outer(moved, moved)
        variance = variance_of(influence, covariance, parts)
        if trusted and self.given and variance.all():  # their errors are in the quasi-likelihood's
            influence, variance = quasi.influence, np.maximum(variance, quasi.variance)
        path = quasi.path + [("MCEM", phi) for phi in top.path]
        result = Estimate(path, influence, variance, "MCEM", top.converged, top.distance, top.noise)
        if free[-1] and not variance[-1]:
            return replace(result, interval=newton.leeway(top, free))
        return result

    def _check(self, quasi: Estimate, covariance: np.ndarray, effort: float) -> Estimate:
        """Measure the distance to the exact maximum, with longer E-steps until it is clear."""
        per_sweep = self.cost(quasi.phi)
        sweeps = max(int(effort * max(_CHECK, _CHECK_MOVES / per_sweep)), _CHECK)
        while True:
            score = self.score(quasi.phi, sweeps)
            distance, noise = (
                newton.length(score.total, covariance),
                newton.noise(score, covariance),
            )
            result = replace(quasi, route=CHECKED, converged=False, distance=distance, noise=noise)
            if newton.is_settled(score, covariance):
                if distance + 2 * noise < 1:
                    return replace(result, converged=True)
                if newton.remaining(distance, noise) < 1:
                    step = newton.share_of_step(distance, noise) * covariance @ score.total
                    phi = np.clip(quasi.phi + step, *self.bounds.T)
                    path = [*quasi.path, ("MCEM", phi)]
                    return replace(result, path=path, route="MCEM, one step", converged=True)
                if noise < _SHARP or newton.remaining(distance - 2 * noise, _SHARP) > 1:
                    return result
            sweeps = int(sweeps * max(2, (noise / _SHARP) ** 2))
            if self.spent + sweeps * per_sweep > effort * BUDGET:
                return result

    def _carried(self, top: newton.Summit) -> np.ndarray:
        """Return each day's effect on the score by way of the `given` estimates."""
        carried = np.zeros_like(top.score.daily)
        own = top.path[-2]  # where the last E-step ran
        centre = np.concatenate([own, *(estimate.phi for estimate in self.given)])
        block = block_length(self.build(own)[0], self.days)
        for k, estimate in enumerate(self.given):
            for axis in newton.axes(joint_covariance([estimate], block), newton.WIDTH).T:
                if axis @ axis > 1e-12:
                    step = np.zeros_like(centre)
                    step[len(own) + len(axis) * k :][: len(axis)] = axis
                    rise = newton.rise(self, centre, step, top.sweeps)
                    carried += np.outer(estimate.influence @ axis / (axis @ axis), rise)
        return carried
