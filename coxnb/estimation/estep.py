"""The Monte Carlo E-step: the score of the exact likelihood, and the error in it.

Two chains estimate each day's share of the score. Days far apart have independent errors, so the
HAC covariance of half the gap between the chains is that of the Monte Carlo error, however slowly
they mix. The same covariance gives the regression of the scores on their control variates.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..core.base.limits import MAX_SHOTS
from ..core.base.panel import Panel
from ..core.base.work import parallel
from ..core.chain import Chain, move_cost, sweep
from ..core.model import Model
from ..core.tall_shots import TallShots, harmless_cut
from .covariance import hac
from .estimate import Estimate
from .optimise import jacobian

_GAP = 8000  # quick moves between draws, at least, so that scoring them does not dominate
_MOST_CLAIMS = 80  # a shot, past which MCEM works on a sample of the claims
_ENOUGH = 10  # shots a day. With more, and a heavy tail, the smallest are taken at their mean


def thinned(panel: Panel, margins: Sequence[Estimate]) -> Panel:
    """Keep each claim at random, if need be, so that a shot brings no more than 80.

    Taller shots are pinned so tightly that two standing in for one hardly ever merge, and rho
    comes out too high. A thinned Cox process is the same model with less exposure, so nothing is
    biased. The sample depends on the counts alone, so that all seeds maximise one likelihood.
    """
    keep, columns = [min(1.0, _MOST_CLAIMS * np.exp(e.phi[1] - e.phi[0])) for e in margins], []
    for counts, share in zip(panel.counts.T.astype(np.int64), keep, strict=True):
        columns.append(np.random.default_rng(counts.sum()).binomial(counts, share))
    return replace(panel, counts=np.column_stack(columns) * 1.0, exposure=panel.exposure * keep)


@dataclass(frozen=True)
class Score:
    """An estimate of the score."""

    daily: np.ndarray  # (day, parameter)
    error: np.ndarray  # Monte Carlo covariance of the total
    drift: np.ndarray  # half the change in the total from the run's first half to its second

    @property
    def total(self) -> np.ndarray:
        """The sum over days."""
        return self.daily.sum(axis=0)


@dataclass
class EStep:
    """A sum of log-likelihoods, of one margin or of some pairs, with two chains for each."""

    panel: Panel
    parts: Callable[[np.ndarray], list[Model]]  # from phi
    scores: Callable[[Chain], np.ndarray]
    rng: np.random.Generator
    penalty: Callable[[np.ndarray], float] = lambda phi: 0.0  # a term that needs no chain
    draws: int = 1  # in a sweep, at most
    spent: float = 0.0  # quick moves
    _chains: list[Chain] = field(default_factory=list)

    def __call__(self, phi: np.ndarray, sweeps: int) -> Score:
        """Burn in for a third of `sweeps`, then average over `sweeps`."""
        parts, p = self.parts(phi), len(phi)
        twice = [part for part in parts for _ in range(2)]
        for part in twice[len(self._chains) :]:  # the first call starts the chains
            panel, (rng,) = self.panel.select(part.segments), self.rng.spawn(1)
            self._chains.append(Chain(part, panel, rng, cut=_cut(part)))
        jobs = zip(self._chains, twice, strict=True)
        runs = np.array(parallel(lambda job: self._run(*job, sweeps), jobs))
        self.spent += sweeps * self.cost(phi)

        means = runs.reshape(-1, 2, *runs.shape[1:]).sum(axis=0)  # (chain, half, day, column)
        slowest = min(parts, key=lambda part: part.arrays.parameters[2].min())
        noise = hac((means[0] - means[1]).mean(axis=0) / 2, slowest)
        weights = np.vstack([np.eye(p), -np.linalg.pinv(noise[p:, p:]) @ noise[p:, :p]])
        first, second = means.mean(axis=0) @ weights
        daily = (first + second) / 2 + jacobian(self.penalty, phi) / len(first)
        return Score(daily, weights.T @ noise @ weights, (second - first).sum(axis=0) / 2)

    def cost(self, phi: np.ndarray) -> float:
        """Return the work for each sweep of an E-step, in quick moves: endless if memory fails."""
        parts, days = [TallShots(p, _cut(p)).model for p in self.parts(phi)], len(self.panel.dates)
        if sum(part.total_rate for part in parts) * days > MAX_SHOTS:
            return np.inf
        return 2 * 4 / 3 * sum(sweep(part, days) * move_cost(part, days) for part in parts)

    def _run(self, chain: Chain, model: Model, sweeps: int) -> np.ndarray:
        """Return the mean scores (half, day, column) over each half of one chain's run."""
        chain.use(model, _cut(model))
        tall, days = chain.tall.model, len(self.panel.dates)
        moves = sweeps * sweep(tall, days)
        chain.run(moves // 3)
        draws = int(np.clip(moves * move_cost(tall, days) / _GAP, 2, sweeps * self.draws)) // 2
        halves = []
        for _ in range(2):
            total = 0.0
            for _ in range(draws):
                chain.run(moves // (2 * draws))
                total = total + self.scores(chain)
            halves.append(np.transpose(total) / draws)
        # The days of a chain's lead-in count with the first of the data.
        return np.add.reduceat(halves, np.r_[0, chain.days - days + 1 : chain.days], axis=1)


def _cut(model: Model) -> np.ndarray:
    return harmless_cut(model, _ENOUGH)
