"""Reporting delays, estimated from the claims known at a valuation date.

A claim is in an extract only if its delay is at most its age at the valuation date, so the delays
seen are too short. The Lynden-Bell estimator allows for this right truncation by working down from
the longest delay. With ``n[d]`` claims reported after exactly ``d`` days, out of ``r[d]`` that were
reported within ``d`` days and are at least ``d`` days old,

    P(delay <= d) = product over j > d of (1 - n[j] / r[j]).

No delay is taken to exceed the longest one seen.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..base.limits import warn
from ..base.work import Seed, generator
from .dates import one_day

_TAIL = 0.02  # the share of delays beyond half the window that suggests more lie beyond all of it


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

    def __post_init__(self) -> None:
        object.__setattr__(self, "valuation", pd.Timestamp(one_day("valuation", self.valuation)))
        for name in ("reported", "at_risk"):
            table = getattr(self, name)
            if not (
                isinstance(table, pd.DataFrame)
                and table.size
                and table.to_numpy().dtype.kind in "iu"
                and table.index.equals(pd.RangeIndex(len(self.reported)))
                and table.columns.equals(self.reported.columns)
            ):
                raise ValueError(
                    f"{name} must be a DataFrame of integers, with a row for each delay from 0 "
                    "and a column for each segment; reported and at_risk must match."
                )
        if ((self.reported < 0) | (self.reported > self.at_risk)).any(axis=None):
            raise ValueError("reported must lie between 0 and at_risk.")

    @property
    def cdf(self) -> pd.DataFrame:
        """The share of claims reported within each number of days: delay x segment."""
        delay = pd.RangeIndex(len(self.reported), name="delay")
        return pd.DataFrame(self._cdf(None), delay, self.reported.columns)

    def share(self, dates: ArrayLike, seed: Seed = None) -> pd.DataFrame:
        """Return the share of each day's claims that is reported by the valuation date.

        Parameters
        ----------
        dates : array-like of dates
            Days of occurrence. The share is 0 after the valuation date.
        seed : int or Generator, optional
            If given, the result is one draw from the uncertainty of the estimate, with each
            ``n[d] / r[d]`` replaced by an independent Beta(``n[d]``, ``r[d] - n[d]``).

        Returns
        -------
        DataFrame
            Date x segment.
        """
        index = pd.DatetimeIndex(dates, name="date")
        if index.hasnans:
            raise ValueError("dates must have no missing values.")
        days = index.tz_localize(None).to_numpy().astype("datetime64[D]")
        age = (np.datetime64(self.valuation.date()) - days).astype(np.int64)
        cdf = self._cdf(None if seed is None else generator(seed))
        shares = cdf[age.clip(0, len(cdf) - 1)] * (age >= 0)[:, None]
        return pd.DataFrame(shares, index, self.reported.columns)

    def _cdf(self, rng: np.random.Generator | None) -> np.ndarray:
        reported = self.reported.to_numpy()
        # Where no claim old enough was reported sooner, the product would give probability 0 to
        # shorter delays that younger claims did have. Counting one such claim prevents that.
        sooner = np.maximum(self.at_risk.to_numpy() - reported, reported.cumsum(axis=0) > reported)
        factor = np.where(reported > 0, sooner / np.maximum(sooner + reported, 1), 1.0)
        if rng is not None:
            uncertain = (reported > 0) & (sooner > 0)
            factor[uncertain] = rng.beta(sooner[uncertain], reported[uncertain])
        cdf = np.ones(reported.shape)
        cdf[:-1] = factor[:0:-1].cumprod(axis=0)[::-1]
        return cdf


def estimate_delays(
    occurred: np.ndarray,
    reported: np.ndarray,
    codes: np.ndarray,
    names: list[str],
    valuation: np.datetime64,
) -> Delays:
    """Estimate delays from each claim's two days and its segment's position in `names`."""
    delay, age = (reported - occurred).astype(np.int64), (valuation - occurred).astype(np.int64)
    size = delay.max() + 1
    exactly, at_risk = {}, {}
    for code, name in enumerate(names):
        own = codes == code
        exactly[name] = np.bincount(delay[own], minlength=size)
        too_young = np.bincount(age[own] + 1, minlength=size)[:size]
        at_risk[name] = (exactly[name] - too_young).cumsum()
    index = pd.RangeIndex(size, name="delay")
    delays = Delays(valuation, pd.DataFrame(exactly, index), pd.DataFrame(at_risk, index))
    for code, (name, cdf) in enumerate(delays.cdf.items()):
        window = age[codes == code].max(initial=-1) + 1
        late = 1 - cdf.iloc[min(window // 2, size - 1)]
        if window == 0:
            message = f"Segment {name!r} has no claims to estimate delays from; none is assumed."
        elif late > _TAIL or window <= 2:
            message = (
                f"The {window:,} days of segment {name!r} are too short to show the tail of the "
                f"delays: {late:.0%} of them exceed half that. Longer ones cannot be seen, so the "
                "share reported is overstated. Use claims from further back."
            )
        else:
            continue
        warn(message, stacklevel=3)
    return delays
