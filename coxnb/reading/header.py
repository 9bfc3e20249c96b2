"""Finding the header among the top rows of a file or a sheet."""

import re
from collections.abc import Sequence
from itertools import pairwise
from statistics import median_high

from .cells import text
from .dates import is_date
from .headings import usual

TOP_ROWS = 100  # searched for the header


def header_row(rows: Sequence[Sequence[object]]) -> int | None:
    """Find the header: the row with a usual heading for dates, or else the one above the data."""
    filled = [
        (at, cells) for at, row in enumerate(rows) if (cells := [*filter(text, map(text, row))])
    ]
    width = max((len(cells) for _, cells in filled), default=0)
    undated = {at for at, cells in filled if not any(map(is_date, cells))}
    for at, cells in filled:
        named = usual(cells, "date") or usual(cells, "inception")
        if at in undated and named and len(cells) >= min(width, 2):
            return at
    above: list[str] = []
    for (at, cells), (below, data) in pairwise(filled):
        # Numbers under a row as wide as theirs are data with a bad date, not a header.
        if len(above) < len(cells) or not any(cell[0].isdigit() for cell in cells):
            header = at
        above = cells
        serial = any(re.fullmatch(r"\d{5}|\d{8}", cell) for cell in data)
        if at in undated and (below not in undated or serial) and 2 * len(cells) >= len(data):
            return header
    return None


def undated_header_row(rows: Sequence[Sequence[object]]) -> int | None:
    """Find the header of a table with no whole dates: the first full row with no number in it."""
    filled = [[*filter(None, map(text, row))] for row in rows]
    width = median_high([len(cells) for cells in filled if cells] or [0])
    for at, (cells, below) in enumerate(pairwise(filled)):
        numbered = re.search(r"\d", "".join(below))
        if len(cells) >= width > 1 and numbered and not any(c[0].isdigit() for c in cells):
            return at
    return None


def no_header() -> ValueError:
    return ValueError(
        f"The first {TOP_ROWS} rows hold no header above a column of dates. Write one like "
        "date,segment,count, with commas, semicolons or tabs."
    )
