"""The usual headings of columns, and the options that name a column with another heading."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Literal

# What a user may give for a role: a heading, several, False for none, or None for the usual one.
Named = str | Sequence[str] | Literal[False] | None

_LOSS = "(accident|acc|claim|crash|event|incident|loss|occurrence|occ)"
_REPORT = "(report(ed|ing)?|notifi(ed|cation))"
_RECEIPT = f"(claim )?({_REPORT}|rpt|received|receipt|lodged|lodge?ment|advised|fnol)"
NUMBER = "(id|uid|identifier|no|nr|nbr|num|number|ref|reference|key)"
_OCCURRED = (
    rf"{_LOSS} (date|day|dt)( time)?|date (of )?({_LOSS}|occurred)|occurred( on| date)?|dol"
    r"|(schadens?|unfall|schade) (datum|tag)|date (de |du )?(survenance|sinistre)"
    r"|(fecha|data) (de |del |di |do )?(ocurrencia|siniestro|sinistro|accadimento)"
)
_POLICIES = (
    r"pif|in force|(policy|vehicle) (count|cnt)|((n|no|num|number) (of )?)?policies( in force)?"
)

# For each role, patterns for `matches`, the surest first.
USUAL = {
    "date": (
        r"dates?|day|datum|fecha|jour|ds|(date )?time(stamp)?|date of (loss|accident)"
        r"|(accident|claim|event|incident|loss|occurrence) (date|day|dt)|occurred",
        _OCCURRED,
    ),
    "occurred": (rf"(?!claim)({_OCCURRED})", _OCCURRED),
    "year": (r"year|y|yr|yyyy|jahr|annee|an|ano|anno|jaar",),
    "month": (r"month|m|mon|mth|mm|monat|mois|mes|mese|maand",),
    "day": (r"day( of month)?|d|dd|tag|jour|dia|giorno|dag",),
    "period": (r"(year |calendar |exposure )?(month|period|quarter)|yyyymm|monat|mois|mes|mese",),
    "segment": (
        r"segments?|state|region|territory|province|borough|line|lob|line of business"
        r"|class|cover|peril|product|portfolio|group|series|variable",
    ),
    "count": (
        r"counts?|n|y|value|number|anzahl|claim (counts?|nb|numbers)"
        r"|((n|nb|no|num|number|total) (of )?)?claims",
        r"(claims?|loss|incident|accident|event) (counts?|cnt)|count of claims?|cnt|freq(uency)?",
    ),
    "exposure": (
        r"((earned|total|risk|daily) )?expo(sures?)?(\s.*)?|(policy|vehicle) (days|years)|"
        + _POLICIES,
    ),
    "policies": (_POLICIES, r"counts?|n|anzahl|(n|nb|no|num|number) (of )?(vehicles|risks)|units"),
    "claim": (
        rf"(claim|clm)( {NUMBER}){{0,2}}|(schadens?|schade) (nr|nummer)"
        r"|(id|no?|num|numero) (de |di |do )?(sinistre|siniestro|sinistro)",
    ),
    "payment": (r"(payment|transaction|trans|txn|movement) (date|dt|id|no|number|type)",),
    "policy": (rf"(policy|pol) {NUMBER}?",),
    "reported": (
        rf"{_REPORT}( (date|dt|on))?|date (of )?report(ed)?",
        rf"{_RECEIPT}( (date|dt|on))?|date (of )?{_RECEIPT}|melde datum"
        r"|date (de )?declaration|(fecha|data) (de |di )?(aviso|declaracion|denuncia)",
    ),
    "catastrophe": (r"(is )?cat(astrophe)?( (flag|code|id|indicator|event))?", "cat (ind|no|name)"),
    "inception": (r"(policy )?(inception|start|effective)( (date|dt))?",),
    "expiry": (r"(policy )?(expiry|expiration|end)( (date|dt))?",),
    "cancelled": (r"(policy )?(cancel(l?ed|l?ation)?|lapsed?|terminat(ed|ion))( (date|dt|on))?",),
    "premium": (r"(gross )?(written )?premium|gwp",),
    "sum_insured": (r"(total )?sum insured|tsi",),
    "excess": (r"(total )?(excess|deductible)",),
}
TOTAL = r"(grand\s|sub )?totals?(\s.*)?|.*\stotal|sum|summe|gesamt|overall"


@lru_cache(maxsize=4096)
def plain(heading: str) -> str:
    """Return a heading's words in lower case without accents: 'DateOfLoss' is 'date of loss'."""
    letters = "".join(
        letter
        for letter in unicodedata.normalize("NFKD", heading)
        if not unicodedata.combining(letter)
    )
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", letters)
    return re.sub(r"[\W_]+", " ", words.casefold()).strip()


def _joined(heading: str) -> str:
    return plain(heading).replace(" ", "")


def same(heading: str, other: str) -> bool:
    """Say whether two headings differ only in case, accents and punctuation."""
    return _joined(heading) == _joined(other)


@lru_cache(maxsize=4096)
def matches(pattern: str, heading: str) -> bool:
    """Say whether a heading fits a pattern, in which a space is optional and ``\\s`` is not."""
    pattern = pattern.replace(" ", " ?")
    return any(re.fullmatch(pattern, form) for form in (plain(heading), _joined(heading)))


def usual(headings: Iterable[str], role: str) -> list[str]:
    """Return the headings that fit the surest pattern for `role` that any of them fits."""
    headings = list(headings)
    for pattern in (plain(role), *USUAL[role]):
        if found := [name for name in headings if matches(pattern, name)]:
            return found
    return []


def find(headings: Iterable[str], role: str, given: object, need: bool = False) -> str | None:
    """Return the column that the user named for `role`, or else the one with a usual heading."""
    headings = list(headings)
    if given is False and not need:
        return None
    if given is None:
        found = usual(headings, role)
    else:
        found = [name for name in headings if name == str(given).strip()]
        found = found or [name for name in headings if same(name, str(given))]
    if len(found) > 1:
        raise ambiguous(role, found)
    if not found and (need or given is not None):
        what = f"{role} column" if given is None else f"column {given!r}"
        raise ValueError(
            f"There is no {what} among {headings[:20]}. Name it with {option(role, 'NAME')}."
        )
    return found[0] if found else None


def ambiguous(role: str, found: list[str], ways: Sequence[object] = ()) -> ValueError:
    """Return the error for several columns that fit one role, with the `ways` to settle it."""
    remedy = option(role, *(ways or found))
    return ValueError(f"Each of {found} could be the {role} column. Choose with {remedy}.")


def listed(headings: Iterable[str], role: str, given: object) -> list[str]:
    """Return the columns that the user named for `role`, which may be none, one or several."""
    if given is None or given is False:
        return []
    names = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    return [str(find(headings, role, name)) for name in names]


def option(name: str, *values: object) -> str:
    """Spell an option, with each of its values, for Python and for the command line."""
    flag = "--" + name.replace("_", "-")

    def spell(value: object) -> str:
        if isinstance(value, list):
            between = " " if name in ("count", "exposure") else f" {flag} "
            return between.join(map(spell, value))
        if isinstance(value, bool):
            return ("no", "yes")[value] if name == "cumulative" else "none"
        return quoted(str(value))

    python = " or ".join(f"{name}={value!r}" for value in values)
    shell = " or ".join(f"{flag} {spell(value)}" for value in values)
    return f"{python} (on the command line, {shell})"


def quoted(word: str) -> str:
    """Return a word as it must be typed in a shell."""
    return word if re.fullmatch(r"[\w.,/-]+", word) else f'"{word}"'


def choice(name: str, value: object, *allowed: object) -> None:
    """Refuse an option that is given, but is not one of its few values."""
    if value is not None and value not in allowed:
        raise ValueError(f"{name} must be {' or '.join(map(repr, allowed))}, not {value!r}.")
