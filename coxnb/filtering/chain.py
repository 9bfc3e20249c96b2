"""One Markov chain over trajectories: the state that the compiled moves work on."""

import numpy as np

from ..base.limits import MAX_SHOTS
from ..base.panel import Panel
from ..base.work import advance
from ..model.cox import Model
from ..model.shotnoise import integrate
from ..model.trajectory import Trajectory
from .lanes import LANES
from .moves import AHEAD, FADED, run_moves

MOVES = ["s", "p", "h", "b", "d"]
# Births and deaths do most of the mixing, and there is only one set of initial levels.
_TUNED = np.array([0.01, 0.09, 0.2, 0.35, 0.35])
_NO_JOURNAL = np.zeros((0, 2, 0))
_PAPER = np.full(5, 0.2)
_RUN = 32  # moves of one type in a row, at most
_CHUNK = 2**18  # moves to a call of the kernel: some tens of milliseconds at most


def sweep(model: Model, days: int) -> int:
    """Return the moves in one sweep: two for each expected shot, and at least two a day."""
    return int(max(2 * model.total_rate * days, 2 * days, 100))


def move_cost(model: Model, days: int) -> float:
    """Estimate the time of a move, in moves of one segment whose shots fade within days."""
    rho, _, kappa = model.arrays.parameters
    reach = np.minimum(np.log(1 / FADED) / kappa, days / 2)
    return len(rho) + float(rho @ reach) / model.total_rate / 100


class Chain:
    """A chain for a model with no Poisson segment. It starts from a draw from the prior.

    With `paper`, the five moves are equally likely and every proposal comes from the prior.
    """

    def __init__(
        self, model: Model, panel: Panel, rng: np.random.Generator, paper: bool = False
    ) -> None:
        self.rng, self.paper, self.days = rng, paper, len(panel.dates)
        self.counts, self.exposure = _padded(panel.counts.T), _padded(panel.exposure.T)
        self.tally = np.zeros((2, len(MOVES)), dtype=np.int64)
        model.arrays.check_room(self.days)
        rho, eta, kappa = model.arrays.parameters
        self.model = model
        self.start = rng.gamma(rho / kappa, 1 / eta)
        self.n = rng.poisson(model.total_rate * self.days)
        self.shots = np.empty((self.n, 1 + len(rho) + len(model.arrays.tree.delta)))
        self.shots[:, 0], self.shots[:, 1:] = (
            rng.random(self.n) * self.days,
            model.arrays.draw(rng, self.n),
        )
        lengths = np.zeros((2, len(rho)), dtype=np.int64)
        self.scratch = np.zeros((6, self.shots.shape[1])), lengths, np.zeros(AHEAD)
        self.use(model)

    @property
    def times(self) -> np.ndarray:
        """The shots' times, in no order."""
        return self.shots[: self.n, 0]

    @property
    def z(self) -> np.ndarray:
        """The shots' heights times eta, as (segment, shot), with 0 where a shot misses."""
        return np.maximum(self.shots[: self.n, 1 : 1 + len(self.start)].T, 0, order="C")

    @property
    def integrals(self) -> np.ndarray:
        """The daily integrals (segment, day) that the moves keep up to date."""
        return self.cache[:, :-LANES]

    def use(self, model: Model) -> None:
        """Change the parameters, and keep the shots' times and heights."""
        model.arrays.check_room(self.days)
        _, eta, kappa = model.arrays.parameters
        self.shots[: self.n, 1 : 1 + len(eta)] *= eta / self.model.arrays.parameters[1]
        self.model = model
        self.fresh = np.empty((0, self.shots.shape[1] - 1))
        self.fresh_starts = np.empty((0, len(eta)))
        self.fading = np.exp(
            -np.clip(np.outer(kappa, np.arange(-2, self.days + LANES - 2)), 0, 200)
        )
        self.fading[:, :2] = 0
        self.cache = _padded(self.integrate()[0])
        # Shorter runs on a small problem, so that the initial levels get four turns in a sweep
        self.streak = int(np.clip(sweep(model, self.days) * _TUNED[0] / 4, 1, _RUN))
        self.chunk = int(_CHUNK * min(1, 4 / move_cost(model, self.days)))

    def restart(self, trajectory: Trajectory) -> None:
        """Continue from `trajectory`. It has no frailties, which only the tuned moves need."""
        self.n, self.start = len(trajectory.times), trajectory.start.copy()
        self.shots = np.zeros((self.n, self.shots.shape[1]))
        self.shots[:, 0] = trajectory.times
        self.shots[:, 1 : 1 + len(self.start)] = (
            trajectory.heights * self.model.arrays.parameters[1]
        )
        self.use(self.model)

    def integrate(self, common: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """Compute the daily integrals (segment, day) and closing levels afresh from the shots."""
        _, eta, kappa = self.model.arrays.parameters
        shots, start = self.shots[: self.n], self.start * eta
        if common:
            shots, start = shots[(self.z > 0).sum(axis=0) > 1], 0 * start
        parts = [integrate(shots, g, start[g], kappa[g], self.days) for g in range(len(eta))]
        daily, levels = map(np.array, zip(*parts, strict=True))
        return daily / eta[:, None], levels[:, -1] / eta

    def trajectory(self) -> Trajectory:
        """Return a copy of the present state."""
        shots, eta = (
            self.shots.take(np.argsort(self.times), axis=0),
            self.model.arrays.parameters[1],
        )
        heights = np.maximum(shots[:, 1 : 1 + len(eta)], 0) / eta
        return Trajectory(self.start.copy(), shots[:, 0], heights)

    def run(self, moves: int, journal: np.ndarray = _NO_JOURNAL) -> None:
        """Make exactly `moves` moves, in chunks short enough to interrupt."""
        model, rate = self.model, self.model.total_rate
        # The paper's move p has the gaps on either side of a shot to work in.
        settings = (
            (_PAPER, 1, 0.0, min(1.0, 1 / rate)) if self.paper else (_TUNED, self.streak, 0.5, 1.0)
        )
        tree = model.arrays.tree
        prior = (model.arrays.parameters, tree.delta, tree.home if len(tree.delta) else None, rate)
        while moves > 0:
            size = min(moves, self.chunk)
            self._stock(size, settings[0][0])
            key = int(self.rng.integers(2**63))
            state = (self.shots, self.n, self.start, self.cache)
            data = (self.counts, self.exposure, self.fading, self.fresh, self.fresh_starts)
            made, self.n, used, used_starts = run_moves(
                size, key, *state, *data, *prior, *settings, self.tally, journal, *self.scratch
            )
            self.fresh, self.fresh_starts = self.fresh[used:], self.fresh_starts[used_starts:]
            moves, journal = moves - made, journal[made:]
            advance(made)

    def _stock(self, moves: int, share_of_s: float) -> None:
        """Provide the draws from the prior that `moves` will probably use, and room for births."""
        if len(self.fresh) < 0.46 * moves + _RUN:
            self.fresh = self.model.arrays.draw(self.rng, int(0.46 * moves) + 1000)
        if len(self.fresh_starts) < share_of_s * moves + _RUN:
            rho, eta, kappa = self.model.arrays.parameters
            shape = (int(1.2 * share_of_s * moves) + 200, len(eta))
            self.fresh_starts = self.rng.gamma(rho / kappa, 1 / eta, shape)
        if len(self.shots) < self.n + _RUN:
            self._grow()

    def _grow(self) -> None:
        if self.n > 1.2 * MAX_SHOTS:
            raise ValueError(
                f"The counts call for more than {MAX_SHOTS:,} latent shots under this model. "
                "Check that its mean times the exposure is near the size of the counts."
            )
        room = np.zeros((self.n // 8 + 64, self.shots.shape[1]))
        self.shots = np.concatenate([self.shots, room])


def _padded(series: np.ndarray) -> np.ndarray:
    """Copy (segment, day) into the kernel's layout, with a block of empty days at the end."""
    padded = np.zeros((series.shape[0], series.shape[1] + LANES))
    padded[:, :-LANES] = series
    return padded
