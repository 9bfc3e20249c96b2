"""The saved notebooks' form, and proof that nbval, which runs them, can fail."""

import copy
import re
import runpy
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import nbformat
import pytest
from packaging.requirements import Requirement

import coxnb

ROOT = Path(__file__).parents[2]
COURSE = ROOT / "notebooks"
PATHS = sorted(COURSE.glob("[0-9][0-9]_*.ipynb"))
each_notebook = pytest.mark.parametrize("path", PATHS, ids=lambda path: path.stem)


def cells(path, kind):
    return [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == kind]


def compared_text(cell):
    """The printed text that nbval compares."""
    if cell.metadata.get("tags") or "NBVAL" in cell.source:
        return ""
    return "".join(output.text for output in cell.outputs if output.output_type == "stream")


def test_the_tour_links_to_every_lesson():
    assert [path.name[:2] for path in PATHS] == [f"{n:02}" for n in range(12)]
    tour = PATHS[0].read_text(encoding="utf-8")
    assert all(f"]({path.name})" in tour for path in PATHS[1:])


@each_notebook
def test_it_opens_with_aims_and_time_and_a_picture_comes_before_a_formula(path):
    everything = nbformat.read(path, 4).cells
    assert everything[0].source.startswith(f"# {path.name[:2]} ")
    assert "**You will learn**" in everything[0].source and "**Time:**" in everything[0].source
    for cell in everything:
        if any("image/png" in output.get("data", {}) for output in cell.get("outputs", [])):
            return
        assert "$$" not in cell.source
    pytest.fail("There is no picture.")


@each_notebook
def test_it_ends_with_exercises_whose_solutions_are_folded_code(path):
    exercises = [cell.source for cell in cells(path, "markdown") if "**Exercise " in cell.source]
    assert len(exercises) >= 3
    for number, text in enumerate(exercises, 1):
        question, solution = text.split("<details>")
        assert question.startswith(f"**Exercise {number}.**") and "```" not in question
        assert "```python\n" in solution and solution.endswith("</details>")
    assert nbformat.read(path, 4).cells[-2].source == exercises[-1]


@each_notebook
def test_it_is_saved_from_one_clean_run(path):
    nbformat.validate(nbformat.read(path, 4))
    code, text = cells(path, "code"), path.read_text(encoding="utf-8")
    assert path.stat().st_size < 1.5e6
    assert [cell.execution_count for cell in code] == list(range(1, len(code) + 1))
    assert all(output.output_type != "error" for cell in code for output in cell.outputs)
    assert not re.search(r"jupyter\.widget|ipykernel_\d|site-packages|\.py:\d", text)
    assert all((COURSE / link).exists() for link in re.findall(r"\]\((?!https:)([\w./]+)\)", text))


@each_notebook
def test_nbval_has_numbers_to_compare(path):
    assert any(re.search(r"\d\.?\d", compared_text(cell)) for cell in cells(path, "code"))
    assert not any("skip" in str(cell.metadata) for cell in cells(path, "code"))


@each_notebook
def test_it_uses_public_names_only(path):
    source = "\n".join(cell.source for cell in nbformat.read(path, 4).cells)
    assert not re.search(r"[\w)\]]\._[a-z]", source)
    assert set(re.findall(r"\bcoxnb\.(\w+)", source)) <= set(dir(coxnb))


def test_every_explorer_is_in_a_lesson_with_its_still_picture():
    shown = {
        match[1]
        for path in PATHS
        for cell in cells(path, "code")
        if (match := re.search(r"explorers\.(\w+)\(", cell.source))
        and "image/png" in cell.outputs[-1].data
    }
    assert shown == set(coxnb.explorers.__all__)


def test_nbval_fails_on_a_changed_digit_and_on_a_wrong_solution(tmp_path):
    opening = []
    for cell in cells(COURSE / "02_common_shots.ipynb", "code"):
        opening.append(cell)
        if compared_text(cell):
            break
    changed = copy.deepcopy(opening[-1])
    changed.id, changed.outputs[0].text = (
        "changed",
        compared_text(changed).replace("0.120", "0.121"),
    )
    solutions = [
        nbformat.v4.new_markdown_cell(f"<details>\n\n```python\n{code}\n```\n\n</details>")
        for code in ["mine = common", "assert common > 1", "print(mine)"]
    ]
    notebook = nbformat.v4.new_notebook(cells=[*opening, changed, *solutions])
    nbformat.write(notebook, tmp_path / "lesson.ipynb")
    for name in ["conftest.py", "nbval.cfg"]:
        shutil.copy(COURSE / name, tmp_path)
    options = ["--nbval", "--nbval-current-env", "--nbval-sanitize-with", "nbval.cfg"]
    result = subprocess.run(
        [sys.executable, "-m", "pytest", "-rfp", *options],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    verdicts = re.findall(r"(PASSED|FAILED) lesson.ipynb::(\w+ \d+)", result.stdout)
    failed = [name for verdict, name in verdicts if verdict == "FAILED"]
    assert failed == [f"Cell {len(opening)}", "Solution 2", "Solution 3"], result.stdout
    assert len(verdicts) == len(opening) + 4


def test_the_script_saves_outputs_without_paths_and_keeps_a_failed_notebook(tmp_path, capsys):
    script = runpy.run_path(str(ROOT / "scripts" / "run_notebooks.py"))["main"]
    script.__globals__["COURSE"] = tmp_path
    for name, code in [("01_good", "import warnings; warnings.warn('mind')"), ("02_bad", "1 / 0")]:
        notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code)])
        nbformat.write(notebook, tmp_path / f"{name}.ipynb")
    bad = (tmp_path / "02_bad.ipynb").read_bytes()
    with pytest.raises(SystemExit, match=r"02_bad\.ipynb failed"):
        script([])
    (cell,) = cells(tmp_path / "01_good.ipynb", "code")
    assert cell.outputs[0].text.startswith("UserWarning: mind")
    assert re.search(r"01_good.ipynb +[\d.]+ CPU s +\d+ MB", capsys.readouterr().out)
    assert (tmp_path / "02_bad.ipynb").read_bytes() == bad
    with pytest.raises(SystemExit, match="No notebook starts with '03'"):
        script(["03"])


def test_binder_pins_every_requirement_within_its_range():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    lines = (ROOT / "binder" / "requirements.txt").read_text().splitlines()
    pins = dict(line.split("==") for line in lines if line and not line.startswith("#"))
    for text in project["dependencies"] + project["optional-dependencies"]["notebooks"]:
        requirement = Requirement(text)
        assert pins[requirement.name] in requirement.specifier
