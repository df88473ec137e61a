"""Notes on columns whose values suggest another role than the one they were given."""

import re

import numpy as np

from sanode.checks import Array
from sanode.data.phrases import option, quoted
from sanode.tables.names import bare_words, is_index_name, label_role
from sanode.tables.roles.series import Part
from sanode.tables.steps import are_whole, level_of

_SUMMARY = re.compile(r"(grand |sub)?totals?|sum|summe|gesamt|mean|average")


def parameter_notes(runs: list[list[Part]], inputs: list[str]) -> list[str]:
    """A note on each column that is constant within every run, and differs between runs."""
    states = dict.fromkeys(name for part in runs[0] for name in part.states)
    others = dict.fromkeys(name for part in runs[0] for name in part.levels)
    notes = []
    for name in (name for name in states | others if name not in inputs and len(runs) > 1):
        if np.isnan(_level(runs[0], name)):
            continue
        levels = np.array([_level(parts, name) for parts in runs])
        if np.isnan(levels).any() or np.all(levels == levels[0]):
            continue
        if name in states or not _only_number(name, levels):
            notes.append(
                f"The column {quoted(name)} is constant within each run, and differs between runs. "
                f"If it is a parameter, give inputs=[{quoted(name)}] (--inputs)."
            )
    return notes


def _level(parts: list[Part], name: str) -> float:
    levels = {level_of(part.states[name]) for part in parts if name in part.states}
    levels = levels or {part.levels.get(name, np.nan) for part in parts}
    return levels.pop() if len(levels) == 1 else np.nan


def _only_number(name: str, levels: Array) -> bool:
    """Whether a column's values say no more than which run is which."""
    distinct, role = np.unique(levels), label_role(name)
    counts = np.all(np.diff(distinct) == 1) and (distinct[0] in (0, 1) or role == "subject")
    return are_whole(levels) and bool(counts or role in ("run", "remark") or is_index_name(name))


def summary_notes(x: Array, names: list[str]) -> list[str]:
    """A note on each state that its name, or its values, mark as a total of the others."""
    # Three rows rule out chance, and a thousand cost nothing.
    x = x[:1000, : len(names)]
    sums = np.isclose(2 * x, x.sum(axis=1, keepdims=True), rtol=1e-9, atol=0).all(axis=0)
    return [
        f"The state {quoted(name)} may only sum up the others. If so, leave it out with "
        f"{option('columns')}."
        for name, is_sum in zip(names, sums, strict=True)
        if (_SUMMARY.fullmatch(" ".join(bare_words(name))) and len(names) > 1)
        or (is_sum and min(x.shape) > 2)
    ]
