"""Gathering the rows of samples into columns, without the lines of text among them."""

import re
from collections.abc import Iterator
from itertools import chain, islice

import numpy as np

from sanode.data.cleaning import Rows
from sanode.data.phrases import counted, option, quoted
from sanode.errors import InputError
from sanode.tables.cells.header import Spelling
from sanode.tables.cells.row_shape import RowShape, is_word
from sanode.tables.numerals import is_bare_number, is_missing, spelled_number
from sanode.tables.stamps import stamp_parts
from sanode.tables.stated_step import MOST_SETTINGS
from sanode.tables.table import Row, check_size, filled_width, is_value

_CELLS_AT_ONCE = 200_000
_NOT_PLAIN = re.compile(r"\n(?![ \t]*[-+]?\.?\d[\d.,:eE+\-/TZ ]*\n)")


def rows_of(rows: list[Row], spelling: Spelling) -> Rows:
    return Rows(np.array([number for number, _ in rows]), spelling.word)


class Body:
    """Collects the sample rows column by column, a bounded number of cells at a time."""

    def __init__(self, width: int, shape: RowShape, spelling: Spelling) -> None:
        self.width, self._shape, self._spelling = width, shape, spelling
        self._key = shape.valued[0]
        self.pieces: list[list[str]] = [[] for _ in range(width)]
        self.numbers: list[np.ndarray] = []
        self.texts: list[Row] = []
        self._above: list[list[str]] = []

    def gather(self, rows: Iterator[Row], above: list[list[str]]) -> None:
        self._above = above
        size = max(_CELLS_AT_ONCE // self.width, MOST_SETTINGS // 2)
        held: list[Row] = []
        count = 0
        while batch := list(islice(rows, size)):
            # Short rows are padded, so the file's size does not bound the cells.
            check_size((count := count + len(batch)) * self.width)
            # The last rows wait, since what they are depends on the rows after them.
            self._store(held[:-MOST_SETTINGS])
            held = self._samples(held[-MOST_SETTINGS:] + batch)
        while len(held) > 1 and self._is_text(held[-1][1]):
            self.texts.append(held.pop())
        number, cells = held[-1]
        shortest = min((len(row) for _, row in held[-30:-1]), default=0)
        if len(cells) < min(self._shape.width, shortest) and self._spelling.separator:
            raise InputError(
                f"The last row, line {number}, has only {counted(len(cells), 'cell')} of "
                f"{self._shape.width}, so the file looks cut short. Remove that row."
            )
        self._store(held)
        self.texts.sort()

    def notes(self) -> list[str]:
        kinds: dict[str, list[Row]] = {}
        for row in self.texts:
            place = "below" if row[0] > self.numbers[-1][-1] else "within"
            kind = "a repeated header" if row[1] in self._above else f"text {place} the data"
            kinds.setdefault(kind, []).append(row)
        return [f"Skipped {k} ({rows_of(rows, self._spelling)})." for k, rows in kinds.items()]

    def _samples(self, rows: list[Row]) -> list[Row]:
        """`rows` without the lines of text. Only a row with an odd key cell can be one."""
        key, usual = self._key, self._shape.width
        keys = "\n".join(["", *[c[key] if len(c) >= usual else "" for _, c in rows], ""])
        odd, line, counted_to = [], 0, 0
        for found in _NOT_PLAIN.finditer(keys):
            line += keys.count("\n", counted_to, found.start())
            counted_to = found.start()
            odd.append(line)
        texts = {i for i in odd[:-1] if self._is_text(rows[i][1]) and (i or self.numbers)}
        if not texts:
            return rows
        texts = {i for i in texts if not self._is_damaged(rows, i, texts)}
        # Settings between blocks may have their names in a column that the samples leave empty.
        for i in () if self._shape.led else sorted(texts):
            while key and i > 1 and i - 1 not in texts and is_word(rows[i - 1][1][0]):
                texts.add(i := i - 1)
        self.texts += [rows[i] for i in texts]
        return [row for i, row in enumerate(rows) if i not in texts]

    def _is_text(self, cells: list[str]) -> bool:
        if cells in self._above:
            return True
        key = cells[self._key].strip() if self._key < len(cells) else ""
        if not key:
            before = cells[: self._key]
            return any(map(is_word, before)) and not any(map(is_value, before))
        if is_value(key):
            # As in "120 rows" and "2nd".
            short = filled_width(cells) < self._shape.width or not is_bare_number(key)
            words = short and not any(stamp_parts(key)) and sum(map(is_value, cells)) == 1
            last = cells[filled_width(cells) - 1]
            return words and re.search(r"[^\W\d]{3}", last) is not None and not is_missing(last)
        if re.fullmatch(r"[-=*_`&>]{3,}|[&>]", key):
            return not any(map(is_value, cells))
        return not is_missing(key) and bool(re.search(r"[^\W\d]{2}|^[^\W\d]\d?$|[=*_`]{3}", key))

    def _is_damaged(self, rows: list[Row], i: int, texts: set[int]) -> bool:
        """Whether a row is a sample with a bad first cell, to be reported and not skipped."""
        cells = rows[i][1]
        like_a_sample = self._shape.fits_but_for_a_label(cells) or self.width == 1
        if cells in self._above or not like_a_sample or {i - 1, i + 1} & texts:
            return False
        if not 0 < i < len(rows) - 1:
            return True
        if rows[i + 1][0] - rows[i - 1][0] > 2:
            return False
        before, after = (
            spelled_number("".join(rows[k][1][self._key :][:1]).replace(",", "."), ".")
            for k in (i - 1, i + 1)
        )
        return self.width == 1 or not (before and after and after[0] < before[0])

    def _store(self, rows: list[Row]) -> None:
        if not rows:
            return
        width = self.width
        flat = list(chain.from_iterable(c if len(c) == width else self._fit(n, c) for n, c in rows))
        for j, pieces in enumerate(self.pieces):
            pieces.append("\n".join(flat[j::width]))
        self.numbers.append(np.array([number for number, _ in rows]))

    def _fit(self, number: int, cells: list[str]) -> list[str]:
        filled, usual = filled_width(cells), self._shape.width
        # With spaces between the cells, nothing shows which one a short row lacks.
        if filled > self.width or (self._spelling.separator == " " and filled < usual):
            raise InputError(
                f"{self._spelling.word.capitalize()} {number} has {counted(filled, 'cell')}, but "
                f"the other rows have {usual}: {quoted(' '.join(cells))}. Correct it, and write "
                f"NaN for a missing value. For decimal commas, see {option('decimal')}."
            )
        return (cells + [""] * self.width)[: self.width]
