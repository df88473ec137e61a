"""Tables of doses and observations, in the convention of NONMEM."""

from dataclasses import replace

import numpy as np

from sanode.data.phrases import counted, listed, option
from sanode.errors import InputError
from sanode.tables.names import RUN_ROLES, bare_words
from sanode.tables.roles.clocks import named_time
from sanode.tables.roles.column_groups import Group
from sanode.tables.roles.runs import runs_by, value_columns
from sanode.tables.table import Column, Request, Table, array_table

_VARIABLES = ("dvid", "ytype", "cmt")
_ITEMS = ("evid", "mdv", "amt", "dose", "rate", "addl", "ii", "ss", *_VARIABLES)


def as_dosing(table: Table, request: Request, notes: list[str]) -> tuple[Table, Group | None]:
    """A dosing table with NaN where nothing was observed, and its group. Others have no group."""
    at = {"_".join(bare_words(column.name)): j for j, column in enumerate(table.columns[:200])}
    dose = at.get("amt", at.get("dose", -1))
    flagged = any(table[at[name]].is_numeric for name in ("evid", "mdv") if name in at)
    if not (flagged or (dose >= 0 and table[dose].values is not None)):
        return table, None
    every, zero = range(len(table.columns)), np.zeros(len(table.rows.numbers))
    items = {at[name]: name for name in _ITEMS if name in at}
    data = {items[j]: np.nan_to_num(table.values(j)) for j in items if table[j].is_numeric}
    inputs, wanted = table.found(request.inputs), table.found(request.columns)
    time = named_time(table, [*every]) if request.time is None else table.find(request.time)
    ids = [at["id"]] if "id" in at else [j for j in every if table[j].role in RUN_ROLES][:1]
    keys = ids if request.run is None else [table.require(request.run, "run")]
    others = [j for j in every if j not in {time, *keys, *inputs, *items}]
    observed = [at[name] for name in ("dv", "y") if name in at][:1] or value_columns(table, others)
    amounts = data.get(items.get(dose, ""), zero)
    given = amounts != 0
    # A dose that every row of its subject repeats is a parameter. One that is held is a signal.
    held = not (flagged or "dv" in at or "amt" in at) and np.any(given[1:] & given[:-1])
    events = not held and any(np.ptp(1 * given[rows]) for rows in runs_by(table, (*keys,)).rows)
    if time is None or request.dt or not (flagged or (events and observed)):
        return table, None
    for name in ("addl", "ss", "rate") if dose in inputs else ():
        if data.get(name, zero).any() and at[name] not in inputs:
            raise InputError(
                f"The doses that {table.label(at[name])} implies are not expanded. Give each "
                f"dose a row, or name that column with {option('inputs')} too."
            )

    table = replace(table, columns=list(table.columns))
    states, seen = [at["dv"]] if "dv" in at else others, zero > 0
    for j in sorted({*table.numbers(states), *wanted.intersection(others)} - inputs):
        if table[j].role in ("variable", *RUN_ROLES):
            continue
        x, flags = table.values(j), (data.get("evid", zero) != 0) | (data.get("mdv", zero) != 0)
        absent = (flags if flagged else given & (x == 0)) & ~np.isnan(x)
        table.columns[j] = replace(table[j], values=np.where(absent, np.nan, x))
        seen |= ~absent & ~np.isnan(x)
        if absent.any():
            count = counted(int(absent.sum()), "row")
            notes.append(f"Read {table.label(j)} as missing in {count} of doses or other events.")
    if (resets := np.isin(data.get("evid", zero), (3, 4)))[1:].any():
        keys.append(len(table.columns))
        table.columns.append(Column("reset", np.cumsum(resets, dtype=float)))
    clocks = [j for j in every if j == time or table[j].holds_stamps]
    if events:
        # Rows of one time are merged later, and an observation must not dilute a dose.
        for rows in runs_by(table, (*keys, *clocks)).rows:
            amounts[rows] = [amounts[rows].sum(), *[np.nan] * (len(rows) - 1)]
        table.columns[dose] = replace(table[dose], values=amounts)
    variables = [at[name] for name in _VARIABLES if name in at]
    variables += [j for j in others if table[j].role == "variable"]
    for j in variables if request.layout != "wide" else ():
        labels = np.array(table[j].cells()) if table[j].values is None else table.values(j)
        if len(set(labels[seen])) > 1:
            # A dose has a compartment too, but is no observation of it.
            labels = np.where(seen, labels, labels[seen][0])
            table.columns[j] = array_table([(table[j].name, labels)], None)[0]
            keys.append(j)
            break
    used = {*clocks, *keys, *states, *inputs, *wanted}
    if unused := listed(table.label(j) for j in every if j not in used):
        notes.append(f"Ignored {unused} of the dosing table. See {option('inputs')} for doses.")
    return table, Group(sorted(used), time, keys=(*keys,))
