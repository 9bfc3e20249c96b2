"""Read a table from a CSV, TSV or Excel file, as it was saved.

This module finds the encoding, the delimiter, the sheet and the header. Cells stay as they were
written, for `coxnb.table` to interpret, and rows keep the numbers that a spreadsheet shows.
"""

import codecs
import csv
import io
import os
import re
import warnings
import zipfile
from collections.abc import Callable, Sequence
from itertools import islice, pairwise
from pathlib import Path

import charset_normalizer
import pandas as pd
from python_calamine import CalamineError, CalamineWorkbook

from ..base.limits import MAX_CELLS, MAX_ROWS, warn
from .cells import USUAL, option, plain, text
from .dates import is_date
from .table import as_counts

_MAX_BYTES = 2 * 10**9
_TOP_ROWS = 100  # searched for the header
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ["cp1250", "cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gbk", "cp949", "cp950"]


def read_counts(
    path: str | os.PathLike[str],
    *,
    date: str | None = None,
    segment: str | None = None,
    count: str | Sequence[str] | None = None,
    exposure: str | Sequence[str] | None = None,
    missing: str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read daily counts from a CSV, TSV or Excel file, long or wide.

    Parameters
    ----------
    path : str or path
        The file. Its kind is found from its content.
    date, segment, count, exposure, missing, dayfirst, decimal : optional
        As in `coxnb.as_counts`.
    encoding : str, optional
        The code page of a text file that is not Unicode, such as ``"cp1252"``. Without it, a
        warning says which one was assumed.
    sheet : str, optional
        The name of the sheet, where several in a workbook hold dated tables.

    Returns
    -------
    DataFrame
        Columns ``date``, ``segment``, ``count`` and ``exposure``, then any covariates.
    """
    return as_counts(
        _read_table(path, encoding, sheet),
        date=date,
        segment=segment,
        count=count,
        exposure=exposure,
        missing=missing,
        dayfirst=dayfirst,
        decimal=decimal,
    )


def _read_table(
    path: str | os.PathLike[str],
    encoding: str | None,
    sheet: str | None,
    is_amount: Callable[[str], bool] = lambda heading: False,
) -> pd.DataFrame:
    """Return a file's cells under its header. Pandas parses the `is_amount` columns, for speed."""
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"Expected the path of a file, not {type(path).__name__}.")
    path = Path(path).expanduser()
    _check_size("bytes", path.stat().st_size, _MAX_BYTES)
    data = path.read_bytes()
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        try:
            return _from_workbook(data, sheet)
        except (CalamineError, zipfile.BadZipFile) as error:
            raise ValueError(f"{path.name} is not a readable workbook: {error}.") from None
    data = _as_utf8(data, encoding)
    _check_size("rows", max(data.count(b"\n"), data.count(b"\r")) - 1, MAX_ROWS)
    try:
        return _from_text(data, is_amount)
    except (csv.Error, pd.errors.ParserError) as error:
        raise ValueError(
            f"{path.name} has an unclosed quote or a row with too many cells: {str(error).strip()}."
        ) from None


def _check_size(what: str, size: int, limit: int) -> None:
    if size > limit:
        raise ValueError(f"The file has {size:,} {what}; the limit is {limit:,}.")


def _as_utf8(data: bytes, encoding: str | None) -> bytes:
    """Decode by the byte-order mark, the user's encoding or the bytes themselves, in that order."""
    marked = [name for mark, name in _MARKS.items() if data.startswith(mark)]
    if marked or data.startswith(codecs.BOM_UTF8):
        encoding = marked[0] if marked else "utf-8-sig"
    elif encoding is None:
        even, odd = data[0:400:2], data[1:400:2]
        if 2 * max(even.count(0), odd.count(0)) > len(even):
            encoding = "utf-16-be" if even.count(0) > odd.count(0) else "utf-16-le"
    try:
        if encoding or not data.isascii():
            data = data.decode(encoding or "utf-8").encode()
    except (UnicodeError, LookupError) as error:
        if encoding or b"\0" in data:
            raise ValueError(
                f"The file is not {encoding or 'CSV, TSV or Excel'} text ({error}). Save it as "
                f"UTF-8, or name its code page with {option('encoding', 'cp1252')}."
            ) from None
        # Text in a code page almost never holds more valid UTF-8 sequences than invalid ones.
        mended = data[:1_000_000].decode(errors="replace")
        if len(re.findall(r"[^\0-\x7f]", mended)) > 5 * mended.count("\ufffd") > 0:
            row = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise ValueError(f"Row {row} is not UTF-8, though the rest is. Retype it.") from None
        return _as_utf8(data, _code_page(data))
    if b"\0" in data:
        raise ValueError("The file is not CSV, TSV or Excel: it holds binary data.")
    return data


def _code_page(data: bytes) -> str:
    """Return the likeliest code page, with a warning that shows what it makes of the text."""
    first = re.search(rb"[\x80-\xff]", data)
    assert first is not None
    sample = data[data.rfind(b"\n", 0, first.start()) + 1 :][:100_000]
    cells = [cell for cell in dict.fromkeys(re.split(rb"[,;\t\r\n]", sample)) if not cell.isascii()]
    words = b" ".join(cells)
    page = "cp1252"
    # Western European words have few accents in a row; other alphabets have little else.
    if re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", words):
        best = charset_normalizer.from_bytes(words, cp_isolation=_CODE_PAGES).best()
        page = best.encoding if best else page
    warn(
        f"The file does not say what its code page is. It is read as {page}, which gives "
        f"{cells[0].decode(page, 'replace')[:60]!r}. Confirm or change that with "
        f"{option('encoding', page)}.",
        stacklevel=5,
    )
    return page


def _header(rows: Sequence[Sequence[object]]) -> int | None:
    """Find the header: the row with a usual heading for dates, or else the one above the data."""
    filled = [
        (at, cells) for at, row in enumerate(rows) if (cells := [*filter(text, map(text, row))])
    ]
    width = max((len(cells) for _, cells in filled), default=0)
    undated = {at for at, cells in filled if not any(map(is_date, cells))}
    for at, cells in filled:
        headings = f"{USUAL['date']}|{USUAL['inception']}"
        named = any(re.fullmatch(headings, plain(cell)) for cell in cells)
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


def _no_header() -> ValueError:
    return ValueError(
        f"The first {_TOP_ROWS} rows hold no header above a column of dates (days, not weekly or "
        "monthly periods). Write one like date,segment,count, with commas, semicolons or tabs."
    )


def _from_text(data: bytes, is_amount: Callable[[str], bool]) -> pd.DataFrame:
    top = data[:1_000_000].decode(errors="ignore")
    for delimiter in "\t;|,":
        lines = io.StringIO(top, newline="")
        rows = list(
            islice(csv.reader(lines, delimiter=delimiter, skipinitialspace=True), _TOP_ROWS)
        )
        at = _header(rows) if delimiter in top or delimiter == "," else None
        if at is not None and len(rows[at]) > 1:
            break
    if at is None:
        raise _no_header()
    headings, width = rows[at], max(map(len, rows[at:]))
    _check_size("cells", width * data.count(b"\n"), 2 * MAX_CELLS)
    amounts = [column for column, heading in enumerate(headings) if is_amount(heading)]
    with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
        frame = pd.read_csv(
            io.BytesIO(data),
            sep=delimiter,
            names=range(width),
            skiprows=at + 1,
            skip_blank_lines=False,
            skipinitialspace=True,
            dtype={column: object for column in range(width) if column not in amounts},
            keep_default_na=False,
            na_values=[""],
            decimal="," if delimiter == ";" else ".",
        )
    frame.index = pd.RangeIndex(at + 2, at + 2 + len(frame))
    beyond = frame.iloc[:, len(headings) :].notna().any(axis=1)
    if beyond.any():
        raise ValueError(
            f"Row {beyond.idxmax()} has more cells than the header in row {at + 1}. "
            f"Put quotes around any value that holds {delimiter!r}."
        )
    frame = frame.iloc[:, : len(headings)].set_axis(headings, axis=1)
    if delimiter == ",":
        frame.attrs["coxnb_decimal"] = "."  # decimal commas go with other delimiters
    return frame


def _from_workbook(data: bytes, sheet: str | None) -> pd.DataFrame:
    if data.startswith(b"PK"):
        _check_archive(zipfile.ZipFile(io.BytesIO(data)))
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    if sheet is not None and sheet not in book.sheet_names:
        raise ValueError(f"There is no sheet {sheet!r} among {book.sheet_names}.")
    tables = {}
    for name in book.sheet_names if sheet is None else [sheet]:
        cells = book.get_sheet_by_name(name)
        rows = cells.to_python(skip_empty_area=False) if cells.height else []
        if (at := _header(rows[:_TOP_ROWS])) is not None:
            tables[name] = pd.DataFrame(
                rows[at + 1 :], range(at + 2, len(rows) + 1), rows[at], object
            )
    if not tables:
        raise _no_header()
    if len(tables) > 1:
        raise ValueError(
            f"The sheets {list(tables)} each hold a table. Choose with {option('sheet', *tables)}."
        )
    return tables.popitem()[1]


def _check_archive(archive: zipfile.ZipFile) -> None:
    """Refuse a workbook that unpacks to too much, or whose cells lie far apart."""
    _check_size("bytes unpacked", sum(part.file_size for part in archive.infolist()), _MAX_BYTES)
    for name in archive.namelist():
        with archive.open(name) as part:
            corner = re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', part.read(4096))
        if corner:
            columns = sum((letter - 64) * 26**at for at, letter in enumerate(corner[1][::-1]))
            _check_size("cells in a sheet's used range", columns * int(corner[2]), MAX_CELLS)
