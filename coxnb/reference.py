"""The paper's RJMCMC filter, line by line, in plain NumPy: slow, and meant to be read.

Every proposal recomputes the whole likelihood, and every ratio is written out as the paper gives
it, even where the terms cancel. `coxnb.filter_intensity` samples the same posterior much faster.

Examples
--------
>>> import coxnb
>>> model = coxnb.Model({"A": coxnb.ShotNoise(rho=0.5, eta=0.1, kappa=0.5)})
>>> sampler = Sampler(model, model.simulate(days=10, seed=1).counts, seed=1)
>>> sampler.run(draws=5, thin=20).shape
(5, 10, 1)
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special, stats

from .base.limits import MAX_CELLS, whole
from .base.panel import Panel
from .base.work import Seed, advance, generator, progress
from .model.cox import Model
from .model.simulation import prior_trajectory
from .model.trajectory import Trajectory
from .reading.table import as_counts


def move_probabilities(n: int) -> dict[str, float]:
    """Return p(r | n): the chance of each type of move when there are n shots."""
    return dict.fromkeys("sphbd", 0.2) if n > 0 else dict.fromkeys("sb", 0.5)


@dataclass(frozen=True, eq=False)
class Proposal:
    """A proposed trajectory, and the logs of its acceptance ratio's factors. The Jacobian is 1."""

    move: str
    trajectory: Trajectory
    log_likelihood_ratio: float
    log_prior_ratio: float
    log_proposal_ratio: float

    @property
    def acceptance(self) -> float:
        """The probability of accepting: min(1, likelihood x prior x proposal ratios)."""
        log_ratio = self.log_likelihood_ratio + self.log_prior_ratio + self.log_proposal_ratio
        return float(np.exp(min(log_ratio, 0.0)))


class Sampler:
    """A chain whose `state` is a `Trajectory`: at first `start`, or else a draw from the prior."""

    def __init__(
        self, model: Model, counts: pd.DataFrame, seed: Seed = None, start: Trajectory | None = None
    ) -> None:
        if not model.arrays.active.all():
            raise ValueError("A Poisson segment has no shots to filter: drop it with model.subset.")
        self.model, self._rng = model, generator(seed)
        self.panel = Panel.from_table(as_counts(counts)).matching(model.segments)
        self.days = len(self.panel.dates)
        self.state = start or prior_trajectory(model.arrays, self.days, self._rng)

    def log_likelihood(self, trajectory: Trajectory) -> float:
        """Return the sum of N log M - M, where M is the exposure times the daily integral."""
        expected = self.panel.exposure * trajectory.integrated(self.model, self.days)
        return float(np.sum(special.xlogy(self.panel.counts, expected + 1e-300) - expected))

    def propose(self, move: str | None = None) -> Proposal:
        """Propose a move of the given type, or of a random one. The state does not change."""
        model, rng, span = self.model, self._rng, self.days
        start, times, heights = self.state.start, self.state.times, self.state.heights
        n, rho, p = len(times), model.total_rate, move_probabilities
        if move is None:
            move = str(rng.choice(list(p(n)), p=list(p(n).values())))
        if move not in p(n):
            raise ValueError(f"With {n} shots the move is one of {list(p(n))}, not {move!r}.")
        j = int(rng.integers(max(n, 1)))  # the shot that moves p, h and d act on

        def log_f(x: np.ndarray) -> float:
            return float(model.shot_log_density(x)[0])

        if move == "s":  # new initial levels, from their stationary Gamma distributions
            shape = [margin.shape for margin in model.margins.values()]
            scale = [1 / margin.eta for margin in model.margins.values()]
            start = rng.gamma(shape, scale)
            levels = np.maximum([self.state.start, start], 1e-300)
            old, new = stats.gamma.logpdf(levels, shape, scale=scale).sum(axis=1)
            log_prior, log_proposal = new - old, old - new
        elif move == "p":  # a new position for shot j, uniform between its neighbours
            fence = np.r_[0, times, span]
            times = times.copy()
            times[j] = rng.uniform(fence[j], fence[j + 2])
            log_prior, log_proposal = 0.0, 0.0
        elif move == "h":  # new heights for shot j, from f_X
            heights = heights.copy()
            heights[j] = model.draw_shots(1, rng)[0]
            old, new = log_f(self.state.heights[j]), log_f(heights[j])
            log_prior, log_proposal = new - old, old - new
        elif move == "b":  # a new shot at a uniform time, with heights from f_X
            time, x = rng.uniform(0, span), model.draw_shots(1, rng)[0]
            j = int(np.searchsorted(times, time))
            times, heights = np.insert(times, j, time), np.insert(heights, j, x, axis=0)
            log_prior = np.log(rho) + log_f(x)
            log_proposal = np.log(p(n + 1)["d"] / p(n)["b"] * span / (n + 1)) - log_f(x)
        else:  # "d": shot j is deleted
            x = heights[j]
            times, heights = np.delete(times, j), np.delete(heights, j, axis=0)
            log_prior = -np.log(rho) - log_f(x)
            log_proposal = np.log(p(n - 1)["b"] / p(n)["d"] * n / span) + log_f(x)

        proposed = Trajectory(start, times, heights)
        log_likelihood = self.log_likelihood(proposed) - self.log_likelihood(self.state)
        return Proposal(move, proposed, log_likelihood, float(log_prior), float(log_proposal))

    def step(self, move: str | None = None) -> tuple[Proposal, bool]:
        """Make one move. Returns the proposal and whether it was accepted."""
        proposal = self.propose(move)
        accepted = bool(self._rng.random() < proposal.acceptance)
        if accepted:
            self.state = proposal.trajectory
        return proposal, accepted

    def run(self, draws: int, thin: int = 1) -> np.ndarray:
        """Return the daily integrals (draw, day, segment) after every `thin` moves."""
        draws = whole("draws", draws, MAX_CELLS // self.panel.counts.size)
        result = np.empty((draws, *self.panel.counts.shape))
        with progress("Sampling", draws * whole("thin", thin, 10**12)):
            for draw in range(draws):
                for _ in range(thin):
                    self.step()
                    advance(1)
                result[draw] = self.state.integrated(self.model, self.days)
        return result
