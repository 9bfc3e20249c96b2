"""What a row of a table is: a day's counts, a claim, a payment on a claim, or a policy.

`row_kind` decides that for every reader, from all of the columns. Only an option that names a
column bears on it.
"""

from dataclasses import dataclass, field
from enum import Enum

import numpy as np
import pandas as pd

from . import cells as _cells
from . import dates as _dates
from .headings import NUMBER, Named, listed, matches, option, quoted, usual

LISTING = "coxnb.read_records (on the command line, --records)"
COARSE_STEPS = [7, 14, *range(28, 34), *range(89, 94), 365, 366]  # days between weekly rows, ...
MEASURE = (
    r"(.*\s)?(year|month|week|weekday|weekend|dow|day|holiday|trend|rain|rainfall|precipitation"
    r"|temp|temperature|premium|amount|cost|paid|incurred|exposure|policies|vehicles)s?(\s.*)?"
)
_DETAIL = (
    r"(.*\s)?(amt|payment|reserve|outstanding|recovery|loss|severity|excess|deductible|insured"
    r"|betrag|montant|importe|age|postcode|zip|code|id|policy|hour|delay|lag|status|flag)(\s.*)?"
    r"|unnamed.*|index|row|nr"
)
_VAGUE_COUNT = "n|y|value|number|freq(uency)?"  # in a listing, these may be something else
_FEW = 0.1  # a share of rows that may be slips
_SAMPLE = 5_000
_LONG = 14  # days on which a listing would not have the same number of rows by chance


class Row(Enum):
    """What a row is, in the words of the messages."""

    DAY = "a day's counts"
    CLAIM = "a claim"
    PAYMENT = "a payment on a claim"
    POLICY = "a policy"
    UNSURE = "a claim, or a day's counts"


@dataclass(frozen=True)
class Kind:
    """What a row is, and why."""

    row: Row
    reason: str
    counts: list[str] = field(default_factory=list)  # the columns that hold or may hold counts
    claims: list[str] = field(default_factory=list)  # those that tell claims apart
    doubt: str = ""  # a warning for whoever counts each row as a claim

    def error(self) -> ValueError:
        """Return the error for a reader that was given this kind of table and needs another."""
        counts = f"name their columns with {option('count', self.counts or 'NAME')}"
        if len(self.counts) == 1:
            counts = f"add them up with {adding_up(self.counts[0])}"
        remedy = {
            Row.POLICY: "Give it beside the claims, as `policies` (on the command line, after "
            "--policies).",
            Row.UNSURE: f"For one row a claim, use {LISTING}. For counts, {counts}.",
        }.get(self.row, f"Read it with {LISTING}.")
        verb = "may be" if self.row is Row.UNSURE else "is"
        return ValueError(f"Each row {verb} {self.row.value}: {self.reason}. {remedy}")


def adding_up(count: str) -> str:
    """Spell the way to add a column of counts up by day."""
    shell = f"--records --count {quoted(count)}"
    return f"coxnb.read_records and count={count!r} (on the command line, {shell})"


def _claim_columns(frame: pd.DataFrame, given: Named) -> list[str]:
    """Return the columns that tell claims apart. Of several usual ones, it is the coarsest."""
    if given is not None:
        return listed(frame, "claim", given)
    found = [name for name in usual(frame, "claim") if not _cells.empty(_sample(frame[name])).all()]
    return sorted(found, key=lambda name: frame[name].nunique())[:1]


def row_kind(
    frame: pd.DataFrame,
    *,
    date: Named = None,
    segment: Named = None,
    count: Named = None,
    claim: Named = None,
    reported: Named = None,
    dayfirst: bool | None = None,
) -> Kind:
    """Decide what each row of a flat table is."""
    headed = [] if count is False else usual(frame, "count")
    counts = listed(frame, "count", count) or [n for n in headed if not matches(_VAGUE_COUNT, n)]
    ids = _claim_columns(frame, claim)
    reports = listed(frame, "reported", reported)
    reports = reports or [n for n in usual(frame, "reported") if _dates.holds_dates(frame[n])]
    if counts and not ids and not reports and not usual(frame, "expiry"):
        return Kind(Row.DAY, f"{counts[0]!r} holds counts", counts)
    terms = usual(frame, "inception")[:1] + usual(frame, "expiry")[:1]
    if len(terms) == 2 and not (date or ids or reports or usual(frame, "occurred")):
        others = [name for name in frame if name not in terms and _dates.holds_dates(frame[name])]
        if not others and not usual(frame, "date"):
            return Kind(Row.POLICY, f"it runs from {terms[0]!r} to {terms[1]!r}")
        if not counts:
            return Kind(Row.UNSURE, f"or a policy, from {terms[0]!r} to {terms[1]!r}")

    dated = _dates.date_columns(frame, "occurred" if ids or reports else "date", date)
    days = _dates.days(_dates.date_cells(frame, dated), dayfirst)
    reports = [] if reports == dated else reports
    by = listed(frame, "segment", segment) or usual(frame, "segment")
    frame, days = frame[~np.isnat(days)], days[~np.isnat(days)]
    if frame.empty:
        return Kind(Row.UNSURE, "there are no rows with a date", counts)
    repeated = pd.MultiIndex.from_arrays([days, *(frame[n] for n in by)]).duplicated().mean() > _FEW
    numbered = bool(ids) and (claim is not None or _identifies(frame[ids[0]], days))
    if counts and not repeated and (count or not numbered):
        return Kind(Row.DAY, f"{counts[0]!r} holds counts", counts)

    seen, rows = np.unique(days, return_counts=True)
    steps = np.diff(seen).astype(np.int64)
    unbroken = 2 * len(seen) > steps.sum() + 1 or np.isin(steps, COARSE_STEPS).mean() > 1 - _FEW
    if by and not repeated:  # a thin listing has claims on most days, but not in each segment
        each = pd.Series(days.view(np.int64)).groupby([_cells.distinct(frame[n])[0] for n in by])
        step = np.median(steps) if len(steps) else 1
        unbroken &= 2 * len(frame) > ((each.max() - each.min()) / step + 1).sum()
    even = unbroken and len(seen) >= _LONG and (rows != np.median(rows)).mean() < _FEW
    if numbered:
        if not _cells.empty(_sample(frame.loc[frame.duplicated(ids), ids[0]])).all():
            return Kind(Row.PAYMENT, f"{ids[0]!r} numbers the claims, and repeats", counts, ids)
        like_counts = unbroken and not (claim or repeated or reports) and _may_count(frame[ids[0]])
        if like_counts and (np.diff(_cells.rough(frame[ids[0]])) < 0).any():
            return Kind(Row.UNSURE, f"{ids[0]!r} may number the claims or count them", ids)
        return Kind(Row.CLAIM, f"{ids[0]!r} numbers the claims", counts, ids)
    if counts and not reports:
        return Kind(Row.DAY, f"{counts[0]!r} holds counts", counts)

    taken = [*dated, *by, *usual(frame, "catastrophe")]
    free = [n for n in frame if n not in taken and not matches(f"{MEASURE}|{_DETAIL}", n)]
    maybe = [name for name in free if _may_count(frame[name])]
    maybe = [name for name in maybe if name in headed] or maybe
    if maybe and not reports and (even or (unbroken and not repeated)):
        return Kind(Row.DAY, f"the days follow each other, and {maybe[0]!r} holds counts", maybe)
    doubt = "" if claim is not None else _payment_doubt(frame.drop(columns=taken), days)
    summed = maybe and (maybe[0] in headed or not (repeated or reports))
    if summed and count is None and not doubt:
        doubt = (
            f"Each row is counted as one claim, but {maybe[0]!r} may hold counts. Add it up, or "
            f"count the rows, with {option('count', maybe[0], False)}."
        )
    if reports and not (maybe and even):
        return Kind(Row.CLAIM, f"{' + '.join(reports)!r} holds report dates", counts, doubt=doubt)
    if maybe:
        against = "there are report dates" if reports else "days repeat or are absent"
        reason = f"{maybe[0]!r} may hold counts, but {against}"
        return Kind(Row.UNSURE, reason, maybe[:1] if repeated else maybe, doubt=doubt)
    if even:
        return Kind(Row.UNSURE, "every day has the same number of rows, but no column of counts")
    return Kind(Row.CLAIM, "no column holds counts", doubt=doubt)


def _payment_doubt(frame: pd.DataFrame, days: np.ndarray) -> str:
    """Return a warning if rows with no column of claim numbers look like payments.

    A claim number under another heading repeats, but only ever with one day of occurrence.
    """
    on_days = len(np.unique(days))
    for name, column in frame.items():
        if column.dropna().is_unique:
            continue
        filled = ~_cells.empty(column)
        rows = pd.DataFrame({"value": _cells.distinct(column)[0], "day": days})[filled]
        repeats = rows["value"].duplicated().sum()
        if repeats <= _FEW**2 * len(days) or _dates.holds_dates(column):
            continue
        named = matches(rf"(.*\s)?{NUMBER}(\s.*)?", name)
        if (named or len(rows) - repeats > on_days) and rows.duplicated().sum() > (
            1 - _FEW
        ) * repeats:
            return (
                f"Each row is counted as one claim, but {repeats:,} repeat the {name!r} and the "
                "date of another, as payments on a claim would. Count each once, or every row, "
                f"with {option('claim', name, False)}."
            )
    if payments := usual(frame, "payment"):
        return (
            f"Each row is counted as one claim, but {payments[0]!r} suggests payments. Name the "
            f"column of claim numbers, or count every row, with {option('claim', 'NAME', False)}."
        )
    return ""


def _sample(column: pd.Series) -> pd.Series:
    """Return enough of a column's cells to show what it holds."""
    filled = column.dropna()
    return filled.iloc[:: 1 + len(filled) // _SAMPLE]


def _identifies(column: pd.Series, days: np.ndarray) -> bool:
    """Say whether a column such as 'claim number' names claims, and does not count them."""
    days_of = pd.Series(days).groupby(_cells.distinct(column)[0]).nunique()
    return not _may_count(column) or (days_of > 1).mean() < _FEW


def _may_count(column: pd.Series) -> bool:
    """Say whether most of a column's filled cells are whole numbers."""
    values = _cells.rough(_sample(column))
    values = values[~np.isnan(values)]
    return bool(2 * (np.isfinite(values) & (values == values.round())).sum() > len(values))
