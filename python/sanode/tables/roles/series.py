"""One group of columns, as its times and its states in each run."""

import unicodedata
from dataclasses import dataclass

import numpy as np

from sanode.checks import Array
from sanode.data.phrases import counted, listed, option, quoted
from sanode.errors import InputError
from sanode.tables.names import NOT_TIME, NameIndex, distinct, is_index_name
from sanode.tables.roles import clocks
from sanode.tables.roles.clocks import Clock, approximate
from sanode.tables.roles.column_groups import Group
from sanode.tables.roles.parts import Part
from sanode.tables.roles.runs import Runs, find_series, runs_by, value_columns, variable_column
from sanode.tables.roles.states import default_states, state_values, surely_states
from sanode.tables.stamps import Stamps
from sanode.tables.steps import is_even, is_ordered, keeps_pace, known_steps, one_way
from sanode.tables.table import Request, Table
from sanode.tables.times import joining, packed


@dataclass
class Series:
    time_name: str
    parts: list[Part]
    quantities: dict[str, str]
    """For each state, its name without whatever marks it as this group's."""
    chosen: dict[int, str]
    """The states that `columns` asks for, by their places in it."""
    inputs: dict[str, int]
    """The quantities that are inputs, each with its place in `inputs`."""
    run: str


class SeriesReader:
    """Gives a group's columns their roles, one after another. `free` has those still without."""

    def __init__(self, table: Table, group: Group, request: Request, notes: list[str]) -> None:
        self.table, self.group, self.request, self.notes = table, group, request, notes
        self.wanted, self.unknown = self._found(request.columns or [])
        self.inputs, self.unknown_inputs = self._found(request.inputs)
        self.time = group.clock
        if self.time is None and request.time is not None:
            self.time = table.require(request.time, "time")
        self.run = None if request.run is None else table.require(request.run, "run")
        roles = [("columns", j) for j in self.wanted.values()] + [("time", self.time)]
        roles += [("inputs", j) for j in self.inputs.values()]
        # A parameter may tell the runs apart as well.
        roles += [] if self.run in self.inputs.values() else [("run", self.run)]
        given: dict[int, str] = {}
        for role, j in roles:
            if j in given:
                by = " and ".join(map(option, dict.fromkeys([given[j], role])))
                raise InputError(f"The {table.label(j)} is selected twice, by {by}. Choose one.")
            given |= {} if j is None else {j: role}
        for j in self.inputs.values():
            table.values(j)
        # A column with no name and no values comes from a spare separator.
        used = [j for j in group.members if table[j].name or not table[j].is_blank]
        free = [j for j in used if j not in given]
        self.bulk = surely_states(table, free)
        self.free = [j for j in free if j not in self.bulk]

    def _found(self, items: list[object]) -> tuple[dict[int, int], dict[int, object]]:
        """By their places in `items`: the group's columns, and the items that name no column."""
        members, columns, unknown = self.group.members, {}, {}
        quantities = NameIndex([self.group.quantities.get(j, "") for j in members])
        own = set(members)
        for place, item in enumerate(items):
            if (found := quantities.find(item)) is not None:
                columns[place] = members[found]
            elif (found := self.table.find(item)) is None:
                unknown[place] = item
            elif found in own:
                columns[place] = found
        return columns, unknown

    def read(self) -> Series | None:
        """None if the group has no state or input that is wanted."""
        if self.time is None and self.request.dt is None:
            self.time = self._named_time()
        clock = None if self.time is None else self._clock_in(self.time)
        runs = self._runs(clock)
        if clock is None:
            clock = self._unnamed_clock(runs)
        if self.group.scale != 1 and not isinstance(clock, Stamps):
            clock = clock * self.group.scale

        table, asides = self.table, list[str]()
        if not (states := list(self.wanted.values())):
            chosen = default_states(table, self.free, runs, approximate(clock), asides)
            states = sorted([*chosen, *self.bulk])
        inputs = list(self.inputs.values())
        variable = variable_column(table, runs, [self.run, *inputs], states, self.request.layout)
        place = -1 if variable is None else runs.columns.index(variable)
        labels = [tuple(w for k, w in enumerate(label) if k != place) for label in runs.labels]
        if keys := [j for j in runs.columns if j not in (variable, self.run)]:
            told = counted(len(set(labels)), "run")
            self.notes.append(f"The {' with '.join(map(table.label, keys))} identifies {told}.")
            named = any(table[j].role in ("variable", "kind") and j not in inputs for j in keys)
            worded = len(states) == 1 and len(table.numbers(keys)) < len(keys)
            if variable is None and (named or worded):
                self.notes[-1] += f" If it names variables, give {option('layout')} as 'long'."
        if variable is not None and states:
            return self._long(runs, labels, clock, variable, states)
        if not self.request.columns:
            self.notes += asides
            # The file's order matches the columns of groups that have different names.
            states = sorted(states + inputs)
        else:
            states = [*self.wanted.values(), *inputs]
        return self._wide(runs, clock, states) if states else None

    def _named_time(self) -> int | None:
        table, time_format, time = self.table, self.request.time_format, None
        if time_format and time_format != "number":
            time = packed.matching_column(table, self.free, time_format)
        if time is None:
            time = clocks.named_time(table, self.free)
        if time is None and (j := clocks.named_time(table, [*self.wanted.values()])) is not None:
            raise InputError(
                f"The {table.label(j)} looks like time, but {option('columns')} lists it as a "
                f"state. Leave it out (indices count from 0), or give {option('time')} or "
                f"{option('dt')}."
            )
        return time

    def _clock_in(self, time: int) -> Clock:
        self.table, used = joining.with_whole_time(self.table, time, self.free, self.request)
        self.free = [j for j in self.free if j not in used]
        return clocks.times_in(self.table, time, self.request.day_first, self.notes)

    def _runs(self, clock: Clock | None) -> Runs:
        table = self.table
        possible = table.numbers(self.free)
        if self.time is not None and clock is not None:
            possible = {self.time: approximate(clock)}
        elif self.request.dt is not None:
            # A clock or a counter that restarts shows runs, even where `dt` gives the times.
            own = [j for j in possible if table[j].name and (table[j].counts or not table[j].rank)]
            possible = {j: possible[j] for j in own if 0.7 < one_way(known_steps(possible[j])) < 1}
        long, inputs = self.request.layout == "long", list(self.inputs.values())
        if self.group.keys is None:
            runs = find_series(table, self.free, possible, self.run, long, inputs)
        else:
            runs = runs_by(table, self.group.keys)
        self.free = [j for j in self.free if j not in runs.columns]

        times = [t for j, t in possible.items() if j == self.time]
        if clock is None:
            # With no name to go by, time is the first column that is no index.
            indices = [j for j in possible if is_index_name(table[j].name)]
            indices = [j for j in indices if table.is_counter(j, known_steps(possible[j]))]
            times = [t for j, t in possible.items() if j in self.free and j not in indices]
            if any(is_ordered(steps) and is_even(steps) for steps in map(runs.steps, times)):
                return runs
        asked = self.request.layout == "runs"
        if not times:
            return runs.split_at_breaks(table) if asked else runs
        blocks = runs.split_at_restarts(table, times[0], anywhere=asked)
        restarts = len(blocks.rows) - len(runs.rows)
        if not restarts or (clock is None and np.any(blocks.steps(times[0]) < 0)):
            return runs
        self.notes.append(f"Time restarts {counted(restarts, 'time')}. Each restart begins a run.")
        return blocks

    def _unnamed_clock(self, runs: Runs) -> Clock:
        table, notes = self.table, self.notes
        if self.request.dt is not None:
            return clocks.counted_time(table, runs, self.request.dt, notes)
        if stated := clocks.stated_time(table, self.free, runs, notes):
            self.free = [j for j in self.free if j != stated[0]]
            self._note_steady_states(stated[0], runs)
            return stated[1]
        self.time = clocks.monotone_time(table, self.free, runs, bool(self.wanted))
        if table[self.time].rank == NOT_TIME:
            notes.append(f"Used {table.label(self.time)} as time, since it is monotonic.")
        if table[self.time].counts_steps:
            notes.append(f"Time is a count of steps. For its true unit, give {option('dt')}.")
            self._note_steady_states(self.time, runs)
        return self._clock_in(self.time)

    def _note_steady_states(self, counter: int | None, runs: Runs) -> None:
        table, rows = self.table, max(runs.rows, key=len)
        if counter is None or self.wanted:
            return
        for j, values in table.numbers(self.free).items():
            if j != counter and keeps_pace(values[rows], table.values(counter)[rows], 1e-4):
                linear = f"The {table.label(j)} is linear in {table.label(counter)}."
                self.notes.append(f"{linear} If it is time, name it with {option('time')}.")

    def _others(self, runs: Runs, used: set[int]) -> dict[str, Array]:
        beside = self.table.numbers(j for j in (*runs.columns, *self.free) if j not in used)
        return {self.table.name_index.names[j]: values for j, values in beside.items()}

    def _wide(self, runs: Runs, clock: Clock, states: list[int]) -> Series:
        table = self.table
        names = distinct([table.name_index.names[j] for j in states])
        columns = dict(zip(names, states, strict=True))
        values = {name: state_values(table, j, self.notes) for name, j in columns.items()}
        stretches = runs.rows
        if self.group.quantities:
            # A group that is shorter than the others is padded with empty cells, or with zeros.
            cells = np.array(list(values.values()))
            filled = ~np.isnan(cells).all(axis=0)
            if ((t := approximate(clock)) > 0).any():
                end = np.flatnonzero(t > 0)[-1] + 1
                filled[end:] &= (t[end:] != 0) | cells[:, end:].any(axis=0)
            stretches = [rows[filled[rows]] for rows in stretches]
        others = self._others(runs, set(states))
        parts = [
            Part(label, clock[rows], table.rows[rows], _at(values, rows), _at(others, rows), False)
            for label, rows in zip(runs.labels, stretches, strict=True)
        ]
        quantities = {name: self.group.quantities.get(j) or name for name, j in columns.items()}
        inputs = {names[states.index(j)]: place for place, j in self.inputs.items()}
        chosen = dict(zip(self.wanted, names, strict=False))
        return Series(self._time_name(), parts, quantities, chosen, inputs, self.group.run)

    def _long(
        self, runs: Runs, labels: list[tuple[str, ...]], clock: Clock, key: int, states: list[int]
    ) -> Series:
        table = self.table
        sources = states if self.wanted else value_columns(table, states)[:1] or states
        values = {j: state_values(table, j, self.notes) for j in sources}
        prefix = "" if table[key].values is None else table[key].name or "x"
        variables = [f"{prefix} {label[runs.columns.index(key)]}".strip() for label in runs.labels]
        known = list(dict.fromkeys(variables))
        if not self.unknown:
            _refuse_respellings(variables, runs, approximate(clock))
        chosen = _labels_among(known, self.unknown, "columns")
        driving = _labels_among(known, self.unknown_inputs, "inputs")
        ends = [f" {table[j].name or j}" if sources[1:] else "" for j in sources]
        inputs = {variable + end: place for place, variable in driving.items() for end in ends}
        beside = {}
        for place, j in self.inputs.items():
            name = table[j].name or f"x{j}"
            inputs[name], beside[name] = place, state_values(table, j, self.notes)
        others, parts = self._others(runs, {key, *sources}), []
        for variable, label, rows in zip(variables, labels, runs.rows, strict=True):
            own = {variable + end: x for end, x in zip(ends, values.values(), strict=True)}
            own, rest = _at(own | beside, rows), _at(others, rows)
            if not chosen or variable in (*chosen.values(), *driving.values()):
                parts.append(Part(label, clock[rows], table.rows[rows], own, rest, True))
        unused = [quoted(table[j].name or j) for j in self.free if j not in sources]
        self.notes.append(
            f"The table is in long format, with variable names in {table.label(key)} and values in "
            f"{listed(map(table.label, sources))}."
            + (f" Ignored {listed(unused)}." if unused else "")
            + f" If the labels are runs, name their column with {option('run')}."
        )
        names = {name: name for part in parts for name in part.states}
        chosen = dict.fromkeys(self.wanted, "") | chosen
        return Series(self._time_name(), parts, names, chosen, inputs, self.group.run)

    def _time_name(self) -> str:
        return "t" if self.time is None else self.table[self.time].name or "t"


def _at(columns: dict[str, Array], rows: np.ndarray) -> dict[str, Array]:
    return {name: values[rows] for name, values in columns.items()}


def _labels_among(known: list[str], items: dict[int, object], argument: str) -> dict[int, str]:
    labels: dict[int, str] = {}
    for place, item in items.items():
        if (found := NameIndex(known).find(item)) is None:
            raise NameIndex(known).error(item, argument)
        if known[found] in labels.values():
            raise InputError(f"{option(argument)} names {quoted(item)} twice. Give it once.")
        labels[place] = known[found]
    return labels


def _refuse_respellings(variables: list[str], runs: Runs, t: Array) -> None:
    """R and r may be two variables, but hardly if they never share a time."""
    firsts: dict[str, tuple[str, np.ndarray]] = {}
    for name, rows in dict(zip(variables[::-1], runs.rows[::-1], strict=True)).items():
        key = unicodedata.normalize("NFKC", name).casefold().rstrip(".")
        other, others = firsts.setdefault(key, (name, rows))
        if other != name and not np.isin(t[rows], t[others]).any():
            raise InputError(
                f"The labels {quoted(name)} and {quoted(other)} may be one variable. Spell them "
                f"alike, or choose the variables with {option('columns')}."
            )
