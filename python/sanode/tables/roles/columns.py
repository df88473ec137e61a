"""Finding a column, and telling whether it only counts."""

from numbers import Integral

import numpy as np

from sanode.checks import Array
from sanode.data.phrases import listed, option, quoted
from sanode.errors import InputError, suggestion
from sanode.tables.names import is_index_name, is_step_name
from sanode.tables.steps import are_whole, one_way
from sanode.tables.table import Table


def find_name(names: list[str], wanted: object) -> int | None:
    """The place of `wanted` among `names`. It may differ in case, or leave out a unit."""
    if not isinstance(wanted, str) or not (wanted := " ".join(wanted.split())):
        return None
    bare = [name.split("(")[0].split("[")[0].strip() for name in names]
    for spellings in (names, bare):
        for fold in (str, str.casefold):
            found = [j for j, name in enumerate(spellings) if fold(name) == fold(wanted)]
            if len(found) == 1:
                return found[0]
    return None


def shown_names(table: Table) -> list[str]:
    return [column.name or f"x{j}" for j, column in enumerate(table.columns)]


def look_up(table: Table, wanted: object) -> int | None:
    """The index of the column that a user gave by name or by position."""
    if (found := find_name(shown_names(table), wanted)) is not None:
        return found
    if isinstance(wanted, str) and wanted.strip().isdecimal() and len(wanted) < 10:
        wanted = int(wanted)
    if isinstance(wanted, Integral) and not isinstance(wanted, bool):
        return int(wanted) if 0 <= int(wanted) < len(table.columns) else None
    return None


def find_column(table: Table, wanted: object, argument: str) -> int:
    if (found := look_up(table, wanted)) is None:
        raise no_such_column(shown_names(table), wanted, argument)
    return found


def no_such_column(names: list[str], wanted: object, argument: str) -> InputError:
    if isinstance(wanted, str) and not wanted.isdecimal():
        return InputError(
            f"{option(argument)} names {quoted(wanted)}, but there is no such column."
            f"{suggestion(wanted, names)} The columns are {listed(map(quoted, names), 12)}."
        )
    return InputError(
        f"{option(argument)} takes a name or an index from 0 to {len(names) - 1}, not {wanted!r}."
    )


def numbers_in(table: Table, index: int) -> Array:
    column = table.columns[index]
    if column.values is not None:
        return column.values
    fault = column.fault or f"{quoted(column.cells()[0])} is not a number. Choose another column."
    raise InputError(f"In {table.label(index)}, {fault}")


def is_blank(table: Table, index: int) -> bool:
    values = table.columns[index].values
    return values is not None and bool(np.isnan(values).all())


def is_counter(table: Table, index: int, steps: Array) -> bool:
    """Whether a column with these `steps` only numbers the rows, or a solver's steps."""
    column = table.columns[index]
    if column.values is None or one_way(steps) < 1 or not are_whole(column.values):
        return False
    has_header = any(other.name for other in table.columns)
    if has_header and (is_index_name(column.name) or is_step_name(column.name)):
        return bool(np.all(steps != 0))
    return bool(np.all(np.abs(steps) == 1)) and np.nanmin(column.values) in (0, 1)
