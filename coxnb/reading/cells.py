"""Headings, names and numbers, as people and spreadsheets write them.

A column is a Series whose index holds the row numbers that messages quote. Text is parsed once
for each distinct value.
"""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np
import pandas as pd

from ..base.limits import MAX_ROWS, MAX_SEGMENTS

EMPTY = {"", "-", ".", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "none"}

# The usual headings, as patterns for `plain(heading)`. Each key is also the option that names one.
USUAL = {
    "date": r"dates?|day|datum|fecha|jour|ds|(date ?)?time(stamp)?|date of (loss|accident)"
    r"|(accident|claim|event|incident|loss|occurrence) ?(date|day|dt)|occurred",
    "segment": r"segments?|state|region|territory|province|borough|line|lob|line of business"
    r"|class|cover|peril|product|portfolio|group|series|variable",
    "count": r"counts?|n|y|value|number|anzahl|claim ?(counts?|nb|numbers)"
    r"|((n|nb|no|num|number|total) ?(of )?)?claims",
    "exposure": r"((earned|total|risk|daily) ?)?expo(sures?)?( .*)?|pif|in ?force"
    r"|(policy|vehicle) ?(count|days|years)"
    r"|((n|no|num|number) ?(of )?)?policies( ?in ?force)?",
    "reported": r"(report(ed|ing)?|notifi(ed|cation)|received)( ?(date|dt|on))?"
    r"|date (of )?(report(ed)?|received)",
    "catastrophe": r"(is ?)?cat(astrophe)?( ?(flag|code|id|indicator|event))?",
    "inception": r"(policy ?)?(inception|start|effective)( ?(date|dt))?",
    "expiry": r"(policy ?)?(expiry|expiration|end)( ?(date|dt))?",
    "premium": r"(gross ?)?(written ?)?premium|gwp",
    "sum_insured": r"(total ?)?sum ?insured|tsi",
    "excess": r"(total ?)?(excess|deductible)",
}

_NUMBER = {
    mark: re.compile(
        rf"[+-]?(([1-9]\d{{0,2}}(,\d\d)*([{group}\s'\u2019]\d{{3}})+|\d+)([{mark}]\d*)?"
        rf"|[{mark}]\d+)([eE][+-]?\d+)?"
    )
    for mark, group in (".,", ",.")
}
_AMOUNT = re.compile(r"\W*([a-z]{1,3}\W*)?\d[\d\W]*(e[+-]?\d+|[a-z]{1,3}\W*)?")
_POSITIVE = re.compile(r"[^-\u2212(1-9]*[1-9][^-]*(e-\d+)?")  # not -5, (5), 5- or 0


def option(name: str, *values: object) -> str:
    """Spell an option, with each of its values, for Python and for the command line."""
    flag = "--" + name.replace("_", "-")
    python = " or ".join(f"{name}={value!r}" for value in values)
    shell = " or ".join(f"{flag} {' '.join(v) if isinstance(v, list) else v}" for v in values)
    return f"{python} (on the command line, {shell})"


def refuse(column: pd.Series, bad: np.ndarray, cause: str) -> None:
    """Raise an error that quotes the first bad cell, if there is one."""
    if bad.any():
        at, count = int(bad.argmax()), int(bad.sum())
        more = f" (the first of {count:,})" if count > 1 else ""
        value = text(column.iloc[at])[:60]
        raise ValueError(
            f"Row {column.index[at]}{more}, column {column.name!r}: {value!r} {cause}."
        )


def text(cell: object) -> str:
    """Return a cell as trimmed text: 7.0 is '7', and a missing value is ''."""
    if isinstance(cell, str):
        return unicodedata.normalize("NFC", cell).strip().strip("\u200b\ufeff")
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return "" if pd.isna(cell) is True else str(cell)


def plain(heading: str) -> str:
    """Return a heading in lower case, with single spaces for its punctuation."""
    return re.sub(r"[\W_]+", " ", heading.casefold()).strip()


def distinct(column: pd.Series) -> tuple[np.ndarray, list]:
    """Return codes and values such that ``values[codes]`` is the column, with '' if missing."""
    try:
        codes, values = pd.factorize(column)
    except TypeError:
        raise ValueError(f"Column {column.name!r} must hold one value in each cell.") from None
    return codes, [*values.tolist(), ""]


def empty(column: pd.Series, words: set[str] = EMPTY) -> np.ndarray:
    """Return which cells are missing or hold one of `words`."""
    codes, values = distinct(column)
    return np.array([text(value).casefold() in words for value in values])[codes]


def flat(frame: pd.DataFrame) -> pd.DataFrame:
    """Return `frame` with text headings, all data in columns, row numbers and no blank rows."""
    if not isinstance(frame, pd.DataFrame):
        raise ValueError(f"Expected a pandas DataFrame, not {type(frame).__name__}.")
    if len(frame) > MAX_ROWS:
        raise ValueError(f"The table has {len(frame):,} rows; the limit is {MAX_ROWS:,}.")
    parts = [name if isinstance(name, tuple) else (name,) for name in frame.columns]
    names = [" ".join(map(text, part)).strip() for part in parts]
    names = [name or f"Unnamed: {at}" for at, name in enumerate(names)]
    if twice := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"Two columns are called {twice[0]!r}. Rename or delete one.")
    frame, index = frame.set_axis(names, axis=1), frame.index
    if index.dtype.kind not in "iu" or index.name is not None or not index.is_unique:
        frame = frame.reset_index(drop=True)
        for level, name in enumerate(index.names):
            values = index.get_level_values(level)
            if text(name) not in names and (name is not None or values.dtype.kind not in "iu"):
                frame[text(name) or f"Unnamed: index {level}"] = values
    blank = np.arange(len(frame))
    for _, column in frame.items():
        cells = column.iloc[blank]
        blank = blank[empty(cells, {""}) if column.dtype.kind == "O" else cells.isna().to_numpy()]
        if not len(blank):
            return frame
    return frame.drop(index=frame.index[blank])


def find(headings: Iterable[str], role: str, given: str | None, need: bool = False) -> str | None:
    """Return the column that the user named for `role`, or else the one with a usual name."""
    headings = list(headings)
    if given is not None:
        found = [name for name in headings if name == text(given)]
        found = found or [name for name in headings if plain(name) == plain(text(given))]
    else:
        found = [name for name in headings if plain(name) == plain(role)]
        found = found or [name for name in headings if re.fullmatch(USUAL[role], plain(name))]
    if len(found) > 1:
        raise ValueError(
            f"Each of {found} could be the {role} column. Choose with {option(role, found[0])}."
        )
    if not found and (need or given is not None):
        what = f"{role} column" if given is None else f"column {given!r}"
        raise ValueError(
            f"There is no {what} among {headings[:20]}. Name it with {option(role, 'NAME')}."
        )
    return found[0] if found else None


def segments(column: pd.Series) -> tuple[np.ndarray, list[str]]:
    """Return the sorted segment names, after each row's position among them."""
    codes, values = distinct(column)
    labels = [text(value) for value in values]
    names = sorted(set(labels) - {""})
    if len(names) > MAX_SEGMENTS:
        raise ValueError(
            f"Column {column.name!r} names {len(names):,} segments; the limit is {MAX_SEGMENTS}. "
            f"Merge some, or choose another column with {option('segment', 'NAME')}."
        )
    codes = np.array([names.index(label) if label else -1 for label in labels], np.int8)[codes]
    refuse(column, codes < 0, "names no segment (pandas.read_csv reads the name NA as missing)")
    return codes, names


def number(cell: object, mark: str) -> float:
    """Return a cell's value with `mark` as the decimal mark: NaN if empty, inf if no number."""
    if isinstance(cell, int | float) and not isinstance(cell, bool):
        return float(cell)
    word = text(cell).replace("\u2212", "-")
    if _NUMBER[mark].fullmatch(word):
        return float(re.sub(rf"[^\deE+{mark}-]", "", word).replace(",", "."))
    return np.nan if word.casefold() in EMPTY else np.inf


def _readings(column: pd.Series, marks: str) -> dict[str, np.ndarray]:
    if column.dtype.kind in "iuf":
        return dict.fromkeys(marks, column.to_numpy(float, na_value=np.nan))
    codes, values = distinct(column)
    return {mark: np.array([number(value, mark) for value in values])[codes] for mark in marks}


def decimal_mark(frame: pd.DataFrame) -> str | None:
    """Return the decimal mark, if some columns can be read with only it and none contradicts."""
    shown = set()
    for name in frame:
        fits = [m for m, v in _readings(frame[name], ".,").items() if not np.isinf(v).any()]
        if len(fits) == 1:
            shown.add(fits[0])
    return shown.pop() if len(shown) == 1 else None


def rough(column: pd.Series) -> np.ndarray:
    """Return the reading of a column that gives most numbers, then most whole ones, unchecked."""
    readings = _readings(column, ".,").values()
    return min(readings, key=lambda v: (np.isinf(v).sum(), (v != v.round()).sum()))


def is_numeric(column: pd.Series) -> bool:
    """Say whether every cell is a number or empty."""
    return not np.isinf(rough(column)).any()


def numbers(column: pd.Series, decimal: str | None, likely: str | None = None) -> np.ndarray:
    """Return a column as floats, NaN where empty.

    `decimal` is the user's mark. `likely` is the table's, used where the column could have either.
    """
    readings = _readings(column, decimal or ".,")
    mark = min(readings, key=lambda m: (np.isinf(readings[m]).sum(), m != likely))
    values = readings[mark]
    refuse(column, np.isinf(values), f"is not a finite number with {mark!r} as the decimal mark")
    if decimal is None and likely is None and not np.isinf(readings[","]).any():
        refuse(
            column,
            np.abs(values - readings[","]) > 0,
            "may have a decimal mark or a thousands separator. "
            f"Give the decimal mark with {option('decimal', '.', ',')}",
        )
    return values


def is_positive(column: pd.Series) -> np.ndarray:
    """Return which amounts are above zero, which no decimal mark or currency sign changes."""
    if column.dtype.kind in "iuf":
        return column.to_numpy(float, na_value=np.nan) > 0
    codes, values = distinct(column)
    words = [text(value).casefold() for value in values]
    known = [word in EMPTY or bool(_AMOUNT.fullmatch(word)) for word in words]
    refuse(column, ~np.array(known)[codes], "is not an amount")
    return np.array([bool(_POSITIVE.fullmatch(word)) for word in words])[codes]
