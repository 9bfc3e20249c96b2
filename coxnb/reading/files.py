"""Read a table from a file, whose kind is found from its content.

Cells stay as they were written, and rows keep the numbers that a spreadsheet shows.
"""

import bz2
import csv
import gzip
import io
import lzma
import os
import re
import zlib
from collections.abc import Callable, Iterator, Sequence
from itertools import islice, pairwise, zip_longest
from pathlib import Path
from statistics import median_high
from zipfile import BadZipFile, ZipFile

import pandas as pd
from python_calamine import CalamineError

from ..core.base.limits import MAX_CELLS, MAX_ROWS
from .aliases import AMOUNTS, Named, usual
from .cells import as_pandas, text
from .dates import is_date
from .encoding import as_utf8
from .messages import check_size, option
from .table import tabulate
from .workbooks import FAR, read_xls, read_zipped

_MAX_BYTES = 2 * 10**9
_MAX_LAYERS = 3  # of compression
_TOP_ROWS = 100  # searched for the header
_ZIP, _XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_PACKERS: dict[bytes, Callable] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_TABLE_FILE = r"(?i).*\.(csv|tsv|xls[xmb]?|ods|parquet)(\.\w+)?"
# A RuntimeError is a password, or a rare method of compression.
_DAMAGE = BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, CalamineError, RuntimeError
_Rows = dict[int, list[str]]  # the filled cells of each row that has some, by its position


def read_counts(
    path: str | os.PathLike[str],
    *,
    date: Named = None,
    segment: Named = None,
    count: str | Sequence[str] | None = None,
    exposure: Named | pd.Series = None,
    missing: str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    start: object = None,
    end: object = None,
    cumulative: bool | None = None,
    bad_rows: str | None = None,
) -> pd.DataFrame:
    """Read daily counts from a CSV, TSV, Excel or Parquet file, long or wide.

    Parameters
    ----------
    path : str or path
        The file, which may be compressed. Its kind is found from its content.
    date, segment, count, exposure, missing, dayfirst, decimal, start, end, cumulative, bad_rows
        As in `coxnb.as_counts`.
    encoding : str, optional
        The code page of a text file that is not Unicode, such as ``"cp1252"``. Without it, a
        warning says which one was assumed.
    sheet : str, optional
        The name of the sheet, where several in a workbook hold dated tables; or of the file,
        where a zip archive holds several.

    Returns
    -------
    DataFrame
        Columns ``date``, ``segment``, ``count`` and ``exposure``, then any covariates.
    """
    return tabulate(read_table(path, encoding, sheet), locals())[0]


def read_table(path: str | os.PathLike, encoding: str | None, sheet: str | None) -> pd.DataFrame:
    """Return a file's cells under its header."""
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"Expected a path, not {type(path).__name__}. For a table, use as_counts.")
    path = Path(path).expanduser()
    check_size("bytes", path.stat().st_size, _MAX_BYTES)
    data = path.read_bytes()
    try:
        for _ in range(_MAX_LAYERS):
            if not (inside := _unpacked(data, sheet)):
                break
            data, sheet = inside
        if data.startswith((_ZIP, _XLS)):
            return _read_workbook(data, sheet)
        if data.startswith(b"PAR1"):
            return _read_parquet(data)
        return _read_text(as_utf8(data, encoding))
    except (csv.Error, pd.errors.ParserError) as error:
        raise ValueError(f"The file has an unclosed quote or too many cells: {error}") from None
    except _DAMAGE as error:
        raise ValueError(
            f"{path.name} is not a readable workbook, archive or Parquet file: {error}. Save or "
            "copy it again, with no password."
        ) from None


def _unpacked(data: bytes, sheet: str | None) -> tuple[bytes, str | None] | None:
    """Return what is under any layer of compression, and `sheet` unless it named that file."""
    for mark, unpack in _PACKERS.items():
        if data.startswith(mark):
            stream, pieces = unpack(io.BytesIO(data)), []
            while piece := stream.read(2**24):
                check_size("or more bytes unpacked", stream.tell(), _MAX_BYTES)
                pieces.append(piece)
            return b"".join(pieces), sheet
    if not data.startswith(_ZIP):
        return None
    try:
        archive = ZipFile(io.BytesIO(data))
        size = sum(part.file_size for part in archive.infolist())
        if size <= _MAX_BYTES and (damaged := archive.testzip()):
            raise BadZipFile(f"{damaged} is damaged")
    except ValueError as error:  # from an offset or a name that makes no sense
        raise BadZipFile(error) from None
    check_size("bytes unpacked", size, _MAX_BYTES)
    if {"[Content_Types].xml", "xl/workbook.xml", "content.xml"} & set(archive.namelist()):
        return None
    names = [name for name in archive.namelist() if not re.search(r"(^|/)(\.|__MACOSX|$)", name)]
    if sheet in names:
        return archive.read(str(sheet)), None
    names = [name for name in names if re.fullmatch(_TABLE_FILE, name)] or names
    if len(names) != 1:
        remedy = f"Choose with {option('sheet', *names[:20])}" if names else "Zip a table"
        raise ValueError(f"The archive holds {len(names)} files. {remedy}.")
    return archive.read(names[0]), sheet


def _read_parquet(data: bytes) -> pd.DataFrame:
    try:
        import pyarrow
        from pyarrow.parquet import ParquetFile
    except ImportError:
        raise ValueError("The file is Parquet, which needs: pip install pyarrow") from None
    try:
        # Spark's timestamps would be nanoseconds, which overflow before the year 9999.
        file = ParquetFile(pyarrow.BufferReader(data), coerce_int96_timestamp_unit="us")
        check_size("rows", file.metadata.num_rows, MAX_ROWS)
        check_size("cells", file.metadata.num_rows * file.metadata.num_columns, 2 * MAX_CELLS)
        return as_pandas(file.read(use_pandas_metadata=True))
    except pyarrow.ArrowException as error:
        raise OSError(error) from None


def _read_text(data: bytes) -> pd.DataFrame:
    """Return the cells under the header, from delimited text in UTF-8."""
    if b"\0" in data:
        raise ValueError("The file is not CSV but binary data. Save it as CSV, Excel or Parquet.")
    data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    lines = data.count(b"\n")
    check_size("rows", lines - 1, MAX_ROWS)
    top = data[:1_000_000].decode(errors="ignore")
    tables = {d: _rows(io.StringIO(top), d, _TOP_ROWS) for d in "\t;|," if d in top or d == ","}
    found = (pair for stage in _headers(tables) for pair in stage.items())
    delimiter, at = next((d, at) for d, at in found if len(tables[d][at]) > 1 or d == ",")
    headings, width = tables[delimiter][at], max(map(len, tables[delimiter][at:]))
    check_size("cells", width * lines, 2 * MAX_CELLS)
    # A row may span lines, and pandas would count them its own way: it gets plain ones to skip.
    _rows(stream := io.StringIO(top), delimiter, at + 1)
    data = b"-\n" * (at + 1) + data[len(top[: stream.tell()].encode()) :]
    layout = {"sep": delimiter, "names": range(width), "skiprows": at + 1, "na_values": [""]}
    layout |= {"skip_blank_lines": False, "skipinitialspace": True, "keep_default_na": False}
    # Of a policy's amounts only the sign matters, so pandas may parse them, at twice the speed.
    amounts = AMOUNTS if usual(headings, "inception") else ()
    kinds = {n: float if usual(headings[n : n + 1], *amounts) else object for n in range(width)}
    try:
        frame = pd.read_csv(io.BytesIO(data), dtype=kinds, **layout)
    except ValueError:  # an amount is not a plain number
        frame = pd.read_csv(io.BytesIO(data), dtype=object, **layout)
    frame.index = pd.RangeIndex(at + 2, at + 2 + len(frame))
    if (beyond := frame.iloc[:, len(headings) :].notna().any(axis=1)).any():
        remedy = f"Put quotes around any value that holds {delimiter!r}"
        raise ValueError(f"Row {beyond.idxmax()} has more cells than the header. {remedy}.")
    frame = frame.iloc[:, : len(headings)].set_axis(headings, axis=1)
    if delimiter == ",":
        frame.attrs["coxnb_decimal"] = "."  # decimal commas go with other delimiters
    return frame


def _rows(stream: io.StringIO, delimiter: str, most: int) -> list[list[str]]:
    return list(islice(csv.reader(stream, delimiter=delimiter, skipinitialspace=True), most))


def _read_workbook(data: bytes, sheet: str | None) -> pd.DataFrame:
    """Return the cells under the header of the sheet named, or of the only one with a table."""
    cells = read_xls(data) if data.startswith(_XLS) else read_zipped(data, sheet)
    if sheet not in (None, *cells):
        raise ValueError(f"There is no sheet {sheet!r} among {list(cells)}.")
    if len(tables := next(_headers(cells if sheet is None else {sheet: cells[sheet]}))) > 1:
        raise ValueError(f"Several sheets hold a table. Choose with {option('sheet', *tables)}.")
    name, at = tables.popitem()
    columns = dict(enumerate(zip_longest(*cells[name], fillvalue="")))
    frame = pd.DataFrame(columns, range(1, len(cells[name]) + 1), dtype=object)
    if (last := str(frame.iat[-1, 0])).startswith(FAR):
        raise ValueError(f"{last} in sheet {name!r}. Delete it, or copy the table to a new sheet.")
    return frame.iloc[at + 1 :].set_axis(frame.iloc[at].tolist(), axis=1)


def _headers(tables: dict[str, list]) -> Iterator[dict[str, int]]:
    """Yield where the header is in each of some lists of rows: over dates first, then over any."""
    filled = {name: _filled(rows) for name, rows in tables.items()}
    for find in (_over_dates, _over_numbers):
        places = {name: find(rows) for name, rows in filled.items() if rows}
        if found := {name: at for name, at in places.items() if at is not None}:
            yield found
    cause = f"The first {_TOP_ROWS} rows hold no header above a column of dates"
    raise ValueError(f"{cause}. Write one like date,segment,count, split by , or ; or tabs.")


def _filled(rows: list[list]) -> _Rows:
    cells = ([*filter(None, map(text, row))] for row in rows[:_TOP_ROWS])
    return {at: row for at, row in enumerate(cells) if row}


def _over_dates(rows: _Rows) -> int | None:
    """Find the row with a usual heading for dates, or else the one above the first date."""
    width = min(2, max(map(len, rows.values())))
    for at, cells in rows.items():
        named = len(cells) >= width and usual(cells, "date", "inception")
        if named and not any(map(is_date, cells)):
            return at
    above: list[str] = []
    for (at, cells), (_, data) in pairwise(rows.items()):
        # Numbers under a row as wide as theirs are data with a bad date, not a header.
        if len(above) < len(cells) or not any(cell[0].isdigit() for cell in cells):
            header = at
        above = cells
        dated = any(is_date(cell) or re.fullmatch(r"\d{5}|\d{8}", cell) for cell in data)
        if dated and not any(map(is_date, cells)) and 2 * len(cells) >= len(data):
            return header
    return None


def _over_numbers(rows: _Rows) -> int | None:
    """Find the header of a table with no whole dates: the first full row with no number in it."""
    width = median_high(map(len, rows.values()))
    for at, cells in rows.items():
        numbered = re.search(r"\d", "".join(rows.get(at + 1, [])))
        if len(cells) >= width > 1 and numbered and not any(c[0].isdigit() for c in cells):
            return at
    return None
