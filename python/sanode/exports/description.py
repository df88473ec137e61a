"""Any kind of model as the plain numbers and names from which every export is written."""

import math
from dataclasses import dataclass

import numpy as np

from sanode.checks import Array
from sanode.errors import InputError
from sanode.fields.maps import Map
from sanode.models.composite import CompositeModel
from sanode.models.cycle import CycleModel
from sanode.models.field import FieldModel
from sanode.models.model import Model
from sanode.models.views import arrays_of
from sanode.network.arrays import FieldArrays


@dataclass(frozen=True, eq=False)
class Layer:
    """Σ outer·σ(inner·(x, φ, u, 1)) over the `units`, each a row of inner, then outer weights."""

    activation: str
    units: Array

    @classmethod
    def of(cls, network: FieldArrays) -> "Layer":
        if not np.isfinite(network.theta).all():
            raise InputError(
                "The model has weights that are not finite. Undo the change to them, or fit again."
            )
        # A unit that several components share is then worked out once.
        units = Map.of_network(network).layer.T
        # C has no empty arrays.
        return cls(network.activation, units if len(units) else np.zeros((1, units.shape[1])))


@dataclass(frozen=True)
class Signal:
    """A column or an input, with its range in training."""

    name: str
    lower: float
    upper: float


@dataclass(frozen=True, eq=False)
class Description:
    """x' = fields[k](x, φ, u) from `origins[k]` on, and the outputs begin x + readout(x, u).

    With s = t − origins[k], the `clock` φ is () for "autonomous", (s) for "linear", s modulo the
    `period` for "reset", and (sin, cos)(2πs / `period`) for "periodic".
    """

    fields: tuple[Layer, ...]
    origins: Array
    clock: str
    period: float | None
    span: tuple[float, float] | None
    """The only times that the model covers, with room for rounding; None if it has no ends."""
    readout: Layer | None

    time_name: str
    states: tuple[str, ...]
    outputs: tuple[Signal, ...]
    inputs: tuple[Signal, ...]
    between: str
    dead_times: tuple[float, ...]

    start_time: float
    start_state: Array
    start_inputs: Array
    stop_time: float
    sample_step: float
    longest_step: float
    """For one step of the classical Runge–Kutta method."""
    spreads: Array

    @property
    def features(self) -> int:
        return {"autonomous": 0, "linear": 1, "reset": 1, "periodic": 2}[self.clock]

    @property
    def arguments(self) -> int:
        """The number of a unit's inner weights, the bias among them."""
        return len(self.states) + self.features + len(self.inputs) + 1

    @property
    def frequency(self) -> float:
        return 2 * math.pi / self.period if self.period else 0.0

    @property
    def direct_inputs(self) -> list[int]:
        """The inputs that reach the outputs without passing through the state."""
        if self.readout is None:
            return []
        weights = self.readout.units[:, len(self.states) : self.arguments - 1]
        return np.flatnonzero(weights.any(axis=0)).tolist()


def describe(model: Model) -> Description:
    record, inputs, first = model.record, model._inputs, model._field(0)
    clock, period, readout = first.encoding, first.period, None
    start_time, start_state, start_inputs = record.t[0], record.x[0], np.empty(0)
    if isinstance(model, CycleModel) and clock == "linear":
        clock, period = "reset", model.period
    if isinstance(model, FieldModel):
        fitted = model.fitted
        start_time, start_state, start_inputs = fitted.t[0], fitted.states[0], fitted.u[0]
        readout = None if model.readout is None else Layer.of(arrays_of(model.readout))
    span, stop_time = None, record.t[-1]
    if isinstance(model, CompositeModel) and not isinstance(model, FieldModel):
        span, stop_time = model._span, model.end
    return Description(
        fields=tuple(Layer.of(field.arrays()) for field in model.fields),
        origins=model.starts,
        clock=clock,
        period=period,
        span=span,
        readout=readout,
        time_name=model.time_name,
        states=_state_names(model, read=readout is not None),
        outputs=_signals(model.names, record.lower, record.upper),
        inputs=_signals(inputs.names, inputs.lower, inputs.upper),
        between=inputs.timing.between,
        dead_times=inputs.timing.dead_times,
        start_time=float(start_time),
        start_state=start_state,
        start_inputs=start_inputs,
        stop_time=float(stop_time),
        sample_step=float(np.median(np.diff(record.t))),
        longest_step=float(model.observer.step),
        spreads=model.observer.spreads,
    )


def _signals(names: tuple[str, ...], lower: Array, upper: Array) -> tuple[Signal, ...]:
    return tuple(Signal(name, float(lower[i]), float(upper[i])) for i, name in enumerate(names))


def _state_names(model: Model, read: bool) -> tuple[str, ...]:
    names, more = model.names, range(1, model.dim - len(model.names) + 1)
    if isinstance(model, CycleModel) and model.delay is not None:
        return (*names, *(f"{names[0]}, {k * model.delay.lag:.12g} earlier" for k in more))
    shown = [f"{name} before the read-out" for name in names] if read else names
    return (*shown, *(f"hidden {k}" for k in more))
