"""Makes nbval run the exercises' solutions too. It is not part of the course.

Solutions are folded Markdown, so they are not cells. Each runs after its lesson in the lesson's
kernel, on a copy of the lesson's variables, so none can lean on another.
"""

import os
import re
from collections import defaultdict
from collections.abc import Generator

import nbformat
import pytest
from nbval.plugin import IPyNbCell, IPyNbFile

os.environ.pop("MPLBACKEND", None)  # the saved figures come from Jupyter's own backend


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(
    collector: pytest.Collector,
) -> Generator[None, pytest.CollectReport, pytest.CollectReport]:
    report = yield
    if isinstance(collector, IPyNbFile) and report.passed:
        folded = [cell.source for cell in collector.nb.cells if "<details>" in cell.source]
        for number, text in enumerate(folded, 1):
            code = "\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL))
            item = IPyNbCell.from_parent(
                collector,
                name=f"Solution {number}",
                cell_num=len(report.result),
                cell=nbformat.v4.new_code_cell(f"exec({code!r}, dict(globals()))"),
                options=defaultdict(bool, check=False),
            )
            report.result.append(item)
    return report
