"""Dates, as people and spreadsheets write them. A time of day or a zone never moves the date."""

import datetime as dt
import re

import numpy as np
import pandas as pd

from ..base.limits import MAX_DAYS
from . import cells as _cells

UNIT = "datetime64[us]"

_NO_DATE = np.iinfo(np.int64).min  # NaT, as an integer
_EPOCH = dt.date(1970, 1, 1).toordinal()
_SERIAL_1970, _SERIAL_2100, _SERIAL_9999 = 25_569, 73_051, 2_958_101
_MONTHS = "january february march april may june july august september october november december"
_NOISE = re.compile(
    r"(?<=\d)([t:]|[\s,]+(at )?)\d{1,2}:\d\d.*|(?<=\d{8})t?\d{6}(z|[+-][\d:]+)?$"  # time of day
    r"|(?<=\d{4}-\d\d-\d\d)\s*(z|utc|[+-]\d\d:?\d\d)$"  # zone
    r"|\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b"
)
_ORDER = "dayfirst=True or dayfirst=False (on the command line, --dayfirst or --monthfirst)"


def _day(year: str, month: str | int, day: str) -> int:
    """Return days since 1970. Two-digit years run from 1969 to 2068, as in POSIX."""
    century = {4: 0, 2: 1900 if year >= "69" else 2000}
    try:
        return dt.date(century[len(year)] + int(year), int(month), int(day)).toordinal() - _EPOCH
    except (KeyError, ValueError, OverflowError):
        return _NO_DATE


def _readings(cell: object) -> tuple[int, int, int]:
    """Return a cell read day first, month first and year first; most give one date thrice."""
    word = _NOISE.sub("", _cells.text(cell).casefold())
    parts = re.findall(r"\d+|[^\W\d]+", word)
    day = _NO_DATE
    if re.fullmatch(r"\d{8}(\.0*)?", word):
        day = _day(word[:4], word[4:6], word[6:8])
    elif re.fullmatch(r"\d{5,7}([.,]\d*)?", word):
        serial = int(parts[0])
        if _SERIAL_1970 <= serial < _SERIAL_2100 or _SERIAL_9999 <= serial < _SERIAL_9999 + 365:
            day = serial - _SERIAL_1970
    elif len(parts) == 3:
        a, b, c = parts
        name = b if b.isalpha() else a
        months = [n for n, month in enumerate(_MONTHS.split(), 1) if month.startswith(name)]
        if len(name) >= 3 and months:
            a = a if name == b else b
            day = _day(a, months[0], c) if len(a) == 4 else _day(c, months[0], a)
            return day, day, _day(a, months[0], c)
        if len(a) != 4:
            return _day(c, b, a), _day(c, a, b), _day(a, b, c)
        day = _day(a, b, c)
    return day, day, day


def is_date(cell: object) -> bool:
    """Say whether a cell is a date that could not be taken for a number."""
    return max(_readings(cell)) != _NO_DATE and np.isinf(_cells.number(cell, "."))


def days(column: pd.Series, dayfirst: bool | None, strict: bool = True) -> np.ndarray:
    """Return a column as datetime64[D]. Unless `strict`, a minority of bad cells become NaT."""
    if dayfirst not in (None, True, False):
        raise ValueError(f"dayfirst must be True, False or None, not {dayfirst!r}.")
    if column.dtype.kind == "M":
        found = pd.DatetimeIndex(column).tz_localize(None).to_numpy().astype("datetime64[D]")
    else:
        found = _parse(column, dayfirst).view("datetime64[D]")
    bad = np.isnat(found)
    if strict or 2 * bad.sum() > len(bad):
        order = "" if dayfirst is None else f" with dayfirst={dayfirst}"
        _cells.refuse(
            column,
            bad,
            f"is not a date{order}. Write it like 2006-01-31 (a day, not a weekly or monthly "
            "period), or delete the row if it holds totals or a note",
        )
    return found


def _parse(column: pd.Series, dayfirst: bool | None) -> np.ndarray:
    codes, values = _cells.distinct(column)
    # Millions of distinct time stamps are only thousands up to their first colon.
    hours = pd.Series([str(value).partition(":")[0] for value in values])
    codes = pd.factorize(hours)[0][codes]
    values = [values[at] for at in hours.drop_duplicates().index]
    dmy, mdy, ymd = np.array([_readings(value) for value in values]).T
    only_dmy, only_mdy = (dmy != mdy) & (mdy == _NO_DATE), (dmy != mdy) & (dmy == _NO_DATE)
    found = dmy if (only_dmy.any() if dayfirst is None else dayfirst) else mdy
    valid = found != _NO_DATE

    def refuse(bad: np.ndarray, cause: str) -> None:
        _cells.refuse(column, bad[codes], cause)

    if dayfirst is None:
        if only_dmy.any() and only_mdy.any():
            other = values[only_dmy.argmax()]
            refuse(only_mdy, f"is month first, but {other!r} is day first. Mend one; see {_ORDER}")
        year_first = valid.any() and (ymd[valid] != _NO_DATE).all()
        if year_first and np.ptp(ymd[valid]) < np.ptp(found[valid]):
            refuse(valid, f"may start with its year. Write years in full, or give {_ORDER}")
        if not (only_dmy | only_mdy).any():
            refuse(dmy != mdy, f"may be day first or month first. Say which with {_ORDER}")
    # A spreadsheet set to the other order converts the dates it can, wrongly, and leaves the rest.
    converted = [value.day for value in values if isinstance(value, dt.date)]
    if converted and max(converted) <= 12:
        refuse(
            only_dmy | only_mdy,
            "is text among date cells, whose day and month a spreadsheet may have swapped. "
            "Import the column again as text",
        )
    return found[codes]


def one_day(name: str, value: object) -> np.datetime64:
    """Return an argument as a day, refusing one that depends on the order of day and month."""
    dmy, mdy, _ = _readings(value)
    if dmy != mdy or dmy == _NO_DATE:
        raise ValueError(f"{name} must be a date such as '2010-12-31', not {value!r}.")
    return np.datetime64(dmy, "D")


def check_span(column: pd.Series, found: np.ndarray) -> None:
    """Refuse dates that span too many days, quoting the one farthest from the rest."""
    number = found.astype(np.int64)
    if np.ptp(number) >= MAX_DAYS:
        distance = np.abs(number - np.median(number))
        _cells.refuse(
            column,
            distance == distance.max(),
            f"makes the dates span {np.ptp(number) + 1:,} days; the limit is {MAX_DAYS:,}. "
            "Is the year mistyped? Mend or delete the row",
        )
