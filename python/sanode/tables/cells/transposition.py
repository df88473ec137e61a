"""Tables with one variable per row."""

import re
from itertools import zip_longest

import numpy as np

from sanode.checks import Array
from sanode.data.phrases import option, quoted
from sanode.errors import InputError
from sanode.tables.names import RUN_ROLES, SECONDS, is_index_name, label_role, time_rank
from sanode.tables.numerals import is_missing, number_in
from sanode.tables.stamps import stamp_parts
from sanode.tables.steps import is_even, is_ordered
from sanode.tables.table import Row, filled_width, is_value

TURNED = "The table has one variable per row, so it was transposed."
_CELLS_EXAMINED = 60
_ROWS_EXAMINED = 8
# So many values do not rise by chance.
_MANY_ROWS = 20


def lies_on_its_side(first_row: Array, first_column: Array) -> bool:
    """Whether unnamed numbers have one variable per row."""
    width, count = len(first_row), len(first_column)
    if width <= count or width < 5:
        return False
    across, down = np.diff(first_row[:_CELLS_EXAMINED]), np.diff(first_column)
    clock_across = bool((across > 0).all()) and (is_even(across) or width > 9)
    clock_down = count > 2 and bool((down > 0).all()) and (is_even(down) or count > 5)
    restarts = first_column[1:][down < 0]
    if count > _MANY_ROWS and np.mean(down > 0) > 0.9 and np.all(restarts == first_column[0]):
        # Snapshots, of one run or several. A profile may rise at first, but time rises all along.
        clock_down = True
        clock_across &= bool(np.mean(np.diff(first_row) > 0) > 0.9)
    if clock_across and not clock_down:
        return True
    if clock_across or (width > max(4 * count, 16) and not clock_down):
        raise InputError(
            f"With {width} columns and only {count} rows, the table may have one variable per row. "
            f"Give {option('layout')} as 'transposed' if so, and else as 'wide'."
        )
    return False


def may_be_turned(rows: list[Row], layout: str | None) -> bool:
    """Whether a table that begins with these rows may have one variable per row."""
    try:
        return turned_rows(rows, layout) is not None
    except InputError:
        return True


def turned_rows(rows: list[Row], layout: str | None) -> list[Row] | None:
    """The columns of a short table as rows, if its rows are variables."""
    if layout in ("wide", "long"):
        return None
    # Titles and settings above are far shorter than a variable's row.
    width = max(filled_width(cells) for _, cells in rows)
    start = next(i for i, (_, cells) in enumerate(rows) if 2 * filled_width(cells) > width)
    block = [cells for _, cells in rows[start:] if filled_width(cells) > 1 or width == 1]
    lead = _count_of_labels(block[:_ROWS_EXAMINED])
    headings = block[0]
    if lead and (axis := _spelled_axis(block[0][lead:width])):
        block[0] = [axis[0]] * lead + axis[1:]
    if layout != "transposed" and not _are_variables(block, lead, width):
        return None
    columns = [list(cells) for cells in zip_longest(*block, fillvalue="")][:width]
    if lead:
        # Of several columns of labels, such as a code and a unit, one tells the rows apart.
        place = max(range(lead), key=lambda j: len(set(columns[j])))
        names, heading = columns[place], "".join(headings[place : place + 1]).strip()
        runs = label_role(heading) in RUN_ROLES and not is_index_name(heading)
        if layout is None and runs and len(block) > 2:
            raise InputError(
                f"Time runs along the rows, and each {quoted(heading)} may be a run or a variable. "
                f"Give {option('layout')} as 'runs', or as 'transposed' for variables."
            )
        # Over labelled rows, a row without a label is the axis.
        columns[:lead] = [[names[0].strip() or "t", *names[1:]]]
    return [row for row in enumerate(columns, max(lead, 1)) if filled_width(row[1])]


def _spelled_axis(cells: list[str]) -> list[str]:
    """A name and numbers, from headings such as 'Day 0', 'Day 2' or '0h', '2h'."""
    found = [re.fullmatch(r"([^\W\d_]*)[ _=]*(\d[\d.,]*) ?([^\W\d]*)", c.strip()) for c in cells]
    parts = [match for match in found if match]
    if len(parts) < max(len(cells), 3) or len({(match[1], match[3]) for match in parts}) > 1:
        return []
    word, unit = parts[0][1], parts[0][3]
    if unit.lower() in SECONDS or (time_rank(word) <= 2 and word != "T" and not unit):
        return [f"t ({unit})" if unit else word, *(match[2] for match in parts)]
    return []


def _count_of_labels(block: list[list[str]]) -> int:
    """How many columns stand before the first that is mostly values."""
    if block[0][0].strip() and all(is_value(cells[0]) or is_missing(cells[0]) for cells in block):
        return 0
    for j in range(1, _CELLS_EXAMINED):
        values = [is_value(c[j]) for c in block if j < len(c) and not is_missing(c[j])]
        if any(values) and 2 * sum(values) >= len(values):
            return j
    return 0


def _are_variables(block: list[list[str]], lead: int, width: int) -> bool:
    if width - lead < 2 or (width - lead <= len(block) and not lead):
        return False
    starts = [cells[lead:width][:_CELLS_EXAMINED] for cells in block]
    for cells, start in zip(block, starts, strict=True):
        if not all(is_value(cell) or is_missing(cell) for cell in start):
            return False
        if lead and is_value(cells[0]):
            return False
    size = max(map(len, starts))
    values = np.array([[*map(_number, start), *[np.nan] * (size - len(start))] for start in starts])
    if not lead:
        dated = [any(stamp_parts(cell)) for cell in (*starts[0][1:2], *(s[0] for s in starts))]
        if all(dated[1:]) and not dated[0]:
            return False
        first_row = [*map(_number, block[0][:width]), *[np.nan] * (width - len(block[0]))]
        return lies_on_its_side(np.array(first_row), values[:, 0])
    if len({tuple(cells[:lead]) for cells in block}) < len(block):
        return False
    for cells, start, row in zip(block, starts, values, strict=True):
        steps = np.diff(row[~np.isnan(row)])
        rises = np.sum(steps > 0) > 0.7 * len(steps)
        ordered = rises or all(any(stamp_parts(cell)) for cell in start)
        if ordered and any(time_rank(label) <= 2 for label in cells[:lead]):
            return True
    down = np.diff(values, axis=0)
    clock_down = len(block) > 3 and any(map(is_even, down.T[:2]))
    if width - lead > max(len(block), 2):
        return not clock_down
    # With more rows than columns, the first must be the only kind of clock in sight.
    rising = [bool(np.all(np.diff(row) > 0)) for row in values]
    unordered = size > 3 and rising[0] and np.mean(rising[1:]) < 0.5
    return bool(unordered and not any(map(is_ordered, down.T)))


def _number(cell: str) -> float:
    return (number_in(cell) or (np.nan,))[0]
