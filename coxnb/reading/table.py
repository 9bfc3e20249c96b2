"""The table of daily counts that the rest of the package works on.

`as_counts` finds the columns, stacks a wide table into a long one, checks every cell, and lays
each segment on an unbroken run of days. What could be read two ways is refused, not guessed.
"""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..base.limits import MAX_SEGMENTS, warn
from . import cells as _cells
from . import dates as _dates
from .cells import USUAL, find, option, plain, refuse

_ONLY_SEGMENT = "all"
_MAX_COUNT = 10**9
_OWN_COLUMNS = ("date", "segment", "count", "exposure", "observed")
_TOTAL = r"(grand |sub ?)?totals?( .*)?|.* total|sum|summe|gesamt|overall"
_ROW_LABEL = r"unnamed .*|index|level 0|id|row|nr|"
_COVARIATE = (
    r"(.* )?(year|month|week|weekday|weekend|dow|day|holiday|trend|rain|rainfall|precipitation"
    r"|temp|temperature|premium|amount|cost|paid|incurred|exposure|policies|vehicles)s?( .*)?"
)
_COARSE_STEPS = [7, 14, *range(28, 34), *range(89, 94), 365, 366]
_TRUTH = {"true": True, "false": False}


def as_counts(
    frame: pd.DataFrame | pd.Series,
    *,
    date: str | None = None,
    segment: str | None = None,
    count: str | Sequence[str] | None = None,
    exposure: str | Sequence[str] | None = None,
    missing: str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """Turn daily counts of any shape into the standard table.

    Parameters
    ----------
    frame : DataFrame or Series
        Long (a row for each day and segment) or wide (a column for each segment), with the dates
        in a column or in the index.
    date, segment : str, optional
        Column names, needed only where they are not the usual ones.
    count : str or list of str, optional
        The column of counts; for a wide table, the column of each segment.
    exposure : str or list of str, optional
        The column of exposures; for a wide table, one for all segments or one for each.
    missing : {"zero", "unobserved"}, optional
        What an absent day or an empty count means. Without it, a gap is an error.
    dayfirst : bool, optional
        Whether 01/02/2024 is 1 February, where the other dates do not settle it.
    decimal : {".", ","}, optional
        The decimal mark of numbers held as text, where the other numbers do not settle it.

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
    if missing not in (None, "zero", "unobserved"):
        raise ValueError(f"missing must be 'zero' or 'unobserved', not {missing!r}.")
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}.")
    if isinstance(frame, pd.Series):
        frame = frame.to_frame("count" if frame.name is None else frame.name)
    frame = _cells.flat(frame)
    date = _date_column(frame, date)
    counts, exposures = _listed(frame, "count", count), _listed(frame, "exposure", exposure)
    named = [date, *counts, *exposures]
    if named.count(date) > 1 or set(counts) & set(exposures):
        raise ValueError(f"date, count and exposure must be different columns, not {named}.")
    if segment is not None or len(counts) < 2:
        segment = find([name for name in frame if name not in named], "segment", segment)
    frame = _without_trimmings(frame, date, segment, [*named, segment])
    if frame.empty:
        raise ValueError("The table has no rows of data.")
    days = _dates.days(frame[date], dayfirst)
    _dates.check_span(frame[date], days)

    cells = frame.drop(columns=[date] if segment is None else [date, segment])
    likely = _cells.decimal_mark(cells) or frame.attrs.get("coxnb_decimal")
    sources = _sources(cells, counts, exposures, long=segment is not None)
    used = {name for pair in sources.values() for name in pair}
    others = [name for name in cells if name not in used]
    marked = np.zeros(len(frame), bool)
    if "observed" in others:
        observed = _covariate(cells["observed"], decimal, likely)
        if observed.dropna().isin([0, 1]).all():
            marked = (observed == 0).to_numpy(bool, na_value=False)
            others.remove("observed")

    blocks = {}
    for name, pair in sources.items():
        block = _checked(cells, *pair, decimal, likely, missing, marked).assign(date=days)
        if segment is not None:
            codes, names = _cells.segments(frame[segment])
            blocks = {label: block[codes == code] for code, label in enumerate(names)}
        elif len(sources) > 1 and missing != "zero":
            # In a wide table, empty cells are how a segment starts late or ends early.
            seen = block["date"][block["count"].notna()]
            blocks[name] = block[block["date"].between(seen.min(), seen.max())]
        else:
            blocks[name] = block
    _check_names(blocks)

    table = pd.concat([_daily(name, blocks[name], missing) for name in sorted(blocks)])
    table = table.sort_values("date", kind="stable")
    if table["count"].notna().all():
        table["count"] = table["count"].astype(np.int64)
    else:
        table["observed"] = table["count"].notna()
    rows, table = table.index, table.reset_index(drop=True)
    for name in others:
        values = _covariate(cells[name].reindex(rows), decimal, likely)
        table[f"{name}_other" if name in _OWN_COLUMNS else name] = values.array
    return table


def _date_column(frame: pd.DataFrame, given: str | None) -> str:
    """Find the dates by their heading, or else as the only column with dates at its top."""
    if name := find(frame, "date", given):
        return name
    dated = [name for name in frame if any(map(_dates.is_date, frame[name].iloc[:5]))]
    return dated[0] if len(dated) == 1 else str(find(frame, "date", None, need=True))


def _listed(frame: pd.DataFrame, role: str, given: str | Sequence[str] | None) -> list[str]:
    names = [] if given is None else given if pd.api.types.is_list_like(given) else [given]
    return [str(find(frame, role, str(name))) for name in names]


def _without_trimmings(
    frame: pd.DataFrame, date: str, segment: str | None, keep: list[str | None]
) -> pd.DataFrame:
    """Drop columns of row numbers, blank columns, and rows marked as totals in place of a date."""
    after = frame.columns[frame.columns.get_loc(date) :]
    for name in frame:
        if name not in keep and re.fullmatch(_ROW_LABEL, plain(name)):
            values = pd.Series(_cells.rough(frame[name])).dropna()
            lost_heading = name in after and name.startswith("Unnamed") and len(values)
            if values.is_unique and (values % 1 == 0).all() and not lost_heading:
                frame = frame.drop(columns=name)
    if frame[date].dtype.kind == "M" and not frame[date].hasnans:
        return frame

    def says_total(name: str) -> np.ndarray:
        codes, values = _cells.distinct(frame[name])
        return np.array([bool(re.fullmatch(_TOTAL, plain(str(v)))) for v in values])[codes]

    return frame[~(says_total(date) | (_cells.empty(frame[date]) & says_total(segment or date)))]


def _sources(
    cells: pd.DataFrame, counts: list[str], exposures: list[str], long: bool
) -> dict[str, tuple[str, str | None]]:
    """Return each segment's count and exposure columns; a long table has one pair for all."""
    free = [name for name in cells if name not in counts + exposures]
    if not counts and (usual := find(free, "count", None, need=long or not free)):
        # In a wide table, "N" may be a segment and "claims" the total of the segments.
        doubtful = not long and (len(usual) == 1 or _adds_up(_rough(cells, free), usual))
        counts = [] if doubtful else [usual]
    if not counts:
        paired = {_stem(name, "exposure") for name in free} & {_stem(n, "count") or n for n in free}
        counts = [name for name in free if _stem(name, "exposure") not in paired]
        if len(counts) == 2 and (usual := find(counts, "exposure", None)):
            counts = [name for name in counts if name != usual]
        _check_wide(cells, counts)
    if len(counts) > (1 if long else MAX_SEGMENTS):
        raise ValueError(
            f"There are {len(counts)} count columns; the limit is {MAX_SEGMENTS}, or one beside a "
            f"segment column. Choose with {option('count', counts[0])}."
        )
    free = [name for name in free if name not in counts]
    names = [_stem(name, "count") or name for name in counts]
    if len(set(names)) < len(names):
        raise ValueError(f"The columns {counts} name a segment twice. Rename or leave out one.")
    own = {_stem(name, "exposure"): name for name in free}
    if not exposures and any(name in own for name in names):
        exposures = [own[name] for name in names if name in own]
    elif len(exposures) <= 1:
        shared = exposures[0] if exposures else find(free, "exposure", None)
        exposures = [shared] * len(counts) if shared else []
    if exposures and len(exposures) != len(counts):
        raise ValueError(
            f"The exposures {exposures} do not pair with the counts {counts}. Give one for all, "
            f"or one for each in order, with {option('exposure', ['A', 'B'])}."
        )
    if len(counts) == 1 and re.fullmatch(USUAL["count"], plain(counts[0])):
        names = [_ONLY_SEGMENT]
    return {n: (counts[i], exposures[i] if exposures else None) for i, n in enumerate(names)}


def _stem(heading: str, role: str) -> str | None:
    """Return the segment in a heading such as 'NSW_exposure' or 'claims NSW'."""
    word = {"count": "(?:claim[ _])?counts?|claims", "exposure": "exposures?|policies"}[role]
    match = re.fullmatch(rf"(?:{word})[ _.:-]+(.+)|(.+?)[ _.:-]+(?:{word})", heading, re.I)
    return match and (match[1] or match[2])


def _rough(cells: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    return pd.DataFrame({name: _cells.rough(cells[name]) for name in names}, cells.index)


def _adds_up(values: pd.DataFrame, name: str) -> bool:
    """Say whether a column is the sum of two or more others, on too many claims for chance."""
    rest, own = values.drop(columns=name), values[name]
    return rest.shape[1] > 1 and own.sum() > 30 and own.equals(rest.sum(axis=1))


def _check_wide(cells: pd.DataFrame, counts: list[str]) -> None:
    """Refuse to take every column for a segment when one of them looks like something else."""
    values = _rough(cells, counts)
    doubts = {}
    for name, column in values.items():
        seen, heading = column.dropna(), plain(name)
        if re.fullmatch(f"{_COVARIATE}|{USUAL['exposure']}|unnamed .*", heading):
            doubts[name] = "has the heading of an exposure or a covariate, or none"
        elif len(counts) == 1:
            continue
        elif (odd := seen[np.isinf(seen) | (seen < 0) | (seen != seen.round())]).size:
            row = odd.index[0]
            doubts[name] = f"holds {_cells.text(cells[name][row])!r} in row {row}, not a count"
        elif re.fullmatch(_TOTAL, heading) or _adds_up(values, name):
            doubts[name] = "looks like a total"
        elif re.fullmatch(USUAL["count"], heading):
            doubts[name] = "may be one of the segments or the only count"
        elif len(seen) < 14:
            continue
        elif seen.mean() > 100 and seen.diff().abs().median() < seen.mean() ** 0.5 / 5:
            doubts[name] = "varies too little from day to day for a count, as an exposure would"
        elif (seen.diff().iloc[1:] == 1).all():
            doubts[name] = "numbers the rows"
        elif seen.max() == 1 and values.drop(columns=name).mean().min() > 5:
            doubts[name] = "holds only 0 and 1, as a flag would"
    if doubts:
        name, sure = next(iter(doubts)), [name for name in counts if name not in doubts]
        raise ValueError(
            f"Column {name!r} {doubts[name]}. Name the columns of counts with "
            f"{option('count', sure or ['A', 'B'])} and any exposure with "
            f"{option('exposure', 'NAME')}; the others are kept as covariates."
        )


def _covariate(column: pd.Series, decimal: str | None, likely: str | None) -> pd.Series:
    """Return a column of text as numbers or truth values, if all of it is, or else trimmed."""
    if column.dtype.kind != "O" or isinstance(column.dtype, pd.CategoricalDtype):
        return column
    if _cells.is_numeric(column):
        values = pd.Series(_cells.numbers(column, decimal, likely), column.index)
        return (
            values.astype(np.int64)
            if ((values % 1 == 0) & (values.abs() < 2**53)).all()
            else values
        )
    codes, cells = _cells.distinct(column)
    words = [_cells.text(cell) or None for cell in cells]
    if all(word is None or word.casefold() in _TRUTH for word in words):
        truths = pd.array([word and _TRUTH[word.casefold()] for word in words], "boolean")[codes]
        return pd.Series(truths, column.index, None if truths.isna().any() else bool)
    return pd.Series(np.array(words, object)[codes], column.index)


def _checked(
    cells: pd.DataFrame,
    count: str,
    exposure: str | None,
    decimal: str | None,
    likely: str | None,
    missing: str | None,
    marked: np.ndarray,
) -> pd.DataFrame:
    """Return one pair of count and exposure columns as valid numbers, NaN where unknown."""
    n = np.where(marked, np.nan, _cells.numbers(cells[count], decimal, likely))
    refuse(cells[count], n < 0, "is a negative count")
    refuse(cells[count], n > _MAX_COUNT, f"is above the limit of {_MAX_COUNT:,} for a count")
    refuse(
        cells[count],
        np.abs(n - n.round()) > 1e-9,
        "is a fractional count. If the mark separates thousands, give the decimal mark with "
        + option("decimal", ".", ","),
    )
    w = np.ones(len(n))
    if exposure is not None:
        w = _cells.numbers(cells[exposure], decimal, likely)
        refuse(cells[exposure], w < 0, "is a negative exposure")
        refuse(cells[count], (n > 0) & (w == 0), "counts claims on a day with zero exposure")
        if missing != "unobserved":
            refuse(
                cells[exposure],
                np.isnan(w) & ~np.isnan(n),
                "leaves a count with no exposure. Fill it in, or leave the day out with "
                + option("missing", "unobserved"),
            )
    n = np.where(np.isnan(w), np.nan, n.round())
    return pd.DataFrame({"count": n, "exposure": w, "marked": marked}, cells.index)


def _check_names(blocks: dict[str, pd.DataFrame]) -> None:
    """Refuse a segment that adds up the others, and warn of one that is spelled two ways."""
    sums = {name: block["count"].sum() for name, block in blocks.items()}
    for name, block in blocks.items():
        if block["count"].isna().all():
            raise ValueError(f"Segment {name!r} has no counts. Delete it from the table.")
        adds_up = 2 * sums[name] == sum(sums.values()) > 0
        total = f"{_TOTAL}|all" if adds_up else "(grand |sub ?)?totals?"  # "Total loss" is a cover
        if len(blocks) > 1 and re.fullmatch(total, plain(name)):
            raise ValueError(
                f"Row {block.index[0]}: segment {name!r} looks like a total, which would count "
                "claims twice. Delete it, or rename it if it is a segment of its own."
            )
        if alike := [other for other in blocks if other > name and other.lower() == name.lower()]:
            message = f"{name!r} and {alike[0]!r} are taken as two segments; are they one?"
            warn(message, stacklevel=3)


def _daily(name: str, block: pd.DataFrame, missing: str | None) -> pd.DataFrame:
    """Lay one segment on an unbroken run of days. The index keeps the row each day came from."""
    block = block.sort_values("date", kind="stable")
    dates = block["date"].to_numpy().astype("datetime64[D]")
    at = (dates - dates[0]).astype(np.int64)
    if (twice := np.flatnonzero(np.diff(at) == 0)).size:
        first, second = block.index[twice[0] : twice[0] + 2]
        raise ValueError(
            f"Rows {first} and {second} duplicate the day {dates[twice[0]]} in segment {name!r}. "
            "Delete one or add them up; if a column tells them apart, name it with "
            f"{option('segment', 'NAME')}. For one row a claim, use read_records."
        )
    steps = np.diff(at[block["count"].notna().to_numpy()])
    if len(steps) > 1 and np.isin(steps, _COARSE_STEPS).mean() >= 0.75:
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
    rows = np.full(len(days), block.index.min() - 2**40)  # no row has this number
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
    if length > 366 or (missing == "zero" and min(length, length * np.nanmean(count)) > 30):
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
        warn(f"In segment {name!r}, {note}.", stacklevel=4)
