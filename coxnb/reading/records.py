"""Daily counts and exposure from claim and policy records."""

import os
import re
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from ..base.limits import MAX_DAYS, warn
from . import cells as _cells
from . import dates as _dates
from .cells import USUAL, find, option, plain, refuse
from .delays import Delays, estimate_delays
from .files import _read_table
from .table import _ONLY_SEGMENT, as_counts

_YEAR_9999 = np.datetime64("9999-01-01")
_NO_FLAG = _cells.EMPTY | {"0", "0.0", "false", "f", "n", "no"}


@dataclass(frozen=True, eq=False)
class Records:
    """What `read_records` makes of claim and policy records.

    Attributes
    ----------
    counts : DataFrame
        The standard table of daily counts, with the policies in force as exposure.
    report : DataFrame
        Columns ``table``, ``rule``, ``column`` and ``rows``: how many rows each rule dropped, and
        how many were kept. A row counts under the first rule that it breaks, so each table's rows
        add up. A rule with no ``column`` found none to apply to.
    delays : Delays or None
        The reporting delays, if a valuation date was given.
    """

    counts: pd.DataFrame
    report: pd.DataFrame
    delays: Delays | None


class _Sieve:
    """One table of records, the rows of it that are still kept, and the rules applied so far."""

    def __init__(self, name: str, frame: pd.DataFrame) -> None:
        self.name, self.frame = name, _cells.flat(frame)
        self.kept = np.ones(len(self.frame), bool)
        self.lines: list[tuple[str, str, str, int]] = []

    def drop(self, rule: str, column: str | None, bad: np.ndarray | bool) -> None:
        self.lines.append((self.name, rule, column or "", int((self.kept & bad).sum())))
        self.kept &= np.logical_not(bad)
        if not self.kept.any():
            dropped = {rule: rows for _, rule, _, rows in self.lines if rows}
            raise ValueError(f"No {self.name} are left. Rows dropped: {dropped}.")

    def column(self, name: str) -> pd.Series:
        return self.frame[name][self.kept]

    def segments(self, name: str | None) -> tuple[np.ndarray, list[str]]:
        if name is None:
            return np.zeros(self.kept.sum(), np.int8), [_ONLY_SEGMENT]
        return _cells.segments(self.column(name))

    def report(self) -> list[tuple[str, str, str, int]]:
        return [*self.lines, (self.name, "kept", "", int(self.kept.sum()))]


def read_records(
    claims: pd.DataFrame | str | os.PathLike[str],
    policies: pd.DataFrame | str | os.PathLike[str] | None = None,
    *,
    start: object = None,
    end: object = None,
    valuation: object = None,
    bad_rows: str | None = None,
    date: str | None = None,
    segment: str | None = None,
    reported: str | None = None,
    catastrophe: str | None = None,
    inception: str | None = None,
    expiry: str | None = None,
    premium: str | None = None,
    sum_insured: str | None = None,
    excess: str | None = None,
    dayfirst: bool | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Records:
    """Turn one row a claim and one row a policy into daily counts and policies in force.

    Catastrophe claims are dropped, as are policies without a positive premium, sum insured and
    excess, and records with invalid dates.

    Parameters
    ----------
    claims, policies : DataFrame or path
        A policy is in force from its inception day to its expiry day, both included. Without
        `policies`, the exposure is 1.
    start, end : date, optional
        The first and last day to count. By default, those of the first and last claim, whether
        or not it is a catastrophe claim; with `valuation`, that is the default `end`.
    valuation : date, optional
        The day of the extract, or an earlier day at which to cut it. Later reports are dropped,
        and delays are estimated from the rest.
    bad_rows : {"drop"}, optional
        Drop and report claims with no report date, or one before their occurrence.
    date, reported, catastrophe : str, optional
        Columns of `claims` that lack the usual names: occurrence date, report date and flag.
    inception, expiry, premium, sum_insured, excess : str, optional
        The same for `policies`.
    segment : str, optional
        The same for both tables.
    dayfirst, encoding, sheet : optional
        As in `read_counts`, for both tables.

    Returns
    -------
    Records
    """
    if bad_rows not in (None, "drop"):
        raise ValueError(f"bad_rows must be 'drop' or None, not {bad_rows!r}.")
    amounts = {"premium": premium, "sum_insured": sum_insured, "excess": excess}

    def is_amount(heading: str) -> bool:
        usual = any(re.fullmatch(USUAL[role], plain(heading)) for role in amounts)
        return usual or heading in amounts.values()

    def load(name: str, source: pd.DataFrame | str | os.PathLike[str]) -> _Sieve:
        if not isinstance(source, pd.DataFrame):
            source = _read_table(source, encoding, sheet, is_amount)
        return _Sieve(name, source)

    claim = load("claims", claims)
    date = str(find(claim.frame, "date", date, need=True))
    occurred = _dates.days(claim.frame[date], dayfirst, strict=False)
    claim.drop("invalid date", date, ~(occurred < _YEAR_9999))
    cutoff = None if valuation is None else _dates.one_day("valuation", valuation)
    if cutoff is not None:
        notified = _report_days(claim, reported, occurred, cutoff, dayfirst, bad_rows)
    days = _window(claim.column(date), occurred[claim.kept], start, end, cutoff)
    flag = find(claim.frame, "catastrophe", catastrophe)
    claim.drop("catastrophe", flag, flag is not None and ~_cells.empty(claim.frame[flag], _NO_FLAG))
    claim.drop("outside the window", date, (occurred < days[0]) | (occurred > days[-1]))
    occurred = occurred[claim.kept]
    by = find(claim.frame, "segment", segment)
    codes, names = claim.segments(by)
    lines, at = claim.report(), (occurred - days[0]).astype(np.int64)

    in_force = dict.fromkeys(names, np.ones(len(days)))
    if policies is not None:
        policy = load("policies", policies)
        first, last = _policy_days(policy, amounts, inception, expiry, dayfirst, days)
        shared = segment if segment is None or plain(segment) in map(plain, policy.frame) else None
        groups = policy.segments(by and find(policy.frame, "segment", shared, need=True))
        in_force = dict.fromkeys(names, np.zeros(len(days))) | _in_force(first, last, *groups, days)
        lines += policy.report()
    codes = np.searchsorted(sorted(in_force), names)[codes]
    names = sorted(in_force)
    exposure = np.array([in_force[name] for name in names])
    if (bare := exposure[codes, at] == 0).any():
        refuse(
            claim.column(date),
            bare,
            f"is a claim on a day when segment {names[codes[bare.argmax()]]!r} has no policy in "
            f"force. Mend it, or narrow the window with {option('start', 'DATE')} and "
            f"{option('end', 'DATE')}",
        )
    tally = np.bincount(codes * len(days) + at, minlength=exposure.size).reshape(exposure.shape)
    return Records(
        _table(names, days, tally, exposure, to_the_end=cutoff is not None),
        pd.DataFrame(lines, columns=["table", "rule", "column", "rows"]),
        None
        if cutoff is None
        else estimate_delays(occurred, notified[claim.kept], codes, names, cutoff),
    )


def _window(
    column: pd.Series,
    occurred: np.ndarray,
    start: object,
    end: object,
    cutoff: np.datetime64 | None,
) -> np.ndarray:
    """Return the days to count."""
    first = occurred.min() if start is None else _dates.one_day("start", start)
    last = occurred.max() if cutoff is None else cutoff
    last = last if end is None else _dates.one_day("end", end)
    if cutoff is not None and last > cutoff:
        raise ValueError(f"end, {last}, is after the valuation date, {cutoff}.")
    inside = (occurred >= first) & (occurred <= last)
    if inside.any():
        _dates.check_span(column[inside], occurred[inside])
    if not 0 <= (last - first).astype(np.int64) < MAX_DAYS:
        raise ValueError(
            f"The window runs from {first} to {last}, but must hold from 1 to {MAX_DAYS:,} days. "
            "Check start, end and valuation."
        )
    seen = np.unique(np.r_[first, occurred[inside], last])
    for before, after in pairwise(seen):
        if (after - before).astype(np.int64) > 366:
            message = f"There are no claims between {before} and {after}. Is a year mistyped?"
            warn(message, stacklevel=3)
    return np.arange(first, last + 1)


def _report_days(
    claim: _Sieve,
    name: str | None,
    occurred: np.ndarray,
    cutoff: np.datetime64,
    dayfirst: bool | None,
    bad_rows: str | None,
) -> np.ndarray:
    """Return each claim's report day, checked for the claims still kept."""
    column = claim.frame[find(claim.frame, "reported", name, need=True)]
    found = _dates.days(column, dayfirst, strict=False)
    claim.drop("reported after the valuation", str(column.name), found > cutoff)
    for rule, bad, cause in [
        ("invalid report date", np.isnat(found), "is not a report date"),
        ("reported before it occurred", found < occurred, "is a report before the occurrence"),
    ]:
        if bad_rows is None:
            remedy = f"Mend it, or leave out such rows with {option('bad_rows', 'drop')}"
            refuse(column, claim.kept & bad, f"{cause}. {remedy}")
        claim.drop(rule, str(column.name), bad)
    return found


def _policy_days(
    policy: _Sieve,
    amounts: dict[str, str | None],
    inception: str | None,
    expiry: str | None,
    dayfirst: bool | None,
    days: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Apply the rules for policies, and return the first and last day of those kept."""
    for role, given in amounts.items():
        name = find(policy.frame, role, given)
        bad = name is not None and ~_cells.is_positive(policy.frame[name])
        policy.drop(f"{plain(role)} not positive", name, bad)
    inception = find(policy.frame, "inception", inception, need=True)
    expiry = find(policy.frame, "expiry", expiry, need=True)
    first = _dates.days(policy.frame[inception], dayfirst, strict=False)
    last = _dates.days(policy.frame[expiry], dayfirst, strict=False)
    policy.drop("invalid inception", inception, ~(first < _YEAR_9999))
    policy.drop("invalid expiry", expiry, ~(last < _YEAR_9999))
    policy.drop("inception after expiry", inception, first > last)
    policy.drop("outside the window", inception, (last < days[0]) | (first > days[-1]))
    return first[policy.kept], last[policy.kept]


def _in_force(
    first: np.ndarray, last: np.ndarray, codes: np.ndarray, names: list[str], days: np.ndarray
) -> dict[str, np.ndarray]:
    """Count each segment's policies in force: a running sum of those that start and end."""
    width = len(days) + 1

    def on(day: np.ndarray) -> np.ndarray:
        cell = codes * np.int64(width) + (day - days[0]).astype(np.int64).clip(0, len(days))
        return np.bincount(cell, minlength=len(names) * width).reshape(-1, width)

    return dict(zip(names, (on(first) - on(last + 1)).cumsum(axis=1)[:, :-1], strict=True))


def _table(
    names: list[str], days: np.ndarray, tally: np.ndarray, exposure: np.ndarray, to_the_end: bool
) -> pd.DataFrame:
    """Return the standard table, each segment from its first day with exposure to its last."""
    begun = exposure.cumsum(axis=1) > 0
    ended = exposure[:, ::-1].cumsum(axis=1)[:, ::-1] == 0
    code, at = np.nonzero(begun & (to_the_end | ~ended))
    columns = {"date": days[at], "segment": np.array(names)[code]}
    return as_counts(
        pd.DataFrame({**columns, "count": tally[code, at], "exposure": exposure[code, at]})
    )
