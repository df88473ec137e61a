"""Tables from .xlsx workbooks. Formulas are not evaluated: their saved results are read."""

import io
import warnings
from collections.abc import Iterator
from datetime import timedelta
from typing import Any

from sanode.data.phrases import listed, option, quoted
from sanode.errors import InputError, suggestion
from sanode.tables.cells.blocks import build_tables
from sanode.tables.cells.header import Spelling
from sanode.tables.cells.row_shape import NoSamplesError
from sanode.tables.table import Request, Row, Table, filled_width

_MOST_ROWS = 2**20
# Empty cells cost nothing in the file, so its size does not bound them.
_MOST_CELLS = 50_000_000


def read_workbook(raw: bytes, request: Request) -> list[Table]:
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")
            book = openpyxl.load_workbook(
                io.BytesIO(raw), read_only=True, data_only=True, keep_links=False
            )
            return _only_sheet(_chosen(book.worksheets, request.sheet), request)
    except InputError:
        raise
    except Exception as error:  # openpyxl has no exception of its own for a damaged file.
        raise InputError(
            f"The workbook is damaged ({quoted(error)}). Save it again, or as CSV."
        ) from None


def _chosen(sheets: list[Any], wanted: str | int | None) -> list[Any]:
    if wanted is None:
        return [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    titles = [sheet.title for sheet in sheets]
    if wanted in titles:
        return [sheets[titles.index(wanted)]]
    if str(wanted).isdecimal() and int(wanted) < len(sheets):
        return [sheets[int(wanted)]]
    raise InputError(
        f"There is no sheet {quoted(wanted)}.{suggestion(str(wanted), titles)} "
        f"The sheets are {listed(map(quoted, titles))}."
    )


def _only_sheet(sheets: list[Any], request: Request) -> list[Table]:
    tables, faults = {}, {}
    for sheet in sheets:
        try:
            tables[sheet.title] = build_tables(_rows(sheet, request.decimal), request, Spelling())
        except InputError as error:
            faults[sheet.title] = error
    damaged = [title for title, error in faults.items() if not isinstance(error, NoSamplesError)]
    # A cover sheet may hold a date or a few settings.
    long = [title for title, found in tables.items() if sum(len(t.rows.numbers) for t in found) > 3]
    full = long + damaged or [*tables] or [*faults][:1]
    if len(full) > 1:
        raise InputError(
            f"The sheets {listed(map(quoted, full))} all hold numbers. "
            f"Choose one with {option('sheet')}."
        )
    if full[0] in faults:
        raise InputError(f"Sheet {quoted(full[0])}: {faults[full[0]]}")
    if len(sheets) > 1:
        tables[full[0]][0].notes.append(f"Read the sheet {quoted(full[0])}, and no other.")
    return tables[full[0]]


def _rows(sheet: Any, decimal: str | None) -> Iterator[Row]:
    # Some programs declare a wrong size, and rows beyond it would be lost.
    sheet.reset_dimensions()
    seen = 0
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        seen += len(values)
        if number > _MOST_ROWS or seen > _MOST_CELLS:
            raise InputError(f"It spans more than {_MOST_CELLS} cells. Save the data as CSV.")
        cells = [_spelled(value, decimal) for value in values]
        if filled_width(cells) and not cells[0].startswith("# "):
            yield number, cells


def _spelled(value: object, decimal: str | None) -> str:
    if value is None:
        return ""
    if isinstance(value, timedelta):
        value = value.total_seconds()
    if isinstance(value, float):
        # With an exponent, the mark cannot be taken for a thousands mark.
        text = repr(value)
        return (text if "e" in text else f"{text}e0").replace(".", decimal or ".")
    return str(value).replace("\n", " ")
