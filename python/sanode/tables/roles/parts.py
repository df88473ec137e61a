"""The parts of a run, which may have times of their own, and what they show together."""

import re
from dataclasses import dataclass

import numpy as np

from sanode.checks import Array
from sanode.data.cleaning import Rows, runs_backwards
from sanode.data.phrases import option, quoted
from sanode.errors import InputError
from sanode.tables.names import bare_words, is_index_name, label_role
from sanode.tables.roles.clocks import Clock
from sanode.tables.steps import are_whole, known_steps, level_of, one_way

_SUMMARY = re.compile(r"(grand |sub)?totals?|sum|summe|gesamt|mean|average")


@dataclass(frozen=True)
class Part:
    """States and inputs of one run that were sampled together."""

    run: tuple[str, ...]
    time: Clock
    rows: Rows
    states: dict[str, Array]
    others: dict[str, Array]
    """The other columns of numbers."""
    is_long: bool
    """Whether each row names its variable, so that the rows may stand in any order."""


def merged(
    parts: list[Part], times: list[Array], names: list[str], time_name: str
) -> tuple[Array, Array, Rows]:
    """Times, states with NaN where a channel has no value, and the row that each came from."""
    if len(parts) == 1 and not parts[0].is_long:
        absent = np.full(len(times[0]), np.nan)
        x = np.column_stack([parts[0].states.get(name, absent) for name in names])
        return times[0], x, parts[0].rows
    for part, t in zip(parts, times, strict=True):
        known = np.isfinite(t)
        # Sorting would shuffle runs together, unless they are replicates or were shuffled before.
        replicated = len(np.unique(t[known])) < 0.7 * known.sum()
        if not (part.is_long and (replicated or one_way(known_steps(t)) < 0.7)):
            runs_backwards(t[known], time_name, part.rows[known])

    stamps, codes = np.unique(np.concatenate(times), return_inverse=True)
    # 0.1 + 0.2 is the same time as 0.3.
    fresh = np.r_[True, ~(np.diff(stamps) <= 4 * np.spacing(np.abs(stamps[1:])))][: len(stamps)]
    stamps, codes = stamps[fresh], (np.cumsum(fresh) - 1)[codes]
    pieces = np.split(codes, np.cumsum([len(t) for t in times])[:-1])
    # A time has as many rows as the channel that repeats it most.
    sizes = np.zeros(len(stamps), int)
    for piece in pieces:
        sizes = np.maximum(sizes, np.bincount(piece, minlength=len(stamps)))
    firsts = np.cumsum(sizes) - sizes
    x, numbers = np.full((sizes.sum(), len(names)), np.nan), np.zeros(sizes.sum(), np.int64)
    columns = {name: j for j, name in enumerate(names)}
    for part, piece in zip(parts, pieces, strict=True):
        order = np.argsort(piece, kind="stable")
        ordered = piece[order]
        places = firsts[ordered] + np.arange(len(piece)) - np.searchsorted(ordered, ordered)
        numbers[places] = part.rows.numbers[order]
        for name in filter(columns.__contains__, part.states):
            # An input may stand beside several channels, which must then agree on it.
            old, new = x[places, columns[name]], part.states[name][order]
            for i in np.flatnonzero(((old < new) | (old > new)) & ~np.isnan(stamps[ordered]))[:1]:
                raise InputError(
                    f"The column {quoted(name)} is both {old[i]:.12g} and {new[i]:.12g} at the "
                    f"time of {part.rows.at(order[i])}. Give it one value at each time, or name "
                    f"the column of run labels with {option('run')}."
                )
            x[places, columns[name]] = np.fmax(old, new)
    return np.repeat(stamps, sizes), x, Rows(numbers, parts[0].rows.word)


def parameter_notes(runs: list[list[Part]], inputs: list[str]) -> list[str]:
    """A note on each column that is constant within every run, and differs between runs."""
    states, notes = dict.fromkeys(name for part in runs[0] for name in part.states), []
    for name in states | {name: None for part in runs[0] for name in part.others}:
        if name in inputs or len(runs) < 2 or np.isnan(_level(runs[0], name)):
            continue
        levels, role = np.unique([_level(parts, name) for parts in runs]), label_role(name)
        counts = np.all(np.diff(levels) == 1) and (levels[0] in (0, 1) or role == "subject")
        labels = are_whole(levels) and (counts or role in ("run", "remark") or is_index_name(name))
        if len(levels) > 1 and not np.isnan(levels).any() and (name in states or not labels):
            notes.append(
                f"The column {quoted(name)} is constant within each run, and differs between runs. "
                f"If it is a parameter, give inputs=[{quoted(name)}] (--inputs)."
            )
    return notes


def _level(parts: list[Part], name: str) -> float:
    found = [own[name] for part in parts for own in (part.states, part.others) if name in own]
    return level_of(np.concatenate([[], *found]))


def summary_notes(x: Array, names: list[str]) -> list[str]:
    """A note on each state that its name, or its values, mark as a total of the others."""
    # Three rows rule out chance, and a thousand cost nothing.
    x = x[:1000, : len(names)]
    sums = np.isclose(2 * x, x.sum(axis=1, keepdims=True), rtol=1e-9, atol=0).all(axis=0)
    named = [len(names) > 1 and bool(_SUMMARY.fullmatch(" ".join(bare_words(n)))) for n in names]
    totals = (names[j] for j in np.flatnonzero(named | (sums & (min(x.shape) > 2))))
    cure = f"If so, leave it out with {option('columns')}."
    return [f"The state {quoted(name)} may only sum up the others. {cure}" for name in totals]
