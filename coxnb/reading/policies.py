"""Each day's policies in force, from a row for each policy or from a table of them by date."""

import numpy as np
import pandas as pd

from ..base.limits import warn
from . import cells as _cells
from . import dates as _dates
from . import segments as _segments
from .headings import Named, find, option, plain, usual
from .series import exposure_on
from .sieve import Sieve

AMOUNTS = ("premium", "sum_insured", "excess")
_ANNIVERSARIES = 0.25  # the share of terms of whole months that shows a convention
_SHORTEST_MONTH = np.timedelta64(28, "D")


def in_force(
    policy: Sieve,
    days: np.ndarray,
    by: list[str],
    named: dict[str, Named],
    expiry_day: str | None,
    dayfirst: bool | None,
) -> dict[str, np.ndarray]:
    """Return the exposure on `days` of each segment that the columns `by` make.

    `named` holds what the user gave for the columns of the policies, by role.
    """
    frame = policy.frame
    policy.use("segment", by)
    if not (named["inception"] or named["expiry"] or usual(frame, "inception")):
        dated = usual(frame, "date") or usual(frame, "month")
        if dated and (name := find(frame, "exposure", named["exposure"])):
            return _by_date(policy, days, by, dated[0], name, dayfirst)
    if name := find(frame, "exposure" if named["exposure"] else "policies", named["exposure"]):
        policy.use("policies in a row", name)
        policy.weigh(name, whole=False)
    for role in AMOUNTS:
        name, bad = find(frame, role, named[role]), np.zeros(len(frame), bool)
        if name is not None:
            signs = _cells.signs(frame[name])
            cause = f"is not an amount; {option(role, False)} ignores the column"
            policy.reject("not an amount", frame[name], np.isnan(signs), cause)
            bad = signs == 0
        policy.drop(
            f"{plain(role)} not positive", name, bad, f"Keep them with {option(role, False)}."
        )
    inception, expiry = (
        policy.dates(role, _dates.date_columns(frame, role, named[role]))
        for role in ("inception", "expiry")
    )
    first, last = _dates.days(inception, dayfirst), _dates.days(expiry, dayfirst)
    policy.drop("invalid inception", inception.name, ~(first < _dates.YEAR_9999))
    policy.drop("invalid expiry", expiry.name, ~(last < _dates.YEAR_9999))
    policy.drop("inception after expiry", inception.name, first > last)
    if expiry_day is None:
        _warn_of_anniversaries(first[policy.kept], last[policy.kept])
    if expiry_day == "excluded":
        last = last - np.timedelta64(1, "D")
    policy.drop("outside the window", inception.name, (last < days[0]) | (first > days[-1]))
    labels = _segments.labels(policy, by)[policy.kept].remove_unused_categories()
    first, last = first[policy.kept], last[policy.kept]
    for number in usual(frame, "policy")[:1]:
        terms = frame.loc[policy.kept, [number]].assign(a=first, b=last, c=labels.codes).dropna()
        if repeats := terms.duplicated().sum():
            warn(
                f"{repeats:,} rows repeat the {number!r} and the dates of another, and each counts "
                "as a policy. Delete them unless they are further risks.",
                stacklevel=3,
            )
    width, size = len(days) + 1, len(labels.categories)
    weights = None if policy.weights is None else policy.weights[policy.kept]

    def on(day: np.ndarray) -> np.ndarray:
        cell = labels.codes * np.int64(width) + (day - days[0]).astype(np.int64).clip(0, len(days))
        return np.bincount(cell, weights, size * width).reshape(-1, width)

    # A running sum of those that start and end; rounding lets fractions return to zero.
    running = (on(first) - on(last + np.timedelta64(1, "D"))).cumsum(axis=1)[:, :-1].round(6)
    return dict(zip(labels.categories, running, strict=True))


def _warn_of_anniversaries(first: np.ndarray, last: np.ndarray) -> None:
    step = max(1, len(first) // 10_000)
    first, last = first[::step], last[::step]
    whole = (pd.DatetimeIndex(first).day == pd.DatetimeIndex(last).day) & (
        last - first >= _SHORTEST_MONTH
    )
    if whole.mean() > _ANNIVERSARIES:
        warn(
            f"{whole.mean():.0%} of the policies expire on the day of the month on which they "
            "began, so a renewed one counts twice on that day. Say whether the day of expiry is "
            f"covered with {option('expiry_day', 'excluded', 'included')}.",
            stacklevel=4,
        )


def _by_date(
    policy: Sieve, days: np.ndarray, by: list[str], date: str, name: str, dayfirst: bool | None
) -> dict[str, np.ndarray]:
    """Return the exposure from a table that gives it for each day or month."""
    parts = _dates.date_columns(policy.frame, "date", None, need=False)
    if not parts and (years := usual(policy.frame, "year")):
        parts = [years[0], date]
    column = policy.dates("date", parts or [date])
    dates = _dates.days_or_months(column, dayfirst)
    policy.reject("invalid date", column, np.isnat(dates), "is not a day or a month")
    policy.use("exposure", name)
    values = policy.numbers(name, whole=False)
    labels = _segments.labels(policy, by)
    found: dict[str, np.ndarray] = {}
    # Where the claims are one series, the table's own segments are added up.
    inner = _segments.labels(policy, by or usual(policy.frame, "segment"))
    for part in inner[policy.kept].unique():
        own = policy.kept & (inner == part)
        exposure = exposure_on(days, dates[own], values[own], f"The exposure of segment {part!r}")
        label = labels[own.argmax()]
        found[label] = found.get(label, 0) + np.nan_to_num(exposure)
    return found
