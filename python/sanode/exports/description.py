"""Any kind of model as the plain numbers and names from which every export is written."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sanode.checks import Array
from sanode.errors import InputError
from sanode.exports.estimator import Estimator
from sanode.exports.formula import Formula
from sanode.fields.steppers import scheme
from sanode.forecasting.observer import Observer
from sanode.models.composite import CompositeModel
from sanode.models.cycle import CycleModel
from sanode.models.field import FieldModel
from sanode.models.model import Model
from sanode.network.arrays import TIME_FEATURES
from sanode.systems.evaluation import Evaluator
from sanode.systems.tape import ancestors

# A linear field counts as stiff if Runge–Kutta would need more steps than this for each sample.
_MOST_SUBSTEPS = 100
# The product of a step and the largest eigenvalue at which it errs by 3e-4 in that mode.
_ACCURATE_STEP = 0.5


@dataclass(frozen=True)
class Signal:
    """A column or an input, with its range in training."""

    name: str
    lower: float
    upper: float


@dataclass(frozen=True, eq=False)
class Description:
    """x' = fields[k](x, φ, u) from `origins[k]` on, and y = output(x, u), or the first states.

    With s = t − origins[k], the `clock` φ is () for "autonomous", (s) for "linear", s modulo the
    `period` for "reset", and (sin, cos)(2πs / `period`) for "periodic".
    """

    fields: tuple[Formula, ...]
    origins: Array
    clock: str
    period: float | None
    span: tuple[float, float] | None
    """The only times that the model covers, with room for rounding; None if it has no ends."""
    output: Formula | None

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
    """For one step of the classical Runge–Kutta method, or of `rosenbrock`."""
    rosenbrock: tuple[Array, Array] | None
    """If the field is stiff, the tableau and the couplings of a linearly implicit step."""
    spreads: Array
    estimator: Estimator | None
    """None for a model whose field jumps: one of windows, or one whose clock is reset."""

    @property
    def features(self) -> int:
        return self.fields[0].features

    @property
    def _feature_meaning(self) -> str:
        if self.clock == "periodic":
            return f"the sine and cosine of {self.frequency!r} (t - {float(self.origins[0])!r})"
        if self.clock == "reset":
            return "the time since the period began"
        return "the time in the window" if self.span else "t"

    @property
    def legend(self) -> list[str]:
        """What the names in the terms' code stand for. It holds users' text, to be escaped."""
        lines = [f"x[{i}] is {name!r}" for i, name in enumerate(self.states)]
        lines += [f"u[{i}] is {signal.name!r}" for i, signal in enumerate(self.inputs)]
        lines += [f"phi is {self._feature_meaning}"] * bool(self.features)
        return lines if any(formula.has_terms for formula in self._formulas) else []

    @property
    def frequency(self) -> float:
        return 2 * math.pi / self.period if self.period else 0.0

    @property
    def direct_inputs(self) -> list[int]:
        """The inputs that reach the outputs without passing through the state."""
        return [] if self.output is None else self.output.used_inputs()

    @property
    def activations(self) -> set[str]:
        return {formula.activation for formula in self._formulas if formula.neurons.size}

    @cached_property
    def operations(self) -> set[str]:
        """Those that the terms and their derivatives use."""
        tapes = [formula.terms for formula in self._formulas]
        tapes += [formula.partials for formula in self._formulas]
        return {tape.nodes[i].op for tape in tapes for i in ancestors(tape.nodes, tape.outputs)}

    @property
    def _formulas(self) -> tuple[Formula, ...]:
        return self.fields if self.output is None else (*self.fields, self.output)


def describe(model: Model) -> Description:
    record, inputs = model.record, model._inputs
    if inputs.names and inputs.timing.is_impulsive:
        raise InputError(
            "An export takes its inputs as signals, and this model's are amounts that are given at "
            "once. Hold them at 0 with model.at and export that. Then add each dose to the state "
            "yourself, times its coefficient in model.equations()."
        )
    fields = [model._field(k) for k in range(len(model.starts))]
    first, features = fields[0], TIME_FEATURES[fields[0].encoding]
    formulas = tuple(Formula.of(field.rate, first.dim, features) for field in fields)
    clock, period, origins = first.encoding, first.period, model.starts
    start_time, start_state, start_inputs = record.t[0], record.x[0], np.empty(0)
    if isinstance(model, CycleModel) and clock == "linear":
        clock, period = "reset", model.period
    if isinstance(model, FieldModel):
        fitted = model.fitted
        start_time, start_state, start_inputs = fitted.t[0], fitted.states[0], fitted.u[0]
        origins = np.zeros(1)  # it reads the data's own time
    span, stop_time = None, record.t[-1]
    if isinstance(model, CompositeModel) and not isinstance(model, FieldModel):
        span, stop_time = model._span, model.end
    sample_step = float(np.median(np.diff(record.t)))
    longest_step, is_stiff = _stepping(formulas[0], model.observer, sample_step)
    return Description(
        fields=formulas,
        origins=origins,
        clock=clock,
        period=period,
        span=span,
        output=None if first.output is None else Formula.of(first.output, first.dim, 0),
        time_name=model.time_name,
        states=_state_names(model, mapped=first.output is not None),
        outputs=_signals(model.names, record.lower, record.upper),
        inputs=_signals(inputs.names, inputs.lower, inputs.upper),
        between=inputs.timing.between,
        dead_times=inputs.timing.dead_times,
        start_time=float(start_time),
        start_state=start_state,
        start_inputs=start_inputs,
        stop_time=float(stop_time),
        sample_step=sample_step,
        longest_step=longest_step,
        rosenbrock=scheme("rosenbrock", first)[1:3] if is_stiff else None,
        spreads=model.observer.spreads,
        estimator=None if span or clock == "reset" else Estimator.of(model, sample_step),
    )


def _stepping(field: Formula, observer: Observer, sample_step: float) -> tuple[float, bool]:
    """The longest step, and whether it must be implicit. No export has a matrix exponential."""
    step = float(observer.step)
    if observer.stepper != "exact":
        return step, observer.stepper == "rosenbrock"
    jacobian = Evaluator(field.partials, len(field.origin))(0.0, field.origin)
    fastest = float(np.abs(np.linalg.eigvals(jacobian.reshape(field.size, -1))).max())
    step = min(step, sample_step)
    substeps = step * fastest / _ACCURATE_STEP
    return (step, True) if substeps > _MOST_SUBSTEPS else (step / max(substeps, 1), False)


def _signals(names: tuple[str, ...], lower: Array, upper: Array) -> tuple[Signal, ...]:
    return tuple(Signal(name, float(lower[i]), float(upper[i])) for i, name in enumerate(names))


def _state_names(model: Model, mapped: bool) -> tuple[str, ...]:
    names, more = model.names, range(1, model.dim - len(model.names) + 1)
    if isinstance(model, CycleModel) and model.delay is not None:
        return (*names, *(f"{names[0]}, {k * model.delay.lag:.12g} earlier" for k in more))
    shown = [f"{name} before the output map" for name in names] if mapped else names
    return (*shown, *(f"hidden {k}" for k in more))
