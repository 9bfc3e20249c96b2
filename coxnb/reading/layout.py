"""Which columns of a daily table hold counts, and which the exposure that goes with each."""

import re

import numpy as np
import pandas as pd

from ..base.limits import MAX_SEGMENTS
from . import cells as _cells
from .headings import TOTAL, find, matches, option, usual
from .kinds import MEASURE
from .segments import ONLY

_ROWS_FOR_A_SLIP = 25
_ROW_LABEL = r"unnamed\s.*|index|level 0|id|row|nr|"


def row_labels(frame: pd.DataFrame, date: str) -> list[str]:
    """Return the columns that are blank or only number the rows."""
    after, found = frame.columns[frame.columns.get_loc(date) :], []
    for name in frame:
        if matches(_ROW_LABEL, name):
            values = pd.Series(_cells.rough(frame[name])).dropna()
            lost_heading = name in after and name.startswith("Unnamed") and len(values)
            if values.is_unique and (values % 1 == 0).all() and not lost_heading:
                found.append(name)
    return found


def sources(
    cells: pd.DataFrame, counts: list[str], exposures: list[str] | None, long: bool
) -> dict[str, tuple[str, str | None]]:
    """Return each segment's count and exposure columns; a long table has one pair for all.

    `counts` and `exposures` are the columns that the user named; None switches exposure off.
    """
    ignored, exposures = exposures is None, exposures or []
    free = [name for name in cells if name not in counts + exposures]
    if not counts and (long or not free) and not usual(free, "count"):
        whole = [n for n in free if not matches(MEASURE, n) and _cells.is_numeric(cells[n])]
        raise ValueError(
            f"There is no count column among {free[:20]}. "
            f"Name it with {option('count', *whole[:3] or ['NAME'])}."
        )
    if not counts and (headed := find(free, "count", None)):
        # In a wide table, "N" may be a segment and "claims" the total of the segments.
        doubtful = not long and (len(headed) == 1 or _adds_up(_rough(cells, free), headed))
        counts = [] if doubtful else [headed]
    if not counts:
        paired = {_stem(name, "exposure") for name in free} & {_stem(n, "count") or n for n in free}
        counts = [name for name in free if _stem(name, "exposure") not in paired]
        if len(counts) == 2 and (headed := find(counts, "exposure", None)):
            counts = [name for name in counts if name != headed]
        _check_wide(cells, counts)
    if len(counts) > (1 if long else MAX_SEGMENTS):
        raise ValueError(
            f"There are {len(counts)} count columns; the limit is {MAX_SEGMENTS}, or one beside a "
            f"segment column. Choose with {option('count', counts[0])}."
        )
    free = [name for name in free if name not in counts]
    names = [_cells.narrow(_stem(name, "count") or name) for name in counts]
    if len(set(names)) < len(names):
        raise ValueError(f"The columns {counts} name a segment twice. Rename or leave out one.")
    own = {_cells.narrow(_stem(name, "exposure")): name for name in free}
    if not ignored and not exposures and any(name in own for name in names):
        exposures = [own[name] for name in names if name in own]
    elif not ignored and len(exposures) <= 1:
        shared = exposures[0] if exposures else find(free, "exposure", None)
        exposures = [shared] * len(counts) if shared else []
    if exposures and len(exposures) != len(counts):
        raise ValueError(
            f"The exposures {exposures} do not pair with the counts {counts}. Give one for all, "
            f"or one for each in order, with {option('exposure', ['A', 'B'])}."
        )
    if len(counts) == 1 and usual(counts, "count"):
        names = [ONLY]
    return {n: (counts[i], exposures[i] if exposures else None) for i, n in enumerate(names)}


def _stem(heading: str, role: str) -> str | None:
    """Return the segment in a heading such as 'NSW_exposure' or 'claims NSW'."""
    word = {"count": "(?:claim[ _])?counts?|claims", "exposure": "exposures?|policies"}[role]
    gap = r"(?:[ _.:-]+|(?-i:(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])))"
    match = re.fullmatch(rf"(?:{word}){gap}(.+)|(.+?){gap}(?:{word})", heading, re.I)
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
    doubts, slips = {}, len(cells) // _ROWS_FOR_A_SLIP  # so few bad cells are refused one by one
    for name, column in values.items():
        seen = column.dropna()
        if matches(rf"{MEASURE}|unnamed\s.*", name) or usual([name], "exposure"):
            doubts[name] = "has the heading of an exposure or a covariate, or none"
        elif len(counts) == 1:
            continue
        elif len(odd := seen[np.isinf(seen) | (seen < 0) | (seen != seen.round())]) > slips:
            row = odd.index[0]
            doubts[name] = f"holds {_cells.text(cells[name][row])!r} in row {row}, not a count"
        elif matches(TOTAL, name) or _adds_up(values, name):
            doubts[name] = "looks like a total"
        elif usual([name], "count"):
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
            f"{option('count', sure or counts)}. The others are kept as covariates, unless one "
            f"has a usual heading for exposure or is named with {option('exposure', 'NAME')}."
        )
