"""What the lessons import to check their own numbers, and to mark the exercises.

The key to exercise 2 of lesson 04 is `exercise_2` in keys/lesson_04.py. It takes the student's
answer, then any of the lesson's variables by name, and returns a verdict from `compare`.
"""

import inspect
import runpy
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

ERRORS = 5  # Monte Carlo errors allowed: wide, as the course makes hundreds of such checks
ROUNDING = 1e-6  # relative
RIGHT, DIAGNOSED, BLANK = "Right.", "Not yet.", "Not answered yet: fill in each ... above."


def confirm(value: Any, claim: Any, *, error: Any = 0.0, within: Any = 0.0) -> None:
    """Stop the lesson unless `value` is what the text claims.

    The two may differ by five times the Monte Carlo `error`, plus `within`. Both default to 0.
    """
    value, claim = np.asarray(value, float), np.asarray(claim, float)
    room = ERRORS * np.asarray(error) + np.asarray(within) + ROUNDING * abs(claim)
    if not (value.size and np.isfinite(room).all() and (abs(value - claim) <= room).all()):
        raise AssertionError(
            f"The text says {_brief(claim)}, give or take {_brief(room)}, but this run gave "
            f"{_brief(value)}. If you have changed the lesson, that is expected: delete this check."
        )


def compare(given: Any, right: Any, slips: Mapping[str, Any], within: Any = 0.0) -> str:
    """Return the verdict on `given`. `slips` maps advice to the wrong value that calls for it."""
    if _is_blank(given):
        return BLANK
    try:
        given = np.squeeze(np.asarray(given, float))
    except (TypeError, ValueError):
        return f"The answer should be made of numbers, and yours is a {type(given).__name__}."

    def matches(value: Any) -> bool:
        value = np.squeeze(np.asarray(value, float))
        return given.shape == value.shape and np.allclose(given, value, ROUNDING, within)

    if matches(right):
        return RIGHT
    for advice, value in slips.items():
        if matches(value):
            return f"{DIAGNOSED} {advice}"
    right = np.squeeze(np.asarray(right, float))
    if given.shape != right.shape:
        return f"The answer should hold {right.size} number(s), and yours holds {given.size}."
    if not np.isfinite(given).all():
        return "Your answer holds nan or inf. Look for a log of 0, or a division by 0."
    off = (given - right)[~np.isclose(given, right, ROUNDING, within)]
    side = "too high" if (off > 0).all() else "too low" if (off < 0).all() else "wrong"
    where = f" in {off.size} of its {given.size} numbers" if given.ndim else ""
    return f"The check got {_brief(given)}, which is {side}{where}. Try the hint."


def mistake(old: str, new: str) -> Callable:
    """Give a key the edit that turns its solution into a likely mistake, for the tests to try."""

    def attach(key: Any) -> Any:
        key.mistake = old, new
        return key

    return attach


def keys(lesson: str) -> dict[int, Any]:
    """Return a lesson's keys, by the number of their exercise."""
    names = runpy.run_path(str(Path(__file__).parent / "keys" / f"lesson_{lesson}.py"))
    return {int(name.split("_")[1]): names[name] for name in names if name.startswith("exercise_")}


def marker(lesson: str, variables: Mapping[str, Any]) -> Callable[[int, Any], None]:
    """Return `check_answer(number, answer)`, which prints its verdict and never raises.

    It sees the lesson's `variables` as they are now, so an answer may reuse their names.
    """
    known, variables = keys(lesson), dict(variables)

    def verdict(number: int, answer: Any) -> str:
        if number not in known:
            return f"This lesson's exercises are 1 to {len(known)}."
        if _is_blank(answer):
            return BLANK
        needed = list(inspect.signature(known[number]).parameters)[1:]
        if missing := [name for name in needed if name not in variables]:
            return f"Run the lesson from the top first: the check needs its `{missing[0]}`."
        try:
            return known[number](answer, *(variables[name] for name in needed))
        except Exception as error:
            if "ellipsis" in str(error):
                return BLANK
            return f"Trying your answer raised {type(error).__name__}: {error}"

    return lambda number, answer: print(verdict(number, answer))


def _is_blank(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_is_blank, value))
    return value is ... or value is None


def _brief(values: np.ndarray) -> str:
    return np.array2string(values, threshold=8, formatter={"float_kind": "{:.6g}".format})
