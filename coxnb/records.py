"""Claim and policy records: daily counts and exposure from them, and synthetic ones to try."""

import os
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from . import _cells, _dates
from ._cells import USUAL, find, option, plain, refuse
from ._limits import MAX_DAYS, MAX_ROWS, CoxnbWarning, positive
from .delays import Delays, _estimate
from .reading import _read_table
from .table import _ONLY_SEGMENT, as_counts

_YEAR_9999 = np.datetime64("9999-01-01")
_NO_FLAG = _cells.EMPTY | {"0", "0.0", "false", "f", "n", "no"}
_TERM = 365  # days that a synthetic policy runs, unless it is cancelled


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
        The day of the extract. If given, delays are estimated from the report dates.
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
    days = _window(claim.column(date), occurred[claim.kept], start, end, cutoff)
    flag = find(claim.frame, "catastrophe", catastrophe)
    claim.drop("catastrophe", flag, flag is not None and ~_cells.empty(claim.frame[flag], _NO_FLAG))
    if cutoff is not None:
        notified = _report_days(claim, reported, occurred, cutoff, dayfirst)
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
        None if cutoff is None else _estimate(occurred, notified[claim.kept], codes, names, cutoff),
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
            warnings.warn(message, CoxnbWarning, stacklevel=3)
    return np.arange(first, last + 1)


def _report_days(
    claim: _Sieve,
    name: str | None,
    occurred: np.ndarray,
    cutoff: np.datetime64,
    dayfirst: bool | None,
) -> np.ndarray:
    """Return each claim's report day, checked for the claims still kept."""
    column = claim.frame[find(claim.frame, "reported", name, need=True)]
    found = _dates.days(column, dayfirst, strict=False)
    refuse(column, claim.kept & np.isnat(found), "is not a report date")
    refuse(column, claim.kept & (found < occurred), "is a report before the claim's occurrence")
    refuse(
        column,
        claim.kept & (found > cutoff),
        f"is a report after the valuation date, {cutoff}. Leave out such claims, or give the "
        f"day of the extract with {option('valuation', 'DATE')}",
    )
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


def synthetic_records(
    counts: pd.DataFrame,
    *,
    seed: int | np.random.Generator | None,
    mean_delay: float | Mapping[str, float] | None = None,
    valuation: object = None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Make synthetic claim and policy records that `read_records` turns back into `counts`.

    A few extra rows break each rule on flags, amounts and dates. The amounts mean nothing.

    Parameters
    ----------
    counts : DataFrame
        Daily counts with no gaps, and a whole number of policies in force as exposure.
    seed : int or Generator
        The same seed gives the same claims and delays, whatever `valuation` is.
    mean_delay : float, or dict of float by segment, optional
        The mean in days of the reporting delay, which is geometric on 0, 1, 2, ... By default
        claims are reported on the day.
    valuation : date, optional
        Claims reported after this day are left out.

    Returns
    -------
    claims : DataFrame
        Columns ``segment``, ``occurrence_date``, ``report_date`` and ``catastrophe``.
    policies : DataFrame
        Columns ``segment``, ``inception``, ``expiry``, ``premium``, ``sum_insured`` and ``excess``.
    """
    counts = as_counts(counts)
    refuse(counts["count"], counts["count"].isna().to_numpy(), "is unobserved, so has no records")
    fraction = counts["exposure"].to_numpy() % 1 > 0
    refuse(counts["exposure"], fraction, "is not a whole number of policies")
    in_force = counts.groupby("segment")["exposure"]
    size = in_force.first().sum() + in_force.diff().abs().sum() + counts["exposure"].sum() / _TERM
    if max(size, counts["count"].sum()) > MAX_ROWS or size == 0:
        raise ValueError(f"The claims and the policies must each fill 1 to {MAX_ROWS:,} rows.")
    rng = np.random.default_rng(seed)
    claims, policies = _synthetic_claims(counts, mean_delay, rng), _synthetic_policies(counts, rng)
    if valuation is not None:
        claims = claims[claims["report_date"] <= _dates.one_day("valuation", valuation)]
    return claims.reset_index(drop=True), policies


def _synthetic_claims(
    counts: pd.DataFrame, mean_delay: float | Mapping[str, float] | None, rng: np.random.Generator
) -> pd.DataFrame:
    real = counts.index.repeat(counts["count"])
    # Catastrophes on the first and last day keep the window whole if those days have no claims.
    extra = np.r_[0, len(counts) - 1, rng.choice(len(counts), 2).repeat(len(real) // 400), 0]
    source = counts[["segment", "date"]].take(np.r_[real, extra]).reset_index(drop=True)
    delay = np.zeros(len(source), np.int64)
    for name, rows in source.groupby("segment").indices.items():
        if mean_delay is not None:
            mean = mean_delay.get(name) if isinstance(mean_delay, Mapping) else mean_delay
            mean = positive(f"mean_delay for {name!r}", mean)
            delay[rows] = (rng.geometric(1 / (1 + mean), len(rows)) - 1).clip(max=MAX_DAYS)
    delay[len(real) :] = 0
    claims = pd.DataFrame({"segment": source["segment"], "occurrence_date": source["date"]})
    claims["report_date"] = source["date"] + delay.astype("timedelta64[D]")
    claims["catastrophe"] = pd.Series(["", "CAT"]).repeat([len(real), len(extra)]).array
    claims.loc[len(claims) - 1, ["occurrence_date", "catastrophe"]] = [pd.NaT, ""]
    return claims.sort_values("report_date", kind="stable")


def _synthetic_policies(counts: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    names, terms = sorted(counts["segment"].unique()), []
    for position, (_, block) in enumerate(counts.groupby("segment")):
        first, last = _terms(block["exposure"].to_numpy(np.int64))
        opening = block["date"].iloc[0]
        if opening > counts["date"].iloc[0]:
            first = first.clip(0)
        day = np.datetime64(opening.date()).astype(np.int64)
        terms.append(np.array([np.full(len(first), position), day + first, day + last], np.int32))
    valid = rng.permutation(np.hstack(terms), axis=1)
    size = valid.shape[1]
    faults = size + np.arange(6 * max(1, size // 2000)).reshape(6, -1)
    code, first, last = np.hstack([valid, rng.choice(valid, faults.size, axis=1)])
    premium = rng.lognormal(6.4, 0.4, len(code)).round(2)
    sum_insured = rng.lognormal(9.8, 0.5, len(code)).round(-2)
    excess = rng.choice([400.0, 600.0, 1000.0], len(code))
    premium[faults[0]] *= -1
    sum_insured[faults[1]] = excess[faults[2]] = 0
    first[faults[3]] = last[faults[4]] = _YEAR_9999.astype(np.int64)
    first[faults[5]] = last[faults[5]] + 1
    columns = {
        "segment": pd.Categorical.from_codes(code, names),
        "inception": first.astype("datetime64[D]").astype(_dates.UNIT),
        "expiry": last.astype("datetime64[D]").astype(_dates.UNIT),
        "premium": premium,
        "sum_insured": sum_insured,
        "excess": excess,
    }
    return pd.DataFrame(columns, copy=False)


def _terms(in_force: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return first and last days, counted from 0, of policies that leave `in_force` on each day.

    Policies end in the order they began: after a full term, or sooner if the number must fall.
    """
    begun = np.linspace(0, in_force[0], _TERM + 1)[1:].astype(np.int64).tolist()
    ended = [0]
    for level in in_force[1:].tolist():
        ended.append(max(ended[-1], begun[-_TERM], begun[-1] - level))
        begun.append(ended[-1] + level)
    policy = np.arange(begun[-1])
    first = np.searchsorted(begun, policy, side="right") - (_TERM - 1)
    return first, np.searchsorted(ended, policy, side="right") - 1
