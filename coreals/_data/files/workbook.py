"""A sheet of an Excel workbook, as a table."""

import csv
import io
import re
import warnings
import zipfile
from dataclasses import replace
from typing import Any

from ..._base import checks as check
from ..._base.advice import offer, with_remedies
from ..._base.errors import InputError
from ..options import ReadOptions
from .delimited import DelimitedTable
from .unpack import DAMAGE

_FLAW = "\uffff"  # XML does not allow this character, so no cell has it
_NO_RESULT = "a formula without a stored result (open the workbook and save it to compute that)"


def _as_text(cell: Any) -> str:
    value = cell.value
    if cell.data_type == "e":
        return f"{_FLAW}the error {value}"
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        value = int(value)
    if isinstance(value, int) and re.fullmatch("00+", cell.number_format):  # shown as 007
        return str(value).zfill(len(cell.number_format))
    return "" if value is None else str(value).replace("\n", " ")


def _open(data: bytes, results: bool) -> dict[str, Any]:
    """Return the sheets by name, with the results of formulas or with the formulas themselves."""
    excel = check.import_extra("openpyxl", "excel")
    book = excel.load_workbook(io.BytesIO(data), read_only=True, data_only=results)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs write them wrongly
    return {sheet.title: sheet for sheet in book.worksheets}


def _choose_sheet(sheets: dict[str, Any], asked: str | None) -> str:
    if asked is not None:
        return check.choice("sheet", asked, sheets)
    filled = [
        name
        for name, sheet in sheets.items()
        if any(cell is not None for row in sheet.values for cell in row)
    ]
    if not filled:
        raise InputError("it is empty")
    if len(filled) > 1:
        remedy = offer("choose one with {}", sheet=...)
        raise InputError(with_remedies(f"the workbook has the sheets {filled}", remedy))
    return filled[0]


def _rows(data: bytes, asked: str | None) -> list[list[str]]:
    sheets = _open(data, results=True)
    name = _choose_sheet(sheets, asked)
    archive = zipfile.ZipFile(io.BytesIO(data))
    parts = (archive.read(part) for part in archive.namelist() if "worksheets/" in part)
    if not any(re.search(rb"<(\w+:)?f[ >/]", part) for part in parts):
        return [list(map(_as_text, row)) for row in sheets[name].iter_rows()]

    # A library that cannot compute a formula stores nothing or 0, and asks Excel to do it later.
    zeros_are_results = b'fullCalcOnLoad="1"' not in archive.read("xl/workbook.xml")

    def text_of(result: Any, written: Any) -> str:
        is_absent = result.value is None and result.data_type not in ("s", "str")
        is_a_stand_in = result.value == 0 and not zeros_are_results
        lacks_result = written.data_type == "f" and (is_absent or is_a_stand_in)
        return _FLAW + _NO_RESULT if lacks_result else _as_text(result)

    formulas = _open(data, results=False)[name]
    pairs = zip(sheets[name].iter_rows(), formulas.iter_rows(), strict=True)
    return [list(map(text_of, results, written)) for results, written in pairs]


def read_workbook(
    data: bytes, options: ReadOptions, usual_names: tuple[str, ...] = ()
) -> DelimitedTable:
    """Return a sheet as a table, by writing it as delimited text with a line for each row."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
            rows = _rows(data, options.sheet)
    except InputError:
        raise
    except (*DAMAGE, LookupError, SyntaxError, TypeError, ValueError) as error:
        raise InputError(f"the workbook is damaged: {error}") from error
    used = sorted({j for row in rows for j, cell in enumerate(row) if cell})
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    writer.writerows([row[j] if j < len(row) else "" for j in used] for row in rows)
    table = DelimitedTable(text.getvalue().encode(), replace(options, sep="\t"), usual_names)
    table.flaw_mark = _FLAW
    if any(name.startswith(_FLAW) for name in table.header.names or ()):
        raise InputError("the header has an error, or a formula without a stored result")
    return table
