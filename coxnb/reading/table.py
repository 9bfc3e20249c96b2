"""The table of daily counts that the rest of the package works on.

`as_counts` finds the columns, stacks a wide table into a long one, checks every cell, and lays
each segment on an unbroken run of days. What could be read two ways is refused, not guessed.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..base.limits import warn
from . import cells as _cells
from . import dates as _dates
from . import layout as _layout
from . import segments as _segments
from . import series as _series
from .headings import TOTAL, Named, choice, listed, matches, option, usual
from .kinds import MEASURE, Row, adding_up, row_kind
from .sieve import Sieve

_OWN_COLUMNS = ["date", "segment", "count", "exposure", "observed"]
_GIVEN = "the Series given"  # heads the column made of an exposure that was passed as values


@dataclass(frozen=True)
class TableOptions:
    """The options of `as_counts`."""

    date: Named = None
    segment: Named = None
    count: Named = None
    exposure: Any = None
    missing: str | None = None
    dayfirst: bool | None = None
    decimal: str | None = None
    start: object = None
    end: object = None
    cumulative: bool | None = None
    bad_rows: str | None = None

    def __post_init__(self) -> None:
        choice("missing", self.missing, "zero", "unobserved")
        choice("cumulative", self.cumulative, True, False)


def as_counts(
    frame: Any,
    *,
    date: Named = None,
    segment: Named = None,
    count: str | Sequence[str] | None = None,
    exposure: Named | pd.Series = None,
    missing: str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    start: object = None,
    end: object = None,
    cumulative: bool | None = None,
    bad_rows: str | None = None,
) -> pd.DataFrame:
    """Turn daily counts of any shape into the standard table.

    Parameters
    ----------
    frame : pandas or polars DataFrame, or Series
        Long (a row for each day and segment) or wide (a column for each segment), with the dates
        in a column or in the index.
    date : str or list of str, optional
        The column of dates, or those of year, month and day, if the headings are not usual ones.
    segment : str, list of str or False, optional
        The column or columns that name the segment. False adds all segments up into one series.
    count : str or list of str, optional
        The column of counts; for a wide table, the column of each segment.
    exposure : str, list of str, Series or False, optional
        The column of exposures; for a wide table, one for all segments or one for each. A Series
        is indexed by day, by month or like `frame`. False leaves the exposure at 1.
    missing : {"zero", "unobserved"}, optional
        What an absent day or an empty count means. Without it, a gap is an error.
    dayfirst : bool, optional
        Whether 01/02/2024 is 1 February, where the other dates do not settle it.
    decimal : {".", ","}, optional
        The decimal mark of numbers held as text, where the other numbers do not settle it.
    start, end : date, optional
        The first and last day to keep.
    cumulative : bool, optional
        Whether the counts are running totals. Without it, counts that look so are an error.
    bad_rows : {"drop"}, optional
        Leave out rows with no date or segment, and take a day with an impossible count or
        exposure as unobserved. A warning says how many there were.

    Returns
    -------
    DataFrame
        Columns ``date``, ``segment``, ``count`` and ``exposure``, then the other columns as
        covariates; sorted by date and segment, with a row for each day from a segment's first to
        its last. If some days are unobserved, their count is NaN and a boolean column
        ``observed`` follows ``exposure``. A standard table is returned unchanged.

    Examples
    --------
    >>> as_counts(pd.DataFrame({"Day": ["31/01/2006"], "VIC": [4], "NSW": ["12,0"]}))
            date segment  count  exposure
    0 2006-01-31     NSW     12       1.0
    1 2006-01-31     VIC      4       1.0
    """
    columns = date, segment, count, exposure
    options = TableOptions(*columns, missing, dayfirst, decimal, start, end, cumulative, bad_rows)
    return tabulate(frame, options)[0]


def tabulate(source: Any, options: TableOptions) -> tuple[pd.DataFrame, Sieve]:
    """Return the standard table, and the account of how `source` was read."""
    source, options, dated_exposure = _take_exposure(source, options)
    sieve = Sieve("rows", source, options.bad_rows, options.decimal)
    frame = sieve.frame
    if frame.empty:
        raise ValueError("The table has no rows of data.")
    # What this function once returned, perhaps into a saved fit, is not judged a second time.
    standard = list(frame)[:4] == _OWN_COLUMNS[:4] and frame["date"].dtype.kind == "M"
    if not standard:
        _check_kind(frame, options)
    dated = _dates.date_columns(frame, "date", options.date)
    counts = listed(frame, "count", options.count)
    exposures = listed(frame, "exposure", options.exposure)
    named = [*dated, *counts, *exposures]
    if set(dated) & {*counts, *exposures} or set(counts) & set(exposures):
        raise ValueError(f"date, count and exposure must be different columns, not {named}.")
    free = [name for name in frame if name not in named]
    days = _days(sieve, dated, usual(free, "segment"), options)
    if dated_exposure is not None:
        frame[_GIVEN] = np.nan
        frame.loc[sieve.kept, _GIVEN] = _series.exposure_on(
            days[sieve.kept], *dated_exposure, "The exposure"
        )

    by = _segment_columns(sieve, options.segment, free, days, wide=len(counts) > 1)
    labels = _segments.labels(sieve, by, _cells.text if standard else _cells.narrow)[sieve.kept]
    labelling = [name for name in _layout.row_labels(frame, dated[0]) if name not in named]
    cells, days = frame[sieve.kept].drop(columns=[*dated, *by, *labelling]), days[sieve.kept]

    likely = _cells.decimal_mark(cells) or frame.attrs.get("coxnb_decimal")
    sources = _layout.sources(
        cells, counts, None if options.exposure is False else exposures, long=bool(by)
    )
    counts, exposures = (
        [*filter(None, dict.fromkeys(c))] for c in zip(*sources.values(), strict=True)
    )
    others = [name for name in cells if name not in counts + exposures]
    marked = np.zeros(len(cells), bool)
    if "observed" in others:
        observed = _cells.covariate(cells["observed"], options.decimal, likely)
        if observed.dropna().isin([0, 1]).all():
            marked = (observed == 0).to_numpy(bool, na_value=False)
            others.remove("observed")
    if options.segment is False:  # only what all segments share still describes the day
        others = [name for name in others if cells[name].groupby(days).nunique().max() <= 1]
    divided = "added up over" if options.segment is False else "segment"
    roles = {divided: by, "count": counts, "exposure": exposures, "covariates": others}
    for role, names in roles.items():
        sieve.use(role, names)

    pairs = {
        name: _series.checked(cells, *pair, options.decimal, likely, marked, sieve.lenient)
        for name, pair in sources.items()
    }
    blocks = _blocks(pairs, days, labels if by else None, options.missing)
    if options.segment is not False:
        _segments.check_segments(list(blocks), by)
    laid = []
    for name in sorted(blocks):
        block = blocks[name].sort_values("date", kind="stable")
        _check_once(name, block, sieve, days)
        if exposures:
            column = cells[exposures[0] if by else sources[name][1]]
            block = _series.with_exposure(name, block, column, options.missing)
        if options.cumulative is None:
            _series.check_not_cumulative(name, block, strictly=not standard)
        elif options.cumulative:
            block = _series.differenced(name, block, options.missing)
        laid.append(_series.daily(name, block, options.missing))
    table = pd.concat(laid).sort_values("date", kind="stable")
    if options.segment is False:
        table = _pooled(table, options.missing, add_exposure=len(exposures) > (0 if by else 1))
    return _finished(table, cells[others], options.decimal, likely), sieve


def _segment_columns(
    sieve: Sieve, given: Named, free: list[str], days: np.ndarray, wide: bool
) -> list[str]:
    """Return the columns that name segments. Those that are to be added up are found too."""
    if wide and not given:
        return []
    if given is False:
        return [name for name in free if usual([name], "segment")]
    return _segments.segment_columns(sieve.frame[sieve.kept], given, free, days[sieve.kept])


def _blocks(
    pairs: dict[str, pd.DataFrame],
    days: np.ndarray,
    labels: pd.Categorical | None,
    missing: str | None,
) -> dict[str, pd.DataFrame]:
    """Return each segment's rows, from a long table's `labels` or a wide one's columns."""
    blocks = {name: pair.assign(date=days) for name, pair in pairs.items()}
    if labels is not None:
        (whole,) = blocks.values()
        blocks = {label: whole[labels == label] for label in labels.unique()}
    elif len(blocks) > 1 and missing != "zero":
        for name, block in blocks.items():  # empty cells are how one starts late or ends early
            seen = block["date"][block["count"].notna()]
            blocks[name] = block[block["date"].between(seen.min(), seen.max())]
    _check_totals(blocks)
    return blocks


def _finished(
    table: pd.DataFrame, others: pd.DataFrame, decimal: str | None, likely: str | None
) -> pd.DataFrame:
    """Give the counts their type, and join the `others` by the rows that the days came from."""
    if table["count"].notna().all():
        table["count"] = table["count"].astype(np.int64)
    else:
        table["observed"] = table["count"].notna()
    rows, table = table.index, table.reset_index(drop=True)
    for name, column in others.items():
        values = _cells.covariate(column.reindex(rows), decimal, likely)
        table[f"{name}_other" if name in _OWN_COLUMNS else name] = values.array
    return table


def _check_kind(frame: pd.DataFrame, options: TableOptions) -> None:
    """Refuse a table whose rows are not days. Saying what a gap means settles a doubt."""
    kind = row_kind(
        frame,
        date=options.date,
        segment=options.segment,
        count=options.count,
        dayfirst=options.dayfirst,
    )
    if kind.row is not Row.DAY and not (kind.row is Row.UNSURE and options.missing):
        raise kind.error()


def _take_exposure(
    source: Any, options: TableOptions
) -> tuple[Any, TableOptions, tuple[np.ndarray, np.ndarray] | None]:
    """Make a column for an exposure that is given as a Series, and return any dates of its own."""
    given = options.exposure
    source = _cells.as_pandas(source)
    names = given if pd.api.types.is_list_like(given) else [given]
    headings = [*map(str, source.columns), "None", "False"]
    if not isinstance(given, Mapping | pd.DataFrame) and all(
        isinstance(name, str) or str(name) in headings for name in names
    ):
        return source, options, None
    options = replace(options, exposure=_GIVEN)
    if isinstance(given, pd.Series):
        if given.index.equals(source.index):
            return source.assign(**{_GIVEN: given.array}), options, None
        index = given.index.to_series(name="index of exposure").reset_index(drop=True)
        if index.dtype.kind not in "iu" and given.index.nlevels == 1:
            dates = _dates.days_or_periods(index, options.dayfirst)
            _cells.refuse(index, np.isnat(dates), "is not a day or a month")
            values = _cells.numbers(given.rename("exposure"), options.decimal)
            return source.assign(**{_GIVEN: np.nan}), options, (dates, values)
    raise ValueError(
        "exposure takes the name of a column, or a pandas Series indexed by day, by month or like "
        "the table. For other values, pass table.assign(exposure=values)."
    )


def _days(sieve: Sieve, dated: list[str], by: list[str], options: TableOptions) -> np.ndarray:
    """Return each row's day, having dropped totals and rows outside the window."""
    column = sieve.dates("date", dated)
    if column.dtype.kind != "M" or column.hasnans:

        def says_total(cells: pd.Series) -> np.ndarray:
            return _cells.each(cells, lambda cell: matches(TOTAL, str(cell).strip("0123456789")))

        beside = _cells.empty(column) & says_total(sieve.frame[by[0]]) if by else False
        sieve.drop("totals", column.name, says_total(column) | beside)
    days = np.full(len(column), "NaT", "datetime64[D]")
    days[sieve.kept] = _dates.days(column[sieve.kept], options.dayfirst)
    undated = sieve.kept & np.isnat(days)
    sieve.reject("invalid date", column, undated, _dates.NOT_A_DATE)
    if undated.any():
        row = column.index[undated.argmax()]
        warn(f"{undated.sum():,} rows with no date are left out, first row {row}.", stacklevel=4)
    span = f"The dates run from {days[sieve.kept].min()} to {days[sieve.kept].max()}."
    outside = ~_dates.between(days, options.start, options.end)
    sieve.drop("outside the window", column.name, outside, span)
    _dates.check_span(column[sieve.kept], days[sieve.kept])
    return days


def _check_totals(blocks: dict[str, pd.DataFrame]) -> None:
    """Refuse a segment that is empty, or adds up the others."""
    sums = {name: block["count"].sum() for name, block in blocks.items()}
    for name, block in blocks.items():
        if block["count"].isna().all():
            raise ValueError(f"Segment {name!r} has no counts. Delete it from the table.")
        adds_up = 2 * sums[name] == sum(sums.values()) > 0
        total = f"{TOTAL}|all" if adds_up else "(grand |sub )?totals?"  # "Total loss" is a cover
        if len(blocks) > 1 and matches(total, name):
            raise ValueError(
                f"Row {block.index[0]}: segment {name!r} looks like a total, which would count "
                "claims twice. Delete it, or rename it if it is a segment of its own."
            )


def _check_once(name: str, block: pd.DataFrame, sieve: Sieve, days: np.ndarray) -> None:
    """Refuse a day that a segment has twice, with the remedies that fit this table."""
    if not (twice := np.flatnonzero(np.diff(block["date"].to_numpy()) == np.timedelta64(0))).size:
        return
    frame, by = sieve.frame[sieve.kept], sieve.roles.get("segment", [])
    counts, remedy = sieve.roles["count"], "Delete one if it is a repeat."
    others = [name for name in sieve.roles.get("covariates", []) if not matches(MEASURE, name)]
    ways = [[*by, other] for other in others]
    ways = [way for way in ways if _segments.divides(frame, way, days)]
    if len(counts) == 1 and ways:
        remedy += f" To keep them apart, use {option('segment', ways[0] if by else ways[0][0])}."
    if len(counts) == 1:
        remedy += f" To add them up, use {adding_up(counts[0])}."
    first, second = block.index[twice[0] : twice[0] + 2]
    raise ValueError(
        f"Rows {first} and {second} duplicate the day {block['date'].iloc[twice[0]]:%Y-%m-%d} in "
        f"segment {name!r}. {remedy}"
    )


def _pooled(table: pd.DataFrame, missing: str | None, add_exposure: bool) -> pd.DataFrame:
    """Add the segments up. A day is unobserved if it is in any of them."""
    days = table.rename_axis("row").reset_index().groupby("date")
    unknown = days["count"].count() < days.size()
    exposure = days["exposure"].sum() if add_exposure else days["exposure"].first()
    block = pd.DataFrame({"count": days["count"].sum().mask(unknown), "exposure": exposure})
    block = block.assign(marked=unknown).reset_index().set_axis(days["row"].max().array)
    return _series.daily(_segments.ONLY, block, missing)
