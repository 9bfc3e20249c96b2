"""Which columns divide a table into segments, and each row's segment."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd

from ..base.limits import MAX_SEGMENTS, warn
from . import cells as _cells
from .headings import Named, ambiguous, listed, option, usual
from .sieve import Sieve

ONLY = "all"  # the name of a single series that has none
JOIN = "/"  # between the parts of a name that is made of several columns
_ERROR = r"#(REF!|N/A|VALUE!|NAME\?|DIV/0!|NUM!|NULL!)"


def segment_columns(
    frame: pd.DataFrame, given: Named, among: Iterable[str], days: np.ndarray | None = None
) -> list[str]:
    """Return the segment columns. With `days`, a segment must have only one row for each."""
    if given is not None:
        return listed(among, "segment", given)
    found = usual(among, "segment")
    if len(found) > 1:
        ways = [way for way in [*([name] for name in found), found] if divides(frame, way, days)]
        raise ambiguous("segment", found, [*(w[0] if len(w) == 1 else w for w in ways), False])
    return found


def divides(frame: pd.DataFrame, names: list[str], days: np.ndarray | None) -> bool:
    """Say whether columns make few enough segments, each with one row for any of `days`."""
    codes = frame.groupby(names, sort=False, dropna=False, observed=True).ngroup().to_numpy()
    once = days is None or not pd.MultiIndex.from_arrays([codes, days]).has_duplicates
    return codes.max() < MAX_SEGMENTS and once


def labels(
    sieve: Sieve,
    names: list[str],
    spell: Callable[[object], str] = _cells.narrow,
    among: np.ndarray | bool = True,
) -> pd.Categorical:
    """Return each row's segment. A row that is kept, and `among` those that count, needs one."""
    if not names:
        return pd.Categorical.from_codes(np.zeros(len(sieve.frame), np.int8), [ONLY])

    def join(*cells: object) -> str:
        parts = [spell(cell) for cell in cells]
        known = all(part and not re.fullmatch(_ERROR, part) for part in parts)
        return JOIN.join(parts) if known else ""

    column = sieve.frame[names[0]] if len(names) == 1 else _cells.joined(sieve.frame, names, join)
    codes, values = _cells.distinct(column)
    spelled = [join(value) for value in values]
    if spell is _cells.narrow:
        spelled = _one_width(spelled)
    found = pd.Categorical(spelled)[codes]
    cause = "names no segment (pandas.read_csv reads the name NA as missing)"
    pooled = f"make one series with {option('segment', False)}" * (sieve.name != "rows")
    sieve.reject("no segment", column, among & (found == ""), cause, pooled)
    return found


def _one_width(names: list[str]) -> list[str]:
    """Give one spelling to names that differ only in the width of their letters."""
    usual_forms = [unicodedata.normalize("NFKC", name) for name in names]
    spellings = Counter(form for form, _ in set(zip(usual_forms, names, strict=True)))
    return [f if spellings[f] > 1 else name for f, name in zip(usual_forms, names, strict=True)]


def check_segments(names: list[str], columns: list[str]) -> None:
    """Refuse too many segments, and warn of one that is spelled two ways."""
    if len(names) > MAX_SEGMENTS:
        raise ValueError(
            f"Column {' + '.join(columns)!r} names {len(names):,} segments; the limit is "
            f"{MAX_SEGMENTS}. Merge some, or make one series with {option('segment', False)}."
        )
    seen: dict[str, str] = {}
    for name in sorted(names):
        spelling = re.sub(r"\s+", " ", unicodedata.normalize("NFKC", name).casefold()).rstrip(".")
        if (first := seen.setdefault(spelling, name)) != name:
            warn(f"{first!r} and {name!r} are taken as two segments; are they one?", stacklevel=4)
