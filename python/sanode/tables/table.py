"""A table of named columns, before anything is known about their roles."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import cached_property

import numpy as np

from sanode import limits
from sanode.checks import Array
from sanode.data.cleaning import Rows
from sanode.data.phrases import option, quoted
from sanode.errors import InputError
from sanode.tables import numerals
from sanode.tables.names import (
    NameIndex,
    is_index_name,
    is_step_name,
    is_unit,
    label_role,
    time_rank,
)
from sanode.tables.numerals import is_bare_number, is_missing, is_number, number_in
from sanode.tables.stamps import stamp_parts
from sanode.tables.stated_step import Sampling
from sanode.tables.steps import are_whole, one_way

_SAMPLE_CHARACTERS = 20_000
_BOOLEANS = {"true": 1.0, "false": 0.0}
_NEARLY_A_NUMBER = re.compile(
    r"\s*([<>~≈≤≥]=? ?[-+]?\.?\d|[-+(]?\d*[.,]\d+(?![.\d]|.*[a-z]{3})|\d+ ?(±|\+/-))"
)

Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Request:
    """What the user said about a file: the arguments of `read`."""

    time: object = None
    columns: list[object] | None = None
    run: object = None
    dt: float | None = None
    decimal: str | None = None
    day_first: bool | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    layout: str | None = None
    time_format: str | None = None
    inputs: list[object] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Column:
    name: str
    """'' if the file gives none."""
    values: Array | None = None
    """None for a column that is not numbers."""
    text: str = ""
    """The cells, one a line. One string takes a tenth of the memory of a list."""
    holds_stamps: bool = False
    fault: str = ""
    """Why the column cannot be used as numbers. It matters only if the column is wanted."""
    note: str = ""

    @cached_property
    def rank(self) -> int:
        return time_rank(self.name)

    @cached_property
    def role(self) -> str:
        return label_role(self.name)

    @cached_property
    def counts_steps(self) -> bool:
        return is_step_name(self.name)

    @property
    def counts(self) -> bool:
        """Whether it is named as an index or a count of steps."""
        return self.counts_steps or is_index_name(self.name)

    @property
    def is_numeric(self) -> bool:
        """Whether it has numbers, even if some cell is faulty."""
        return (self.values is not None or bool(self.fault)) and not self.is_blank

    @property
    def is_blank(self) -> bool:
        return self.values is not None and bool(np.isnan(self.values).all())

    def cells(self) -> list[str]:
        return self.text.split("\n")

    def exact_values(self) -> list[Decimal] | None:
        """The numbers with every digit that was written, if there is such text."""
        try:
            cells = self.cells() if self.text else []
            return [Decimal("NaN" if is_missing(c) else c.replace(",", ".")) for c in cells]
        except ArithmeticError:
            return None


@dataclass
class Table:
    columns: list[Column]
    rows: Rows
    notes: list[str] = field(default_factory=list)
    settings: list[Sampling] = field(default_factory=list)
    is_arranged: bool = False
    """Whether `layout` was spent on the axes of an array, and so says nothing of the columns."""

    def __getitem__(self, index: int) -> Column:
        return self.columns[index]

    @cached_property
    def has_header(self) -> bool:
        return any(column.name for column in self.columns)

    @cached_property
    def name_index(self) -> NameIndex:
        """Of the names as they are shown: x3 for the unnamed column 3."""
        return NameIndex([column.name or f"x{j}" for j, column in enumerate(self.columns)])

    def numbers(self, among: Iterable[int]) -> dict[int, Array]:
        """The values of those of these columns that hold numbers."""
        return {j: values for j in among if (values := self[j].values) is not None}

    def values(self, index: int) -> Array:
        """The numbers of a column that was asked for. True and false are 1 and 0."""
        if (values := self[index].values) is not None:
            return values
        cells = [cell.strip().lower() for cell in self[index].cells()]
        if all(cell in _BOOLEANS or is_missing(cell) for cell in set(cells)):
            return np.array([_BOOLEANS.get(cell, np.nan) for cell in cells])
        fault = f"{quoted(self[index].cells()[0])} is not a number. Choose another column."
        raise InputError(f"In {self.label(index)}, {self[index].fault or fault}")

    def find(self, wanted: object) -> int | None:
        """The index of the column that a user gave by name or by position."""
        if (found := self.name_index.find(wanted)) is not None:
            return found
        if isinstance(wanted, str) and wanted.strip().isdecimal() and len(wanted) < 10:
            wanted = int(wanted)
        is_index = isinstance(wanted, int | np.integer) and not isinstance(wanted, bool)
        return int(str(wanted)) if is_index and wanted in range(len(self.columns)) else None

    def require(self, wanted: object, argument: str) -> int:
        if (found := self.find(wanted)) is None:
            raise self.name_index.error(wanted, argument)
        return found

    def is_counter(self, index: int, steps: Array) -> bool:
        """Whether a column with these `steps` only numbers the rows, or a solver's steps."""
        if (values := self[index].values) is None or one_way(steps) < 1 or not are_whole(values):
            return False
        if self.has_header and self[index].counts:
            return bool(np.all(steps != 0))
        return bool(np.all(np.abs(steps) == 1)) and np.nanmin(values) in (0, 1)

    def found(self, items: list[object] | None) -> set[int]:
        return {j for j in map(self.find, items or []) if j is not None}

    def label(self, index: int) -> str:
        """What messages call a column."""
        name = self[index].name
        return f"column {quoted(name) if name else index}"


def is_value(cell: str) -> bool:
    return is_number(cell) or any(stamp_parts(cell))


def filled_width(cells: list[str]) -> int:
    width = len(cells)
    while width and not cells[width - 1].strip():
        width -= 1
    return width


def check_size(size: int) -> None:
    if size > limits.MAX_FILE_BYTES:
        raise InputError(f"It exceeds the limit of {limits.MAX_FILE_BYTES} bytes. Split the file.")


def check_width(width: int) -> None:
    if width > limits.MAX_COLUMNS:
        raise InputError(f"It exceeds the limit of {limits.MAX_COLUMNS:,} columns. Transpose it.")


def text_columns(
    names: Sequence[str], texts: Sequence[str], rows: Rows, decimal: str | None, separator: str = ""
) -> list[Column]:
    """Columns of cells, each as numbers, as dates or as labels."""
    kinds = [_kind(name, text) for name, text in zip(names, texts, strict=True)]
    shown = [
        numerals.marks_shown(text) if kind == "numbers" and not decimal else set()
        for text, kind in zip(texts, kinds, strict=True)
    ]
    in_table = set().union(*shown)
    columns = []
    for name, text, kind, marks in zip(names, texts, kinds, shown, strict=True):
        column = Column(name, text=text, holds_stamps=kind == "stamps")
        if kind == "numbers":
            column = _as_numbers(column, rows, {decimal} if decimal else marks, in_table, separator)
        columns.append(column)
    return columns


def _kind(name: str, text: str) -> str:
    cells = text[:_SAMPLE_CHARACTERS].split("\n", 100)[:100] + text[-2000:].split("\n")[1:][-20:]
    if numerals.are_plain(cells):
        return "numbers"
    filled = [cell for cell in cells if not is_missing(cell)]
    if not filled:
        return "numbers"
    numbers = [is_number(cell) for cell in filled]
    stamps = sum(any(stamp_parts(c)) for c, n in zip(filled, numbers, strict=True) if not n)
    if 2 * stamps > len(filled):
        return "stamps"
    units = {(number_in(c) or (0, ""))[1] for c in filled}
    if label_role(name) in ("run", "subject", "remark") and (len(units) > 1 or not all(numbers)):
        return "labels"
    # 5 V and 3 mV are numbers with a fault, but 1A and 2B are labels.
    if len(units) > 1 and not all(map(is_unit, units - {""})):
        numbers = [is_bare_number(cell) for cell in filled]
    # A cell such as <0.5 counts, so that a column is never quietly lost to them.
    numeric = sum(
        number or _NEARLY_A_NUMBER.match(cell) is not None
        for cell, number in zip(filled, numbers, strict=True)
    )
    return "numbers" if 4 * numeric >= len(filled) else "labels"


def _as_numbers(
    column: Column, rows: Rows, marks: set[str], in_table: set[str], separator: str
) -> Column:
    text, note = column.text, ""
    if len(marks) == 1:
        (mark,) = marks
    elif marks:
        mark = max(".,", key=text.count)
    elif len(in_table) == 1:
        (mark,) = in_table
        if (other := "," if mark == "." else ".") in text:
            note = f"{other!r} was read as a thousands mark"
    else:
        mark = "."
        # Where decimal commas are in use, 1.234 among whole numbers is likely a thousand and more.
        doubtful = "," if "," in text else "." if separator == ";" or in_table else ""
        cells = column.cells() if doubtful and doubtful in text else []
        marked = [i for i, cell in enumerate(cells) if doubtful in cell and not is_missing(cell)]
        if marked and (doubtful == "," or len(marked) < sum(not is_missing(c) for c in cells)):
            cell = f"{quoted(cells[marked[0]])} at {rows.at(marked[0])}"
            cure = f"Give the decimal mark, '.' or ',', with {option('decimal')}."
            return replace(column, fault=f"{cell} may have a decimal or a thousands mark. {cure}")
    values, unreadable, unit = numerals.parse_numbers(text, mark)
    if unreadable:
        cell = column.cells()[unreadable[0]]
        like = " like the others" if is_number(cell) else ""
        fault = f"{quoted(cell)} at {rows.at(unreadable[0])} is not a number{like}. Correct it,"
        cure = f"write NaN for a missing value, or leave the column out with {option('columns')}."
        return replace(column, fault=f"{fault} {cure}")
    if unit:
        note = f"{unit} was read as a fraction" if unit in "%‰" else f"the unit is {quoted(unit)}"
    return replace(column, values=values, note=note)


def _array_column(name: str, array: np.ndarray, rows: Rows, decimal: str | None) -> Column:
    kind = array.dtype.kind
    if kind in "fiub":
        huge = kind in "iu" and array.size and np.abs(array.astype(np.float64)).max() > 2**53
        text = "\n".join(map(str, array.tolist())) if huge else ""
        return Column(name, array.astype(np.float64), text)
    if kind == "m":
        return Column(name, array / np.timedelta64(1, "s"), note="durations are in seconds")
    if kind == "M":
        return Column(name, text="\n".join(np.datetime_as_string(array)), holds_stamps=True)
    if kind in "OUS":
        cells = np.char.decode(array, "latin-1") if kind == "S" else array
        text = "\n".join(str(cell).replace("\n", " ") for cell in cells)
        return text_columns([name], [text], rows, decimal)[0]
    what = "complex" if kind == "c" else f"of type {array.dtype}"
    return Column(name, fault=f"the values are {what}. Give columns of real numbers.")


def array_table(arrays: list[tuple[str, np.ndarray]], decimal: str | None) -> Table:
    """A table of one-dimensional arrays of numbers, dates, durations or text, with their names."""
    if not arrays or not len(arrays[0][1]):
        raise InputError("The table has no samples. Give one sample per row.")
    rows = Rows(np.arange(len(arrays[0][1])))
    return Table([_array_column(name, array, rows, decimal) for name, array in arrays], rows)
