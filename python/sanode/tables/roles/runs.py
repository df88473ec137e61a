"""Which rows belong together: runs, and the variables of a long table."""

import re
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from sanode.checks import Array
from sanode.data.phrases import option
from sanode.data.repeated_stamps import Ticks
from sanode.errors import InputError
from sanode.tables.names import NOT_TIME, RUN_ROLES
from sanode.tables.steps import are_whole, is_ordered, known_steps, one_way
from sanode.tables.table import Column, Table

Clocks = dict[int, Array]

_MOST_LABEL_COLUMNS_TRIED = 4
_ROWS_EXAMINED = 2000
_FROM_VARIABLES_TO_RUNS = ("variable", "kind", "value", "", "remark", *RUN_ROLES)


@dataclass(frozen=True)
class Runs:
    """The rows of each run, the columns that say so, and each run's label in those."""

    rows: list[np.ndarray]
    columns: tuple[int, ...] = ()
    labels: list[tuple[str, ...]] = field(default_factory=lambda: [()])

    def steps(self, values: Array) -> Array:
        """The changes between successive known values, within runs."""
        return np.concatenate([known_steps(values[rows]) for rows in self.rows])

    def split_at_restarts(self, table: Table, t: Array, anywhere: bool) -> "Runs":
        """The runs, cut where time starts again: after a break in the rows, or `anywhere`."""
        # Rows without a time do not count, so they too leave a gap in the numbers.
        known = np.isfinite(t)
        gaps = np.diff(table.rows.numbers[known]) > 1
        if not anywhere and (not gaps.any() or (gaps.all() and len(gaps) > 1)):
            return self
        blocks = np.zeros(len(t), int)
        blocks[known] = np.r_[0, np.cumsum(gaps | anywhere)]
        direction = np.sign(np.sign(np.diff(t[known]))[~gaps].sum()) or 1
        starts = []
        for run in self.rows:
            timed = run[known[run]]
            turns = direction * np.diff(t[timed]) < 0
            starts.append(timed[1:][turns & (np.diff(blocks[timed]) > 0)])
        return self._cut(starts)

    def split_at_breaks(self, table: Table) -> "Runs":
        """The runs, cut at each header, blank row or line of text."""
        gaps = np.r_[False, np.diff(table.rows.numbers) > 1]
        return self._cut([run[1:][gaps[run[1:]]] for run in self.rows])

    def _cut(self, starts: list[np.ndarray]) -> "Runs":
        rows, labels = [], []
        for run, label, cuts in zip(self.rows, self.labels, starts, strict=True):
            pieces = np.split(run, np.searchsorted(run, cuts))
            rows += pieces
            labels += [(*label, str(k + 1)) for k in range(len(pieces))] if len(cuts) else [label]
        return Runs(rows, self.columns, labels)


def runs_by(table: Table, columns: tuple[int, ...]) -> Runs:
    """The runs in order of first appearance. A blank label continues the run above it."""
    if not columns:
        return Runs([np.arange(len(table.rows.numbers))])
    cells = [_labels(table, j).tolist() for j in columns]
    codes: dict[tuple[object, ...], int] = {}
    coded = np.array([codes.setdefault(key, len(codes)) for key in zip(*cells, strict=True)])
    rows = np.split(np.argsort(coded, kind="stable"), np.cumsum(np.bincount(coded))[:-1])
    labels = [tuple(f"{k:.12g}" if isinstance(k, float) else str(k) for k in key) for key in codes]
    return Runs(rows, columns, labels)


def _labels(table: Table, index: int) -> np.ndarray:
    column = table[index]
    if column.values is None:
        keys = np.array([cell.strip() for cell in column.cells()], dtype=object)
        blank = keys == ""
    else:
        keys, blank = column.values, np.isnan(column.values)
    if blank[0]:
        raise InputError(f"The {table.label(index)} is empty at {table.rows.at(0)}. Give a label.")
    return keys[np.maximum.accumulate(np.where(blank, 0, np.arange(len(keys))))]


def find_series(
    table: Table, free: list[int], clocks: Clocks, given: int | None, long: bool, inputs: list[int]
) -> Runs:
    """The series that columns of labels tell apart, by their names or by the order of time.

    `clocks` has the columns that may be time, and `given` is the user's column of runs.
    `inputs` tell runs apart only where the order of time calls for it.
    """
    if len(clocks) > 1:
        clocks = {j: t for j, t in clocks.items() if not table.is_counter(j, known_steps(t))}
    # Months beside years are a part of time, and no labels.
    labels = [j for j in free if table[j].rank == NOT_TIME]
    roles = {j: table[j].role for j in labels if _may_be_labels(table[j])}
    series = runs_by(table, _named_keys(table, roles, clocks, given, long))
    if clocks and not any(is_ordered(series.steps(t)) for t in clocks.values()):
        for j in inputs:
            if any(_is_parameter(table.values(j), t, series) for t in clocks.values()):
                roles[j] = "parameter"
        return _sorted_out(table, series, roles, clocks, free) or series
    if not series.columns and (key := _unforced_key(table, list(roles), free, long)) is not None:
        return runs_by(table, (key,))
    return series


def _is_parameter(values: Array, t: Array, series: Runs) -> bool:
    """Whether an input may label runs. In stacked runs, it must hold for as long as time rises."""
    if np.isnan(values[0]) or one_way(series.steps(t)) == 1:
        return not np.isnan(values[0])
    steps, changes = np.hstack([np.diff([t[rows], values[rows]]) for rows in series.rows])
    onward = steps * np.sign(np.nansum(np.sign(steps))) > 0
    return not np.any(np.abs(changes[onward]) > 0)


def _may_be_labels(column: Column) -> bool:
    if column.role == "run" and not column.is_blank:
        return True
    if column.values is not None:
        return not np.isnan(column.values[0])
    return not column.holds_stamps and bool(column.text[:200].partition("\n")[0].strip())


def _named_keys(
    table: Table, roles: dict[int, str], clocks: Clocks, given: int | None, long: bool
) -> tuple[int, ...]:
    """The columns that their names mark as labels of runs, and of a long table's variables."""
    count = len(table.rows.numbers)
    runs = [j for j, role in roles.items() if role == "run" and 2 * _size(table[j]) <= count]
    runs = [j for j in runs if table[j].name.lower() != "id" or _is_identifier(table[j])]
    runs.sort(key=lambda j: (_size(table[j]) == 1, table[j].name.lower() == "id"))
    keys = runs[:1] if given is None else [given]
    variables = [j for j, role in roles.items() if role == "variable"]
    numeric = list(table.numbers(range(len(table.columns))))
    has_values = bool(variables and value_columns(table, numeric))
    for j in variables:
        ordered = any(is_ordered(known_steps(t)) for t in clocks.values())
        if table[j].values is not None:
            coded = (_are_codes(table, j, t) for t in clocks.values())
            found = has_values and not ordered and any(coded)
        elif ordered:
            # A status holds for a stretch of time, but variables take turns.
            found = has_values and _change_often(_first_cells(table, j))
        else:
            found = has_values or len(numeric) == 2
        if (found or long) and 1 < _size(table[j]) < count:
            others = [k for k, role in roles.items() if role in RUN_ROLES and k not in keys]
            return (*keys, j, *(k for k in others if 1 < _size(table[k]) <= count / 2))
    return tuple(keys)


def _sorted_out(
    table: Table, series: Runs, roles: dict[int, str], clocks: Clocks, free: list[int]
) -> Runs | None:
    """The series, divided further by the fewest labels that put time in order."""
    count, keys = len(table.rows.numbers), series.columns
    sizes = {j: _size(table[j]) for j in roles if j not in keys}
    unnamed = table.numbers(j for j in sizes if roles[j] not in ("parameter", *RUN_ROLES))
    plain = {j for j in sizes if j not in unnamed or is_staircase(unnamed[j])}
    # A state may take few values too, so other numbers must be fewer than labels need be.
    few = [j for j, size in sizes.items() if 2 <= size <= count / (2 if j in plain else 3)]
    few.sort(key=lambda j: (roles[j] not in (*RUN_ROLES, "variable"), sizes[j]))
    parameters = tuple(j for j in few if roles[j] == "parameter")
    few = few[:_MOST_LABEL_COLUMNS_TRIED]
    pairs = combinations([j for j in few if j in plain], 2)
    variables = [k for k, j in enumerate(keys) if roles.get(j) == "variable"]
    for added in filter(None, [*combinations(few, 1), *pairs, parameters]):
        finer = runs_by(table, keys + added)
        # Labels that each belong to one variable of a long table are no runs.
        new = {label[len(keys) :] for label in finer.labels}
        if any(len({(a[k], a[len(keys) :]) for a in finer.labels}) == len(new) for k in variables):
            continue
        named = len(clocks) == 1 and all(roles[j] in RUN_ROLES for j in table.numbers(added))
        for j, t in clocks.items():
            if j in added or not _puts_in_order(finer, series, t, named):
                continue
            if named or not _is_coarse(table, t, [k for k in free if k not in (j, *added)]):
                return finer
    return None


def _is_identifier(column: Column) -> bool:
    """Id may be a current too, so numbers must be whole and keep each value in one block."""
    x = column.values
    return x is None or bool(are_whole(x) and np.count_nonzero(known_steps(x)) < _size(column))


def _size(column: Column) -> int:
    if column.values is None:
        return len(set(map(str.strip, column.cells())) - {""})
    return len(np.unique(column.values[~np.isnan(column.values)]))


def _first_cells(table: Table, index: int) -> np.ndarray:
    text = table[index].text[: 100 * _ROWS_EXAMINED]
    return np.array([cell[:100] for cell in text.split("\n")[:_ROWS_EXAMINED]])


def _change_often(labels: np.ndarray) -> bool:
    return bool(np.count_nonzero(labels[1:] != labels[:-1]) > 0.2 * len(labels))


def _are_codes(table: Table, index: int, t: Array) -> bool:
    """Whether numbers under a name such as 'channel' are labels: each comes at nearly all times."""
    values = table.values(index)
    if not are_whole(values) or 2 * (size := _size(table[index])) > len(values):
        return False
    return len(np.unique(t + 1j * values)) >= 0.9 * size * len(np.unique(t))


def is_staircase(values: Array) -> bool:
    """Whether numbers go 1, 1, 2, 2, 3, 3, as those of trials do."""
    if values[0] not in (0, 1) or not np.isin(steps := np.diff(values), (0, 1)).all():
        return False
    lengths = np.diff(np.r_[-1, np.flatnonzero(steps), len(steps)])
    return len(lengths) > 1 and bool(lengths.min() > 1)


def _puts_in_order(finer: Runs, series: Runs, t: Array, named: bool) -> bool:
    within, before = finer.steps(t), series.steps(t)
    turns, rests = one_way(before) < 1, np.count_nonzero(before == 0)
    if one_way(within) < 1 or not (turns or rests > 0.3 * len(before)):
        return False
    if not named:
        return is_ordered(within) and min(map(len, finer.rows)) > 1
    # Within such labels there may be replicates.
    resting = np.count_nonzero(within == 0)
    return bool(resting < 0.8 * len(within) and (turns or resting < 0.7 * rests))


def _is_coarse(table: Table, t: Array, others: list[int]) -> bool:
    """Whether time repeats because its clock is coarse, so that no labels are called for."""
    if not np.all(np.diff(t) >= 0):
        return False
    states = table.numbers(others).values()
    verdicts = {Ticks(t).explain(values) for values in states if np.isfinite(values).all()}
    return "samples" in verdicts and not verdicts & {"runs", "replicates"}


def _unforced_key(table: Table, labels: list[int], free: list[int], long: bool) -> int | None:
    """A column that tells series apart, although time runs on through them all."""
    numeric, has_header = table.numbers(free), table.has_header
    for j in labels:
        if j not in numeric:
            if long or _take_turns(_first_cells(table, j), list(numeric.values())):
                return j
        elif re.fullmatch(r"(Unnamed: ?\d+)?", table[j].name) and len(numeric) > 2 - has_header:
            placed = has_header or j <= min(numeric) + 1
            if placed and is_staircase(numeric[j]):
                # With no header, a 0 that becomes a 1 may be a switch, unless time jumps there.
                clocks = [known_steps(t) for k, t in numeric.items() if k != j and k < j + 2]
                at = int(np.argmax(numeric[j])) - 1
                jumps = any(is_ordered(s) and any(s[at:][:1] > 2 * np.median(s)) for s in clocks)
                if has_header or numeric[j][-1] > 1 or jumps:
                    return j
    return None


def _take_turns(labels: np.ndarray, states: list[Array]) -> bool:
    """Whether labels alternate, and some state moves far less within each than between them."""
    order = np.argsort(labels, kind="stable")
    same = labels[order][1:] == labels[order][:-1]
    if not _change_often(labels) or same.sum() < max(12, len(labels) / 2):
        return False
    starts = [values[: len(labels)] for values in states]
    # A label that follows from a state, such as high or low, changes only as the state does.
    return any(
        np.abs(np.diff(x[order]))[same].mean() < 0.3 * np.median(np.abs(np.diff(x)))
        for x in starts
        if np.isfinite(x).all()
    )


def variable_column(
    table: Table, series: Runs, given: list[int | None], values: list[int], layout: str | None
) -> int | None:
    """Which of the columns of labels names each row's variable, if the table is long.

    `given` has the columns with other roles, and `values` those that would otherwise be states.
    """
    keys = [j for j in series.columns if j not in given]
    keys.sort(key=lambda j: _FROM_VARIABLES_TO_RUNS.index(table[j].role))
    if layout == "long" and not keys:
        raise InputError(
            f"No column names the variables, as {option('layout')} 'long' needs. "
            "Give each row a time, a variable's name and a value."
        )
    if not keys or layout is not None:
        return keys[0] if layout == "long" else None
    key, role = keys[0], table[keys[0]].role
    # Fractions are the values of a parameter, and name nothing.
    if (codes := table[key].values) is not None and not are_whole(codes):
        return None
    # A column called 'value' says nothing of what was measured, so the labels must.
    plain, single = bool(value_columns(table, values)), len(values) == 1
    if role == "variable":
        return key if plain or single else None
    return key if role in ("kind", "value") and plain and single else None


def value_columns(table: Table, columns: list[int]) -> list[int]:
    return [j for j in columns if table[j].role == "value" or table[j].name.lower() == "state"]
