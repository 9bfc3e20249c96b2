"""Reporting delays, estimated from the claims known at a valuation date.

A claim is in an extract only if its delay is at most its age at the valuation date, so the delays
seen are too short. The Lynden-Bell estimator allows for this right truncation by working down from
the longest delay. With ``n[d]`` claims reported after exactly ``d`` days, out of ``r[d]`` that were
reported within ``d`` days and are at least ``d`` days old,

    P(delay <= d) = product over j > d of (1 - n[j] / r[j]).

That is the average over the whole extract. `time_varying` adds the calendar's effect on the
reporting hazard. No delay is taken to exceed the longest one seen.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from numpy.typing import ArrayLike

from ..core.base.limits import MAX_DAYS, MAX_ROWS
from ..core.base.work import Seed, generator, serial_algebra
from ..reading.dates import one_day
from .advice import about_listing
from .time_varying import Hazards, fit_hazards

_CELL, _TABLES = ["age", "delay", "count"], ["reported", "at_risk", "joint"]
_GRAINS = {"day": "D", "month": "M", "quarter": "Q", "year": "Y"}


@dataclass(frozen=True, eq=False)
class Delays:
    """Each segment's distribution of reporting delays, as `read_records` estimates it.

    Parameters
    ----------
    valuation : Timestamp
        The last day on which a claim could be reported and be in the data.
    reported : DataFrame of int, delay x segment
        Claims reported after exactly 0, 1, 2, ... days.
    at_risk : DataFrame of int, delay x segment
        Claims reported within that many days, and at least that old at `valuation`.
    cells : dict of DataFrame by segment, optional
        The ``count`` of claims with each ``age`` at `valuation` and ``delay``. Without them, the
        delays are taken to be the same on every day.
    joint : DataFrame, delay x segment, optional
        The `cdf` that the paper's joint update reached, in place of the Lynden-Bell estimate.

    Examples
    --------
    >>> reported, at_risk = pd.DataFrame({"NSW": [9, 2]}), pd.DataFrame({"NSW": [9, 8]})
    >>> delays = Delays(pd.Timestamp("2010-12-31"), reported, at_risk)
    >>> delays.share(["2010-12-30", "2010-12-31", "2011-01-01"])["NSW"].tolist()
    [1.0, 0.75, 0.0]
    """

    valuation: pd.Timestamp
    reported: pd.DataFrame
    at_risk: pd.DataFrame
    cells: dict[str, pd.DataFrame] | None = None
    joint: pd.DataFrame | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "valuation", pd.Timestamp(one_day("valuation", self.valuation)))
        for name in ("reported", "at_risk"):
            if not self._is_by_delay(getattr(self, name), "iu"):
                raise ValueError(
                    f"{name} must be a DataFrame of integers, with a row for each delay from 0 "
                    "and a column for each segment; reported and at_risk must match."
                )
        if ((self.reported < 0) | (self.reported > self.at_risk)).any(axis=None):
            raise ValueError("reported must lie between 0 and at_risk.")
        if self.cells is not None and not all(map(self._cells_agree, self.reported)):
            raise ValueError(f"cells must hold {_CELL} for each segment, and add up to reported.")
        if self.joint is not None and not (
            self._is_by_delay(self.joint, "iuf")
            and (np.diff(self.joint, axis=0, prepend=0, append=1) >= 0).all()
        ):
            raise ValueError("joint must be shaped like reported, and rise from 0 to 1.")

    def __repr__(self) -> str:
        means = ", ".join(f"{name} {mean:.1f}" for name, mean in (1 - self.cdf).sum().items())
        return f"<Delays at {self.valuation:%Y-%m-%d}; mean days: {means}>"

    @property
    def cdf(self) -> pd.DataFrame:
        """The share of claims reported within each number of days, over the whole extract."""
        if self.joint is None:
            values = np.column_stack([self._lynden_bell(name)[0] for name in self.reported])
        else:
            values = self.joint.to_numpy()
        return pd.DataFrame(values, pd.RangeIndex(len(values), name="delay"), self.reported.columns)

    def share(self, dates: ArrayLike, seed: Seed = None) -> pd.DataFrame:
        """Return the share of each day's claims that is reported by the valuation date.

        Unlike `cdf`, it allows for the weekday and for the speed of recent reports.

        Parameters
        ----------
        dates : array-like of dates
            Days of occurrence. The share is 0 after the valuation date.
        seed : int or Generator, optional
            If given, the result is one draw from the uncertainty of the estimate.

        Returns
        -------
        DataFrame
            Date x segment.
        """
        index = pd.DatetimeIndex(dates, name="date")
        if index.hasnans:
            raise ValueError("dates must have no missing values.")
        age = ages(self, index.tz_localize(None).normalize())
        key = None if seed is None else int(generator(seed).integers(2**63))
        by_age = np.column_stack([self.share_by_age(name, key)[0] for name in self.reported])
        return pd.DataFrame(by_age[age.clip(0)] * (age >= 0)[:, None], index, self.reported.columns)

    @serial_algebra()
    def share_by_age(self, segment: str, seed: int | None = None, draws: int = 1) -> np.ndarray:
        """Return one segment's `share` by age in days, up to the longest delay.

        Parameters
        ----------
        segment : str
            Its name.
        seed : int, optional
            With none, the result is the estimate. Under one seed the segments' speeds of reporting
            err together, as they would in one claims office.
        draws : int
            How many draws to make, if there is a seed. Where the delays cannot vary with time,
            each ``n[d] / r[d]`` is an independent Beta(``n[d]``, ``r[d] - n[d]``).

        Returns
        -------
        ndarray
            Draw x age.
        """
        average, hazards = self._lynden_bell(segment)[0], self._hazards(segment)
        own = None
        if seed is not None:
            own = np.random.default_rng([seed, 1 + self.reported.columns.get_loc(segment)])
        shares = self._lynden_bell(segment, own, draws if own else 1)
        if hazards is not None:
            within = hazards.draw(draws, own, generator(seed)) if own else hazards.shares()
            longest = within.shape[-1]
            shares[:, :longest] = within * shares[:, [longest]] * (average[:longest] > 0)
        if self.joint is not None:
            shares **= power(average, self.joint[segment].to_numpy())
        return shares

    def triangle(self, grain: str = "month") -> pd.DataFrame:
        """Return the development triangle of claim counts, with a row for each cell.

        Parameters
        ----------
        grain : {"day", "month", "quarter", "year"}
            A last period that is not over is left out, since the chain ladder would take it for a
            whole one. Do not give "day" to the chainladder package: it has no daily grain, and
            adds up each month's cumulative cells, which counts a claim many times.

        Returns
        -------
        DataFrame
            The columns are ``segment``, ``origin`` (the first day of the period of occurrence),
            ``valuation`` (the last day of the period of report) and the cumulative ``count``.

        Notes
        -----
        For the chainladder package, by month, quarter or year::

            chainladder.Triangle(
                table, origin="origin", development="valuation", columns="count",
                index="segment", cumulative=True,
            )
        """
        if grain not in _GRAINS:
            raise ValueError(f"grain must be one of {list(_GRAINS)}, not {grain!r}.")
        claims = listing(self)
        over = (self.valuation + pd.Timedelta(days=1)).to_period(_GRAINS[grain]) - 1
        origin, report = (claims[day].dt.to_period(_GRAINS[grain]) for day in ("date", "reported"))
        periods = pd.period_range(origin.min(), over)
        if periods.empty:
            raise ValueError(f"No {grain} is over by the valuation date. Ask for a finer grain.")
        if len(periods) ** 2 * len(self.reported.columns) > 2 * MAX_ROWS:
            raise ValueError(f"{len(periods):,} periods are too many. Ask for a coarser grain.")
        first, later = np.triu_indices(len(periods))
        ends, tables = periods.end_time.normalize(), []
        dates = {"origin": periods.start_time[first], "valuation": ends[later]}
        for name in self.reported:
            own = (claims["segment"] == name) & (report <= over)
            square = np.zeros((len(periods), len(periods)), np.int64)
            at = periods.get_indexer(origin[own]), periods.get_indexer(report[own])
            np.add.at(square, at, claims["count"][own])
            count = square.cumsum(axis=1)[first, later]
            tables.append(pd.DataFrame({"segment": name, **dates, "count": count}))
        return pd.concat(tables, ignore_index=True)

    @cached_property
    def _fitted(self) -> dict[str, Hazards | None]:
        return {}

    def _hazards(self, segment: str) -> Hazards | None:
        if self.cells is not None and segment not in self._fitted:
            cdf = self._lynden_bell(segment)[0]
            self._fitted[segment] = fit_hazards(self.cells[segment].to_numpy(), cdf)
        return self._fitted.get(segment)

    def _is_by_delay(self, table: object, kinds: str) -> bool:
        if not isinstance(table, pd.DataFrame) or table.to_numpy().dtype.kind not in kinds:
            return False
        delays, segments = pd.RangeIndex(len(self.reported)), self.reported.columns
        return table.size > 0 and table.index.equals(delays) and table.columns.equals(segments)

    def _cells_agree(self, segment: str) -> bool:
        cells = (self.cells or {}).get(segment)
        if not isinstance(cells, pd.DataFrame) or list(cells) != _CELL:
            return False
        age, delay, count = values = cells.to_numpy().T
        if values.dtype.kind != "i":
            return False
        if not ((delay >= 0) & (delay <= age) & (age < MAX_DAYS * 2) & (count > 0)).all():
            return False
        return np.array_equal(np.bincount(delay, count, len(self.reported)), self.reported[segment])

    def _lynden_bell(
        self, segment: str, rng: Generator | None = None, draws: int = 1
    ) -> np.ndarray:
        n, r = self.reported[segment].to_numpy(), self.at_risk[segment].to_numpy()
        return lynden_bell(n, r, rng, draws)


def risk_sets(
    age: np.ndarray, delay: np.ndarray, count: np.ndarray, size: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return n and r for the delays below `size`, from `count` claims of each age and delay."""
    n, too_young = (np.bincount(x, count, size)[:size].astype(np.int64) for x in (delay, age + 1))
    return n, (n - too_young).cumsum()


def lynden_bell(
    n: np.ndarray, r: np.ndarray, rng: Generator | None = None, draws: int = 1
) -> np.ndarray:
    """Return F as (draw, delay): the estimate, or with `rng` its ratios drawn from Betas."""
    # Where no claim old enough was reported sooner, the product would give probability 0 to
    # shorter delays that younger claims did have. Counting one such claim prevents that.
    sooner = np.maximum(r - n, n.cumsum() > n)
    factor = np.tile(np.where(n > 0, sooner / np.maximum(sooner + n, 1), 1.0), (draws, 1))
    if rng is not None:
        uncertain = (n > 0) & (sooner > 0)
        factor[:, uncertain] = rng.beta(sooner[uncertain], n[uncertain], (draws, uncertain.sum()))
    return cdf_from(factor)


def chain_ladder(delays: Delays, segment: str) -> tuple[float, float]:
    """Return the plain chain ladder's IBNR, and the share that it takes the last period to show.

    Periods end at the valuation. Each is the mean delay, rounded up to whole weeks.
    """
    age, delay, count = (delays.cells or {})[segment].to_numpy().T
    days = 7 * int((1 - delays.cdf[segment]).sum() // 7 + 1)
    origin, development = age // days, age // days - (age - delay) // days
    F = lynden_bell(*risk_sets(origin, development, count, origin.max(initial=0) + 1))[0]
    return float(count @ (1 / F[origin] - 1)), F[F > 0][0]


def power(cdf: np.ndarray, share: np.ndarray) -> np.ndarray:
    """Return log(share) / log(cdf), the power that turns one into the other; 1 at 0 and 1."""
    result, inside = np.ones_like(cdf), (cdf > 0) & (cdf < 1)
    result[inside] = np.log(share[inside]) / np.log(cdf[inside])
    return result


def cdf_from(factors: np.ndarray) -> np.ndarray:
    """Return F from the ratios F(d - 1) / F(d), along the last axis. It ends at 1."""
    cdf = np.ones(factors.shape)
    cdf[..., :-1] = factors[..., :0:-1].cumprod(axis=-1)[..., ::-1]
    return cdf


def ages(delays: Delays, dates: pd.DatetimeIndex) -> np.ndarray:
    """Return each date's age in days at the valuation, up to the longest delay."""
    return (delays.valuation - dates).days.to_numpy().clip(max=len(delays.reported) - 1)


def estimate_delays(
    occurred: np.ndarray,
    reported: np.ndarray,
    codes: np.ndarray,
    names: list[str],
    valuation: np.datetime64,
    longest: int | None = None,
) -> Delays:
    """Estimate delays from each claim's two days and its segment's position in `names`.

    `longest` is the delay beyond which claims were left out on purpose, if any were.
    """
    delay, age = (reported - occurred).astype(np.int64), (valuation - occurred).astype(np.int64)
    size = delay.max() + 1
    exactly, at_risk, cells = {}, {}, {}
    for code, name in enumerate(names):
        own = codes == code
        cell, count = np.unique(age[own] * size + delay[own], return_counts=True)
        cells[name] = pd.DataFrame(np.column_stack([*divmod(cell, size), count]), columns=_CELL)
        exactly[name], at_risk[name] = risk_sets(cell // size, cell % size, count, size)
    index = pd.RangeIndex(size, name="delay")
    delays = Delays(valuation, pd.DataFrame(exactly, index), pd.DataFrame(at_risk, index), cells)
    about_listing(occurred, reported, delays.cdf, cells, longest)
    return delays


def listing(delays: Delays) -> pd.DataFrame:
    """Return the `count` of claims with each `segment`, `date` and day `reported`."""
    if delays.cells is None:
        raise ValueError(
            "These delays do not hold the claims' dates. Read the listing again, with "
            "read_records(..., valuation=...)."
        )
    cells = pd.concat(delays.cells, names=["segment"]).reset_index("segment")
    date = delays.valuation - pd.to_timedelta(cells["age"], "D")
    claims = cells.assign(date=date, reported=date + pd.to_timedelta(cells["delay"], "D"))
    return claims[["segment", "date", "reported", "count"]].reset_index(drop=True)


def pack_delays(delays: Delays) -> dict[str, Any]:
    """Return all that `delays` holds, as plain data."""
    tables = {key: getattr(delays, key) for key in _TABLES}
    plain = {key: None if table is None else table.to_dict("list") for key, table in tables.items()}
    cells = delays.cells and {name: table.to_dict("list") for name, table in delays.cells.items()}
    return plain | {"valuation": f"{delays.valuation:%Y-%m-%d}", "cells": cells}


def unpack_delays(data: dict[str, Any]) -> Delays:
    """Undo `pack_delays`. Version 1 of the saved format has no "cells" or "joint"."""
    tables = {key: pd.DataFrame(data[key]).rename_axis("delay") for key in _TABLES if data.get(key)}
    cells = {name: pd.DataFrame(x, dtype=np.int64) for name, x in (data.get("cells") or {}).items()}
    return Delays(data["valuation"], cells=cells or None, **tables)
