"""The one way into a model for times, starts, histories and inputs.

Numbers count from the origin of the table that comes with them: the history, else the inputs.
With neither, they count from the model's. A model that depends on time gets them all on its own
clock. For any other the origin is immaterial, and moving it would only cost the times digits.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from sanode import checks
from sanode.checks import Array
from sanode.data.conversion import (
    Origin,
    as_times,
    as_values,
    by_name,
    check_order,
    earliest,
    labels_of,
    offset,
)
from sanode.data.phrases import listed, quoted
from sanode.data.signals import InputTable
from sanode.data.trajectories import Trajectories
from sanode.errors import InputError
from sanode.models.history import History
from sanode.network.drive import Drive

if TYPE_CHECKING:
    from sanode.models.model import Model

_NAMES_SHOWN = 20


@dataclass(frozen=True, eq=False)
class Query:
    """A prediction to make, from the whole `states` at `t[0]`: (dim,) or (runs, dim)."""

    states: Array
    t: Array
    asked: slice
    """The times that were asked for. A history may end before the first of them."""
    drive: Drive | None
    history: History | None = None

    @classmethod
    def of(cls, model: "Model", start: Any, t: Any, inputs: Any) -> "Query":
        """`start` is a history, or whatever `predict` takes as `x0`."""
        make = cls.from_history if isinstance(start, Trajectories) else cls.from_state
        return make(model, start, t, inputs)

    @classmethod
    def from_state(cls, model: "Model", x0: Any, t: Any, inputs: Any) -> "Query":
        own = model.record.origin
        origin = origin_of_numbers(model, None, inputs) or earliest([t])
        if x0 is None or model._depends_on_time:
            _check_placed(model, origin)
        t = _times(t, origin, own)
        model._check_span(t)
        since = t[0] - max(model._inputs.timing.dead_times, default=0)
        drive = model._inputs.drive(*model._inputs.signal(inputs, t, own or origin, since))
        states = model._starting_states(named_start(model, x0), float(t[0]), drive)
        if x0 is not None:
            model._check_start(np.atleast_2d(states), float(t[0]))
        return cls(states, t, slice(None), drive)

    @classmethod
    def from_history(cls, model: "Model", history: Any, t: Any, inputs: Any) -> "Query":
        check_columns(model, history, "the history as ")
        if len(history) > 1:
            raise InputError(f"The history has {len(history)} runs. Give one.")
        origin = origin_of_numbers(model, history, inputs)
        if earliest([t]) and not (origin and origin.dated):
            raise InputError(
                "t holds dates, but the history's times are numbers. Give both as dates, or both "
                "as numbers."
            )
        history = model._domain.unwrapped(on_own_clock(model, history), kept=-1)
        clock = history.origin or origin
        t = _times(t, origin, clock)
        signal = model._inputs.signal(inputs, t, clock, history.signals[0][0][-1])
        if history.input_names or np.ptp(signal[1], axis=0).any():
            model._inputs.check_data(history)
        past = History.of(model, history, float(t[0]), signal[1][0])
        times = np.union1d(min(past.t[-1], t[0]), t)
        model._check_span(times)
        drive = past.drive
        if drive is not None:
            drive = model._inputs.continued(drive, *signal, model._inputs.has_rows(inputs))
        return cls(past.state, times, slice(-len(t), None), drive, past)


def origin_of_numbers(model: "Model", history: Trajectories | None, inputs: Any) -> Origin | None:
    own, table = model.record.origin, inputs.origin if isinstance(inputs, InputTable) else None
    return table or own if history is None else history.origin or own or table


def checked_runs(model: "Model", data: Any) -> Trajectories:
    """Runs with the model's columns and inputs, on its clock."""
    check_columns(model, data)
    model._inputs.check_data(data)
    return model._domain.unwrapped(on_own_clock(model, data))


def check_columns(model: "Model", data: Any, role: str = "") -> None:
    if not isinstance(data, Trajectories) or data.dim != len(model.names):
        inputs = f", and inputs={list(model.input_names)!r}" * bool(model.input_names)
        raise InputError(
            f"Give {role}Trajectories with the model's {len(model.names)} columns: "
            f"{listed(map(quoted, model.names), _NAMES_SHOWN)}{inputs}."
        )
    check_order("these runs", data.names, model.names)


def on_own_clock(model: "Model", data: Trajectories) -> Trajectories:
    if not model._depends_on_time:
        return data
    _check_placed(model, data.origin)
    return data._counted_from(model.record.origin)


def named_start(model: "Model", x0: Any) -> Any:
    """`x0` as an array. Labels choose its columns, unless it is a whole state in order."""
    if x0 is None:
        return None
    labels, count = labels_of(x0), len(model.names)
    whole = len(labels) == model.dim > count and tuple(labels[:count]) == model.names
    if whole and not {model.time_name, *model.input_names} & set(labels):
        return by_name("x0", x0, labels)
    return as_values("x0", by_name("x0", x0, model.names))


def _times(t: Any, origin: Origin | None, clock: Origin | None) -> Array:
    """`t`, whose numbers count from `origin`, as times that count from `clock`."""
    return checks.increasing_times(as_times(t, origin) + offset(origin, clock))


def _check_placed(model: "Model", origin: Origin | None) -> None:
    own = model.record.origin
    if origin and origin.dated and not (own and own.dated):
        checks.warn(
            f"The model knows no date for its time 0, so {origin} was taken for that. If it is "
            "not, give the times as numbers, as in training, or fit data with dates."
        )
