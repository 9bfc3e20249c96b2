"""One Markov chain of the RJMCMC filter (Section 3.2), and the state that its moves work on.

The state is the trajectory theta of (3.2): the initial levels, and each shot's time and heights.
The stationary law of the chain is the posterior::

    p(theta | N) ~ p(theta) x the product over days and segments of exp(-M) M^N

which is the prior (3.3) times the likelihood (3.4). M is W times the day's integral of the
intensity (3.5). `moves` proposes each change and accepts it with the probability (3.6). This file
holds the arrays between calls of that kernel, and supplies it with draws from the prior.
"""

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from .arrays import Arrays
from .base.limits import MAX_SHOTS
from .base.panel import Panel
from .base.work import advance
from .matching import with_spike
from .model import Model
from .moves import FADED, Prior, State, Tuning, Work, run_moves
from .shotnoise import integrate
from .simd import LANES
from .tall_shots import TallShots
from .trajectory import Trajectory

MOVES = ["s", "p", "h", "b", "d"]
_RUN = 32  # moves of one type in a row, at most
# Births and deaths do most of the mixing, and there is only one set of initial levels.
_TUNED = Tuning(np.array([0.01, 0.09, 0.2, 0.35, 0.35]), _RUN, walk=0.5, window=1.0)
_PAPER = Tuning(np.full(5, 0.2), 1, walk=0.0, window=1.0)
# A storm is a few tall shots, and picking shots evenly leaves them too few moves. So each tier, the
# shots with z this far above the cut, has turns of its own. The top ones mostly take steps.
_TIERS = {
    0: _TUNED,
    2: _TUNED._replace(chance=np.array([0, 0.1, 0.2, 0.35, 0.35])),
    4: Tuning(np.array([0, 0.15, 0.45, 0.2, 0.2]), 4, walk=0.8, window=0.5, stride=10.0),
    6: Tuning(np.array([0, 0.25, 0.65, 0.05, 0.05]), 4, walk=1.0, window=0.15, stride=10.0),
}
_TURNS = np.array([0, 0.4, 0.67, 0.85, 1])  # where in a round each begins and ends
_ROUND = 8000  # moves in which each tier has one turn, or a sweep if that is more
_TAIL_COST = 1.5  # of a move, for the powers and the turns
_NO_JOURNAL = np.zeros((0, 2, 0))
_CHUNK = 2**20  # quick moves to a call of the kernel: some tens of milliseconds at most
_MOST_AT_ONCE = 2**18  # moves, whose fresh draws are held in memory
_DAYS_A_MOVE = 100  # of following a shot as it fades, which take as long as a quick move
_FRESH_SHARE = 0.46  # of tuned moves that use a fresh shot: births and half of h, and a little over
_SPARE_SHOTS, _SPARE_STARTS, _SPARE_ROWS = 1000, 200, 64
_MARGIN = 1.2  # over an expected number
_GROWTH = 0.125  # of the room for shots, when it runs out
_SHORTEST_SWEEP, _START_TURNS = 100, 4  # moves, and turns of move s, in a sweep: at least
_GONE = 200  # lifetimes. Decay stops here, since numbers near underflow are slow


def sweep(model: Model, days: int) -> int:
    """Return the moves in one sweep, 2 rho T for T days: two for each shot, or else two a day."""
    days += model.arrays.lead_in
    return int(max(2 * model.total_rate * days, 2 * days, _SHORTEST_SWEEP))


def move_cost(model: Model, days: int) -> float:
    """Estimate the time of a move, in quick moves: those of one segment whose shots soon fade.

    It grows with the segments, and with the days over which the likelihood ratio is summed.
    """
    rho, _, kappa = model.arrays.parameters
    reach = np.minimum(np.log(1 / FADED) / kappa, days / 2)
    cost = len(rho) + float(rho @ reach) / model.total_rate / _DAYS_A_MOVE
    return cost * _TAIL_COST if model.arrays.lead_in else cost


class Chain:
    """A chain for a model with no Poisson segment. It starts from a draw from the prior.

    With `paper`, the five moves are equally likely and every proposal comes from the prior.
    Otherwise a heavy tail, or a spike in the counts, brings in the `_TIERS` of ever taller shots.
    With a `cut`, it holds the `tall` shots alone, and the integrals have the rest at their mean.

    The initial levels are Gamma, which is their stationary law only if every tail is 1. Otherwise
    `lead` unobserved days come before the panel, and their shots build the level on its first day.
    `days`, `times`, `counts`, `exposure` and `integrals` all run from the first of those days, and
    `start` is the level then. `integrate` and `trajectory` cover the panel alone.
    """

    def __init__(
        self, model: Model, panel: Panel, rng: Generator, paper: bool = False, cut: ArrayLike = 0.0
    ) -> None:
        self.model, self.rng, self.paper = model, rng, paper
        self.tall, self.spiked = TallShots(model, cut), with_spike(model, panel) is not None
        self.lead, self.days = 0, len(panel.dates)
        self.counts, self.exposure = _padded(panel.counts.T), _padded(panel.exposure.T)
        self.tally = np.zeros((2, len(MOVES)), dtype=np.int64)
        self.tall.model.arrays.check_room(self.days)
        self.start = model.arrays.draw_levels(rng, 1)[0]
        self.shots = self._prior_shots(self.days)
        self.n = len(self.shots)
        self.use(model)

    @property
    def times(self) -> np.ndarray:
        """The shots' times, in no order."""
        return self.shots[: self.n, 0]

    @property
    def z(self) -> np.ndarray:
        """Each shot's z, as (segment, shot), with 0 where it misses. A height is z^tail / eta."""
        return np.maximum(self.shots[: self.n, 1 : 1 + len(self.start)].T, 0, order="C")

    @property
    def integrals(self) -> np.ndarray:
        """The daily integrals (segment, day) that the moves keep up to date."""
        return self.cache[:, :-LANES]

    def use(self, model: Model, cut: ArrayLike | None = None) -> None:
        """Change the parameters or the cut, and keep the shots' times and heights.

        `lead` may grow, and shots that are no longer tall are dropped.
        """
        old, new = self.model.arrays, model.arrays
        self.tall = tall = TallShots(model, self.tall.cut if cut is None else cut)
        tall.model.arrays.check_room(self.days + max(new.lead_in - self.lead, 0))
        z = self.shots[: self.n, 1 : 1 + len(self.start)]
        if (old.tail == 1).all() and (new.tail == 1).all():
            z *= new.parameters[1] / old.parameters[1]
        elif model != self.model:
            z[:] = np.where(z > 0, new.to_z(old.to_heights(z)), z)
        self.model = model
        if tall.cut.any():
            self.shots = self.shots[: self.n].compress((z > tall.cut).any(axis=1), axis=0)
            self.n = len(self.shots)
        if new.lead_in > self.lead:
            self._lead_in(int(_MARGIN * new.lead_in) - self.lead)
        rises = _TIERS if (self.spiked or new.tail.max() > 1) and not self.paper else [0]
        self._tiers = [TallShots(model, tall.cut + rise) for rise in rises]
        self._priors = [_as_prior(new, tier, self.days) for tier in self._tiers]
        self.cache = _padded(self._integrate()[0].sum(axis=0))
        moves = sweep(tall.model, self.days - self.lead)
        # Shorter runs on a small problem, so that the initial levels get their turns
        self.streak = int(np.clip(moves * _TUNED.chance[0] / _START_TURNS, 1, _RUN))
        self.chunk = int(min(_MOST_AT_ONCE, _CHUNK / move_cost(tall.model, self.days)))

    def restart(self, trajectory: Trajectory) -> None:
        """Continue from `trajectory`. It has no frailties, which only the tuned moves need."""
        self.n, self.start = len(trajectory.times), trajectory.start.copy()
        self.shots = np.zeros((self.n, self.shots.shape[1]))
        self.shots[:, 0] = trajectory.times + self.lead
        self.shots[:, 1 : 1 + len(self.start)] = self.model.arrays.to_z(trajectory.heights)
        self.use(self.model)

    def integrate(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the panel's daily integrals (segment, day), their common part, and closing levels.

        They are those of the shot noise (2.1), worked out afresh from the shots. They replace the
        running ones, in which rounding errors gather.
        """
        (unique, common), levels = self._integrate()
        self.integrals[:] = daily = unique + common
        return daily[:, self.lead :], common[:, self.lead :], levels[..., -1].sum(axis=0)

    def trajectory(self) -> Trajectory:
        """Return a copy of the present state."""
        shots = self.shots.take(np.argsort(self.times), axis=0)
        shots = shots[shots[:, 0] >= self.lead]
        heights = self.model.arrays.to_heights(shots[:, 1 : 1 + len(self.start)])
        start = self._integrate()[1][..., self.lead].sum(0) if self.lead else self.start.copy()
        return Trajectory(start, shots[:, 0] - self.lead, heights)

    def run(self, moves: int, journal: np.ndarray = _NO_JOURNAL) -> None:
        """Make `moves` moves. A tier's turn holds the other shots still, so the posterior holds."""
        tunings = [tuning._replace(run=min(tuning.run, self.streak)) for tuning in _TIERS.values()]
        if self.paper:  # its move p has the gaps on either side of a shot to work in
            tunings = [_PAPER._replace(window=min(1.0, 1 / self.model.total_rate))]
        if len(self._tiers) == 1:
            return self._move(moves, 0, 0, tunings[0], journal)
        for done in range(0, moves, size := max(sweep(self.tall.model, self.days), _ROUND)):
            turns, first = np.diff(np.rint(_TURNS * min(size, moves - done))), 0
            for k, turn in enumerate(turns):
                first = self._gather(first, self._tiers[k].cut) if k else 0
                self._move(int(turn), k, first, tunings[k], journal)

    def _move(self, moves: int, k: int, first: int, tuning: Tuning, journal: np.ndarray) -> None:
        """Move tier k's shots, those from row `first` on, in chunks short enough to stop."""
        change, touched = np.zeros((len(self.start), 3)), np.zeros(len(self.start), dtype=np.int64)
        while moves > 0:
            size = min(moves, self.chunk)
            prior = self._stock(size, k, tuning)
            state = State(self.shots[first:], self.start, self.cache, self.counts, self.exposure)
            work = Work(np.zeros(self.shots.shape[1]), change, touched, self.tally, journal)
            key = int(self.rng.integers(2**63))
            made, n, used, spent = run_moves(size, key, self.n - first, state, prior, tuning, work)
            self._priors[k] = prior._replace(shots=prior.shots[used:], starts=prior.starts[spent:])
            self.n, moves, journal = first + n, moves - made, journal[made:]
            advance(made, " moves")

    def _gather(self, first: int, cut: np.ndarray) -> int:
        """Of the shots from row `first` on, put last those above the cut. Returns their first."""
        shots = self.shots[first : self.n]
        tall = np.greater(shots[:, 1 : 1 + len(cut)].T, cut[:, None], order="C").any(axis=0)
        rest = len(tall) - int(np.count_nonzero(tall))
        inside, outside = np.flatnonzero(tall[:rest]), rest + np.flatnonzero(~tall[rest:])
        shots[inside], shots[outside] = shots.take(outside, 0), shots.take(inside, 0)
        return first + rest

    def _integrate(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the unique and common integrals and levels of `integrate`, with the lead-in."""
        (_, eta, kappa), tail = self.model.arrays.parameters, self.model.arrays.tail
        daily, levels = integrate(self.shots[: self.n], self.start * eta, kappa, tail, self.days)
        return daily / eta[:, None] + self.tall.rest, levels / eta[:, None] + self.tall.rest

    def _prior_shots(self, days: int) -> np.ndarray:
        """Draw from (3.3): Poisson(rho T) shots at uniform times, with heights from f_X."""
        n = self.rng.poisson(self.tall.model.total_rate * days)
        return np.column_stack([self.rng.random(n) * days, self.tall.draw(self.rng, n)])

    def _lead_in(self, days: int) -> None:
        """Put this many more unobserved days first, with shots and a level from the prior."""
        self.shots[: self.n, 0] += days
        self.shots = np.concatenate([self._prior_shots(days), self.shots[: self.n]])
        self.start = self.model.arrays.draw_levels(self.rng, 1)[0]
        self.counts = np.pad(self.counts, [(0, 0), (days, 0)])
        self.exposure = np.pad(self.exposure, [(0, 0), (days, 0)])
        self.n, self.lead, self.days = len(self.shots), self.lead + days, self.days + days

    def _stock(self, moves: int, k: int, tuning: Tuning) -> Prior:
        """Provide the draws from the prior that `moves` will probably use, and room for births."""
        prior, arrays = self._priors[k], self.model.arrays
        shots, starts, (share_of_s, _, h, b, _) = prior.shots, prior.starts, tuning.chance
        fresh = moves * (b + h * (1 - tuning.walk) + 0.01 if k else _FRESH_SHARE)
        if len(shots) < fresh + _RUN:
            shots = self._tiers[k].draw(self.rng, int(fresh) + _SPARE_SHOTS)
        if len(starts) < share_of_s * moves + _RUN:
            starts = arrays.draw_levels(self.rng, int(_MARGIN * share_of_s * moves) + _SPARE_STARTS)
        if self.n > _MARGIN * MAX_SHOTS:
            raise ValueError(
                f"The counts call for more than {MAX_SHOTS:,} latent shots under this model. "
                "Check that its mean times the exposure is near the size of the counts."
            )
        if len(self.shots) < self.n + _RUN:
            room = np.zeros((int(_GROWTH * self.n) + _SPARE_ROWS, self.shots.shape[1]))
            self.shots = np.concatenate([self.shots, room])
        return prior._replace(shots=shots, starts=starts)


def _as_prior(model: Arrays, tall: TallShots, days: int) -> Prior:
    """Return the constants of (3.3) and (3.5) in the kernel's layout, with no draws yet."""
    (rho, eta, kappa), tree = model.parameters, model.tree
    shape = rho / kappa
    columns = [np.log(rho), kappa, model.tail, 1 / (eta * kappa), shape, shape / model.means]
    reach = 1 + np.ceil(np.minimum(-np.log(FADED) / kappa, days)).astype(np.int64)
    fading = np.exp(-np.clip(np.outer(kappa, np.arange(-2, days + LANES - 2)), 0, _GONE))
    fading[:, :2] = 0
    margins = np.array([*columns, model.means, tall.cut])
    home = tree.home if len(tree.delta) else None
    expected, empty = tall.model.total_rate * days, np.zeros((0, 0))
    return Prior(days, expected, margins, reach, fading, tree.delta, home, empty, empty)


def _padded(series: np.ndarray) -> np.ndarray:
    """Copy (segment, day) into the kernel's layout, with a block of empty days at the end."""
    return np.pad(np.ascontiguousarray(series, dtype=float), [(0, 0), (0, LANES)])
