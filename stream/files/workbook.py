"""Excel workbooks. Each sheet is read as the CSV that it would be saved as, with every digit kept."""

import csv
import io
import re
import warnings
from collections.abc import Iterator
from datetime import date, time
from decimal import Decimal
from functools import partial
from itertools import pairwise
from tempfile import TemporaryFile
from typing import IO, Any

import openpyxl

from engines.basics.decimals import WIDE
from engines.basics.errors import InputError
from engines.model.symbols import Symbols
from stream.files import streams
from stream.files.delimited import WORKBOOK, read_table
from stream.files.file_options import FileOptions
from stream.files.header import MAX_TITLE
from stream.files.reader import TableReader
from stream.files.recognise import Unrecognised
from stream.files.sources import SourceFile

_LITERALS = re.compile(r'"[^"]*"|\\.')  # in a number format
_WIDEST_GAP = 100  # empty columns within a table


def read_workbook(source: SourceFile, settings: FileOptions, symbols: Symbols) -> Iterator[TableReader]:
    passed_over, found = [], False
    for title, text in _sheets(source, settings.decimal or "."):
        try:
            reader = read_table(partial(_blocks, text), source.stem, settings, symbols, WORKBOOK)
        except Unrecognised as error:
            passed_over.append((title, error))
        except InputError as error:
            raise InputError(f"sheet {title}: {error}") from None
        else:
            found, reader.part = True, title
            yield reader
    if passed_over and not found:
        raise passed_over[0][1]
    for title, cause in passed_over:
        yield TableReader("not read", iter(()), part=title, warnings=[f"skipped: {cause}"])


def _sheets(source: SourceFile, mark: str) -> Iterator[tuple[str, IO[bytes]]]:
    """The title and the CSV text of each sheet that is not empty."""
    with source.as_file(b"PK") as path, path.open("rb") as file:
        for sheet in _guarded(lambda: openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets):
            with io.TextIOWrapper(TemporaryFile(), "utf-8", newline="") as text:
                if _guarded(partial(_write, sheet, text, mark)):
                    text.flush()
                    yield sheet.title, text.buffer


def _guarded(step: Any) -> Any:
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions
            return step()
    except OSError:
        raise
    except Exception as error:  # the library passes on whatever its XML and zip readers raise
        raise Unrecognised(f"it is not an .xlsx workbook, or is damaged ({error})") from None


def _write(sheet: Any, text: IO[str], mark: str) -> bool:
    sheet.reset_dimensions()  # some programs write wrong ones
    writer = csv.writer(text, lineterminator="\n")
    for row in sheet.iter_rows(max_col=width) if (width := _width(sheet)) else ():
        cells = [_spelled(cell, mark) for cell in row]
        writer.writerow(cells if any(cells) else [])
    return width > 0


def _width(sheet: Any) -> int:
    """Of the rows that may hold its header. Beyond are notes, or up to 16,000 styled cells to a row."""
    rows = sheet.iter_rows(max_row=MAX_TITLE, values_only=True)
    filled = sorted({0, *(column for row in rows for column, value in enumerate(row, 1) if value is not None)})
    return next((last for last, following in pairwise(filled) if last and following - last > _WIDEST_GAP), filled[-1])


def _spelled(cell: Any, mark: str) -> str:
    value = cell.value
    if isinstance(value, date | time):
        return value.isoformat().removesuffix("T00:00:00")
    if isinstance(value, int | float) and not isinstance(value, bool):
        in_percent = "%" in _LITERALS.sub("", cell.number_format or "")  # 5.33% is stored as 0.0533
        number = Decimal(value if isinstance(value, int) else f"{value:.15g}")  # Excel keeps 15 digits
        text = f"{number.scaleb(2 * in_percent, WIDE):f}"
        text += "0" * (text[-4:-3] == ".")  # 1.234 could be read as 1234, but 1.2340 cannot
        return text.replace(".", mark) + "%" * in_percent
    return "" if value is None else " ".join(str(value).splitlines())


def _blocks(file: IO[bytes]) -> Iterator[bytes]:
    at = 0
    while file.seek(at) == at and (block := file.read(streams.BLOCK)):
        at += len(block)
        yield block
