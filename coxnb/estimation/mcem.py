"""MCEM from a quasi-likelihood estimate: a check where shots are many, and otherwise a climb.

With many shots a day's integral is nearly Gaussian, so the quasi-likelihood is nearly exact and
MCEM could add little but noise. One E-step then measures the exact score, and MCEM climbs only if
that is clearly not zero.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..base.limits import MAX_SHOTS
from ..base.panel import Panel
from ..filtering.chain import Chain
from ..model.shotnoise import ShotNoise
from . import newton
from .estep import EStep, block_length, cost
from .estimate import Estimate, influence_of, joint_covariance

BUDGET = 300e6  # quick moves that a stage may spend at effort 1
_BUSY = 10  # shots a day, or in a shot's lifetime if that is longer
_CHECK = 40  # sweeps in the E-step that checks a quasi-likelihood estimate
_TALL = 80  # claims a shot, past which MCEM works on a sample of the claims


def is_busy(margin: ShotNoise) -> bool:
    """Whether shots are so many that a day's integral is nearly Gaussian."""
    return max(margin.rho, margin.shape) >= _BUSY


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


@dataclass(frozen=True)
class Stage:
    """What MCEM needs to know about a margin or a delta."""

    panel: Panel
    scores: Callable[[Chain], np.ndarray]
    build: newton.Build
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
        if busy and covariance.any():
            sweeps = max(int(effort * max(_CHECK, 5e6 / per_sweep)), _CHECK)
            while True:
                score = estep(parts, sweeps)
                if not newton.beyond_noise(score.drift, score, covariance, parts[0], 1e-3):
                    break
                sweeps *= 2  # the chains were still on their way
                if estep.spent + sweeps * per_sweep > budget:
                    return replace(quasi, route="quasi-likelihood, unchecked", converged=False)
            if not newton.beyond_noise(score.total, score, covariance, parts[0], 1e-5):
                distance = newton.length(score.total, covariance)
                noise = newton.noise(score, covariance)
                return replace(
                    quasi, route="quasi-likelihood, checked", distance=distance, noise=noise
                )
        else:
            estep(parts, int(np.clip(2e6 / per_sweep, 4, 200)))  # to forget the prior
        top = newton.climb(estep, self.build, quasi.phi, covariance, self.bounds, budget)
        path = quasi.path + [("MCEM", phi) for phi in top.path]
        daily = top.score.daily - top.score.daily.mean(axis=0) + self._carried(estep, top)
        influence, variance = influence_of(daily, top.covariance, self.build(top.path[-1]))
        return Estimate(path, influence, variance, "MCEM", top.converged, top.distance, top.noise)

    def _carried(self, estep: EStep, top: newton.Summit) -> np.ndarray:
        """Return each day's effect on the score by way of the `given` estimates."""
        carried = np.zeros_like(top.score.daily)
        own = top.path[-2]  # where the last E-step ran
        centre = np.concatenate([own, *(estimate.phi for estimate in self.given)])
        block = block_length(self.build(own)[0], len(carried))
        for k, estimate in enumerate(self.given):
            for axis in newton.axes(joint_covariance([estimate], block), newton.WIDTH).T:
                if axis @ axis > 1e-12:
                    step = np.zeros_like(centre)
                    step[len(own) + 3 * k :][:3] = axis
                    rise = newton.rise(estep, self.build, centre, step, top.sweeps)
                    carried += np.outer(estimate.influence @ axis / (axis @ axis), rise)
        return carried
