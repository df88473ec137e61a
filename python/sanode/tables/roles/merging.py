"""Channels with times of their own, as the rows of one run."""

import numpy as np

from sanode.checks import Array
from sanode.data.cleaning import Rows, runs_backwards
from sanode.data.phrases import option, quoted
from sanode.errors import InputError
from sanode.tables.roles.series import Part
from sanode.tables.steps import known_steps, one_way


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

    stamps, codes = _distinct_times(np.concatenate(times))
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
        for name, values in part.states.items():
            if name not in columns:
                continue
            # An input may stand beside several channels, which must then agree on it.
            old, new = x[places, columns[name]], values[order]
            for i in np.flatnonzero(((old < new) | (old > new)) & ~np.isnan(stamps[ordered]))[:1]:
                raise InputError(
                    f"The column {quoted(name)} is both {old[i]:.12g} and {new[i]:.12g} at the "
                    f"time of {part.rows.at(order[i])}. Give it one value at each time, or name "
                    f"the column that tells runs apart with {option('run')}."
                )
            x[places, columns[name]] = np.fmax(old, new)
    return np.repeat(stamps, sizes), x, Rows(numbers, parts[0].rows.word)


def _distinct_times(t: Array) -> tuple[Array, np.ndarray]:
    """The times in order, and each row's place among them. 0.1 + 0.2 is the same time as 0.3."""
    stamps, codes = np.unique(t, return_inverse=True)
    new = np.r_[True, ~(np.diff(stamps) <= 4 * np.spacing(np.abs(stamps[1:])))][: len(stamps)]
    return stamps[new], (np.cumsum(new) - 1)[codes]
