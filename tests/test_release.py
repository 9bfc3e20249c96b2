"""A program written against the first release still runs, and gets the same numbers."""

import json
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
import release

import coxnb

PROMISED = json.loads((Path(__file__).parent / "fixtures" / "release1.json").read_text())


def assert_accepts(old, new):
    """Every call that fitted the `old` arguments means the same under the `new` ones."""
    positional = [argument[0] for argument in old if argument[1] != "KEYWORD_ONLY"]
    assert [a[0] for a in new if a[1] != "KEYWORD_ONLY"][: len(positional)] == positional
    defaults = {name: default for name, kind, default in new if not kind.startswith("VAR")}
    for name, kind, default in old:
        if not kind.startswith("VAR"):
            assert defaults.pop(name) == default or default is None, name
    assert None not in defaults.values(), "a new argument needs a default"


@pytest.mark.quick
def test_the_names_and_the_module_paths_remain():
    assert set(PROMISED["top"]) <= set(dir(coxnb))
    for name in PROMISED["modules"]:
        assert import_module(f"coxnb.{name}") is getattr(coxnb, name)


@pytest.mark.parametrize("path", [key for key in PROMISED if key.startswith("coxnb.")])
def test_a_released_name_takes_its_released_arguments(path):
    module, name = path.rsplit(".", 1)
    thing = getattr(import_module(module), name)
    old, new = PROMISED[path], release.describe(thing)
    assert name not in PROMISED["top"] or getattr(coxnb, name) is thing
    assert_accepts(old.get("arguments", []), new.get("arguments", []))
    for member, arguments in old.get("members", {}).items():
        assert_accepts(arguments or [], new["members"][member] or [])


@pytest.mark.parametrize(
    "new",
    [lambda a: 0, lambda b, a=1: 0, lambda a, b=2: 0, lambda a, *, b=1: 0, lambda a, b=1, *, c: 0],
)
def test_a_break_would_be_noticed(new):
    with pytest.raises(AssertionError):
        assert_accepts(release.arguments(lambda a, b=1: 0), release.arguments(new))


@pytest.mark.quick
def test_the_commands_flags_remain():
    now = release.flags()
    for flag, (values, choices, default) in PROMISED["flags"].items():
        assert now[flag][0] == values and set(choices) <= set(now[flag][1]), flag
        assert now[flag][2] == default, flag


@pytest.mark.filterwarnings("ignore::coxnb.CoxnbWarning")
def test_seeded_results_are_those_of_the_release():
    """Two results are corrected on purpose, and are held apart.

    This series' season is left in the counts, and the release took it for slow shots: `drift=False`
    asks for that again. And its delta now takes a step towards the exact maximum, which is shorter
    than its standard error of 12%.
    """
    now, then = release.numbers(drift=False), dict(PROMISED["numbers"])
    *then["fit"], delta = then["fit"]
    assert now["fit"].pop() == pytest.approx(delta, rel=0.12)
    # The particle filter's log score has a Monte Carlo SD of up to 0.18, then as now.
    assert now.pop("check") == pytest.approx(then["check"], abs=4 * 0.18 * np.sqrt(2))
    for name, values in now.items():
        np.testing.assert_allclose(values, then[name], rtol=1e-4, err_msg=name)
