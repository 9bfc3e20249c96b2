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
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from xml.etree.ElementTree import ParseError

import pandas as pd
from python_calamine import CalamineError

from ..base.limits import MAX_CELLS, MAX_ROWS
from .cells import check_size
from .headings import Named, option
from .table import as_counts
from .text import read_text
from .workbooks import read_workbook

_MAX_BYTES = 2 * 10**9
_MAX_LAYERS = 3  # of compression
_ZIP, _XLS, _PARQUET = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1"
_PACKERS: dict[bytes, Callable] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_TABLE_FILE = r"(?i).*\.(csv|tsv|xls[xmb]?|ods|parquet)(\.\w+)?"
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError),
    *(CalamineError, ParseError, KeyError, RuntimeError),  # the last: a password, or a rare method
)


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
    return as_counts(
        read_table(path, encoding, sheet),
        date=date,
        segment=segment,
        count=count,
        exposure=exposure,
        missing=missing,
        dayfirst=dayfirst,
        decimal=decimal,
        start=start,
        end=end,
        cumulative=cumulative,
        bad_rows=bad_rows,
    )


def read_table(
    path: str | os.PathLike[str],
    encoding: str | None,
    sheet: str | None,
    is_amount: Callable[[str], bool] = lambda heading: False,
) -> pd.DataFrame:
    """Return a file's cells under its header. Only the sign matters in an `is_amount` column."""
    if not isinstance(path, str | os.PathLike):
        raise ValueError(
            f"Expected the path of a file, not {type(path).__name__}. "
            "For a DataFrame, use coxnb.as_counts."
        )
    path = Path(path).expanduser()
    check_size("bytes", path.stat().st_size, _MAX_BYTES)
    data = path.read_bytes()
    try:
        data, sheet = _unpacked(data, sheet)
        if data.startswith((_ZIP, _XLS)):
            return read_workbook(data, sheet)
    except _DAMAGE as error:
        raise ValueError(
            f"{path.name} is not a readable workbook or archive: {error}. Save or copy it again, "
            "with no password."
        ) from None
    if data.startswith(_PARQUET):
        return _read_parquet(data, path.name)
    try:
        return read_text(data, encoding, is_amount)
    except (csv.Error, pd.errors.ParserError) as error:
        raise ValueError(
            f"{path.name} has an unclosed quote or a row with too many cells: {str(error).strip()}."
        ) from None


def _unpacked(data: bytes, sheet: str | None) -> tuple[bytes, str | None]:
    """Return what a compressed file holds, and `sheet` unless it named a file in an archive."""
    for _ in range(_MAX_LAYERS):
        for mark, unpack in _PACKERS.items():
            if re.match(mark, data):
                with unpack(io.BytesIO(data)) as stream:
                    data = b"".join(_pieces(stream))
        if not data.startswith(_ZIP):
            break
        archive = _archive(data)
        if {"[Content_Types].xml", "xl/workbook.xml", "content.xml"} & set(archive.namelist()):
            break
        names = [n for n in archive.namelist() if not re.search(r"(^|/)(\.|__MACOSX|$)", n)]
        if sheet in names:
            names, sheet = [str(sheet)], None
        names = [name for name in names if re.fullmatch(_TABLE_FILE, name)] or names
        if len(names) != 1:
            remedy = f"Choose with {option('sheet', *names[:20])}" if names else "Zip a table"
            raise ValueError(f"The archive holds {len(names)} files. {remedy}.")
        data = archive.read(names[0])
    return data, sheet


def _archive(data: bytes) -> zipfile.ZipFile:
    """Open a zip file, and check every part of it."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        size = sum(part.file_size for part in archive.infolist())
        damaged = archive.testzip() if size <= _MAX_BYTES else None
    except ValueError as error:  # from an offset or a name that makes no sense
        raise zipfile.BadZipFile(error) from None
    if damaged:
        raise zipfile.BadZipFile(f"{damaged} is damaged")
    check_size("bytes unpacked", size, _MAX_BYTES)
    return archive


def _pieces(stream: io.BufferedIOBase) -> Iterator[bytes]:
    while piece := stream.read(2**24):
        check_size("or more bytes unpacked", stream.tell(), _MAX_BYTES)
        yield piece


def _read_parquet(data: bytes, name: str) -> pd.DataFrame:
    try:
        import pyarrow
        from pyarrow.parquet import ParquetFile
    except ImportError:
        raise ValueError(f"{name} is Parquet, which needs: pip install pyarrow") from None
    try:
        file = ParquetFile(pyarrow.BufferReader(data))
        check_size("rows", file.metadata.num_rows, MAX_ROWS)
        check_size("cells", file.metadata.num_rows * file.metadata.num_columns, 2 * MAX_CELLS)
        return file.read(use_pandas_metadata=True).to_pandas(date_as_object=False)
    except (pyarrow.ArrowException, OSError) as error:
        raise ValueError(f"{name} is not a readable Parquet file: {error}") from None
