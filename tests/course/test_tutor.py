"""The checker that the lessons import."""

import runpy
from pathlib import Path

import numpy as np
import pytest

pytestmark = pytest.mark.quick
COURSE = Path(__file__).parents[2] / "notebooks"
tutor = runpy.run_path(str(COURSE / "tutor.py"))
confirm, compare, marker = (tutor[name] for name in ("confirm", "compare", "marker"))


def test_confirm_allows_five_errors_and_the_stated_room():
    confirm([10.59, 9.41], 10, error=0.1, within=0.1)
    with pytest.raises(AssertionError, match=r"says 10, give or take 0\.6.*gave 10\.61"):
        confirm(10.61, 10, error=0.1, within=0.1)


@pytest.mark.parametrize(
    ("value", "error"), [(np.nan, 1), (1, np.nan), (5, np.inf), ([], 1), ([1, 1.001], 0)]
)
def test_confirm_never_passes_for_want_of_a_number(value, error):
    with pytest.raises(AssertionError):
        confirm(value, 1, error=error)


@pytest.mark.parametrize(
    ("given", "verdict"),
    [
        ((1, 2), "Right."),
        ([[1.0, 2.0]], "Right."),
        ((2, 1), "Not yet. Swapped."),
        ((1, ...), "Not answered yet"),
        (None, "Not answered yet"),
        (1, "should hold 2 number(s), and yours holds 1"),
        ("one", "yours is a str"),
        ((1, np.nan), "nan or inf"),
        ((1, 3), "too high in 1 of its 2"),
        ((0, 0), "too low in 2 of its 2"),
    ],
)
def test_compare_says_what_is_wrong(given, verdict):
    assert verdict in compare(given, [1, 2], {"Swapped.": [2, 1]})


@pytest.mark.parametrize(
    ("number", "answer", "verdict"),
    [
        (1, lambda series: series.var() / series.mean(), "Right."),
        (1, lambda series: ... / series.mean(), "Not answered yet"),
        (1, lambda series: series.variance(), "raised AttributeError"),
        (1, 1.8, "raised TypeError"),
        (2, 13.0, "Run the lesson from the top first: the check needs its `fit`"),
        (9, 1.0, "exercises are 1 to 3"),
    ],
)
def test_a_check_answers_back_and_never_raises(number, answer, verdict, capsys, monkeypatch):
    monkeypatch.syspath_prepend(COURSE)
    marker("00", {})(number, answer)
    assert verdict in capsys.readouterr().out
