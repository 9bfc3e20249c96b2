"""Forecasts: the joint distribution of each segment's total count over a future period."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numba import uint64

from ..base.html import to_html
from ..base.limits import MAX_CELLS, MAX_DAYS, MAX_FORECAST_SHOTS, MAX_PATHS, whole
from ..base.panel import exposure_array
from ..base.work import advance, parallel, progress
from .arrays import Arrays
from .shotnoise import worth
from .shots import random_kernel

_TASKS = 64  # shares of the paths, each with its own random stream
_CHUNK = 2**15  # shots drawn at a time, and then dropped


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """Simulated counts: `totals` is path x segment."""

    totals: pd.DataFrame

    def __repr__(self) -> str:
        return f"Forecast of {len(self.totals):,} paths\n{self.summary().round(1)}"

    def _repr_html_(self) -> str:
        return to_html(self.summary().rename_axis("segment"), "{:,.1f}")

    def quantiles(self, levels: Sequence[float] = (0.05, 0.25, 0.5, 0.75, 0.95)) -> pd.DataFrame:
        """Return the least count that each share of the paths does not exceed."""
        if not all(0 < level < 1 for level in levels):
            raise ValueError(f"Levels must lie between 0 and 1, like 0.995, not {list(levels)}.")
        counts = self.with_total()
        values = np.quantile(counts, levels, axis=0, method="inverted_cdf")
        return pd.DataFrame(values.T, counts.columns, pd.Index(levels, name="level"))

    def summary(self, level: float = 0.995) -> pd.DataFrame:
        """Return the mean, SD, VaR and TVaR at `level`, by segment and in total.

        VaR is the quantile. TVaR is the mean of the worst 1 - `level` of the paths.
        """
        counts, var = self.with_total(), self.quantiles([level])[level]
        tvar = var + np.maximum(counts.to_numpy() - var.to_numpy(), 0).mean(axis=0) / (1 - level)
        return pd.DataFrame({"mean": counts.mean(), "sd": counts.std(), "VaR": var, "TVaR": tvar})

    def correlation(self, method: str = "pearson") -> pd.DataFrame:
        """Return the "pearson", "kendall" or "spearman" correlations between the segments."""
        return self.totals.corr(method)

    def with_total(self) -> pd.DataFrame:
        """Return `totals` with one more column, for the sum of the segments."""
        label = "total" if "total" not in self.totals else " + ".join(["0", *self.totals])
        return self.totals.assign(**{label: self.totals.sum(axis=1)})


def check_paths(paths: int, segments: int) -> int:
    """Return a valid number of paths."""
    return whole("paths", paths, min(MAX_PATHS, MAX_CELLS // segments))


def labelled(counts: np.ndarray, model: Arrays) -> Forecast:
    """Wrap counts (path, segment)."""
    return Forecast(pd.DataFrame(counts, pd.RangeIndex(len(counts), name="path"), model.index))


def forecast(
    models: Sequence[Arrays],
    levels: np.ndarray,
    days: int,
    paths: int,
    exposure: Any,
    rng: np.random.Generator,
) -> Forecast:
    """Share the paths among `models`, and start each from a random row of `levels`."""
    days, paths = whole("days", days, MAX_DAYS), check_paths(paths, levels.shape[1])
    weights = exposure_array(exposure, days, list(models[0].margins))
    shots = paths * days * float(np.mean([model.total_rate for model in models]))
    if shots > MAX_FORECAST_SHOTS:
        raise ValueError(
            f"{paths:,} paths of {days:,} days need {shots:.1e} shots, and the limit is "
            f"{MAX_FORECAST_SHOTS:.0e}. Ask for fewer days, or for at most "
            f"{int(paths * MAX_FORECAST_SHOTS / shots):,} paths."
        )
    tasks = min(paths, max(_TASKS, len(models)))
    streams = rng.spawn(tasks)

    def run(k: int) -> np.ndarray:
        starts = streams[k].choice(levels, (paths + k) // tasks)
        return streams[k].poisson(_expected(models[k % len(models)], starts, weights, streams[k]))

    with progress("Forecasting", shots, " shots"):
        return labelled(np.concatenate(parallel(run, range(tasks))), models[0])


def _expected(
    model: Arrays, starts: np.ndarray, weights: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Simulate the sum of W x the daily integral, as (path, segment)."""
    expected = np.tile(weights.sum(axis=0) * model.means, (len(starts), 1))
    active = model.active
    if not active.any():
        return expected
    _, eta, kappa = model.parameters[:, active]
    own = weights[:, active] / kappa
    by_level = np.column_stack([worth(w, k) for w, k in zip(weights.T[active], kappa, strict=True)])
    # A shot adds z (whole + part exp(-kappa t)), where t is the time to the end of its day.
    part = by_level[1:] - own
    part[np.abs(part) < 1e-12 * own] = 0  # it fades out under one W, so its time does not matter
    effect = np.ascontiguousarray(np.stack([own / eta, part / eta], axis=-1))
    sums = np.ascontiguousarray(starts[:, active] * by_level[0])
    cells, cell, owed = len(starts) * len(weights), -1, 0
    while cell < cells:
        size = min(_CHUNK, int(model.total_rate * min(cells - cell, 1e6)) + 100)
        z = model.draw(rng, size, frailties=False)
        cell, owed = _add_shots(rng, sums, cell, owed, z, model.total_rate, effect, kappa.copy())
        advance(size)
    expected[:, active] = np.maximum(sums, 0)
    return expected


@random_kernel
def _add_shots(
    rng: np.random.Generator,
    sums: np.ndarray,  # (path, segment)
    cell: int,  # the present day of the present path, counting through all the paths
    owed: int,  # shots that it has yet to get
    z: np.ndarray,  # (shot, segment)
    rate: float,
    effect: np.ndarray,  # (day, segment, 2)
    kappa: np.ndarray,
) -> tuple[int, int]:
    """Deal out the shots day by day and path by path. Returns `cell` and `owed` to resume from."""
    days, low = len(effect), 0
    while low < len(z):
        if owed == 0:
            cell += 1
            if cell == len(sums) * days:
                break
            owed = rng.poisson(rate)
            continue
        path, day = divmod(cell, days)
        high = min(low + owed, len(z))
        timed = False
        for g in range(len(kappa)):
            total = 0.0
            for i in range(uint64(low), uint64(high)):
                total += max(z[i, g], 0.0)
            sums[path, g] += total * effect[day, g, 0]
            timed |= effect[day, g, 1] != 0
        for i in range(low, high if timed else low):
            rest = rng.random()
            for g in range(len(kappa)):
                if z[i, g] > 0:
                    sums[path, g] += z[i, g] * effect[day, g, 1] * np.exp(-kappa[g] * rest)
        low, owed = high, owed - (high - low)
    return cell, owed
