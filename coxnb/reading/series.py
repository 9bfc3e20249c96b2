"""One segment's counts and exposure, laid on an unbroken run of days.

A block is a DataFrame of ``date``, ``count``, ``exposure`` and ``marked`` (as unobserved), whose
index holds the rows that they came from.
"""

import numpy as np
import pandas as pd

from ..base.limits import warn
from . import cells as _cells
from . import dates as _dates
from .headings import option
from .kinds import COARSE_STEPS
from .sieve import DROP

NO_ROW = -(2**62)  # the index of a day that the table lacks
_MAX_COUNT = 10**9
_WEEK, _MONTH = 7, 365.25 / 12
_RISES, _RISES_FOR_A_FALL = 12, 15  # that show running totals, which fall only when they restart
_FEW_RISES, _LONG_RUN = 4, 30  # show them too, with no fall in that many days
_LONG_GAP, _MANY_ZEROS = 366, 30  # days


def checked(
    cells: pd.DataFrame,
    count: str,
    exposure: str | None,
    decimal: str | None,
    likely: str | None,
    marked: np.ndarray,
    lenient: bool,
) -> pd.DataFrame:
    """Return one pair of count and exposure columns as valid numbers, NaN where unknown."""
    n = np.where(marked, np.nan, _cells.numbers(cells[count], decimal, likely))
    w = np.ones(len(n))
    if exposure is not None:
        w = _cells.numbers(cells[exposure], decimal, likely)
    finite = np.where(np.isinf(n), 0, n)
    faults = [
        (count, np.isinf(n), "is not a finite number"),
        (count, n < 0, "is a negative count"),
        (count, n > _MAX_COUNT, f"is above the limit of {_MAX_COUNT:,} for a count"),
        (count, np.abs(finite - finite.round()) > 1e-9, "is a fractional count"),
        (exposure, np.isinf(w), "is not a finite number"),
        (exposure, w < 0, "is a negative exposure"),
        (count, (n > 0) & (w == 0), "counts claims on a day with zero exposure"),
    ]
    for name, bad, cause in faults:
        if not (bad := bad & ~marked).any():
            continue
        if not lenient:
            remedy = f"Mend it, or take such days as unobserved with {DROP}"
            for mark in ".,":
                if "fractional" in cause and _mends(cells[name], mark):
                    remedy = f"Give the decimal mark with {option('decimal', mark)}"
            _cells.refuse(cells[name], bad, f"{cause}. {remedy}")
        row = cells.index[bad.argmax()]
        message = f"In column {name!r}, {bad.sum():,} days are taken as unobserved"
        warn(f"{message}: row {row}, the first, {cause}.", stacklevel=5)
        marked = marked | bad
    n, w = np.where(marked, np.nan, n.round()), np.where(np.isinf(w) | (w < 0), np.nan, w)
    return pd.DataFrame({"count": n, "exposure": w, "marked": marked}, cells.index)


def _mends(column: pd.Series, mark: str) -> bool:
    """Say whether a column holds only whole numbers once `mark` is the decimal mark."""
    values = _cells.numbers(column, mark)
    return bool(np.isfinite(values[~np.isnan(values)]).all() and not (values % 1 > 0).any())


def with_exposure(
    name: str, block: pd.DataFrame, column: pd.Series, missing: str | None
) -> pd.DataFrame:
    """Return a block with an exposure beside each count, filled in if it is given only by month."""
    counted = block["count"].notna().to_numpy()
    dates, exposure = block["date"].to_numpy(), block["exposure"].to_numpy()
    if 2 * np.isnan(exposure[counted]).sum() > counted.sum():
        exposure = exposure_on(dates, dates, exposure, f"The exposure of segment {name!r}")
    bare = counted & np.isnan(exposure)
    some = (counted & ~bare).any()
    if bare.any() and (missing != "unobserved" or not some):
        days = f"such days with {option('missing', 'unobserved')}, or " if some else ""
        _cells.refuse(
            column[block.index],
            bare,
            f"leaves a count with no exposure. Fill it in, or leave out {days}the exposure with "
            + option("exposure", False),
        )
    return block.assign(count=block["count"].mask(bare), exposure=exposure)


def _looks_cumulative(counts: np.ndarray) -> bool:
    """Say whether counts, in the order of their days, rise too steadily to be each day's own."""
    steps = np.diff(counts[~np.isnan(counts)])
    rises = steps[steps > 0]
    if len(steps) >= _LONG_RUN and len(rises) >= _FEW_RISES and not (steps < 0).any():
        return bool(np.ptp(steps) > 0)  # even a thin book's counts fall back to zero
    return len(rises) >= _RISES + _RISES_FOR_A_FALL * (steps < 0).sum() and np.ptp(rises) > 0


def check_not_cumulative(name: str, block: pd.DataFrame, strictly: bool) -> None:
    """Refuse a sorted block of what look like running totals, or only warn of it."""
    if _looks_cumulative(block["count"].to_numpy()):
        message = (
            f"The counts of segment {name!r} look cumulative: they hardly ever fall from one day "
            "to the next. Say whether they are running totals, when you read them, with "
            f"{option('cumulative', True, False)}."
        )
        if strictly:
            raise ValueError(message)
        warn(message, stacklevel=4)


def differenced(name: str, block: pd.DataFrame, missing: str | None) -> pd.DataFrame:
    """Return a sorted block of running totals as each day's own counts."""
    seen = block["count"].notna().to_numpy()
    total, dates = block["count"].to_numpy()[seen], block["date"].to_numpy()[seen]
    own = np.diff(total, prepend=0)
    period = np.diff(dates.astype("datetime64[M]"), prepend=dates[:1].astype("datetime64[M]"))
    own = np.where((own < 0) & period.astype(bool), total, own)  # a total may restart with a month
    unknown = own < 0
    unknown[0] = own[0] > 2 * own[1:].max(initial=0)  # it holds earlier days too
    if missing != "zero":
        unknown[1:] |= np.diff(dates) > np.timedelta64(1, "D")
    if unknown.any():
        warn(
            f"In segment {name!r}, the running total does not give the count of {unknown.sum():,} "
            f"days, first in row {block.index[seen][unknown.argmax()]}. They are unobserved.",
            stacklevel=4,
        )
    count, marked = block["count"].to_numpy(copy=True), block["marked"].to_numpy(copy=True)
    count[seen], marked[seen] = np.where(unknown, np.nan, own), unknown
    return block.assign(count=count, marked=marked)


def exposure_on(days: np.ndarray, dates: np.ndarray, values: np.ndarray, what: str) -> np.ndarray:
    """Return the exposure on `days`, from its `values` on `dates`, which may be periods.

    Values a week or more apart are interpolated. Otherwise, a day without one gets NaN.
    """
    known = pd.Series(values, dates.astype("datetime64[D]").astype(np.int64)).dropna().sort_index()
    if known.index.has_duplicates:
        day = np.datetime64(int(known.index[known.index.duplicated()][0]), "D")
        raise ValueError(f"{what} is given twice for {day}. Delete one, or add them up.")
    at = days.astype("datetime64[D]").astype(np.int64)
    exact = known.reindex(at).to_numpy()
    spaced = len(known) == 1 or (len(known) > 1 and np.median(np.diff(known.index)) >= _WEEK)
    if not spaced or not np.isnan(exact).any():
        return exact
    given = known.index.to_numpy().astype("datetime64[D]")
    period = _dates.PERIODS.get(dates.dtype.name)
    how = f"by {period}, and is held through each"
    if period is None:
        how = f"on only {len(known):,} of the days, and is interpolated"
    if (even := _evened(given.astype("datetime64[M]"), known.to_numpy())) is not None:
        known[:] = even
        how += "; it follows the lengths of the months, so each is scaled to an average month"
    if period:
        ends = (given.astype(dates.dtype) + 1).astype("datetime64[D]").astype(np.int64) - 1
        known = pd.concat([known, known.set_axis(ends)]).sort_index()
    beyond = len(np.unique(at[(at < known.index[0]) | (at > known.index[-1])]))
    held = f"; the nearest value is carried to {beyond:,} days beyond them" if beyond else ""
    warn(f"{what} is given {how}{held}.", stacklevel=5)
    return np.interp(at, known.index, known)


def _evened(months: np.ndarray, values: np.ndarray) -> np.ndarray | None:
    """Return values for months of equal length, if they are totals, as earned exposure is."""
    if len(months) < 3 or (np.diff(months).astype(int) != 1).any() or (values <= 0).any():
        return None
    lengths = (months + 1).astype("datetime64[D]") - months.astype("datetime64[D]")
    even = values * _MONTH / lengths.astype(int)
    before, after = (np.abs(np.diff(np.log(v), 2)).sum() for v in (values, even))
    return even if 2 * after < before else None


def daily(name: str, block: pd.DataFrame, missing: str | None) -> pd.DataFrame:
    """Lay a sorted block, with no day twice, on an unbroken run of days."""
    dates = block["date"].to_numpy().astype("datetime64[D]")
    at = (dates - dates[0]).astype(np.int64)
    steps = np.diff(at[block["count"].notna().to_numpy()])
    if len(steps) > 1 and np.isin(steps, COARSE_STEPS).mean() >= 0.75:
        raise ValueError(
            f"From row {block.index[0]}, the dates of segment {name!r} are about "
            f"{np.median(steps):.0f} days apart. Counts must be daily, not weekly or monthly."
        )
    days = np.arange(dates[0], dates[-1] + 1)
    count, exposure = np.full((2, len(days)), np.nan)
    count[at], exposure[at] = block["count"], block["exposure"]
    gap = np.isnan(count)
    gap[at] &= ~block["marked"].to_numpy()
    if gap.any():
        row = block.index[np.searchsorted(at, gap.argmax())]
        if missing is None:
            raise ValueError(
                f"Segment {name!r} has a gap: the count is missing on {gap.sum():,} of its days, "
                f"first on {days[gap.argmax()]} (see row {row}). Say what that means with "
                f"{option('missing', 'zero', 'unobserved')}."
            )
        _fill(name, days, count, exposure, gap, missing)
    rows = np.full(len(days), NO_ROW)
    rows[at] = block.index
    columns = {"date": days.astype(_dates.UNIT), "segment": name}
    return pd.DataFrame({**columns, "count": count, "exposure": exposure}, rows)


def _fill(
    name: str,
    days: np.ndarray,
    count: np.ndarray,
    exposure: np.ndarray,
    gap: np.ndarray,
    missing: str,
) -> None:
    """Fill the gaps in place, with a warning for anything the user may not have meant."""
    starts, ends = np.flatnonzero(np.diff(gap, prepend=False, append=False)).reshape(-1, 2).T
    length, start = max(zip(ends - starts, starts, strict=True))
    notes = []
    zeros = missing == "zero" and min(length, length * np.nanmean(count)) > _MANY_ZEROS
    if length > _LONG_GAP or zeros:
        notes.append(
            f"the {length:,} days from {days[start]} are taken as {missing}; check for a "
            "mistyped date or a late start"
        )
    known = ~np.isnan(exposure)
    unknown = gap & ~known
    if np.ptp(exposure[known]) == 0:
        exposure[unknown] = exposure[known][0]
    elif missing == "zero" and unknown.any():
        exposure[unknown] = np.interp(
            np.flatnonzero(unknown), np.flatnonzero(known), exposure[known]
        )
        notes.append(f"the exposure is interpolated on {unknown.sum():,} days taken as zero")
    if missing == "zero":
        count[gap] = 0
    for note in notes:
        warn(f"In segment {name!r}, {note}.", stacklevel=6)
