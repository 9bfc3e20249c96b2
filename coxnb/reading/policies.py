"""Each day's policies in force, from a row for each policy or from a table of them by date."""

from itertools import chain

import numpy as np
import pandas as pd

from ..core.base.limits import warn
from . import cells as _cells
from . import dates as _dates
from .aliases import AMOUNTS, DETAIL, MEASURE, absent, ambiguous, find, matches, plain, same, usual
from .messages import many, option
from .row_filter import JOIN, ONLY, POOL, RowFilter, listed
from .series import exposure_on

_GROUPED = r"(.*\s)?(exposure|policies|contracts|vehicles|risks|lives|count|cnt|unit)s?|weight|qty"
_RENEWALS, _SAMPLE = 0.25, 10_000  # the share of so many terms that shows a convention
_DAY = np.timedelta64(1, "D")


def exposure_of(policy: RowFilter, days: np.ndarray, by: list, claims: pd.Series) -> pd.DataFrame:
    """Return the exposure on `days` in a column for each segment, in order.

    `claims` holds the segment of each claim, which their columns `by` make.
    """
    frame, given, names = policy.frame, policy.options, list(claims.unique())
    terms = given["inception"] or given["expiry"] or usual(frame, "inception")
    if not usual(frame, "date", "period"):  # two dates in a row are a term, whatever their headings
        terms = terms or sum(_dates.holds_dates(frame[name]) for name in frame) > 1
    dated = [] if terms else _period_columns(frame)
    given["segment"] = given["segment"] if by else False
    wide = names if dated and len(by) == 1 and set(names) <= set(frame) else []
    # The policies' segment columns, by their position among those of the claims.
    shared = {at: name for at, own in enumerate(by) for name in frame if same(name, own)}
    if len(by) == 1 and not shared and len(others := usual(frame, "segment")) == 1:
        shared = {0: others[0]}
    if by and not shared and not wide:
        raise ValueError(f"The policies have no segment column like {by}. Add one, or {POOL}.")
    policy.roles["segment"] = list(shared.values()) if by or not dated else usual(frame, "segment")
    policy.roles["date"] = dated
    found = _by_date(policy, days, wide) if dated else _in_force(policy, days, len(claims))
    if not by:
        return pd.DataFrame({ONLY: sum(found.values())}, days)
    parts = list(shared) if len(shared) < len(by) and not wide else []
    return pd.DataFrame(_matched(found, names, parts), days, dtype=float)


def _matched(found: dict[str, np.ndarray], names: list[str], parts: list[int]) -> dict:
    """Give the claims' segments their exposure, by their names or by just some `parts` of them."""
    spelled = {name.casefold(): name for name in names if name not in found}
    found = {key if key in names else spelled.pop(key.casefold(), key): found[key] for key in found}
    keys = {name: name for name in [*names, *found]}
    if parts:  # perils share the policies of their state, for instance
        keys = {name: JOIN.join(name.split(JOIN)[at] for at in parts) for name in names}
    if not any(keys[name] in found for name in names):
        clash = f"The claims' segments are {names[:20]} but the policies' are {list(found)[:20]}"
        raise ValueError(f"{clash}. Use the same names in both, or {POOL}.")
    return {name: found.get(keys[name], 0) for name in sorted(keys)}


def _in_force(policy: RowFilter, days: np.ndarray, claims: int) -> dict[str, np.ndarray]:
    """Return the number in force in each segment, from a row for each policy."""
    given = policy.options["exposure"]
    if name := find(policy.frame, "exposure" if given else "policies", given):
        policy.roles["policies"] = [name]
        policy.weights = policy.quantities("policies")
    for role in AMOUNTS:
        signs = _cells.signs(policy.cells(role)) if policy.find(role) else np.ones(1)
        off, bad = option(role, False), np.isnan(signs)
        policy.reject("not an amount", role, bad, "is not an amount", f"ignore them all with {off}")
        policy.drop(f"{plain(role)} not positive", role, signs == 0, f"Keep them with {off}.")
        if many(lost := (signs == 0).sum(), len(signs)):
            warn(f"{lost:,} policies with no positive {role} are dropped. Keep them with {off}.")
    first, last = _terms(policy)
    if given is None and not name:
        _warn_of_groups(policy, claims)
    policy.drop("outside the window", "inception", (last < days[0]) | (first > days[-1]))
    segments = policy.segments()[policy.kept].remove_unused_categories()
    first, last = first[policy.kept], last[policy.kept]
    for number in usual(policy.frame, "policy")[:1]:
        terms = policy.frame.loc[policy.kept, [number]].assign(a=first, b=last, c=segments.codes)
        if repeats := terms.dropna().duplicated().sum():
            remedy = "Each counts as a policy: delete them unless they are further risks"
            warn(f"{repeats:,} rows repeat the {number!r} and the dates of another. {remedy}.")
    # A running sum of those that start and end; rounding lets fractions return to zero.
    change = np.zeros((len(segments.categories), len(days) + 1))
    weights = policy.weights[policy.kept]
    for day, step in [(first, weights), (last + _DAY, -weights)]:
        np.add.at(change, (segments.codes, ((day - days[0]) // _DAY).clip(0, len(days))), step)
    return dict(zip(segments.categories, change.cumsum(axis=1)[:, :-1].round(6), strict=True))


def _warn_of_groups(policy: RowFilter, claims: int) -> None:
    """Warn of a column that may count policies: any numbers, if claims outnumber the rows."""
    for name in policy.frame.columns.drop([*chain(*policy.roles.values())]):
        spare = claims > len(policy.frame) and not matches(rf"{MEASURE}|{DETAIL}", name)
        values = _cells.coerced(policy.frame[name]) if spare or matches(_GROUPED, name) else 0
        if np.any(np.isfinite(values) & (values >= 2)):
            remedy = f"Use it, or ignore it, with {option('exposure', name, False)}"
            warn(f"Each row is counted as one policy, but {name!r} may say how many. {remedy}.")


def _terms(policy: RowFilter) -> tuple[np.ndarray, np.ndarray]:
    """Return each policy's first and last day in force, and drop those that have none."""
    first, given = policy.valid_days("inception"), policy.options
    last = policy.valid_days("expiry", remedy="Give any still in force the window's last day.")
    policy.drop("inception after expiry", "inception", first > last)
    if given["expiry_day"] is None and (share := _renewals(policy, first, last)) > _RENEWALS:
        warn(
            f"{share:.0%} of the policies expire as a renewal would begin, and may count twice on "
            f"that day. Say if it is covered: {option('expiry_day', 'excluded', 'included')}."
        )
    short = _DAY * (given["expiry_day"] == "excluded")
    column = policy.find("cancelled")  # a mere flag does not say when
    if column and (given["cancelled"] or _dates.holds_dates(policy.cells("cancelled"))):
        ended = policy.days("cancelled")
        unread = np.isnat(ended) & ~_cells.empty(policy.cells("cancelled"))
        policy.reject("invalid cancellation", "cancelled", unread, "is not a date")
        last = np.fmin(last, ended)
        policy.drop("cancelled before inception", "cancelled", last - short < first)
    else:
        column.clear()
    return first, last - short


def _renewals(policy: RowFilter, first: np.ndarray, last: np.ndarray) -> float:
    """Return the share of terms that end after whole months, or just as another begins."""
    some = np.flatnonzero(policy.kept & (last - first >= 7 * _DAY))[:_SAMPLE]
    holder = usual(policy.frame, "policy")[:1] + policy.roles["segment"]
    apart = _cells.groups(policy.frame.iloc[some], holder) * 10**7 * _DAY  # so that none meet
    first, last = first[some], last[some]

    def fit(end: np.ndarray) -> tuple[int, int]:
        whole_months = pd.DatetimeIndex(first).day == pd.DatetimeIndex(end).day
        return whole_months.sum(), np.isin(end + apart, first + apart).sum()

    # The same signs a day later show that the day of expiry is covered.
    whole_months, followed = fit(last)
    return max(whole_months, followed - sum(fit(last + _DAY))) / max(len(some), 1)


def _period_columns(frame: pd.DataFrame) -> list[str]:
    """Return the columns that date the rows of a table of exposures, if it has any."""
    years, periods = usual(frame, "year")[:1], usual(frame, "period", "month")[:1]
    if periods and frame[periods[0]].astype(str).str.contains(r"\d{4}").any():
        years = []  # the period holds its own year
    rest = [name for name in frame if not usual([name], "exposure", "segment")]
    return _dates.usual_columns(frame, "date") or years + periods or rest * (len(rest) == 1)


def _by_date(policy: RowFilter, days: np.ndarray, wide: list[str]) -> dict[str, np.ndarray]:
    """Return the exposure from a table that gives it by day, month, quarter or year.

    It is in the columns `wide`, one for each segment, or else in those that the user named.
    """
    frame, taken = policy.frame, policy.roles["date"] + policy.roles["segment"]
    dates = _dates.days_or_periods(policy.cells("date"), policy.options["dayfirst"])
    policy.reject_undated(dates, "is not a day or a period")
    free = [name for name in frame if name not in taken]
    columns = wide or policy.named("exposure") or listed(find(free, "exposure", None))
    if not columns and len(free) != 1:
        raise ambiguous("exposure", free, [*free, free]) if free else absent("exposure", frame)
    columns, segments = columns or free, policy.segments()
    found: dict[str, np.ndarray] = {}
    for column in columns:
        policy.roles["exposure"] = [column]
        if wide:  # an empty cell is how a segment starts late or ends early
            frame[column] = frame[column].astype(object).mask(_cells.empty(frame[column]), 0)
        values = policy.quantities("exposure")
        for segment in segments[policy.kept].unique():
            name, own = column if wide else segment, policy.kept & (segments == segment)
            what = f"The exposure of segment {name if len(columns) == 1 else column!r}"
            exposure = exposure_on(days, dates[own], values[own], what)
            found[name] = found.get(name, 0) + np.nan_to_num(exposure)
    policy.roles["exposure"] = columns
    return found
