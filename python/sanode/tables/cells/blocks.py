"""From rows of cells to tables: which rows are blocks of samples, and what stands around them."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice, pairwise
from typing import Any

import numpy as np

from sanode.data.cleaning import Rows
from sanode.data.phrases import counted, option
from sanode.errors import InputError
from sanode.tables.cells import row_shape
from sanode.tables.cells.body import Body, rows_of
from sanode.tables.cells.header import Spelling, find_header, matched_names, names_in
from sanode.tables.cells.results import sample_batches
from sanode.tables.cells.row_shape import NoSamplesError, body_start, is_word, shape_of
from sanode.tables.cells.transposition import TURNED, may_be_turned, turned_rows
from sanode.tables.names import time_rank, unguarded
from sanode.tables.stated_step import MOST_SETTINGS, settings_in, stated_steps
from sanode.tables.table import Request, Row, Table, filled_width, is_value, text_columns

HEAD_ROWS = 2000
# The head of a very wide table ends sooner: after so many cells, and enough rows to show its form.
HEAD_CELLS, _FEWEST_HEAD_ROWS = 1_000_000, 64
_MOST_NAMED_BLOCKS = 1000


def head_of(items: Iterator[Any], most: int) -> list[Any]:
    """The first numbered rows or lines: `HEAD_ROWS`, or fewer once their lengths pass `most`."""
    head, total = [], 0
    for item in islice(items, HEAD_ROWS):
        head.append(item)
        if (total := total + len(item[1])) > most and len(head) >= _FEWEST_HEAD_ROWS:
            break
    return head


def build_tables(rows: Iterator[Row], request: Request, spelling: Spelling) -> list[Table]:
    """The table in `rows`, none of them blank. Blocks under other names are further tables."""
    head = head_of(rows, HEAD_CELLS)
    if not head:
        raise NoSamplesError("There are no rows of data. Check that this is the right file.")
    notes, results = list[str](), list[Row]()
    rows = chain.from_iterable(sample_batches(head, rows, results))
    head = list(islice(rows, len(head)))
    # To turn a table takes all of its rows at once.
    upright = sum(len(c) for _, c in head) > HEAD_CELLS and not may_be_turned(head, request.layout)
    if not upright:
        head += islice(rows, HEAD_ROWS - len(head))
    if request.layout == "transposed" and len(head) == HEAD_ROWS:
        raise InputError(f"The rows are too many to be variables. Leave out {option('layout')}.")
    if not upright and len(head) < HEAD_ROWS and (turned := turned_rows(head, request.layout)):
        head, rows = turned[:HEAD_ROWS], iter(turned[HEAD_ROWS:])
        spelling = Spelling(word="column")
        notes.append(TURNED)
    shape = shape_of(head)
    start = body_start(head, shape)
    above, first = head[:start], head[start]
    widest = shape.width
    if spelling.separator != " " and len(head[-1][1]) >= (filled := filled_width(first[1])):
        # Columns of samples, or of settings, may end before the others do.
        widest = max(widest, filled)
        if not any(map(is_word, first[1][shape.width :])):
            shape = replace(shape, width=widest)

    line, names = find_header(above, first, shape.width, spelling) or (0, [])
    if not line:
        notes += _unmatched_names(above, head[start:], shape.width, spelling)
    elif row_shape.numbers_the_columns(names, first[1]):
        names = [] if names[0] else ["index"]
    elif filled_width(names) <= shape.valued[-1]:
        notes.append(f"The names at {spelling.word} {line} are too few. They start at the left.")
    earlier, above = _earlier_block(above, names, line)
    if skipped := [row for row in above if row[0] != line]:
        notes.append(f"Skipped text above the data ({rows_of(skipped, spelling)}).")

    body = Body(max(widest, filled_width(names)), shape, spelling)
    body.gather(chain(head[start:], rows), [cells for _, cells in above[-4:]])
    if results:
        notes.append(
            f"Skipped padding or tables of results ({rows_of(sorted(results), spelling)})."
        )
    names = (names + [""] * body.width)[: body.width]
    numbers = Rows(np.concatenate(body.numbers), spelling.word)
    texts = ["\n".join(body.pieces.pop(0)) for _ in names]
    columns = text_columns(names, texts, numbers, request.decimal, spelling.separator)
    remarks = [[text] for number, text in spelling.comments.items() if number < first[0]]
    around = [cells for _, cells in head[: start + MOST_SETTINGS]]
    settings = stated_steps(settings_in(around, start, remarks, shape.valued))
    if settings:
        # A later block may state another step.
        later = [cells for _, cells in body.texts[:HEAD_ROWS]]
        remarks = [[text] for text in islice(spelling.comments.values(), HEAD_ROWS)]
        stated = stated_steps(settings_in(later, len(later), remarks, shape.valued))
        settings += [replace(setting, start=0.0) for setting in stated]
    table = Table(columns, numbers, notes + body.notes(), settings)
    tables = build_tables(iter(earlier), request, spelling) if earlier else []
    return tables + _by_header(table, body.texts, shape.width, spelling)


def _earlier_block(above: list[Row], names: list[str], line: int) -> tuple[list[Row], list[Row]]:
    """Samples of another width under the same name for time, and the other rows above."""
    clocks = {name for name in names if time_rank(name) < 2}
    numeric = [any(map(is_value, cells)) and not any(map(is_word, cells)) for _, cells in above]
    for i, (number, cells) in enumerate(above[:-2]):
        timed = number < line and clocks.intersection(map(unguarded, cells))
        if timed and all(numeric[i + 1 : i + 3]):
            end = len(numeric) - numeric[::-1].index(True)
            return above[:end], above[end:]
    return [], above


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
    columns = f"{counted(width, 'column')}, which therefore have no names"
    return [f"The words at {spelling.word} {number} could not be matched to the {columns}."]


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
        # A header with fewer names must repeat the name of time.
        fewer = filled_width(names) > 1 and any(time_rank(n) < 2 for n in {*names} & {*current})
        fits = fewer or filled_width(names) == filled_width(current)
        renames = fits and not any(map(is_value, names))
        timed = set(names) & set(current) - {""} or min(map(time_rank, names)) < 2
        start = int(np.searchsorted(numbers, number))
        if renames and timed and start < len(numbers) and (names != current or start in headers):
            headers[start] = current = names
    if len(headers) == 1:
        return [table]
    if len(headers) > _MOST_NAMED_BLOCKS:
        raise InputError(f"The names change over {_MOST_NAMED_BLOCKS} times. Split the file.")
    contents, tables = [(column.cells(), column.values) for column in table.columns], []
    for a, b in pairwise([*headers, len(numbers)]):
        columns = [
            replace(c, name=name, text="\n".join(cells[a:b]), values=x if x is None else x[a:b])
            for c, name, (cells, x) in zip(table.columns, headers[a], contents, strict=True)
        ]
        tables.append(replace(table, rows=table.rows[a:b], columns=columns))
    return tables
