"""The rules for a listing of claims: which rows are claims to count, and over which days."""

import re
from itertools import pairwise

import numpy as np
import pandas as pd

from ..base.limits import MAX_DAYS, warn
from . import cells as _cells
from . import dates as _dates
from .headings import Named, find, matches, option, usual
from .kinds import COARSE_STEPS, Kind, Row
from .sieve import DROP, Sieve

_CATASTROPHE = r"y|yes|t|true|1|1 0|x|j|ja|oui|si|wahr|vrai|(.*\s)?cat(astroph\w*)?(\s.*)?"
_ORDINARY = (
    r"(0 )*|f|false|n|na|n a|nan|nat|nil|null|none|nein|nee|nej|nao|falsch|faux|blank"
    r"|(no|non|not|ex|excl|excluding|kein|keine)(\s.*|( a)? cat.*)?"
    r"|attritional|normal|ordinary|regular|standard|bau|working"
)
# Days at an end of the listing are strays if they are this many, hold under this share of the
# claims that the other days' rate would give them, and that would be this many claims.
_STRAY_DAYS, _STRAY_SHARE, _STRAY_CLAIMS = 14, 0.15, 20
_MANY_UNREAD, _SHARE_UNREAD = 10, 0.05
# In place of a claim number. The last is a long one that a spreadsheet has rounded.
_NO_NUMBER = r"\?+|UNKNOWN|UNASSIGNED|PENDING|TB[ACD]|\d[.,]\d+E\+\d+"


def occurrence_days(claim: Sieve, date: Named, dayfirst: bool | None) -> np.ndarray:
    """Return each row's day of occurrence, and drop the rows that have none."""
    column = claim.dates("date", _dates.date_columns(claim.frame, "occurred", date))
    if date is None and any(usual([str(column.name)], role) for role in ("reported", "payment")):
        warn(
            f"There is no date of occurrence, so claims are counted by {column.name!r}. Confirm "
            f"that with {option('date', column.name)}.",
            stacklevel=3,
        )
    found = _dates.days(column, dayfirst)
    claim.drop("invalid date", column.name, ~(found < _dates.YEAR_9999))
    unread = column[np.isnat(found)]
    unread = unread[~_cells.empty(unread)]
    words = _cells.each(unread, lambda cell: any(map(str.isalpha, str(cell))))
    if words.any() or len(unread) > max(_MANY_UNREAD, _SHARE_UNREAD * len(column)):
        warn(
            f"{len(unread):,} rows are dropped because {column.name!r} holds no date, such as "
            f"{unread.iloc[words.argmax()]!r} in row {unread.index[words.argmax()]}.",
            stacklevel=3,
        )
    return found


def check_rows(claim: Sieve, kind: Kind, count: Named) -> None:
    """Refuse to count rows that are not one claim each, unless the user has said what they are."""
    if name := find(claim.frame, "count", count or False):
        claim.use("count", name)
        claim.weigh(name, whole=True)
    elif count is None and kind.counts and kind.row is not Row.UNSURE:
        if (_cells.rough(claim.frame[kind.counts[0]])[claim.kept] == 1).all():
            return
        table = "Read daily counts with coxnb.read_counts (on the command line, drop --records). "
        remedy = f"Count the rows with {option('count', False)}."
        if len(kind.counts) == 1:
            remedy = f"Add it up, or count the rows, with {option('count', kind.counts[0], False)}."
        raise ValueError(
            f"Column {kind.counts[0]!r} holds counts, so a row is not one claim. "
            f"{table * (kind.row is Row.DAY)}{remedy}"
        )
    elif kind.doubt:
        warn(kind.doubt, stacklevel=3)


def claim_numbers(claim: Sieve, kind: Kind, given: Named) -> np.ndarray | None:
    """Return a code for each row's claim, or None if every row is a claim of its own."""
    frame, names = claim.frame, kind.claims
    if not names or (given is None and claim.weights is not None):  # a count says what a row adds
        return None
    claim.use("claim number", names)
    keys = pd.DataFrame(
        {n: _cells.each(frame[n], lambda c: _cells.narrow(c).upper()) for n in names}
    )
    codes = keys.groupby(names, sort=False).ngroup().to_numpy()
    first = keys[names[0]]
    unnumbered = first.str.lower().isin(_cells.EMPTY) | first.str.fullmatch(_NO_NUMBER)
    if not (first == "1").any():  # or else the claims are numbered from 0
        unnumbered |= first.str.fullmatch("0+")
    return np.where(unnumbered, -1 - np.arange(len(frame)), codes)


def drop_repeats(
    claim: Sieve,
    numbers: np.ndarray,
    segments: pd.Categorical,
    occurred: np.ndarray,
    notified: np.ndarray | None,
) -> None:
    """Keep one row for each claim in each segment: the first to be reported."""
    names = claim.roles["claim number"]
    rows = pd.DataFrame({"claim": numbers, "segment": segments.codes, "day": occurred})[claim.kept]
    if notified is not None:
        rows = rows.iloc[np.argsort(notified[claim.kept], kind="stable")]
    repeat, moved = np.zeros((2, len(numbers)), bool)
    repeat[rows.index] = rows.duplicated(["claim", "segment"])
    moved[rows.index] = repeat[rows.index] & ~rows.duplicated()
    if not claim.lenient:
        _cells.refuse(
            claim.frame[names[0]],
            moved,
            "is the number of a claim that another row gives another date. If they are two claims, "
            f"use {option('claim', [*names, *claim.roles['date']], False)}. If they are one, keep "
            f"the first with {DROP}",
        )
    claim.drop("repeat of a claim number", " + ".join(names), repeat)
    if shared := rows[~repeat[rows.index]].duplicated(["claim", "day"]).sum():
        message = f"{shared:,} rows repeat a claim in another segment, and count once in each."
        warn(message, stacklevel=3)


def catastrophes(
    claim: Sieve, given: Named, ordinary: object
) -> tuple[str | None, np.ndarray, str]:
    """Return the flag's column, the rows that it flags, and the way to keep them."""
    name = find(claim.frame, "catastrophe", given)
    if name is None:
        return None, np.zeros(len(claim.frame), bool), ""
    claim.use("catastrophe flag", name)
    named = ordinary if pd.api.types.is_list_like(ordinary) else [ordinary]
    spared = {_cells.text(value).casefold() for value in named}  # type: ignore[attr-defined]
    words = pd.Series(_cells.each(claim.frame[name], _cells.text), dtype=object)
    flagged = _cells.each(words, lambda w: not (w.casefold() in spared or matches(_ORDINARY, w)))
    # An event's code has digits. Any other word, or a code on most rows, may mean no event.
    doubtful = [
        word
        for word, rows in words[flagged & claim.kept].value_counts().items()
        if not matches(_CATASTROPHE, word)
        and (2 * rows > claim.kept.sum() or not re.search(r"\d", word))
    ]
    remedy = f"Ignore the flag with {option('catastrophe', False)}"
    if doubtful:
        remedy += f", or keep claims with a value by {option('ordinary', doubtful[0])}"
        if (claim.kept & ~flagged).any():
            message = f"Claims whose {name!r} is one of {doubtful[:5]} are dropped as catastrophes."
            warn(f"{message} {remedy}.", stacklevel=3)
    return name, flagged, f"{remedy}."


def drop_unknown_reports(
    claim: Sieve, column: pd.Series, occurred: np.ndarray, notified: np.ndarray, among: np.ndarray
) -> None:
    """Refuse or drop the claims `among` those that count whose delay cannot be right."""
    unknown = ~(notified < _dates.YEAR_9999)
    claim.reject("invalid report date", column, among & unknown, "is not a report date")
    early = among & (notified < occurred)
    claim.reject("reported before it occurred", column, early, "is a report before the occurrence")


def window(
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
            f"The claims run from {occurred.min()} to {occurred.max()}. Check start, end and "
            "valuation."
        )
    return np.arange(first, last + 1)


def warn_of_empty_days(days: np.ndarray, tally: np.ndarray, exposure: np.ndarray) -> None:
    """Warn of runs of days with next to no claims, which would bend every estimate.

    `exposure` is scaled by the share of each day's claims that should have been reported.
    """
    steps = np.diff(np.flatnonzero(tally))
    if len(steps) > 1 and np.isin(steps, COARSE_STEPS).all() and tally.sum() > _STRAY_CLAIMS:
        warn(
            f"The claims fall only on days about {np.median(steps):.0f} apart, as if dated by week "
            "or by month. The model needs the day of each, and will take these days for storms.",
            stacklevel=3,
        )
        return
    usual_day = np.quantile(tally[tally > 0], 0.75) if tally.any() else 0  # a storm is one day
    said = False
    for name, side, step in [("start", "before", 1), ("end", "after", -1)]:
        if thin := _thin_days(tally.clip(max=usual_day)[::step], exposure[::step]):
            edge, said = str(days[::step][thin]), True
            warn(
                f"The {thin:,} days {side} {edge} hold only {tally[::step][:thin].sum():,} of the "
                f"{tally.sum():,} claims. If the listing does not cover them, or a year is "
                f"mistyped, they make the claim rate too low: use {option(name, edge)}.",
                stacklevel=3,
            )
    for before, after in pairwise(np.unique(np.r_[days[0], days[tally > 0], days[-1]])):
        if not said and after - before > np.timedelta64(366, "D"):
            warn(
                f"There are no claims between {before} and {after}. Is a year mistyped? Leave "
                f"out one side with {option('start', str(after))} or {option('end', str(before))}.",
                stacklevel=3,
            )


def _thin_days(tally: np.ndarray, exposure: np.ndarray) -> int:
    """Return how many first days are far thinner than the rest, at the likeliest change of rate."""
    n, w = tally.cumsum()[:-1], exposure.cumsum()[:-1]
    rest_n, rest_w = tally.sum() - n, exposure.sum() - w
    bulk = (rest_n >= np.maximum(n, _STRAY_CLAIMS)) & (rest_w > 0)
    at = np.flatnonzero(bulk & (w > 0) & (n * rest_w < rest_n * w))
    if not len(at):
        return 0
    n, w, rest_n, rest_w = n[at], w[at], rest_n[at], rest_w[at]
    best = (n * np.log(np.maximum(n, 1) / w) + rest_n * np.log(rest_n / rest_w)).argmax()
    expected = w[best] * rest_n[best] / rest_w[best]
    thin = n[best] < _STRAY_SHARE * expected and expected >= _STRAY_CLAIMS
    return int(at[best] + 1) if thin and at[best] + 1 >= _STRAY_DAYS else 0
