"""Tables from .xlsx workbooks. Formulas are not evaluated: their saved results are read."""

import io
import warnings
from collections.abc import Iterator
from datetime import timedelta
from decimal import Decimal
from functools import lru_cache
from typing import Any

import openpyxl
from openpyxl.styles.numbers import is_date_format, is_timedelta_format
from openpyxl.utils.datetime import from_excel

from sanode.data.phrases import listed, option, quoted
from sanode.errors import InputError, suggestion
from sanode.tables.cells.blocks import build_tables
from sanode.tables.cells.header import Spelling
from sanode.tables.cells.row_shape import NoSamplesError
from sanode.tables.formats.guards import blaming_the_file
from sanode.tables.table import Request, Row, Table, filled_width

_MOST_ROWS = 2**20
# Empty cells cost nothing in the file, so its size does not bound them.
_MOST_CELLS = 50_000_000
_is_time, _is_duration = lru_cache(is_date_format), lru_cache(is_timedelta_format)
_date = lru_cache(from_excel)


def read_workbook(raw: bytes, request: Request) -> list[Table]:
    with blaming_the_file(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")
        book = openpyxl.load_workbook(
            io.BytesIO(raw), read_only=True, data_only=True, keep_links=False
        )
        # openpyxl would round times to milliseconds, and has no public way to leave them alone.
        book._date_formats = set()
        return _only_sheet(_chosen(book.worksheets, request.sheet), request)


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
            f"The sheets {listed(map(quoted, full))} all contain numbers. "
            f"Choose one with {option('sheet')}."
        )
    if full[0] in faults:
        raise InputError(f"Sheet {quoted(full[0])}: {faults[full[0]]}")
    if len(sheets) > 1:
        tables[full[0]][0].notes.append(f"Only the sheet {quoted(full[0])} was read.")
    return tables[full[0]]


def _rows(sheet: Any, decimal: str | None) -> Iterator[Row]:
    # Some programs declare a wrong size, and rows beyond it would be lost.
    sheet.reset_dimensions()
    seen, clocks = 0, set[int]()
    for number, row in enumerate(sheet.iter_rows(), 1):
        if number > _MOST_ROWS or (seen := seen + len(row)) > _MOST_CELLS:
            raise InputError(f"It spans more than {_MOST_CELLS} cells. Save the data as CSV.")
        cells = [_spelled(_value(cell, clocks), decimal) for cell in row]
        if filled_width(cells) and not cells[0].startswith("# "):
            yield number, cells


def _value(cell: Any, clocks: set[int]) -> object:
    """A cell's value, with clock times as text. `clocks` has the columns that have had one."""
    days = cell.value
    if type(days) not in (int, float) or not (cell.has_style and _is_time(cell.number_format)):
        return days.total_seconds() if isinstance(days, timedelta) else days
    seconds, style = _seconds(days), cell.number_format
    if days < 0 or days > 2e6 or (cell.column not in clocks and _is_duration(style)):
        return seconds
    days, seconds = divmod(seconds, 86_400)
    # A clock that runs past 24 hours is stored as a date in 1900.
    if days > 366 or (days and cell.column not in clocks and "y" in style.lower()):
        return _date(days, cell.parent.parent.epoch) + timedelta(seconds=seconds)
    clocks.add(cell.column)
    hours, rest = str(timedelta(seconds=seconds)).split(":", 1)
    return f"{24 * int(days) + int(hours):02}:{rest}"


def _seconds(days: float) -> float:
    """With the fewest decimals that give the stored digits, of which 15 are reliable."""
    exact = 86_400.0 * days
    for digits in (3, 4, 5):
        error = abs((seconds := round(exact, digits)) / 86_400 - days)
        if error <= 2e-15 * days or error <= 10.0 ** int(Decimal(repr(days)).as_tuple().exponent):
            return seconds
    return round(exact, 6)


def _spelled(value: object, decimal: str | None) -> str:
    if isinstance(value, float):
        # With an exponent, the mark cannot be taken for a thousands mark.
        text = repr(value)
        return (text if "e" in text else f"{text}e0").replace(".", decimal or ".")
    return "" if value is None else str(value).replace("\n", " ")
