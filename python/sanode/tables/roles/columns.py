"""Finding a column, and telling whether it only counts."""

import numpy as np

from sanode.checks import Array
from sanode.data.phrases import listed, option, quoted
from sanode.errors import InputError, suggestion
from sanode.tables.names import NOT_TIME, is_index_name
from sanode.tables.steps import are_whole, one_way
from sanode.tables.table import Column, Table

# In a table wider than this, only so many columns at either end may get a role by their values.
_WIDE, _ENDS = 1000, 8


def find_column(table: Table, wanted: object, argument: str) -> int:
    if (found := table.find(wanted)) is None:
        raise no_such_column(table.name_index.names, wanted, argument)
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


def surely_states(table: Table, free: list[int]) -> set[int]:
    """The bulk of a very wide table: full columns of numbers, whose names suggest nothing else."""
    middle = table.numbers(free[_ENDS:-_ENDS] if len(free) > _WIDE else ())
    full = [j for j, values in middle.items() if np.isfinite(values).all()]
    return {j for j in full if not (table[j].name and _suggests_a_role(table[j]))}


def _suggests_a_role(column: Column) -> bool:
    counts = column.counts_steps or is_index_name(column.name)
    return counts or column.rank < NOT_TIME or bool(column.role)


def is_counter(table: Table, index: int, steps: Array) -> bool:
    """Whether a column with these `steps` only numbers the rows, or a solver's steps."""
    column = table[index]
    if column.values is None or one_way(steps) < 1 or not are_whole(column.values):
        return False
    if table.has_header and (is_index_name(column.name) or column.counts_steps):
        return bool(np.all(steps != 0))
    return bool(np.all(np.abs(steps) == 1)) and np.nanmin(column.values) in (0, 1)
