"""A file's runs, each as the parts that hold its states."""

from collections import Counter
from dataclasses import dataclass, replace

from sanode.data.phrases import listed, option, quoted
from sanode.errors import InputError
from sanode.tables.names import distinct, split_run_tag
from sanode.tables.roles.calendar import with_field_names
from sanode.tables.roles.columns import no_such_column, shown_names
from sanode.tables.roles.groups import side_by_side
from sanode.tables.roles.series import Part, Series, SeriesReader
from sanode.tables.table import Request, Table


@dataclass
class Layout:
    time_name: str
    names: list[str]
    parts: list[Part]
    notes: list[str]


def lay_out(tables: list[Table], request: Request) -> Layout:
    notes = [note for table in tables for note in table.notes]
    found: list[Series] = []
    for table in tables:
        if request.dt is None and request.time is None and not request.time_format:
            table = with_field_names(table)
        groups = side_by_side(table, request)
        if len(groups) == 1:
            table = _with_distinct_names(table, notes)
        found += filter(None, (SeriesReader(table, g, request, notes).read() for g in groups))
    for place, item in enumerate(request.columns or []):
        if not any(place in series.chosen for series in found):
            raise no_such_column(shown_names(tables[0]), item, "columns")
    if not found:
        raise InputError(
            f"No column of numbers is left for the states. {' '.join(notes)} "
            f"Choose them with {option('columns')}; if there is no time, give {option('dt')}."
        )

    parts, order = _arranged(found, request.layout, notes)
    names = list(dict.fromkeys(name for part in parts for name in part.states))
    names.sort(key=lambda name: order.get(name, 0))
    time_name = split_run_tag(found[0].time_name)[0] if found[1:] else found[0].time_name
    return Layout(time_name or "t", names, parts, notes)


def _with_distinct_names(table: Table, notes: list[str]) -> Table:
    names = distinct([column.name for column in table.columns])
    pairs = list(zip(table.columns, names, strict=True))
    if renamed := [quoted(name) for column, name in pairs if name != column.name]:
        notes.append(f"Repeated names were numbered: {listed(renamed)}.")
    return replace(table, columns=[replace(column, name=name) for column, name in pairs])


def _arranged(
    found: list[Series], layout: str | None, notes: list[str]
) -> tuple[list[Part], dict[str, int]]:
    """All parts under their final names and runs, and each name's place in `columns`.

    A quantity that comes again begins another run. Different quantities are channels of one.
    """
    if len(found) == 1 and layout in ("runs", "channels"):
        found = _taken_apart(found[0], layout)
    quantities = [list(series.quantities.values()) for series in found]
    if layout == "runs":
        if len({len(names) for names in quantities}) > 1:
            raise InputError(
                f"The runs differ in their columns. Choose some with {option('columns')}."
            )
        if len({frozenset(names) for names in quantities}) > 1:
            quantities = [quantities[0]] * len(found)
    repeats = layout != "channels" and len(set().union(*quantities)) < sum(map(len, quantities))
    if not repeats:
        names = iter(distinct([name for series in found for name in series.quantities]))
        quantities = [[next(names) for _ in series.quantities] for series in found]
    tagged = layout is None and all(series.run for series in found)

    parts: list[Part] = []
    order: dict[str, int] = {}
    seen: Counter[str] = Counter()
    for series, finals in zip(found, quantities, strict=True):
        number = max(seen[name] for name in finals) + 1
        seen |= Counter(dict.fromkeys(finals, number))
        run = ((series.run if tagged else str(number)),) if repeats else ()
        final = dict(zip(series.quantities, finals, strict=True))
        order |= {final[name]: place for place, name in series.chosen.items() if name in final}
        parts += [
            replace(part, run=run + part.run, states={final[n]: x for n, x in part.states.items()})
            for part in series.parts
        ]
    if repeats:
        notes.append(
            f"The same quantities stand in {len(found)} groups, which were read as runs. "
            f"If they are states of one run, give {option('layout')} as 'channels'."
        )
    elif len(found) > 1:
        notes.append(f"Each of {len(found)} groups of columns keeps its own times.")
    return parts, order


def _taken_apart(series: Series, layout: str) -> list[Series]:
    """Each column of a table as a run, or each of its runs as channels."""
    if layout == "runs":
        if len(series.parts) > 1:
            return [series]
        (part,) = series.parts
        return [
            replace(series, parts=[replace(part, states={name: x})], quantities={name: name})
            for name, x in part.states.items()
        ]
    return [replace(series, parts=[replace(part, run=())]) for part in series.parts]
