"""A system's sampled inputs, as the straight pieces along which it is solved."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sanode.checks import Array, finite_array
from sanode.data.phrases import counted, listed, quoted
from sanode.errors import InputError
from sanode.models.doses import check_no_constant_dose
from sanode.network.pulses import Pulses


@dataclass(frozen=True, eq=False)
class Pieces:
    """Piece k runs from row `bounds[k]` to row `bounds[k + 1]` of the times.

    `lines[k]` has each input's value at its start, and then each one's slope.
    """

    bounds: np.ndarray
    lines: Array

    @classmethod
    def of(cls, t: Array, u: Array, between: str) -> "Pieces":
        """A solver of high order must not step across a corner, so each one ends a piece."""
        slopes = np.zeros_like(u[:-1])
        if between == "linear":
            slopes = np.diff(u, axis=0) / np.diff(t)[:, None]
        steady = slopes if between == "linear" else u[:-1]
        corners = 1 + np.flatnonzero((steady[1:] != steady[:-1]).any(axis=1))
        bounds = np.concatenate([[0], corners, [len(t) - 1]])
        return cls(bounds, np.hstack([u[:-1], slopes])[bounds[:-1]])


def as_rates(t: Array, amounts: Array) -> tuple[Array, Array]:
    """More times, and the rates to hold from each, for `amounts` of shape (runs, len(t), m)."""
    pulses = [[Pulses.of(t, column) for column in run.T] for run in amounts]
    times = np.unique(np.concatenate([t, *(own.edges for run in pulses for own in run)]))
    times = times[times <= t[-1]]
    return times, np.array([[own.after(times) for own in run] for run in pulses]).swapaxes(1, 2)


def checked_inputs(given: Any, names: tuple[str, ...], count: int, doses: bool = False) -> Array:
    """A caller's `inputs` at `count` times, as (runs, count, m). One run may serve for all."""
    m, own = len(names), listed(map(quoted, names))
    if not names:
        if given is not None:
            raise InputError(
                "There are inputs, but nothing here takes them. Name them in the System, as in "
                'System(equations, inputs=["u"]). A model is driven with its predict.'
            )
        return np.empty((1, count, 0))
    if given is None:
        raise InputError(
            f"This system needs its input {own}. Give inputs with a row for each time, or one "
            "value for each input to hold it constant."
        )
    if set(names) <= set(getattr(given, "columns", ())):
        given = given[list(names)]
    u = finite_array("inputs", given)
    if u.shape == (count,) and m == 1:
        u = u[:, None]
    elif u.ndim < 2 and u.size == m:
        if doses:
            check_no_constant_dose(u)
        u = np.tile(u, (count, 1))
    if u.ndim > 3 or u.shape[-2:] != (count, m) or not u.size:
        raise InputError(
            f"inputs has shape {u.shape}, but there are {count} times and the system's input "
            f"{own}. Give shape ({count}, {m}) or (runs, {count}, {m}), or "
            f"{counted(m, 'constant')}."
        )
    return u.reshape(-1, count, m)
