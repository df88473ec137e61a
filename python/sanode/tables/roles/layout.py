"""A file's runs, each as the parts that hold its states."""

from collections import Counter
from dataclasses import dataclass, replace

from sanode.data.phrases import listed, option, quoted
from sanode.errors import InputError
from sanode.tables.names import distinct, split_run_tag
from sanode.tables.roles.column_groups import side_by_side
from sanode.tables.roles.dosing import as_dosing
from sanode.tables.roles.parts import Part
from sanode.tables.roles.series import Series, SeriesReader
from sanode.tables.table import Request, Table
from sanode.tables.times.joining import with_field_names


@dataclass
class Layout:
    time_name: str
    names: list[str]
    inputs: list[str]
    parts: list[Part]
    notes: list[str]


def lay_out(tables: list[Table], request: Request) -> Layout:
    notes = [note for table in tables for note in table.notes]
    found: list[Series] = []
    if any(table.is_arranged for table in tables):
        request = replace(request, layout=None)
    for table in tables:
        if request.dt is None and request.time is None and not request.time_format:
            table = with_field_names(table)
        table, events = as_dosing(table, request, notes)
        groups = [events] if events else side_by_side(table, request, notes)
        if len(groups) == 1:
            table = _with_distinct_names(table, notes)
        found += filter(None, (SeriesReader(table, g, request, notes).read() for g in groups))
    for place, item in enumerate(request.columns or []):
        if not any(place in series.chosen for series in found):
            raise tables[0].name_index.error(item, "columns")
    for place, item in enumerate(request.inputs):
        if not any(place in series.inputs.values() for series in found):
            raise tables[0].name_index.error(item, "inputs")
    if not any(series.quantities.keys() - series.inputs.keys() for series in found):
        raise InputError(
            f"No column of numbers is left for the states. {' '.join(notes)} "
            f"Choose them with {option('columns')}; if there is no time, give {option('dt')}."
        )

    parts, order, inputs = _arranged(found, request.layout, notes)
    if both := [name for name in inputs if name in order]:
        options = f"{option('columns')} and {option('inputs')}"
        raise InputError(f"{quoted(both[0])} is selected twice, by {options}. Choose one.")
    names = list(dict.fromkeys(n for part in parts for n in part.states if n not in inputs))
    names.sort(key=lambda name: order.get(name, 0))
    time_name = split_run_tag(found[0].time_name)[0] if found[1:] else found[0].time_name
    return Layout(time_name or "t", names, inputs, parts, notes)


def _with_distinct_names(table: Table, notes: list[str]) -> Table:
    names = distinct([column.name for column in table.columns])
    pairs = list(zip(table.columns, names, strict=True))
    if renamed := [quoted(name) for column, name in pairs if name != column.name]:
        notes.append(f"Repeated names were numbered: {listed(renamed)}.")
    return replace(table, columns=[replace(column, name=name) for column, name in pairs])


def _arranged(
    found: list[Series], layout: str | None, notes: list[str]
) -> tuple[list[Part], dict[str, int], list[str]]:
    """All parts under their final names and runs, each name's place in `columns`, and the inputs.

    A quantity that comes again begins another run. Different quantities are channels of one.
    """
    if len(found) == 1 and layout in ("runs", "channels"):
        found = _taken_apart(found[0], layout)
    quantities = [list(series.quantities.values()) for series in found]
    if layout == "runs":
        if any(series.quantities.keys() == series.inputs.keys() for series in found):
            raise InputError(
                "An input has its own time column, and so belongs to no run. Put it beside the "
                f"states of each run, or leave out {option('layout')}."
            )
        if len({len(names) for names in quantities}) > 1:
            raise InputError(f"The runs have different columns. Give {option('columns')}.")
        if len({frozenset(names) for names in quantities}) > 1:
            quantities = [quantities[0]] * len(found)
    # One input may stand in several groups without making runs of them.
    pairs = zip(found, quantities, strict=True)
    driving = {own[k] for s, own in pairs for k, n in enumerate(s.quantities) if n in s.inputs}
    states = [name for names in quantities for name in names if name not in driving]
    repeats = layout != "channels" and len(set(states)) < len(states)
    if repeats and min(Counter(states).values()) == 1:
        raise InputError(
            f"The groups share only some of {listed(map(quoted, dict.fromkeys(states)))}. "
            f"Give {option('layout')} as 'runs' or 'channels', or choose with {option('columns')}."
        )
    if not repeats:
        names = iter(distinct([n for s in found for n in s.quantities if n not in s.inputs]))
        quantities = [[n if n in s.inputs else next(names) for n in s.quantities] for s in found]
    tagged = layout is None and all(series.run for series in found)

    parts, order, inputs, seen = list[Part](), dict[str, int](), dict[str, int](), Counter[str]()
    for series, finals in zip(found, quantities, strict=True):
        own = [name for name in finals if name not in driving] or finals
        number = max(seen[name] for name in own) + 1
        seen |= Counter(dict.fromkeys(own, number))
        run = ((series.run if tagged else str(number)),) if repeats else ()
        final = dict(zip(series.quantities, finals, strict=True))
        order |= {final[name]: place for place, name in series.chosen.items() if name in final}
        inputs |= {final[name]: place for name, place in series.inputs.items()}
        parts += [
            replace(part, run=run + part.run, states={final[n]: x for n, x in part.states.items()})
            for part in series.parts
        ]
    if repeats:
        notes.append(
            f"The same quantities occur in {len(found)} groups, which were read as runs. "
            f"If they are states of one run, give {option('layout')} as 'channels'."
        )
    elif len(found) > 1:
        notes.append(f"Each of {len(found)} groups of columns keeps its own times.")
    return parts, order, sorted(inputs, key=inputs.__getitem__)


def _taken_apart(series: Series, layout: str) -> list[Series]:
    """Each column of a table as a run, or each of its runs as channels."""
    if layout == "channels":
        return [replace(series, parts=[replace(part, run=())]) for part in series.parts]
    if len(series.parts) > 1:
        return [series]
    (part,) = series.parts
    shared = {name: part.states[name] for name in series.inputs}
    own = [replace(part, states={n: x} | shared) for n, x in part.states.items() if n not in shared]
    return [replace(series, parts=[run], quantities={n: n for n in run.states}) for run in own]
