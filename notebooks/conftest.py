"""Extends nbval for the course. It is not part of any lesson.

In a cell tagged `monte-carlo`, the words are compared with the saved ones and the numbers are left
to the cell's own `confirm` lines. After a lesson, each exercise's solution must be marked right,
and its key's mistake must be diagnosed. Each runs on a copy of the lesson's variables.
"""

import os
import re
from collections import defaultdict
from collections.abc import Callable, Generator, Iterator

import nbformat
import pytest
import tutor
from nbval.plugin import IPyNbCell, IPyNbFile

os.environ.pop("MPLBACKEND", None)  # the saved figures come from Jupyter's own backend

NUMBER = re.compile(r"-?\d+(?:[.,]\d+)*(?:e[-+]?\d+)?\.?")
ATTEMPT = """
import contextlib, io
with contextlib.redirect_stdout(io.StringIO()) as _said:
    exec({code!r}, dict(globals()))
assert {verdict!r} in _said.getvalue(), _said.getvalue()
"""


def attempts(notebook: nbformat.NotebookNode, lesson: str) -> Iterator[tuple[str, str]]:
    """Yield the name and the code of a test for each solution, and for each mistake."""
    solutions = [cell.source for cell in notebook.cells if "Show the solution" in cell.source]
    keys = tutor.keys(lesson)
    for number, text in enumerate(solutions, 1):
        code = "\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL))
        yield f"Solution {number}", ATTEMPT.format(code=code, verdict=tutor.RIGHT)
        # What follows the check confirms the solution's own numbers, so a mistake stops there.
        answer, check, _ = re.split(r"(?m)^(check_answer.*)", code)
        wrong = answer.replace(*keys[number].mistake) + check
        yield f"Mistake {number}", ATTEMPT.format(code=wrong, verdict=tutor.DIAGNOSED)


def without_numbers(sanitize: Callable) -> Callable:
    """Return a sanitiser that also hides numbers, and the padding that depends on their width."""
    return lambda text: "".join(NUMBER.sub("#", str(sanitize(text))).split())


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(
    collector: pytest.Collector,
) -> Generator[None, pytest.CollectReport, pytest.CollectReport]:
    report = yield
    if isinstance(collector, IPyNbFile) and report.passed:
        for item in report.result:
            if "monte-carlo" in item.cell.metadata.get("tags", []):
                item.sanitize = without_numbers(item.sanitize)
        for name, code in attempts(collector.nb, collector.path.name.split("_")[0]):
            item = IPyNbCell.from_parent(
                collector,
                name=name,
                cell_num=len(report.result),
                cell=nbformat.v4.new_code_cell(code),
                options=defaultdict(bool, check=False),
            )
            report.result.append(item)
    return report
