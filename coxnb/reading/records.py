"""Daily counts and exposure from claim and policy records."""

import os
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..base.limits import MAX_DAYS, MAX_ROWS, whole
from . import claims as _claims
from . import dates as _dates
from . import segments as _segments
from .cells import as_pandas, check_size
from .delays import Delays, estimate_delays
from .files import read_table
from .headings import Named, choice, option, usual
from .kinds import Row, row_kind
from .policies import AMOUNTS, exposure_of, stacked
from .sieve import Sieve
from .table import as_counts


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
        add up. A rule with no ``column`` found none to apply to. Where a row stands for several
        claims or policies, ``standing_for`` holds their number.
    delays : Delays or None
        The reporting delays, if a valuation date was given.
    columns : dict
        For each table, the columns that were read, by their role.
    """

    counts: pd.DataFrame
    report: pd.DataFrame
    delays: Delays | None
    columns: dict[str, dict[str, list[str]]] = field(default_factory=dict)


def read_records(
    claims: Any,
    policies: Any = None,
    *,
    start: object = None,
    end: object = None,
    valuation: object = None,
    bad_rows: str | None = None,
    longest_delay: int | None = None,
    date: Named = None,
    segment: Named = None,
    reported: Named = None,
    catastrophe: Named = None,
    claim: Named = None,
    count: Named = None,
    ordinary: object = None,
    inception: Named = None,
    expiry: Named = None,
    cancelled: Named = None,
    premium: Named = None,
    sum_insured: Named = None,
    excess: Named = None,
    exposure: Named = None,
    expiry_day: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Records:
    """Turn a listing of claims, and one of policies, into daily counts and policies in force.

    Catastrophe claims are dropped, as are policies without a positive premium, sum insured and
    excess, and records with invalid dates. Rows with one claim number are one claim.

    Parameters
    ----------
    claims, policies : pandas or polars DataFrame, or path
        `policies` has a row for each policy, or the exposure by day, month, quarter or year.
        Without it, the exposure is 1.
    start, end : date, optional
        The first and last day to count. By default, those of the first and last claim, whether
        or not it is a catastrophe claim; with `valuation`, that is the default `end`.
    valuation : date or "last", optional
        The day of the extract, or an earlier day at which to cut it; "last" is the day of its last
        report. Later reports are dropped, and delays are estimated from the rest.
    bad_rows : {"drop"}, optional
        Drop and report the rows that are otherwise an error, such as a report before its loss.
    longest_delay : int, optional
        With `valuation`, drop the claims reported more than this many days after they occurred.
    date, reported, catastrophe, claim : str, optional
        Columns of `claims` that lack the usual names: occurrence date, report date, flag and claim
        number. A date may be a list of year, month and day, and `claim` a list of columns. False
        ignores the flag, or takes each row as a claim.
    count : str or False, optional
        The column of `claims` that says how many claims a row stands for. False counts the rows.
    ordinary : str or list of str, optional
        Values of the catastrophe flag that mean no catastrophe, beside the usual ones.
    inception, expiry, cancelled, premium, sum_insured, excess, exposure : str, optional
        The same for `policies`, where `cancelled` is a date that ends one early, and `exposure`
        says how many a row stands for. False ignores any but the first two.
    expiry_day : {"included", "excluded"}, optional
        Whether a policy is in force on its day of expiry. By default it is.
    segment : str, list of str or False, optional
        The column or columns that name the segment in both tables. False gives one series.
    decimal, dayfirst, encoding, sheet : optional
        As in `read_counts`, for both tables.

    Returns
    -------
    Records
    """
    choice("expiry_day", expiry_day, "included", "excluded")
    if longest_delay is not None:
        longest_delay = whole("longest_delay", longest_delay, MAX_DAYS, 0)
        if valuation is None:
            raise ValueError(
                f"longest_delay needs a valuation, such as {option('valuation', 'last')}."
            )
    named = dict(zip(AMOUNTS, (premium, sum_insured, excess), strict=True))
    amounts = list(named.values())
    named |= {
        "inception": inception,
        "expiry": expiry,
        "cancelled": cancelled,
        "exposure": exposure,
    }

    def is_amount(heading: str) -> bool:
        return heading in amounts or any(usual([heading], role) for role in AMOUNTS)

    def load(source: Any) -> pd.DataFrame:
        is_file = isinstance(source, str | os.PathLike)
        return read_table(source, encoding, sheet, is_amount) if is_file else as_pandas(source)

    rows = Sieve("claims", load(claims), bad_rows, decimal)
    frame = rows.frame
    columns = {"date": date, "segment": segment, "claim": claim, "reported": reported}
    kind = row_kind(frame, **columns, count=count, dayfirst=dayfirst)
    if kind.row is Row.POLICY:
        raise kind.error()
    occurred = _claims.occurrence_days(rows, date, dayfirst)
    dated = rows.dates("date", rows.roles["date"])
    _claims.check_rows(rows, kind, count)
    by = _segments.segment_columns(frame, segment, frame)
    rows.use("segment", by)
    labels = _segments.labels(rows, by, among=_dates.between(occurred, start, end))
    flag, flagged, keep_flagged = _claims.catastrophes(rows, catastrophe, ordinary)

    notified, cutoff = None, None
    if valuation is not None:
        reports = rows.dates("report date", _dates.date_columns(frame, "reported", reported))
        notified = _dates.days(reports, dayfirst)
    if (numbers := _claims.claim_numbers(rows, kind, claim)) is not None:
        flagged = np.isin(numbers, numbers[flagged & rows.kept])
        _claims.drop_repeats(rows, numbers, labels, occurred, notified)
    if notified is not None:
        cutoff = _valuation(valuation, notified[rows.kept])
        late = (notified > cutoff) & (notified < _dates.YEAR_9999)
        rows.drop("reported after the valuation", reports.name, late)
        counted = ~flagged & _dates.between(occurred, start, end) & (occurred <= cutoff)
        _claims.drop_unknown_reports(rows, reports, occurred, notified, counted)
        if longest_delay is not None:
            slow = notified - occurred > np.timedelta64(longest_delay, "D")
            rows.drop("delay over longest_delay", reports.name, slow)
    days = _claims.window(dated[rows.kept], occurred[rows.kept], start, end, cutoff)
    rows.drop("catastrophe", flag, flagged, keep_flagged)
    rows.drop("outside the window", dated.name, (occurred < days[0]) | (occurred > days[-1]))
    at = np.where(rows.kept, (occurred - days[0]).astype(np.int64), 0)

    sieves, names = [rows], list(labels[rows.kept].unique())
    _segments.check_segments(names, by)
    exposures = dict.fromkeys(names, np.ones(len(days)))
    if policies is not None:
        policy = Sieve("policies", stacked(load(policies), by, names), bad_rows, decimal)
        exposures = exposure_of(policy, days, by, names, named, expiry_day, dayfirst)
        sieves.append(policy)
    order = sorted(exposures)
    codes = labels.set_categories(order).codes.astype(np.int64)
    weights = np.array([exposures[name] for name in order])
    if (bare := rows.kept & (weights[codes, at] == 0)).any():
        cause = f"is a claim on a day when segment {labels[bare.argmax()]!r} has no policy in force"
        rows.reject("no policy in force", dated, bare, cause)
    covered = weights.any(axis=1)
    order, weights = np.array(order)[covered].tolist(), weights[covered]
    if len(order) > len(names):
        _segments.check_segments(order, by)

    each = np.flatnonzero(rows.kept)
    if rows.weights is not None:
        check_size("claims", int(rows.weights[each].sum()), MAX_ROWS)
        each = each.repeat(rows.weights[each].astype(np.int64))
    codes = (covered.cumsum() - 1)[codes[each]]
    tally = np.bincount(codes * len(days) + at[each], minlength=weights.size).reshape(weights.shape)
    delays, expected = None, weights.sum(axis=0)
    if notified is not None and cutoff is not None:
        lags = np.sort(notified[each] - occurred[each])
        expected = expected * lags.searchsorted(cutoff - days, "right") / max(len(lags), 1)
        delays = estimate_delays(
            occurred[each], notified[each], codes, order, cutoff, longest_delay
        )
    _claims.warn_of_empty_days(days, tally.sum(axis=0), expected)
    report = pd.concat([sieve.report() for sieve in sieves], ignore_index=True)
    if "standing_for" in report:
        report["standing_for"] = report["standing_for"].fillna(report["rows"])
    counts = _table(order, days, tally, weights, to_the_end=cutoff is not None)
    return Records(counts, report, delays, {sieve.name: sieve.roles for sieve in sieves})


def _valuation(given: object, notified: np.ndarray) -> np.datetime64:
    if not (isinstance(given, str) and given == "last"):
        return _dates.one_day("valuation", given)
    if not (known := notified[notified < _dates.YEAR_9999]).size:
        raise ValueError("No claim has a report date. Leave out valuation.")
    return known.max()


def _table(
    names: list[str], days: np.ndarray, tally: np.ndarray, exposure: np.ndarray, to_the_end: bool
) -> pd.DataFrame:
    """Return the standard table, each segment from its first day with exposure to its last."""
    begun = exposure.cumsum(axis=1) > 0
    ended = exposure[:, ::-1].cumsum(axis=1)[:, ::-1] == 0
    code, at = np.nonzero(begun & (to_the_end | ~ended))
    columns = {"date": days[at].astype(_dates.UNIT), "segment": np.array(names)[code]}
    return as_counts(
        pd.DataFrame({**columns, "count": tally[code, at], "exposure": exposure[code, at]})
    )
