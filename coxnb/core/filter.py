"""The filter (Section 3.2): draws of the intensity given the counts, at fixed parameters.

`filter_panel` runs two of the chains in `chain`. Each discards a burn-in, and then keeps a draw
after every `thin` moves. Lengths are counted in sweeps, of two moves for each shot. The length of
every run outside estimation is chosen here:

- `filter_panel` keeps the draws asked for, 1 to 30 sweeps apart.
- `filter_end` keeps 40 to 400 draws of the last days, and of those before that still matter.
- `decompose` keeps 4 to 400 draws of all the days, block by block.

Within those ranges, each takes as much as a fixed amount of work allows.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.random import Generator

from .base.limits import MAX_CELLS, warn, whole
from .base.panel import Panel
from .base.work import parallel, progress
from .chain import MOVES, Chain, move_cost, sweep
from .model import Model
from .tall_shots import TallShots, harmless_cut
from .trajectory import Trajectory, merge_trajectories

_CHAINS = 2
_WORK = 20_000_000  # moves that the default thinning spends where sweeps are cheap
_MOST_SWEEPS = 30  # from one draw to the next, by default
_BURN_IN = 30  # draws' worth of moves
_MOST_MOVES = 10**12
# Brief runs: for the last days, and for the decomposition
_BRIEF_WORK = 10_000_000  # quick moves: for each segment's last days, or for a block
_LEAST_MOVES = 2000  # from one draw to the next
_CLAIMS = 8  # claims a shot, for each sweep that a fresh draw takes
_LEAST_DRAWS, _MOST_DRAWS = 40, 400
_FEWEST = 4  # draws of a share, which is itself an average over days; or draws' worth of burn-in
_DISCARDED = 0.1  # each chain's burn-in, over the draws that are kept
_WEEK, _E_FOLDS = 7, 5  # days, and e-foldings of an error, that a filter takes to forget its start
_HELD = 10_000_000  # heights in one block of days, 80 MB
_LEAST_HALF = 4  # draws in each chain, for ESS and R-hat
_ENOUGH_DRAWS, _UNMIXED = 100, 0.05  # to compare the chains; the share of days that may differ


@dataclass(frozen=True, eq=False, repr=False)
class Filtered:
    """Posterior draws of the intensity. The first half come from one chain, the rest from another.

    Attributes
    ----------
    model
        The parameters that were used. Its segments give the order of each last axis.
    integrated : (draw, day, segment)
        The integral of the intensity over each day, free of W.
    common : (draw, day, segment)
        The part of it that is due to shots that hit more than one segment.
    closing : (draw, segment)
        The intensity at the end of the last day.
    trajectory
        The shots of the last draw. Where a heavy tail comes with over 100 shots a day,
        `Fit.filtered` takes the smallest at their mean, and those are not among them.
    acceptance
        Moves `proposed` and `accepted` after the burn-in, and their `rate`, by type of move.
    """

    model: Model
    integrated: np.ndarray
    common: np.ndarray
    closing: np.ndarray
    trajectory: Trajectory
    acceptance: pd.DataFrame
    _panel: Panel

    def __repr__(self) -> str:
        draws, days, _ = self.integrated.shape
        return f"<Filtered: {draws} draws of {days} days for {self.model.segments}>"

    @property
    def panel(self) -> Panel:
        """The counts and the W that were filtered, as arrays."""
        return self._panel

    @property
    def dates(self) -> pd.DatetimeIndex:
        """The date of each day."""
        return self._panel.dates

    @property
    def unique(self) -> np.ndarray:
        """The part of `integrated` that is due to unique shots and the initial level."""
        return self.integrated - self.common

    @cached_property
    def ess(self) -> pd.DataFrame:
        """Bulk effective sample size of each daily integral, as date x segment."""
        return self._panel.frame(_diagnose(self.integrated, "ess"))

    @cached_property
    def r_hat(self) -> pd.DataFrame:
        """Rank-normalised split R-hat of each daily integral, as date x segment."""
        return self._panel.frame(_diagnose(self.integrated, "rhat"))

    def decomposition(self) -> pd.DataFrame:
        """Return the shares of each segment's integrated intensity that are unique and common.

        The common share is the sum of `common` over that of `integrated`, across draws and days.

        Returns
        -------
        pandas.DataFrame
            The columns `unique` and `common`, by segment.
        """
        total = self.integrated.sum(axis=(0, 1))
        return _shares(self.model, self.common.sum(axis=(0, 1)) / total)

    def residuals(self, draw: int | None = -1) -> pd.DataFrame:
        """Return the paper's residuals (N - M) / sqrt(M), where M = W x the daily integral (3.5).

        M was fitted to these very counts, so the residuals look well even under a poor model:
        judge by `Fit.check`.

        Parameters
        ----------
        draw
            The draw that M comes from, or None for the posterior mean.

        Returns
        -------
        pandas.DataFrame
            Residuals as date x segment, empty on unobserved days.
        """
        integral = self.integrated.mean(axis=0) if draw is None else self.integrated[draw]
        expected = self._panel.exposure * integral
        with np.errstate(invalid="ignore", divide="ignore"):
            return self._panel.frame((self._panel.counts - expected) / np.sqrt(expected))


def filter_panel(
    model: Model,
    panel: Panel,
    draws: int,
    rng: Generator,
    thin: int | None = None,
    burn_in: int | None = None,
    exact: bool = True,
) -> Filtered:
    """Draw from the posterior of the trajectory, as `coxnb.filter_intensity` does for a table.

    Parameters
    ----------
    model, panel
        The parameters, and the counts with their W. The segments are in the same order.
    draws, rng
        The draws to keep, from both chains together, and the source of their randomness.
    thin, burn_in
        Moves from one draw to the next, and before the first: by default those of 30 draws.
    exact
        Whether every shot is drawn, however many there are. See `tall_shots`.

    Returns
    -------
    Filtered
        Independent segments are filtered apart, and a Poisson one is constant.
    """
    days = len(panel.dates)
    draws = whole("draws", draws, MAX_CELLS // (2 * panel.counts.size))
    active = list(model.arrays.log_rho)
    parts = [active] if model.arrays.root else [[name] for name in active]
    halves = [rows for rows in np.array_split(np.arange(draws), _CHAINS) if len(rows)]
    jobs = []
    for part in map(model.subset, parts):
        drawn = part if exact else _drawn(part)
        drawn.arrays.check_room(days)
        affordable = _WORK / len(parts) / draws / move_cost(drawn, days)
        usual = int(np.clip(affordable, sweep(drawn, days), _MOST_SWEEPS * sweep(drawn, days)))
        gap = usual if thin is None else whole("thin", thin, _MOST_MOVES)
        first = _BURN_IN * usual if burn_in is None else whole("burn_in", burn_in, _MOST_MOVES, 0)
        jobs += [(part, rows, first, gap, rng.spawn(1)[0]) for rows in halves]
    integrated = np.tile(model.arrays.means, (draws, days, 1))  # final for the Poisson segments
    common, closing = np.zeros_like(integrated), np.tile(model.arrays.means, (draws, 1))

    def run(job: tuple[Model, np.ndarray, int, int, Generator]) -> Chain:
        part, rows, first, gap, stream = job
        columns = [model.segments.index(name) for name in part.segments]
        cut = 0.0 if exact else harmless_cut(part)
        chain = Chain(part, panel.select(part.segments), stream, cut=cut)
        chain.run(first)
        chain.tally[:] = 0
        for row in rows:
            chain.run(gap)
            daily, shared, closing[row, columns] = chain.integrate()
            integrated[row, :, columns], common[row, :, columns] = daily, shared
        return chain

    with progress("Filtering", sum(first + len(rows) * gap for _, rows, first, gap, _ in jobs)):
        chains = parallel(run, jobs)
    tally = sum((chain.tally for chain in chains), np.zeros((2, len(MOVES)), dtype=int))
    acceptance = pd.DataFrame(tally.T, pd.Index(MOVES, name="move"), ["proposed", "accepted"])
    acceptance["rate"] = acceptance["accepted"] / acceptance["proposed"]
    _warn_if_unmixed(integrated)
    last = _joined(model, chains[len(halves) - 1 :: len(halves)])
    return Filtered(model, integrated, common, closing, last, acceptance, panel)


def filter_end(model: Model, panel: Panel, days: int, rng: Generator) -> Filtered:
    """Filter the last `days`, and enough before them that earlier counts would change nothing.

    This gives a forecast its initial level, and IBNR and the figures their latest days.
    """
    first = len(panel.dates) - days
    first -= _memory(model, panel.exposure[: max(first, 0)])
    latest = panel.select(panel.segments, slice(max(first, 0), None))
    return _briefly(model, latest, rng, _BRIEF_WORK * model.arrays.active.sum(), _LEAST_DRAWS)


def decompose(model: Model, panel: Panel, rng: Generator) -> pd.DataFrame:
    """Return `Filtered.decomposition` from a brief run, in blocks of days that bound its memory.

    An initial level counts as unique, so each block starts early enough for its own to fade.
    """
    arrays, days = model.arrays, len(panel.dates)
    if arrays.root is None:
        return _shares(model, 0 * arrays.means)
    heights = _drawn(model).total_rate * len(arrays.log_rho)  # a day
    step, common, total = max(int(_HELD / heights), arrays.memory), 0, 0
    for block in np.array_split(np.arange(days), -(-days // step)):
        early = slice(max(block[0] - arrays.memory, 0), block[-1] + 1)
        part = _briefly(model, panel.select(panel.segments, early), rng, _BRIEF_WORK, _FEWEST)
        common += part.common[:, -len(block) :].mean(axis=0).sum(axis=0)
        total += part.integrated[:, -len(block) :].mean(axis=0).sum(axis=0)
    return _shares(model, np.divide(common, total))


def _briefly(model: Model, panel: Panel, rng: Generator, work: float, least: int) -> Filtered:
    """Filter with the draws that `work` quick moves allow: the one rule for every brief run.

    The more claims a shot brings, mean / rho, the more tightly the counts hold it, and the more
    sweeps a chain needs between draws. It gets them if the work allows.
    """
    if not model.arrays.active.any():
        return filter_panel(model, panel, least, rng)
    drawn, days = _drawn(model), len(panel.dates)
    moves, one = work / move_cost(drawn, days), sweep(drawn, days)
    needed = 1 + max(margin.mean / margin.rho for margin in model.margins.values()) / _CLAIMS
    thin = max(int(np.clip(moves / _MOST_DRAWS, one, needed * one)), _LEAST_MOVES)
    most = min(_MOST_DRAWS, MAX_CELLS // (2 * panel.counts.size))
    draws = int(np.clip(round(moves / thin), least, most))
    burn_in = max(int(_DISCARDED * draws), _FEWEST) * thin
    return filter_panel(model, panel, draws, rng, thin, burn_in, exact=False)


def _drawn(model: Model) -> Model:
    """Return the model of the shots that are drawn without `exact`, which decide its cost."""
    noisy = model.subset(list(model.arrays.log_rho))
    return TallShots(noisy, harmless_cut(noisy)).model


def _memory(model: Model, exposure: np.ndarray) -> int:
    """Return how many of the last of these days (day, segment) still tell on the filter.

    An error in the level fades at the rate kappa by itself, and the counts correct it too. The
    level gains variance q = 2 rho / eta^2 a day, and a day's count measures it with variance
    r = mean / W. So the steady Kalman-Bucy filter forgets at the rate::

        sqrt(kappa^2 + q / r) = kappa sqrt(1 + 2 W mean / rho)

    That takes the level for Gaussian. So the counts get credit for no more than rho, the rate
    at which shots renew it, and for nothing under a heavy tail.
    """
    (rho, _, kappa), arrays = model.arrays.parameters, model.arrays
    rate = kappa * np.sqrt(1 + 2 * exposure[::-1] * arrays.means / rho * (arrays.tail <= 1))
    forgotten = np.minimum(rate, kappa + rho).cumsum(axis=0).min(axis=1)
    return _WEEK + int(np.searchsorted(forgotten, _E_FOLDS))


def _shares(model: Model, common: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame({"unique": 1 - common, "common": common}, index=model.arrays.index)


def _joined(model: Model, chains: list[Chain]) -> Trajectory:
    """Put the states of the chains, which cover the segments with shots, into one trajectory."""
    start, heights, times = model.arrays.means, np.zeros((0, len(model.margins))), np.zeros(0)
    if chains:
        states = [chain.trajectory() for chain in chains]
        state = states[0] if len(states) == 1 else merge_trajectories(states, threshold=0)
        times, heights = state.times, np.zeros((len(state.times), len(start)))
        start[model.arrays.active], heights[:, model.arrays.active] = state.start, state.heights
    return Trajectory(start, times, heights)


def _diagnose(integrated: np.ndarray, statistic: str) -> np.ndarray:
    """Apply an ArviZ diagnostic to each day and segment. A constant series gets NaN."""
    from arviz_stats.base import array_stats

    each = len(integrated) // _CHAINS
    if each < _LEAST_HALF:
        raise ValueError(f"ESS and R-hat need at least {_CHAINS * _LEAST_HALF} draws. Draw more.")
    moving = np.ptp(integrated, axis=0) > 0
    result = np.full(moving.shape, np.nan)
    if moving.any():
        chains = np.stack([integrated[:each, moving].T, integrated[-each:, moving].T], axis=1)
        result[moving] = getattr(array_stats, statistic)(chains, chain_axis=-2, draw_axis=-1)
    return result


def _warn_if_unmixed(integrated: np.ndarray) -> None:
    """Warn if the two chains' means are a posterior SD apart on too many days."""
    if len(integrated) < _ENOUGH_DRAWS:
        return
    first, second = np.array_split(integrated, _CHAINS)
    spread = (first.var(axis=0) + second.var(axis=0)) / 2
    share = ((first.mean(axis=0) - second.mean(axis=0)) ** 2 > spread + 1e-12).mean(axis=0).max()
    if share > _UNMIXED:
        warn(
            f"The filter's two chains disagree on {share:.0%} of days, so its draws are rough. "
            "Call filter_intensity with a larger `thin` and `burn_in`, and look at `.r_hat`."
        )
