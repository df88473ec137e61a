"""Columns side by side that belong together: runs, or channels with clocks of their own."""

import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import takewhile

import numpy as np

from sanode.data.phrases import listed, option
from sanode.errors import InputError
from sanode.tables import names as naming
from sanode.tables.names import RUN_ROLES, SECONDS, split_run_tag, time_rank, unit_of, words_of
from sanode.tables.roles.clocks import has_own_dates, named_time
from sanode.tables.roles.states import is_second_clock
from sanode.tables.steps import is_even, known_steps, one_way
from sanode.tables.table import Column, Request, Table

_CHANNEL_WORDS = {"ch", "channel", "chan", "sensor", "probe", "ai"}


@dataclass
class Group:
    """Columns that share a clock."""

    members: list[int]
    clock: int | None = None
    quantities: dict[int, str] = field(default_factory=dict)
    """The members' names, without whatever marks them as this group's."""
    run: str = ""
    scale: float = 1.0
    """What brings the clock to the unit of the table's first."""
    keys: tuple[int, ...] | None = None
    """The columns of labels, where a convention fixes them."""


def side_by_side(table: Table, request: Request, notes: list[str]) -> list[Group]:
    """The table's groups of columns. Most tables have just one."""
    whole = [Group(list(range(len(table.columns))))]
    if request.layout in ("wide", "long"):
        return whole
    inputs = table.found(request.inputs)
    clocks = [] if request.dt else [j for j in _like_clocks(table, request) if j not in inputs]
    groups = _by_clock(table, clocks, inputs) if len(clocks) > 1 else None
    if groups is None:
        return _by_run_tag(table, request) or whole
    if request.time is not None and table.find(request.time) not in (None, *clocks):
        return whole
    verdict = "groups" if request.layout in ("runs", "channels") else _judged(table, groups, clocks)
    if verdict == "doubt" and request.time is None:
        doubt = (
            f"Time could be {listed(map(table.label, clocks))}, each for the columns beside it. "
            f"Give {option('layout')} as 'runs' or 'channels' if so"
        )
        if not _measure_one_time(table, clocks):
            raise InputError(f"{doubt}, and else as 'wide'.")
        notes.append(f"{doubt}. They advance together, so each row was read as one sample.")
    return groups if verdict == "groups" else whole


def _measure_one_time(table: Table, clocks: list[int]) -> bool:
    """Whether all clocks but the first are other measures of the same time."""
    if (t := table[clocks[0]].values) is None or not table[clocks[0]].name:
        return False
    full = all(np.array_equal(np.isnan(c), np.isnan(t)) for c in table.numbers(clocks).values())
    return full and all(is_second_clock(table[j], t, slice(None)) for j in clocks[1:])


def _judged(table: Table, groups: list[Group], clocks: list[int]) -> str:
    """Whether the names show that each clock has its own columns: 'groups', 'one' or 'doubt'."""
    tags = _tags(table, clocks)
    names = [[table[j].name for j in g.members if table[j].is_numeric] for g in groups]
    marked = [bool(tag & {*_words(" ".join(own))}) for tag, own in zip(tags, names, strict=True)]
    # As in 'sim time' and 'wall time', words that mark no state may only tell clocks apart.
    odd = any(
        not mark and not group.run and any(word[1:].isalpha() for word in tag)
        for group, tag, mark in zip(groups, tags, marked, strict=True)
    )
    times = table.numbers(clocks).values()
    if odd and len({int(np.isfinite(t).sum()) for t in times}) < 2:
        return "doubt" if all(tags) else "one"
    if any(re.search(r"\bT_?\d", table[j].name) for j in clocks):
        return "doubt"  # T1 and T2 are as likely temperatures or tariffs.
    # 'Flow value' and 'Level value' are two states, but 'Control value' and 'Drug value' one.
    quantities = [g.quantities[j] for g in groups for j in g.members if table[j].is_numeric]
    vague = len(set(quantities)) == 1 and naming.names_no_quantity(quantities[0])
    if vague and all(marked) and not any(g.run for g in groups):
        return "groups" if naming.are_serial([" ".join(sorted(tag)) for tag in tags]) else "doubt"
    # x1 and x2 are as likely two states as one state twice.
    numbered = all(len(own) == 1 and re.fullmatch(r"[a-zA-Z]_?\d+", own[0]) for own in names)
    return "doubt" if (numbered and all(marked)) or not any(map(any, names)) else "groups"


def _scale(table: Table, clock: int, first: int) -> float | None:
    """The ratio of two clocks' units, or None if it is not known."""
    a, b = (unit_of(table[j].name).lower() for j in (clock, first))
    return 1.0 if a == b else SECONDS[a] / SECONDS[b] if {a, b} <= set(SECONDS) else None


def _words(name: str) -> list[str]:
    return [part for word in words_of(name) for part in re.findall(r"\d+|\D+", word)]


def _stem(name: str) -> str:
    """The word that makes a name a clock's, or else the whole name."""
    if naming.is_step_name(name):
        return name
    words = _words(" ".join(naming.bare_words(name))) if time_rank(name) == 2 else []
    return next((word for word in _words(name) if time_rank(word) == 0), [*words, name][0])


def _tags(table: Table, clocks: list[int]) -> list[set[str]]:
    """The words that tell each clock from the others."""
    names = [table[j].name for j in clocks]
    # The unit is taken out once, since a tag may have the same word.
    tags = [set(Counter(_words(n)) - Counter([_stem(n), *_words(unit_of(n))])) for n in names]
    return [tag - set.intersection(*tags) for tag in tags]


def _without(name: str, tag: set[str]) -> str:
    bare, run = split_run_tag(name)
    if run:
        return bare or "x"
    if not tag or not tag <= set(_words(name)) or _CHANNEL_WORDS.intersection(_words(name)):
        return name
    for word in tag:
        edge = r"\d" if word.isdigit() else r"[a-z]"
        pattern = rf"(.*)(?<!{edge}){re.escape(word)}(?!{edge})"
        bare = re.sub(pattern, r"\1", bare, count=1, flags=re.IGNORECASE)
    bare = re.sub(r"\(\s*\)|\[\s*\]|[_.#]+(?=\s|$)", "", bare)
    return " ".join(bare.split()).strip("_:- ") or name


def _rises(column: Column) -> bool:
    if column.values is None:
        return column.holds_stamps
    steps = known_steps(np.trim_zeros(column.values, "b"))
    return one_way(steps) >= 0.7 and bool(np.sign(steps).sum() > 0)


def _is_like(column: Column, model: Column) -> bool:
    if column.holds_stamps != model.holds_stamps or not _rises(column):
        return False
    if _stem(model.name) != "t" or re.sub(r"\.\d+$", "", column.name) == model.name:
        return True
    # T1 and t2 are as often temperatures, so they must follow one pattern and never fall.
    tagged = {bool({*_words(c.name)} - {"t", *_words(unit_of(c.name))}) for c in (column, model)}
    steps = np.ones(1) if column.values is None else known_steps(column.values)
    # Beside a bare t, t2 must also tick evenly.
    alike = len(tagged) == 1 or (column.name[1:].strip("_").isdigit() and is_even(steps))
    return alike and column.name[0] == model.name[0] and one_way(steps) == 1


def _like_clocks(table: Table, request: Request) -> list[int]:
    """The table's first clock, and the columns that are like it in name and in kind."""
    columns, inputs = table.columns, table.found(request.inputs)
    stems = [_stem(column.name) for column in columns]
    uses = Counter(stem for stem, column in zip(stems, columns, strict=True) if column.name)
    filled = [j for j, column in enumerate(columns) if column.holds_stamps or table[j].is_numeric]
    timed = [j for j in filled if time_rank(stems[j]) == 0 and not columns[j].counts_steps]
    forced = request.layout in ("runs", "channels")
    # Only the likes of a column that is plainly time can be clocks too.
    best = named_time(table, [j for j in filled if j not in inputs])
    plain = [j for j in filled if j == best and (table[j].rank == 0 or has_own_dates(table[j]))]
    if not plain and best is not None and table[best].holds_stamps:
        plain = [j for j in filled if has_own_dates(table[j])][:1]
    for first in plain or sorted(timed, key=lambda j: columns[j].holds_stamps)[:1] + filled[:1]:
        if uses[stems[first]] > 1 and _rises(table[first]):
            return [
                j for j in filled if stems[j] == stems[first] and _is_like(table[j], table[first])
            ]
    # Else clocks show by starting groups of one width.
    filled = [j for j in filled if columns[j].values is not None]
    for width in (w for w in range(2, len(filled) // 2 + 1) if len(filled) % w == 0):
        clocks = filled[::width]
        if not forced and not (set(plain) <= set(clocks) and _are_named_alike(table, clocks)):
            continue
        members = (filled[k + 1 : k + width] for k in range(0, len(filled), width))
        # No clock is an input, and no run is without a state.
        stateless = request.layout == "runs" and any(map(inputs.issuperset, members))
        if inputs & set(clocks) or stateless:
            continue
        every = (known_steps(table.values(j)) for j in clocks)
        steps = list(takewhile(lambda step: step.size and (step > 0).all(), every))
        if len(steps) == len(clocks):
            if forced or columns[clocks[0]].name or len({len(step) for step in steps}) > 1:
                return clocks
            same = all(np.array_equal(step, steps[0]) for step in steps)
            steady = all(map(is_even, steps)) and len(steps[0]) > 3
            if steady and not same and not table.is_counter(clocks[0], steps[0]):
                return clocks
    return []


def _are_named_alike(table: Table, clocks: list[int]) -> bool:
    """Whether no column has a name, or each clock's differs in one way from the next column's."""
    if not table.has_header:
        return True
    marks = set()
    for j in clocks:
        name, following = (column.name for column in table.columns[j : j + 2])
        own = frozenset(words_of(name)) - frozenset(words_of(following))
        shared = own != frozenset(words_of(name))
        affixed = bool(following) and following in name
        marks.add(own if shared else frozenset([name.replace(following, "")] * affixed))
    return len(marks) == 1 and all(marks)


def _by_clock(table: Table, clocks: list[int], inputs: set[int]) -> list[Group] | None:
    """Each column with the clock that its name points to, or else with the one before it."""
    others = [j for j in range(len(table.columns)) if j not in clocks]
    numeric = [j for j in others if table[j].is_numeric]
    tags = _tags(table, clocks)
    runs = [split_run_tag(table[j].name)[1] for j in clocks]

    def named_owners(name: str) -> list[int]:
        if run := split_run_tag(name)[1]:
            return [k for k, other in enumerate(runs) if other == run]
        return [k for k, tag in enumerate(tags) if tag and tag <= set(_words(name))]

    # What stands before the first clock may stand before each, as a date does, or a value.
    lead = clocks[0]
    before = {tuple(re.sub(r"\d", "", c.name) for c in table.columns[j - lead : j]) for j in clocks}
    if not numeric or numeric[-1] < clocks[-1]:
        starts = [0, *(j + 1 for j in clocks[:-1])]
    else:
        starts = [j - lead * (len(before) == 1) for j in clocks]
    owners = {j: max(int(np.searchsorted(starts, j, "right")) - 1, 0) for j in others}
    named = {j: named_owners(table[j].name) for j in numeric}
    if all(len(found) == 1 for found in named.values()):
        owners |= {j: found[0] for j, found in named.items()}
    # Each clock needs a quantity of its own, and a label of all rows is none.
    shared = {j for j in others if table[j].counts or table[j].role in RUN_ROLES}
    if len({owners[j] for j in numeric if j > lead or j not in shared}) < len(clocks):
        return None
    # Clocks that differ only in their unit may give the same steps, and are then one.
    scales, pair = [_scale(table, j, lead) for j in clocks], table.numbers(clocks[:2]).values()
    steps = [np.diff(t) * (scale or 1) for t, scale in zip(pair, scales, strict=False)]
    same = steps[1:] and scales[1] != 1 and np.allclose(steps[0], steps[1], 0.05, 0, equal_nan=True)
    if not any(tags) and (None in scales or same):
        return None
    before_all = [j for j in others if j < starts[0]]
    labels = [j for j in before_all if j not in numeric or j in inputs or j in shared]
    if labels != before_all and _stem(table[clocks[0]].name) == "t":
        return None
    # A single column of runs is for all groups, wherever it stands.
    labels += only if len(only := [j for j in others if table[j].role in RUN_ROLES]) == 1 else []
    groups = []
    for k, clock in enumerate(clocks):
        members = [j for j in others if owners[j] == k or j in labels]
        quantities = {j: _without(table[j].name, tags[k]) for j in members}
        groups.append(Group(members, clock, quantities, runs[k], scales[k] or 1.0))
    return groups


def _by_run_tag(table: Table, request: Request) -> list[Group] | None:
    """Runs that share one clock: those that their names number, or every column if asked."""
    everything = range(len(table.columns))
    split = {j: split_run_tag(table[j].name) for j in everything if table[j].is_numeric}
    tagged = {j: parts for j, parts in split.items() if parts[1] and time_rank(parts[0]) > 1}
    runs = list(dict.fromkeys(run for _, run in tagged.values()))
    repeats = len({name for name, _ in tagged.values()}) < len(tagged)
    if len(runs) < 2 or not repeats or table.found(request.columns) or request.layout == "channels":
        return None
    names = {j: name or "x" for j, (name, _) in tagged.items()}
    members = {r: [j for j in everything if j not in tagged or tagged[j][1] == r] for r in runs}
    return [Group(members[run], quantities=names, run=run) for run in runs]
