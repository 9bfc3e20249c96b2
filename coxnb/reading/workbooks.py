"""Sheets of a workbook, with the errors and uncomputed formulas that calamine reads as empty."""

import io
import re
import zipfile
from collections.abc import Iterator
from xml.etree import ElementTree

import pandas as pd
from python_calamine import CalamineWorkbook

from ..base.limits import MAX_CELLS
from .cells import check_size
from .header import TOP_ROWS, header_row, no_header, undated_header_row
from .headings import option

_UNCOMPUTED = "=formula with no value: open the workbook and save it"


def read_workbook(data: bytes, sheet: str | None) -> pd.DataFrame:
    """Return the cells under the header of the sheet named, or of the only one with a table."""
    archive = zipfile.ZipFile(io.BytesIO(data)) if data.startswith(b"PK") else None
    if archive:
        _check_ranges(archive)
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    if sheet is not None and sheet not in book.sheet_names:
        raise ValueError(f"There is no sheet {sheet!r} among {book.sheet_names}.")
    sheets = {}
    for name in book.sheet_names if sheet is None else [sheet]:
        cells = book.get_sheet_by_name(name)
        rows = cells.to_python(skip_empty_area=False) if cells.height else []
        for row, column, fault in _faults(archive, name) if archive else ():
            check_size("cells in a sheet's used range", (row + 1) * (column + 1), MAX_CELLS)
            rows += [[] for _ in range(len(rows), row + 1)]
            rows[row] += [""] * (column + 1 - len(rows[row]))
            rows[row][column] = fault
        sheets[name] = rows
    for find in (header_row, undated_header_row):
        headers = {name: find(rows[:TOP_ROWS]) for name, rows in sheets.items()}
        if tables := {name: at for name, at in headers.items() if at is not None}:
            break
    else:
        raise no_header()
    if len(tables) > 1:
        raise ValueError(
            f"The sheets {list(tables)} each hold a table. Choose with {option('sheet', *tables)}."
        )
    name, at = tables.popitem()
    whole = pd.DataFrame(sheets[name][at:], range(at + 1, len(sheets[name]) + 1), dtype=object)
    return whole.iloc[1:].set_axis(whole.iloc[0].tolist(), axis=1)


def _faults(archive: zipfile.ZipFile, sheet: str) -> Iterator[tuple[int, int, str]]:
    """Yield the row, column and text of an xlsx sheet's errors and uncomputed formulas."""
    if not {"xl/workbook.xml", "xl/_rels/workbook.xml.rels"} <= set(archive.namelist()):
        return
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    entry = next(e for e in book.iterfind(".//{*}sheet") if e.get("name") == sheet)
    link = next(value for key, value in entry.items() if key.endswith("}id"))
    target = next(e.get("Target", "") for e in links if e.get("Id") == link)
    xml = archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
    if not re.search(rb"""t=["']e["']|[<:]f[ >/]""", xml):
        return
    # Some libraries write 0 for every formula, and ask the spreadsheet to compute on opening.
    stale = book.find(".//{*}calcPr[@fullCalcOnLoad]") is not None
    zeros, row = [], -1
    for _, line in ElementTree.iterparse(io.BytesIO(xml)):
        if not line.tag.endswith("}row"):
            continue
        row, column = int(line.get("r", row + 2)) - 1, -1
        for cell in line.iterfind("{*}c"):
            letters = cell.get("r", "").rstrip("0123456789")
            column = _column(letters) - 1 if letters else column + 1
            value, formula = cell.findtext("{*}v"), cell.find("{*}f") is not None
            if cell.get("t") == "e":
                yield row, column, value or "#VALUE!"
            elif formula and not value and cell.get("t") != "str":
                yield row, column, _UNCOMPUTED
            elif formula and stale:
                zeros.append((row, column, _UNCOMPUTED))
                stale = value == "0"
        line.clear()
    yield from zeros if stale else ()


def _column(letters: str) -> int:
    return sum((ord(letter) - ord("A") + 1) * 26**at for at, letter in enumerate(letters[::-1]))


def _check_ranges(archive: zipfile.ZipFile) -> None:
    """Refuse a workbook whose cells lie far apart."""
    for name in archive.namelist():
        with archive.open(name) as part:
            corner = re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', part.read(4096))
        if corner:
            cells = _column(corner[1].decode()) * int(corner[2])
            check_size("cells in a sheet's used range", cells, MAX_CELLS)
