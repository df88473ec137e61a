"""From rows of cells to a table: which rows are titles, header, units, samples and footer."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import chain, islice

import numpy as np

from sanode.data.cleaning import Rows
from sanode.data.phrases import counted, option, quoted
from sanode.errors import InputError
from sanode.tables.names import is_unit, time_rank, unguarded
from sanode.tables.numerals import is_missing, is_number
from sanode.tables.stamps import stamp_parts
from sanode.tables.table import Table, check_width, text_columns

Row = tuple[int, list[str]]
HEAD_ROWS = 2000
_CELLS_AT_ONCE = 200_000
_CELLS_EXAMINED = 20_000
_MOST_FOOTER_ROWS = 30


class NoSamplesError(InputError):
    """The rows hold no numbers at all, as on the cover sheet of a workbook."""


def is_value(cell: str) -> bool:
    return is_number(cell) or any(stamp_parts(cell))


def filled_width(cells: list[str]) -> int:
    width = len(cells)
    while width and not cells[width - 1].strip():
        width -= 1
    return width


def build_table(
    rows: Iterator[Row],
    decimal: str | None,
    *,
    separator: str = "",
    word: str = "line",
    names_for: Callable[[int, int], list[str] | None] = lambda number, width: None,
) -> Table:
    """The table in `rows`, none of them blank.

    `names_for(number, width)` may find names above the row `number` in some other way.
    """
    head = list(islice(rows, HEAD_ROWS))
    if not head:
        raise NoSamplesError("There are no rows of data. Check that this is the right file.")
    width, valued = _body_shape(head)
    start = _body_start(head, width, valued)
    notes: list[str] = []
    header, skipped = _header(head[:start], width, exact=separator == " ")
    if header is None:
        names = names_for(head[start][0], width) or []
        if names and skipped:
            skipped = skipped[:-1]
        if not names:
            _check_unused_header(head[:start], head[start:], width, separator, word)
    else:
        names = [unguarded(cell) for cell in header[1]]
        if _numbers_the_columns(names, [head[start][1]]):
            names = [] if names[0] else ["index"]
        # R leaves its column of row names out of the header.
        elif len(names) == width - 1 and head[start][1][0].strip() == "1":
            names.insert(0, "")
    if skipped:
        notes.append(f"Skipped text above the data ({_rows_of(skipped, word)}).")

    body = _Body(max(width, filled_width(names)), width, valued[0], separator, word)
    body.gather(chain(head[start:], rows), [cells for _, cells in head[:start]])
    names = (names + [""] * body.width)[: body.width]
    numbers = Rows(np.concatenate(body.numbers), word)
    texts = ["\n".join(body.pieces.pop(0)) for _ in names]
    columns = text_columns(names, texts, numbers, decimal, separator)
    return Table(columns, numbers, notes + body.notes())


def _rows_of(rows: list[Row], word: str) -> Rows:
    return Rows(np.array([number for number, _ in rows]), word)


def _body_shape(head: list[Row]) -> tuple[int, list[int]]:
    """The usual number of cells in a row of samples, and which of them hold values."""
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
            "Give a table with one sample a row."
        )
    usual = [row for row in flags if len(row) == width and any(row)]
    counts = np.sum(usual, axis=0)
    return width, np.flatnonzero(2 * counts > counts.max()).tolist()


def _body_start(head: list[Row], width: int, valued: list[int]) -> int:
    def could_be_sample(cells: list[str]) -> bool:
        examined = [cells[j] for j in valued if j < len(cells)]
        present = [cell for cell in examined if not is_missing(cell)]
        if not present:
            return False
        # One bad cell after a good time is a damaged sample, to be reported and not skipped.
        if is_value(examined[0]):
            return len(cells) >= width or all(map(is_value, present))
        return all(map(is_value, present))

    for i, (_, cells) in enumerate(head):
        following = [row for _, row in head[i + 1 : i + 4]]
        if not could_be_sample(cells):
            # Below a header, a row of numbers with a damaged first cell is a sample too.
            rest = [cells[j] for j in valued[1:] if j < len(cells)]
            damaged = i and rest and all(map(is_value, rest)) and filled_width(cells) == width
            if (
                damaged
                and re.search(r"\b\d", cells[valued[0]])
                and all(map(could_be_sample, following))
            ):
                return i
            continue
        if following and _numbers_the_columns(cells, following):
            continue
        if filled_width(cells) == width or all(map(could_be_sample, following)):
            return i
    raise InputError("There are no complete rows of numbers. Give one sample a row.")


def _numbers_the_columns(cells: list[str], following: list[list[str]]) -> bool:
    """Whether a row is the 0, 1, 2 that pandas writes for columns without names."""
    labels = [cell.strip() for cell in cells]
    indexed = labels[0] == "" and following[0][0].strip() == "0"
    if labels[indexed:] != [str(j) for j in range(len(labels) - indexed)] or not labels[indexed:]:
        return False
    return indexed or re.fullmatch(r"0[.,]0+", following[0][0].strip()) is not None


def _header(above: list[Row], width: int, exact: bool) -> tuple[Row | None, list[Row]]:
    """The row of names among the rows above the samples, and the rest.

    With spaces between the cells, more words than columns mean spaces within names: not `exact`.
    """
    fitting: list[Row] = []
    for number, cells in reversed(above):
        named = [cell for cell in cells if re.search(r"[^\s\-=_+|:]", cell)]
        enough = len(named) >= max(width - 2, (width + 1) // 2, min(width, 2))
        indexed = width == 2 and len(named) == 1 and not cells[0].strip()
        surplus = exact and filled_width(cells) > width
        if indexed or (enough and filled_width(cells) >= width - 1 and not surplus):
            fitting.append((number, cells))
        elif fitting or (len(named) > 1 and not all(map(is_unit, named))):
            break

    def merit(row: Row) -> tuple[bool, bool]:
        named = [cell for cell in row[1] if cell.strip()]
        units = 2 * sum(map(is_unit, named)) > len(named)
        return not units, any(time_rank(cell) < 2 for cell in named)

    # Of equals take the nearest, unless all look like units: those stand below the names.
    nearest = fitting[:4]
    if not any(merit(row)[0] for row in nearest):
        nearest.reverse()
    header = max(nearest, key=merit, default=None)
    return header, [row for row in above if row != header]


def _check_unused_header(
    above: list[Row], body: list[Row], width: int, separator: str, word: str
) -> None:
    if separator == "," and above and 2 <= (count := filled_width(above[-1][1])) < width:
        cells = [cell.strip() for _, row in body[:20] for cell in row]
        if all(re.fullmatch(r"[-+]?\d*([eE][-+]?\d+)?", cell) for cell in cells):
            raise InputError(
                f"The header at {word} {above[-1][0]} has {count} names, but the rows have {width} "
                "cells. If commas are both separator and decimal mark, save the table again with "
                "semicolons."
            )


class _Body:
    """Collects the sample rows column by column, a bounded number of cells at a time."""

    def __init__(self, width: int, usual: int, key: int, separator: str, word: str) -> None:
        self.width, self._usual, self._key = width, usual, key
        self._separator, self._word = separator, word
        self.pieces: list[list[str]] = [[] for _ in range(width)]
        self.numbers: list[np.ndarray] = []
        self._headers: list[Row] = []
        self._footer: list[Row] = []

    def gather(self, rows: Iterator[Row], above: list[list[str]]) -> None:
        above = above[-4:]
        size = max(_CELLS_AT_ONCE // self.width, 2 * _MOST_FOOTER_ROWS)
        held: list[Row] = []
        while batch := list(islice(rows, size)):
            self._headers += [row for row in batch if row[1] in above]
            held += [row for row in batch if row[1] not in above]
            self._store(held[:-_MOST_FOOTER_ROWS])
            held = held[-_MOST_FOOTER_ROWS:]
        while len(held) > 1 and self._is_footer(held[-1][1]):
            self._footer.insert(0, held.pop())
        number, cells = held[-1]
        cut = len(held) > 1 and len(cells) < min(self._usual, *(len(c) for _, c in held[:-1]))
        if cut and self._separator:
            raise InputError(
                f"The last row, {self._word} {number}, has only {counted(len(cells), 'cell')} of "
                f"{self._usual}, so the file looks cut short. Remove that row, or copy it again."
            )
        self._store(held)

    def notes(self) -> list[str]:
        skipped = (("a repeated header", self._headers), ("text below the data", self._footer))
        return [f"Skipped {what} ({_rows_of(rows, self._word)})." for what, rows in skipped if rows]

    def _is_footer(self, cells: list[str]) -> bool:
        key = cells[self._key].strip() if self._key < len(cells) else ""
        if not key:
            return not any(is_value(cell) for cell in cells[: self._key]) and any(
                cell.strip() for cell in cells[: self._key]
            )
        if is_value(key):
            # As in "120 rows".
            words = filled_width(cells) < self._usual and not any(stamp_parts(key))
            return words and re.search(r"[^\W\d]{3}", cells[-1]) is not None
        return not is_missing(key) and re.search(r"[^\W\d]{2}|[-=*_`]{3}", key) is not None

    def _store(self, rows: list[Row]) -> None:
        if not rows:
            return
        width = self.width
        flat = list(chain.from_iterable(c if len(c) == width else self._fit(n, c) for n, c in rows))
        for j, pieces in enumerate(self.pieces):
            pieces.append("\n".join(flat[j::width]))
        self.numbers.append(np.array([number for number, _ in rows]))

    def _fit(self, number: int, cells: list[str]) -> list[str]:
        filled = filled_width(cells)
        # With spaces between the cells, nothing shows which one a short row lacks.
        if filled > self.width or (self._separator == " " and filled < self._usual):
            raise InputError(
                f"{self._word.capitalize()} {number} has {counted(filled, 'cell')}, but the other "
                f"rows have {self._usual}: {quoted(' '.join(cells))}. Mend it, and write NaN for a "
                f"missing value. For decimal commas, see {option('decimal')}."
            )
        return (cells + [""] * self.width)[: self.width]
