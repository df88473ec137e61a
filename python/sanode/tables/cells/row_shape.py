"""What a row of samples looks like, and at which row they begin."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import takewhile

import numpy as np

from sanode.data.phrases import quoted
from sanode.errors import InputError
from sanode.tables.names import time_rank
from sanode.tables.numerals import is_bare_number, is_missing
from sanode.tables.stamps import stamp_parts
from sanode.tables.stated_step import MOST_SETTINGS
from sanode.tables.table import Row, check_width, filled_width, is_value

_CELLS_EXAMINED = 20_000


class NoSamplesError(InputError):
    """The rows hold no numbers at all, as on the cover sheet of a workbook."""


def is_word(cell: str) -> bool:
    return not (is_missing(cell) or is_value(cell))


@dataclass(frozen=True)
class RowShape:
    """The usual number of cells in a row of samples, and which of them hold values."""

    width: int
    valued: list[int]
    led: bool
    """Whether the samples fill their first cell."""

    def fits(self, cells: list[str]) -> bool:
        examined = (cells[j] for j in self.valued if j < len(cells))
        key = next(examined, "")
        # One bad cell after a good time is a damaged sample, to be reported and not skipped.
        if len(cells) >= self.width and (is_bare_number(key) or any(stamp_parts(key))):
            return True
        present = [cell for cell in (key, *examined) if not is_missing(cell)]
        return bool(present) and all(map(is_value, present))

    def fits_but_for_a_label(self, cells: list[str]) -> bool:
        rest = [cells[j] for j in self.valued[1:] if j < len(cells)]
        return bool(rest) and all(map(is_value, rest)) and filled_width(cells) == self.width


def shape_of(head: list[Row]) -> RowShape:
    check_width(widest := max(filled_width(cells) for _, cells in head))
    sample = [cells for _, cells in head[-min(200, 3 + _CELLS_EXAMINED // max(widest, 1)) :]]
    flags = [[is_value(cell) for cell in cells[: filled_width(cells)]] for cells in sample]
    votes: Counter[int] = Counter()
    for position, row in enumerate(flags):
        # Later rows count for more: settings above the samples hold numbers too.
        votes[len(row)] += sum(row) * (position + 1) ** 2
    width, count = votes.most_common(1)[0]
    if not count:
        number, cells = head[-1]
        raise NoSamplesError(
            f"There are no rows of numbers: row {number} is {quoted(' '.join(cells))}. "
            "Give a table with one sample per row."
        )
    usual = [i for i, row in enumerate(flags) if len(row) == width and any(row)]
    counts = np.sum([flags[i] for i in usual], axis=0)
    valued = np.flatnonzero(2 * counts > counts.max()).tolist()
    # Settings beside the samples have their names to the left, and stop before the end.
    last = sample[usual[-1]]
    beside = [
        j
        for j in valued
        if j and not (last[j - 1] + last[j]).strip()
        if all(is_word(sample[i][j - 1]) for i in usual if flags[i][j])
    ]
    led = 0 in valued or is_word(last[0])
    return RowShape(width, [j for j in valued if j not in beside] or valued, led)


def body_start(head: list[Row], shape: RowShape) -> int:
    rows = [cells for _, cells in head]
    for i, cells in enumerate(rows):
        following = rows[i + 1 : i + 4]
        if not shape.fits(cells):
            # Below a header, a row of numbers with a damaged first cell is a sample too.
            damaged = i and shape.fits_but_for_a_label(cells)
            if (
                damaged
                and re.search(r"\b\d", cells[shape.valued[0]])
                and all(map(shape.fits, following))
                and not _is_header(cells, rows[:i])
            ):
                return i
        elif following and numbers_the_columns(cells, following[0]):
            continue
        else:
            usual = filled_width(cells) == shape.width or all(map(shape.fits, following))
            if usual and not _are_settings(rows, i, shape):
                return i
    raise InputError("There are no complete rows of numbers. Give one sample per row.")


def _is_header(cells: list[str], above: list[list[str]]) -> bool:
    """Whether `cells` are the first row to name a time."""
    named = [len(row) >= len(cells) and any(time_rank(c) < 2 for c in row) for row in above[-3:]]
    return any(time_rank(cell) < 2 for cell in cells) and not any(named)


def _are_settings(rows: list[list[str]], start: int, shape: RowShape) -> bool:
    """Whether the numbers from `start` on end at text, with the samples still to come."""
    block = list(takewhile(shape.fits, rows[start : start + MOST_SETTINGS]))
    later = rows[start + len(block) :][:MOST_SETTINGS]
    if len(block) == MOST_SETTINGS or not any(map(shape.fits, later)):
        return False
    keys = {cells[0] for cells in block if is_word(cells[0])}
    return len(keys) == len(block) or (len(block) <= 2 and _is_header(later[0], rows[:start]))


def numbers_the_columns(cells: list[str], following: list[str]) -> bool:
    """Whether a row is the 0, 1, 2 that pandas writes for columns without names."""
    labels = [cell.strip() for cell in cells]
    indexed = labels[0] == "" and following[0].strip() == "0"
    if labels[indexed:] != [str(j) for j in range(len(labels) - indexed)] or not labels[indexed:]:
        return False
    return indexed or re.fullmatch(r"0[.,]0+", following[0].strip()) is not None
