"""Each day's policies in force, from a row for each policy or from a table of them by date."""

import numpy as np
import pandas as pd

from ..base.limits import warn
from . import cells as _cells
from . import dates as _dates
from . import segments as _segments
from .headings import Named, find, matches, option, plain, same, usual
from .series import exposure_on
from .sieve import Sieve

AMOUNTS = ("premium", "sum_insured", "excess")
_GROUPED = r"(.*\s)?(exposure|policies|contracts|vehicles|risks|lives|count|cnt)s?|weight|qty"
_ANNIVERSARIES = 0.25  # the share of terms of whole months that shows a convention
_SHORTEST_MONTH = np.timedelta64(28, "D")


def exposure_of(
    policy: Sieve,
    days: np.ndarray,
    by: list[str],
    segments: list[str],
    named: dict[str, Named],
    expiry_day: str | None,
    dayfirst: bool | None,
) -> dict[str, np.ndarray]:
    """Return the exposure on `days` of the claims' `segments`, which their columns `by` make.

    `named` holds what the user gave for the columns of the policies, by role.
    """
    shared, parts = _shared_columns(policy.frame, by)
    policy.use("segment", shared)
    terms = named["inception"] or named["expiry"] or usual(policy.frame, "inception")
    if not terms and (dated := _period_columns(policy.frame)):
        found = _by_date(policy, days, shared, dated, named["exposure"], dayfirst)
    else:
        found = _in_force(policy, days, shared, named, expiry_day, dayfirst)
    return _matched(found, segments, parts, len(by))


def _shared_columns(policies: pd.DataFrame, by: list[str]) -> tuple[list[str], list[int]]:
    """Return the policies' segment columns, and their positions among the claims' columns."""
    shared = {at: name for at, own in enumerate(by) for name in policies if same(name, own)}
    if len(by) == 1 and not shared and len(others := usual(policies, "segment")) == 1:
        shared = {0: others[0]}
    if by and not shared:
        raise ValueError(
            f"The claims are divided by {by}, but the policies have no segment column among "
            f"{list(policies)[:20]}. Add one, or make one series with {option('segment', False)}."
        )
    return list(shared.values()), list(shared)


def _matched(
    found: dict[str, np.ndarray], names: list[str], parts: list[int], columns: int
) -> dict[str, np.ndarray]:
    """Give each segment its exposure. Perils share the policies of their state, for instance."""
    none = np.zeros_like(next(iter(found.values())))
    if len(parts) == columns:
        exposures = dict.fromkeys(names, none) | found
    else:
        split = {name: name.split(_segments.JOIN) for name in names}
        keys = {name: _segments.JOIN.join(split[name][at] for at in parts) for name in names}
        exposures = {name: found.get(keys[name], none) for name in names}
    if all(exposures[name] is none for name in names):
        raise ValueError(
            f"The claims' segments are {names} but the policies' are {list(found)[:20]}. Use the "
            f"same names in both, or make one series with {option('segment', False)}."
        )
    return exposures


def _in_force(
    policy: Sieve,
    days: np.ndarray,
    by: list[str],
    named: dict[str, Named],
    expiry_day: str | None,
    dayfirst: bool | None,
) -> dict[str, np.ndarray]:
    """Return the number in force in each segment, from a row for each policy."""
    frame = policy.frame
    if name := find(frame, "exposure" if named["exposure"] else "policies", named["exposure"]):
        policy.use("policies in a row", name)
        policy.weigh(name, whole=False)
    elif named["exposure"] is None:
        _warn_of_groups(frame)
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
    if (name := find(frame, "cancelled", named["cancelled"])) and (
        named["cancelled"] or _dates.holds_dates(frame[name])
    ):
        column = policy.dates("cancelled", [name])
        ended = _dates.days(column, dayfirst)
        unread = np.isnat(ended) & ~_cells.empty(column)
        policy.reject("invalid cancellation", column, unread, "is not a date")
        last = np.fmin(last, ended - np.timedelta64(int(expiry_day == "excluded"), "D"))
        policy.drop("cancelled before inception", name, last < first)
    policy.drop("outside the window", inception.name, (last < days[0]) | (first > days[-1]))
    labels = _segments.labels(policy, by)[policy.kept].remove_unused_categories()
    first, last = first[policy.kept], last[policy.kept]
    for number in usual(frame, "policy")[:1]:
        terms = frame.loc[policy.kept, [number]].assign(a=first, b=last, c=labels.codes).dropna()
        if repeats := terms.duplicated().sum():
            warn(
                f"{repeats:,} rows repeat the {number!r} and the dates of another, and each counts "
                "as a policy. Delete them unless they are further risks.",
                stacklevel=4,
            )
    width, size = len(days) + 1, len(labels.categories)
    weights = None if policy.weights is None else policy.weights[policy.kept]

    def on(day: np.ndarray) -> np.ndarray:
        cell = labels.codes * np.int64(width) + (day - days[0]).astype(np.int64).clip(0, len(days))
        return np.bincount(cell, weights, size * width).reshape(-1, width)

    # A running sum of those that start and end; rounding lets fractions return to zero.
    running = (on(first) - on(last + np.timedelta64(1, "D"))).cumsum(axis=1)[:, :-1].round(6)
    return dict(zip(labels.categories, running, strict=True))


def _warn_of_groups(frame: pd.DataFrame) -> None:
    for name in frame:
        if matches(_GROUPED, name) and (_cells.rough(frame[name]) >= 2).any():
            warn(
                f"Each row is counted as one policy, but {name!r} may say how many it stands for. "
                f"Use it, or ignore it, with {option('exposure', name, False)}.",
                stacklevel=5,
            )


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
            stacklevel=5,
        )


def _period_columns(frame: pd.DataFrame) -> list[str]:
    """Return the columns that date the rows of a table of exposures, if it has any."""
    years, periods = usual(frame, "year")[:1], (usual(frame, "period") or usual(frame, "month"))[:1]
    if periods and frame[periods[0]].astype(str).str.contains(r"\d{4}").any():
        years = []  # the period holds its own year
    return _dates.date_columns(frame, "date", None, need=False) or years + periods


def _by_date(
    policy: Sieve,
    days: np.ndarray,
    by: list[str],
    dated: list[str],
    given: Named,
    dayfirst: bool | None,
) -> dict[str, np.ndarray]:
    """Return the exposure from a table that gives it by day, month, quarter or year."""
    frame = policy.frame
    column = policy.dates("date", dated)
    dates = _dates.days_or_periods(column, dayfirst)
    policy.reject("invalid date", column, np.isnat(dates), "is not a day or a period")
    free = [name for name in frame if name not in dated + by]
    given = given or (None if usual(free, "exposure") or len(free) != 1 else free[0])
    name = str(find(free, "exposure", given, need=True))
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


def stacked(frame: pd.DataFrame, by: list[str], segments: list[str]) -> pd.DataFrame:
    """Return a table of exposures as a long one, if it has a column for each segment."""
    if len(by) != 1 or not set(segments) <= set(map(_cells.text, frame.columns)):
        return frame
    wide = _cells.flat(frame)
    dated = _period_columns(wide)
    return wide.melt(dated, segments, by[0], "exposure") if dated else frame
