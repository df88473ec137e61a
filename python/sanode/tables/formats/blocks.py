"""From rows of cells to tables: which rows are blocks of samples, and what stands around them."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice, pairwise, takewhile

import numpy as np

from sanode.data.cleaning import Rows
from sanode.data.phrases import counted, option, quoted
from sanode.errors import InputError
from sanode.tables.formats.header import Spelling, find_header, matched_names, names_in
from sanode.tables.formats.turning import TURNED, turned_rows
from sanode.tables.names import time_rank, unguarded
from sanode.tables.numerals import is_bare_number, is_missing, spelled_number
from sanode.tables.settings import MOST_SETTINGS, settings_in
from sanode.tables.stamps import stamp_parts
from sanode.tables.table import (
    Request,
    Row,
    Table,
    check_width,
    filled_width,
    is_value,
    text_columns,
)

HEAD_ROWS = 2000
_CELLS_AT_ONCE = 200_000
_CELLS_EXAMINED = 20_000
_MOST_NAMED_BLOCKS = 1000
_NOT_PLAIN = re.compile(r"\n(?![ \t]*[-+]?\.?\d[\d.,:eE+\-/TZ ]*\n)")


class NoSamplesError(InputError):
    """The rows hold no numbers at all, as on the cover sheet of a workbook."""


def build_tables(rows: Iterator[Row], request: Request, spelling: Spelling) -> list[Table]:
    """The table in `rows`, none of them blank. Blocks under other names are further tables."""
    head = list(islice(rows, HEAD_ROWS))
    if not head:
        raise NoSamplesError("There are no rows of data. Check that this is the right file.")
    notes: list[str] = []
    if request.layout == "transposed" and len(head) == HEAD_ROWS:
        raise InputError(f"The rows are too many to be variables. Leave out {option('layout')}.")
    if len(head) < HEAD_ROWS and (turned := turned_rows(head, request.layout)):
        head, rows = turned[:HEAD_ROWS], iter(turned[HEAD_ROWS:])
        spelling = Spelling(word="column")
        notes.append(TURNED)
    shape = _shape_of(head)
    start = _body_start(head, shape)
    above, first = head[:start], head[start]
    widest = shape.width
    if spelling.separator != " " and len(head[-1][1]) >= (filled := filled_width(first[1])):
        # Columns of samples, or of settings, may end before the others do.
        widest = max(widest, filled)
        if not any(map(_is_word, first[1][shape.width :])):
            shape = replace(shape, width=widest)

    line, names = find_header(above, first, shape.width, spelling) or (0, [])
    if not line:
        notes += _unmatched_names(above, head[start:], shape.width, spelling)
    elif _numbers_the_columns(names, first[1]):
        names = [] if names[0] else ["index"]
    elif filled_width(names) <= shape.valued[-1]:
        notes.append(
            f"The names at {spelling.word} {line} are fewer than the columns, and were matched "
            "to them from the left."
        )
    earlier, above = _earlier_block(above, names, line)
    if skipped := [row for row in above if row[0] != line]:
        notes.append(f"Skipped text above the data ({_rows_of(skipped, spelling)}).")

    body = _Body(max(widest, filled_width(names)), shape, spelling)
    body.gather(chain(head[start:], rows), [cells for _, cells in above[-4:]])
    names = (names + [""] * body.width)[: body.width]
    numbers = Rows(np.concatenate(body.numbers), spelling.word)
    texts = ["\n".join(body.pieces.pop(0)) for _ in names]
    columns = text_columns(names, texts, numbers, request.decimal, spelling.separator)
    remarks = [[text] for number, text in spelling.comments.items() if number < first[0]]
    around = [cells for _, cells in head[: start + MOST_SETTINGS]]
    settings = settings_in(around, start, remarks, shape.valued)
    if settings:
        # A later block may state another step.
        later = [cells for _, cells in body.texts[:HEAD_ROWS]]
        remarks = [[text] for text in islice(spelling.comments.values(), HEAD_ROWS)]
        stated = settings_in(later, len(later), remarks, shape.valued)
        settings += [replace(setting, start=0.0) for setting in stated]
    table = Table(columns, numbers, notes + body.notes(), settings)
    tables = build_tables(iter(earlier), request, spelling) if earlier else []
    return tables + _by_header(table, body.texts, shape.width, spelling)


def _earlier_block(above: list[Row], names: list[str], line: int) -> tuple[list[Row], list[Row]]:
    """Samples of another width under the same name for time, and the other rows above."""
    clocks = {name for name in names if time_rank(name) < 2}
    numeric = [all(map(is_value, cells[: filled_width(cells)])) for _, cells in above]
    for i, (number, cells) in enumerate(above[:-2]):
        if (
            number < line
            and clocks.intersection(map(unguarded, cells))
            and all(numeric[i + 1 : i + 3])
        ):
            end = len(numeric) - numeric[::-1].index(True)
            return above[:end], above[end:]
    return [], above


def _rows_of(rows: list[Row], spelling: Spelling) -> Rows:
    return Rows(np.array([number for number, _ in rows]), spelling.word)


def _is_word(cell: str) -> bool:
    return not (is_missing(cell) or is_value(cell))


@dataclass(frozen=True)
class _Shape:
    """The usual number of cells in a row of samples, and which of them hold values."""

    width: int
    valued: list[int]
    led: bool
    """Whether the samples fill their first cell."""

    def fits(self, cells: list[str]) -> bool:
        examined = [cells[j] for j in self.valued if j < len(cells)]
        present = [cell for cell in examined if not is_missing(cell)]
        if not present:
            return False
        # One bad cell after a good time is a damaged sample, to be reported and not skipped.
        timed = is_bare_number(examined[0]) or any(stamp_parts(examined[0]))
        return (timed and len(cells) >= self.width) or all(map(is_value, present))

    def fits_but_for_a_label(self, cells: list[str]) -> bool:
        rest = [cells[j] for j in self.valued[1:] if j < len(cells)]
        return bool(rest) and all(map(is_value, rest)) and filled_width(cells) == self.width


def _shape_of(head: list[Row]) -> _Shape:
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
    usual = [i for i, row in enumerate(flags) if len(row) == width and any(row)]
    counts = np.sum([flags[i] for i in usual], axis=0)
    valued = np.flatnonzero(2 * counts > counts.max()).tolist()
    # Settings beside the samples have their names to the left, and stop before the end.
    last = sample[usual[-1]]
    beside = [
        j
        for j in valued
        if j and not (last[j - 1] + last[j]).strip()
        if all(_is_word(sample[i][j - 1]) for i in usual if flags[i][j])
    ]
    led = 0 in valued or _is_word(last[0])
    return _Shape(width, [j for j in valued if j not in beside] or valued, led)


def _body_start(head: list[Row], shape: _Shape) -> int:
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
        elif following and _numbers_the_columns(cells, following[0]):
            continue
        else:
            usual = filled_width(cells) == shape.width or all(map(shape.fits, following))
            if usual and not _are_settings(rows, i, shape):
                return i
    raise InputError("There are no complete rows of numbers. Give one sample a row.")


def _is_header(cells: list[str], above: list[list[str]]) -> bool:
    """Whether `cells` are the first row to name a time."""
    named = [len(row) >= len(cells) and any(time_rank(c) < 2 for c in row) for row in above[-3:]]
    return any(time_rank(cell) < 2 for cell in cells) and not any(named)


def _are_settings(rows: list[list[str]], start: int, shape: _Shape) -> bool:
    """Whether the numbers from `start` on end at text, with the samples still to come."""
    block = list(takewhile(shape.fits, rows[start : start + MOST_SETTINGS]))
    later = rows[start + len(block) :][:MOST_SETTINGS]
    if len(block) == MOST_SETTINGS or not any(map(shape.fits, later)):
        return False
    keys = {cells[0] for cells in block if _is_word(cells[0])}
    return len(keys) == len(block) or (len(block) <= 2 and _is_header(later[0], rows[:start]))


def _numbers_the_columns(cells: list[str], following: list[str]) -> bool:
    """Whether a row is the 0, 1, 2 that pandas writes for columns without names."""
    labels = [cell.strip() for cell in cells]
    indexed = labels[0] == "" and following[0].strip() == "0"
    if labels[indexed:] != [str(j) for j in range(len(labels) - indexed)] or not labels[indexed:]:
        return False
    return indexed or re.fullmatch(r"0[.,]0+", following[0].strip()) is not None


def _unmatched_names(
    above: list[Row], body: list[Row], width: int, spelling: Spelling
) -> list[str]:
    if spelling.separator == "," and above and 2 <= (count := filled_width(above[-1][1])) < width:
        cells = [cell.strip() for _, row in body[:20] for cell in row]
        if all(re.fullmatch(r"[-+]?\d*([eE][-+]?\d+)?", cell) for cell in cells):
            raise InputError(
                f"The header at line {above[-1][0]} has {count} names, but the rows have {width} "
                "cells. If commas are both separator and decimal mark, save the table again with "
                "semicolons."
            )
    lines = {number: " ".join(cells) for number, cells in above} | spelling.comments
    number = max((number for number in lines if number < body[0][0]), default=0)
    words = re.findall(r"[^\W\d]+", lines.get(number, ""))
    if len(words) < 2 or (number in spelling.comments and min(map(time_rank, words)) > 1):
        return []
    return [
        f"The words at {spelling.word} {number} could not be matched to the "
        f"{counted(width, 'column')}, which therefore have no names."
    ]


def _by_header(table: Table, texts: list[Row], width: int, spelling: Spelling) -> list[Table]:
    """The table, cut wherever a later header gives its columns other names."""
    numbers = table.rows.numbers
    current = [column.name for column in table.columns]
    found = [(number, names_in((number, cells), width, spelling)) for number, cells in texts]
    found += [
        (number, matched_names(line, width, spelling))
        for number, line in spelling.comments.items()
        if numbers[0] < number < numbers[-1] and any(current)
    ]
    headers = {0: current}
    for number, cells in sorted(found, key=lambda row: row[0]):
        names = [unguarded(cell) for cell in cells or []][: len(current)]
        names += [""] * (len(current) - len(names))
        folded = [name.casefold() for name in current]
        if [name.casefold() for name in names] == folded and len(set(folded)) == len(set(current)):
            names = current
        renames = filled_width(names) == filled_width(current) and not any(map(is_value, names))
        timed = set(names) & set(current) - {""} or min(map(time_rank, names)) < 2
        start = int(np.searchsorted(numbers, number))
        if renames and timed and start < len(numbers) and (names != current or start in headers):
            headers[start] = current = names
    if len(headers) == 1:
        return [table]
    if len(headers) > _MOST_NAMED_BLOCKS:
        raise InputError(f"The names change over {_MOST_NAMED_BLOCKS} times. Split the file.")
    cells_of = [column.cells() for column in table.columns]
    return [
        replace(
            table,
            rows=table.rows[a:b],
            columns=[
                replace(
                    column,
                    name=name,
                    text="\n".join(cells[a:b]),
                    values=None if column.values is None else column.values[a:b],
                )
                for column, name, cells in zip(table.columns, headers[a], cells_of, strict=True)
            ],
        )
        for a, b in pairwise([*headers, len(numbers)])
    ]


class _Body:
    """Collects the sample rows column by column, a bounded number of cells at a time."""

    def __init__(self, width: int, shape: _Shape, spelling: Spelling) -> None:
        self.width, self._shape, self._spelling = width, shape, spelling
        self._key = shape.valued[0]
        self.pieces: list[list[str]] = [[] for _ in range(width)]
        self.numbers: list[np.ndarray] = []
        self.texts: list[Row] = []
        self._above: list[list[str]] = []

    def gather(self, rows: Iterator[Row], above: list[list[str]]) -> None:
        self._above = above
        size = max(_CELLS_AT_ONCE // self.width, 2 * MOST_SETTINGS)
        held: list[Row] = []
        while batch := list(islice(rows, size)):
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
                f"{self._shape.width}, so the file looks cut short. Remove that row, or copy it "
                "again."
            )
        self._store(held)
        self.texts.sort()

    def notes(self) -> list[str]:
        kinds: dict[str, list[Row]] = {}
        for row in self.texts:
            place = "below" if row[0] > self.numbers[-1][-1] else "within"
            kind = "a repeated header" if row[1] in self._above else f"text {place} the data"
            kinds.setdefault(kind, []).append(row)
        return [f"Skipped {k} ({_rows_of(rows, self._spelling)})." for k, rows in kinds.items()]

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
        for i in sorted(texts):
            while key and i > 1 and i - 1 not in texts and self._is_setting(rows[i - 1][1]):
                texts.add(i := i - 1)
        self.texts += [rows[i] for i in texts]
        return [row for i, row in enumerate(rows) if i not in texts]

    def _is_setting(self, cells: list[str]) -> bool:
        return _is_word(cells[0]) and not self._shape.led

    def _is_text(self, cells: list[str]) -> bool:
        if cells in self._above:
            return True
        key = cells[self._key].strip() if self._key < len(cells) else ""
        if not key:
            before = cells[: self._key]
            return any(map(_is_word, before)) and not any(map(is_value, before))
        if is_value(key):
            # As in "120 rows" and "2nd".
            short = filled_width(cells) < self._shape.width or not is_bare_number(key)
            words = short and not any(stamp_parts(key)) and sum(map(is_value, cells)) == 1
            last = cells[filled_width(cells) - 1]
            return words and re.search(r"[^\W\d]{3}", last) is not None and not is_missing(last)
        if re.fullmatch(r"[-=*_`&>]{3,}|[&>]", key):
            return not any(map(is_value, cells))
        return (
            not is_missing(key) and re.search(r"[^\W\d]{2}|^[^\W\d]\d?$|[=*_`]{3}", key) is not None
        )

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
                f"the other rows have {usual}: {quoted(' '.join(cells))}. Mend it, and write NaN "
                f"for a missing value. For decimal commas, see {option('decimal')}."
            )
        return (cells + [""] * self.width)[: self.width]
