"""Each day's policies in force, from a row for each policy or from a table of them by date."""

import numpy as np
import pandas as pd

from . import cells as _cells
from . import dates as _dates
from .headings import AMOUNTS, find, matches, plain, same, usual
from .messages import option, warn
from .segments import JOIN, ONLY, POOL, labels
from .series import exposure_on
from .sieve import Sieve

_GROUPED = r"(.*\s)?(exposure|policies|contracts|vehicles|risks|lives|count|cnt)s?|weight|qty"
_ANNIVERSARIES = 0.25  # the share of terms of whole months that shows a convention
_DAY = np.timedelta64(1, "D")


def exposure_of(policy: Sieve, days: np.ndarray, by: list[str], names: list[str]) -> pd.DataFrame:
    """Return the exposure on `days` in a column for each segment, in order.

    The claims have the segments `names`, which their columns `by` make.
    """
    frame, given = policy.frame, policy.options
    terms = given["inception"] or given["expiry"] or usual(frame, "inception")
    dated = [] if terms else _period_columns(frame)
    wide = names if dated and len(by) == 1 and set(names) <= set(frame) else []
    # The policies' segment columns, by their position among those of the claims.
    shared = {at: name for at, own in enumerate(by) for name in frame if same(name, own)}
    if len(by) == 1 and not shared and len(others := usual(frame, "segment")) == 1:
        shared = {0: others[0]}
    if by and not shared and not wide:
        raise ValueError(
            f"The claims are divided by {by}, but the policies have no segment column among "
            f"{list(frame)[:20]}. Add one, or {POOL}."
        )
    policy.roles["segment"] = list(shared.values()) if by or not dated else usual(frame, "segment")
    found = _by_date(policy, days, dated, wide) if dated else _in_force(policy, days)
    if not by:
        return pd.DataFrame({ONLY: sum(found.values())}, days)
    keys = {name: name for name in [*names, *found]}
    if not wide and len(shared) < len(by):  # perils share the policies of their state, for instance
        keys = {name: JOIN.join(name.split(JOIN)[at] for at in shared) for name in names}
    if not any(keys[name] in found for name in names):
        raise ValueError(
            f"The claims' segments are {names} but the policies' are {list(found)[:20]}. Use the "
            f"same names in both, or {POOL}."
        )
    return pd.DataFrame(
        {name: found.get(keys[name], 0) for name in sorted(keys)}, days, dtype=float
    )


def _in_force(policy: Sieve, days: np.ndarray) -> dict[str, np.ndarray]:
    """Return the number in force in each segment, from a row for each policy."""
    _weigh(policy)
    for role in AMOUNTS:
        signs = _cells.signs(policy.cells(role)) if policy.find(role) else np.ones(1)
        off, bad = option(role, False), np.isnan(signs)
        policy.reject("not an amount", role, bad, "is not an amount", f"ignore them all with {off}")
        policy.drop(f"{plain(role)} not positive", role, signs == 0, f"Keep them with {off}.")
    first, last = _terms(policy)
    policy.drop("outside the window", "inception", (last < days[0]) | (first > days[-1]))
    segments = labels(policy)[policy.kept].remove_unused_categories()
    first, last = first[policy.kept], last[policy.kept]
    for number in usual(policy.frame, "policy")[:1]:
        terms = policy.frame.loc[policy.kept, [number]].assign(a=first, b=last, c=segments.codes)
        if repeats := terms.dropna().duplicated().sum():
            warn(
                f"{repeats:,} rows repeat the {number!r} and the dates of another, and each counts "
                "as a policy. Delete them unless they are further risks."
            )
    # A running sum of those that start and end; rounding lets fractions return to zero.
    change = np.zeros((len(segments.categories), len(days) + 1))
    weights = 1.0 if policy.weights is None else policy.weights[policy.kept]
    for day, step in [(first, weights), (last + _DAY, -weights)]:
        np.add.at(change, (segments.codes, ((day - days[0]) // _DAY).clip(0, len(days))), step)
    return dict(zip(segments.categories, change.cumsum(axis=1)[:, :-1].round(6), strict=True))


def _weigh(policy: Sieve) -> None:
    """Find how many policies each row stands for, or warn of a column that may say."""
    frame, given = policy.frame, policy.options["exposure"]
    if name := find(frame, "exposure" if given else "policies", given):
        policy.roles["policies"] = [name]
        policy.weights = policy.quantities("policies")
    for name in frame if given is None and policy.weights is None else []:
        if matches(_GROUPED, name) and (_cells.rough(frame[name]) >= 2).any():
            warn(
                f"Each row is counted as one policy, but {name!r} may say how many it stands for. "
                f"Use it, or ignore it, with {option('exposure', name, False)}."
            )


def _terms(policy: Sieve) -> tuple[np.ndarray, np.ndarray]:
    """Return each policy's first and last day in force, and drop those that have none."""
    first, last, given = policy.days("inception"), policy.days("expiry"), policy.options
    policy.drop("invalid inception", "inception", ~(first < _dates.YEAR_9999))
    policy.drop("invalid expiry", "expiry", ~(last < _dates.YEAR_9999))
    policy.drop("inception after expiry", "inception", first > last)
    some = np.flatnonzero(policy.kept)[:: 1 + len(first) // 10_000]
    same_day = pd.DatetimeIndex(first[some]).day == pd.DatetimeIndex(last[some]).day
    share = (same_day & (last[some] > first[some])).mean()
    if given["expiry_day"] is None and share > _ANNIVERSARIES:
        warn(
            f"{share:.0%} of the policies expire on the day of the month on which they began, so "
            "a renewed one counts twice on that day. Say whether the day of expiry is covered "
            f"with {option('expiry_day', 'excluded', 'included')}."
        )
    short = _DAY * (given["expiry_day"] == "excluded")
    if policy.find("cancelled") and (
        given["cancelled"] or _dates.holds_dates(policy.cells("cancelled"))
    ):
        ended = policy.days("cancelled")
        unread = np.isnat(ended) & ~_cells.empty(policy.cells("cancelled"))
        policy.reject("invalid cancellation", "cancelled", unread, "is not a date")
        last = np.fmin(last, ended)
        policy.drop("cancelled before inception", "cancelled", last - short < first)
    else:
        del policy.roles["cancelled"]  # a flag, which does not say when
    return first, last - short


def _period_columns(frame: pd.DataFrame) -> list[str]:
    """Return the columns that date the rows of a table of exposures, if it has any."""
    years, periods = usual(frame, "year")[:1], usual(frame, "period", "month")[:1]
    if periods and frame[periods[0]].astype(str).str.contains(r"\d{4}").any():
        years = []  # the period holds its own year
    return _dates.usual_columns(frame, "date") or years + periods


def _by_date(
    policy: Sieve, days: np.ndarray, dated: list[str], wide: list[str]
) -> dict[str, np.ndarray]:
    """Return the exposure from a table that gives it by day, month, quarter or year.

    It is in the columns `wide`, one for each segment, or else in one column for all.
    """
    policy.roles["date"] = dated
    dates = _dates.days_or_periods(policy.cells("date"), policy.options["dayfirst"])
    policy.reject("invalid date", "date", np.isnat(dates), "is not a day or a period")
    free = [name for name in policy.frame if name not in dated + policy.roles["segment"]]
    given = policy.options["exposure"] or (free[0] if len(free) == 1 else None)
    columns = wide or [str(find(free, "exposure", given, need=True))]
    segments, found = labels(policy), {}
    for column in columns:
        policy.roles["exposure"] = [column]
        values = policy.quantities("exposure")
        for name in [column] if wide else segments[policy.kept].unique():
            own = policy.kept & (bool(wide) | (segments == name))
            exposure = exposure_on(
                days, dates[own], values[own], f"The exposure of segment {name!r}"
            )
            found[name] = np.nan_to_num(exposure)
    policy.roles["exposure"] = columns
    return found
