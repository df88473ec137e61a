"""Tables of results below the samples, as plate readers write them."""

from collections.abc import Iterator
from itertools import islice

from sanode.tables.names import time_rank
from sanode.tables.numerals import is_number
from sanode.tables.table import Row, is_value

_ROWS_SEARCHED, _CELLS_SEARCHED = 500, 100
_ZEROS = ("0:00:00", "00:00:00")


def sample_batches(head: list[Row], rows: Iterator[Row], skipped: list[Row]) -> Iterator[list[Row]]:
    """All rows but padding and tables without time, which go to `skipped`."""
    held, batch, (lead, width) = list[Row](), head, _up_to_time(head)
    while batch:
        yield held[: -len(head)]
        # A run that was stopped early is padded with rows that have only a time of zero.
        if lead and not is_number(lead[-1]):
            pads = {n: cells for n, cells in batch if "".join(cells[:30]).strip() in _ZEROS}
            batch = [row for row in batch if row[0] not in pads]
            skipped += pads.items()
        held, batch = held[-len(head) :] + batch, list(islice(rows, len(head)))
    for start, stop in list(_results(held, lead, width)) if lead else ():
        skipped += held[start:stop]
        del held[start:stop]
    yield held


def _up_to_time(head: list[Row]) -> tuple[list[str], int]:
    """A sample's cells up to its time, and the header's width, if that names exactly one time."""
    for i, (_, names) in enumerate(head[: min(_ROWS_SEARCHED, len(head) - 3)]):
        cells = enumerate(names[:_CELLS_SEARCHED])
        times = [j for j, name in cells if name.strip()[:1].isalpha() and time_rank(name) < 2]
        below = [row[: times[0] + 1] for _, row in head[i + 2 : i + 4]] if times else []
        if below and all(row[times[0] :] and is_value(row[-1]) for row in below):
            return below[0] if len(times) == 1 else [], len(names)
    return [], 0


def _results(rows: list[Row], lead: list[str], width: int) -> Iterator[tuple[int, int]]:
    """From the end upwards: the spans from a line of text to the next header, without samples."""
    start = stop = len(rows)
    for i, (_, cells) in reversed(list(enumerate(rows))):
        if stop and _kinds(cells[: len(lead)]) == _kinds(lead) and 2 * len(cells) > width:
            span = [row for _, row in rows[start:stop] if any(map(is_value, row))]
            # Results have at most one row per column. More would be another record.
            if span and sum(is_value(row[0]) for row in span) <= width:
                yield start, stop
            # Between blocks with numeric times stand settings, which are needed.
            if is_number(lead[-1]):
                return
            start = stop = 0
        elif (stop or "".join(cells[: len(lead)]).isalpha()) and not any(map(is_value, cells)):
            timed = any(time_rank(cell) < 1 + (j < len(lead)) for j, cell in enumerate(cells))
            if timed and is_number(lead[-1]):
                return
            start, stop = i, i if timed else stop


def _kinds(cells: list[str]) -> list[tuple[bool, bool]]:
    return [(is_value(cell), is_number(cell)) for cell in cells]
