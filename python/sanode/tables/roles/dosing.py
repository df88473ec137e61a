"""Tables of doses and observations, in the convention of NONMEM."""

from dataclasses import replace

import numpy as np

from sanode.data.phrases import counted, listed, option, quoted
from sanode.errors import InputError
from sanode.tables.names import RUN_ROLES, bare_words
from sanode.tables.roles.clocks import named_time
from sanode.tables.roles.column_groups import Group
from sanode.tables.roles.columns import find_column
from sanode.tables.roles.runs import runs_by, value_columns
from sanode.tables.table import Column, Request, Table, array_table

_VARIABLES = ("dvid", "ytype", "cmt")
_ITEMS = ("evid", "mdv", "amt", "dose", "rate", "addl", "ii", "ss", *_VARIABLES)


def as_dosing(table: Table, request: Request, notes: list[str]) -> tuple[Table, Group | None]:
    """The table with NaN where nothing was observed and 0 where nothing was given, if it is one."""
    names = {"_".join(bare_words(c.name)): j for j, c in enumerate(table.columns[:200])}
    items = {name: names[name] for name in _ITEMS if name in names}
    dose, flagged = items.get("amt", items.get("dose")), items.keys() & {"evid", "mdv"}
    if dose is None and not flagged:
        return table, None
    every = range(len(table.columns))
    inputs, wanted = table.found(request.inputs), table.found(request.columns)
    time = named_time(table, [*every]) if request.time is None else table.find(request.time)
    ids = [j for j in every if table[j].role in RUN_ROLES and not table[j].is_blank]
    ids.sort(key=lambda j: table[j].name.lower() != "id")
    keys = ids[:1] if request.run is None else [find_column(table, request.run, "run")]
    others = [*table.numbers(j for j in every if j not in {time, *keys, *inputs, *items.values()})]
    observed = [names[n] for n in ("dv", "y") if n in names][:1] or value_columns(table, others)

    def item(name: str) -> np.ndarray:
        return np.nan_to_num(table.values(items[name]) if name in items else 0 * table.rows.numbers)

    numeric = dose is not None and table[dose].values is not None
    amounts = item("amt" if "amt" in items else "dose") if numeric else item("")
    given = amounts != 0
    # A dose that every row of its subject repeats is a parameter, and no event.
    events = given.any() and any(np.ptp(1 * given[r]) for r in runs_by(table, (*keys,)).rows)
    if time is None or not (flagged or (events and observed)):
        return table, None
    for name in {"addl", "ss", "rate"} & items.keys() if dose in inputs else ():
        if items[name] not in inputs and item(name).any():
            raise InputError(
                f"The doses that {table.label(items[name])} implies are not expanded. Give each "
                f"dose a row, or name that column with {option('inputs')} too."
            )

    columns, observed = list(table.columns), observed or others
    blank = (item("evid") != 0) | (item("mdv") != 0)
    for j in {*observed, *wanted.intersection(others)}:
        absent = blank if flagged else given & (table.values(j) <= 0)
        columns[j] = replace(table[j], values=np.where(absent, np.nan, table.values(j)))
        if count := int(np.sum(absent & ~np.isnan(table.values(j)))):
            why = "that are no observations" if flagged else "that have a dose"
            notes.append(f"Read {table.label(j)} as missing in {counted(count, 'row')} {why}.")
    if (resets := np.isin(item("evid"), (3, 4)))[1:].any():
        keys.append(len(columns))
        columns.append(Column("reset", np.cumsum(resets, dtype=float)))
    clocks = [
        j for j in every if table[j].holds_stamps or table[j].rank <= min(table[time].rank, 2)
    ]
    if dose is not None and events:
        # An observation at the time of a dose must not dilute it when their rows are merged.
        for rows in runs_by(replace(table, columns=columns), (*keys, time, *clocks)).rows:
            amounts[rows] = [amounts[rows].sum(), *[np.nan] * (len(rows) - 1)]
        columns[dose] = replace(table[dose], values=amounts)
    seen = ~np.isnan([*replace(table, columns=columns).numbers(observed).values()]).all(axis=0)
    for j in (items[name] for name in _VARIABLES if name in items and seen.any()):
        labels = np.array(table[j].cells()) if table[j].values is None else table.values(j)
        if len(set(labels[seen])) > 1 and request.layout != "wide":
            # A dose has a compartment too, but is no observation of it.
            labels = np.where(seen, labels, labels[seen][0])
            columns[j] = array_table([(table[j].name, labels)], None)[0]
            keys.append(j)
            break
    used = {time, *clocks, *keys, *observed, *inputs, *wanted}
    if unused := [quoted(table[j].name or j) for j in every if j not in used]:
        notes.append(
            f"This is a dosing table, so {listed(unused)} are not states. Name doses and "
            f"covariates with {option('inputs')}."
        )
    return replace(table, columns=columns), Group(sorted(used), time, keys=(*keys,))
