"""Which columns are states, with a note on each that is ignored."""

import numpy as np

from sanode.checks import Array
from sanode.data.phrases import counted, option
from sanode.tables.names import NOT_TIME
from sanode.tables.numerals import is_missing
from sanode.tables.roles.runs import Runs, is_staircase
from sanode.tables.stated_step import MOST_SETTINGS
from sanode.tables.steps import are_whole, keeps_pace, known_steps
from sanode.tables.table import Column, Table

_PLACEHOLDERS = (-999, -999.9, -999.25, -999.99, -9999, -9999.9, -99999, 9.9e37, -9.9e37, 9.91e37)
# In a table wider than this, only so many columns at either end may get a role by their values.
_WIDE, _ENDS = 1000, 8


def surely_states(table: Table, free: list[int]) -> set[int]:
    """The bulk of a very wide table: full columns of numbers, whose names suggest nothing else."""
    middle = table.numbers(free[_ENDS:-_ENDS] if len(free) > _WIDE else ())
    full = {j: table[j] for j, values in middle.items() if np.isfinite(values).all()}
    return {j for j, c in full.items() if not (c.name and (c.counts or c.rank < 3 or c.role))}


def default_states(
    table: Table, free: list[int], runs: Runs, t: Array, notes: list[str]
) -> list[int]:
    known = {j: ~np.isnan(values) for j, values in table.numbers(free).items()}
    reasons = {j: _counts_or_times(table, j, runs, t) for j in known if len(free) > 1}
    candidates = (known[j] for j in known if not reasons.get(j))
    fullest, chosen = max(candidates, key=np.sum, default=np.isfinite(t)), []
    for j in free:
        column, reason = table[j], reasons.get(j, "")
        if (column.values is not None or column.fault) and _holds_settings(table, j):
            reason = "contains settings"
        elif column.values is None:
            reason = _why_no_numbers(table, j, int(fullest.sum()))
        elif not (count := int(known[j].sum())):
            reason = "is empty"
        elif not _is_sampled(known[j], fullest):
            reason = f"has only {counted(count, 'value')}; select it with {option('columns')}"
        if reason:
            notes.append(f"Ignored {table.label(j)}, which {reason}.")
        else:
            chosen.append(j)
    unnamed = [j for j in chosen[:2] if not table[j].name and len(runs.rows) == 1 < len(chosen)]
    for j in (j for j in unnamed if is_staircase(table.values(j))):
        notes.append(f"If {table.label(j)} numbers runs, name it with {option('run')}.")
    return chosen


def _is_sampled(known: np.ndarray, fullest: np.ndarray) -> bool:
    """Whether a column's values are samples, and not a few marks or results beside them."""
    count = known.sum()
    # A channel that is sampled in turn with the others has rows of its own.
    if 2 * count >= fullest.sum() or 2 * np.sum(known & fullest) <= count:
        return True
    # A slow one is measured throughout the record.
    enough = count >= max(3, fullest.sum() / 50)
    return bool(enough and 2 * np.ptp(np.flatnonzero(known)) >= len(known))


def _why_no_numbers(table: Table, index: int, fullest: int) -> str:
    """'' for numbers with a fault, which are to be reported."""
    column = table[index]
    if not column.fault:
        return "contains times" if column.holds_stamps else "is text"
    filled = sum(not is_missing(cell) for cell in column.cells())
    return "is mostly empty, and not all numbers" if column.text and 2 * filled < fullest else ""


def _holds_settings(table: Table, index: int) -> bool:
    """Whether each value has a name of its own to its left, and both end before the samples do."""
    column, left = table[index], table[index - 1]
    if not index or left.values is not None or left.holds_stamps or not (column.text and left.text):
        return False
    if not all(is_missing(c.text.rpartition("\n")[2]) for c in (left, column)):
        return False
    pairs = zip(left.cells(), column.cells(), strict=True)
    names = [name.strip() for name, cell in pairs if not is_missing(cell)]
    return 0 < len(names) <= MOST_SETTINGS and all(names) and 2 * len(set(names)) > len(names)


def _counts_or_times(table: Table, index: int, runs: Runs, t: Array) -> str:
    if _numbers_the_rows(table, index, runs):
        return "is a counter"
    rows = max(runs.rows, key=len)
    return "is another measure of time" if is_second_clock(table[index], t, rows) else ""


def _numbers_the_rows(table: Table, index: int, runs: Runs) -> bool:
    named, stepped, values = table[index].counts, table[index].counts_steps, table.values(index)
    if not (are_whole(values[:100]) and are_whole(values)):
        return False
    # Beside a count of steps, what rises by ones under another name is a state.
    rivalled = not named and any(column.counts_steps for column in table.columns)
    for steps in () if rivalled else (runs.steps(values), known_steps(values)):
        if table.is_counter(index, steps) and (named or index == 0):
            return True
        # A counter may start anywhere, skip a number, or go round.
        if len(steps) >= 9 and np.mean(steps == 1) > (0.45 if stepped else 0.9):
            return True
    # The number of a stage holds for many rows. A step from 0 is rather a signal.
    return bool(stepped and np.nanmin(values) >= 1 and 2 * sum(np.diff(values) == 0) >= len(values))


def is_second_clock(column: Column, t: Array, rows: np.ndarray | slice) -> bool:
    if (values := column.values) is None or not column.name:
        return values is not None and np.array_equal(values, t, equal_nan=True)
    temperature = column.name.startswith("T") and column.rank == 2
    named = column.counts_steps or (column.rank < NOT_TIME and not temperature)
    return named and keeps_pace(values[rows], t[rows], 0.02, coarse=column.rank == 0)


def state_values(table: Table, index: int, notes: list[str]) -> Array:
    values = table.values(index)
    if note := table[index].note:
        notes.append(f"In {table.label(index)}, {note}.")
    if not (np.abs(values) >= min(map(abs, _PLACEHOLDERS))).any():
        return values
    marked = np.isin(values, _PLACEHOLDERS)
    rest = values[~marked & np.isfinite(values)]
    if marked.any() and rest.size > marked.sum():
        # Far from every other value, such a number is an instrument's way to say "none".
        far = marked & (np.abs(values - np.median(rest)) > 3 * np.ptp(rest))
        if far.any():
            notes.append(f"In {table.label(index)}, {values[far][0]:g} was read as missing.")
            return np.where(far, np.nan, values)
    return values
