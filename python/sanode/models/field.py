"""The model of the field strategy: one field with no clock, which may have inputs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sanode import checks
from sanode.checks import Array
from sanode.data.phrases import listed, quoted
from sanode.errors import InputError, suggestion
from sanode.models.composite import CompositeModel
from sanode.models.coverage import Coverage
from sanode.models.inputs import Inputs
from sanode.models.observer import Course, Observer
from sanode.models.piecewise import Piece
from sanode.models.record import Record
from sanode.models.reports import FieldReport
from sanode.network.arrays import FieldArrays
from sanode.network.compact import CompactField
from sanode.network.drive import Drive
from sanode.network.flow import flow
from sanode.network.readout import read

# In the time that the state takes to move by its spread.
_LONGEST_SPAN = 1e8


@dataclass(frozen=True, eq=False)
class Fitted:
    """Samples `x` with their inputs `u`, and the whole `states` that training found for them.

    The record's rows come first, then others of its run. Last are the `other` runs' first rows.
    """

    t: Array
    x: Array
    u: Array
    states: Array
    other: Array


class FieldModel(CompositeModel):
    """One field that runs from any start for any time. `end` is where its training data ended.

    The first components of its state are the columns, and `hidden` more follow. With a `readout`
    g, the columns are instead the first components of x + g(x, u).
    """

    strategy = "field"
    report: FieldReport

    def __init__(
        self,
        fields: Sequence[FieldArrays],
        starts: Sequence[float] | Array,
        names: Sequence[str],
        time_name: str,
        record: Record,
        end: float,
        report: FieldReport,
        fitted: Fitted,
        readout: FieldArrays | None,
        inputs: Inputs,
        observer: Observer,
        coverage: Coverage,
    ) -> None:
        super().__init__(fields, starts, names, time_name, record, end, report)
        self.fitted, self.readout, self._inputs = fitted, readout, inputs
        self.observer, self.coverage = observer, coverage

    @property
    def hidden(self) -> int:
        return self.dim - len(self.names)

    def at(self, /, **values: float) -> "FieldModel":
        """The model with these inputs held constant. With all held, it has orbits to prove."""
        for name in values:
            if name not in self.input_names:
                hint = suggestion(name, self.input_names)
                own = listed(map(quoted, self.input_names)) or "none"
                raise InputError(f"{quoted(name)} is no input. The model has {own}.{hint}")
        if not values:
            return self
        held = np.full(len(self.input_names), np.nan)
        for name, value in values.items():
            if checks.finite_array(name, value).shape != ():
                raise InputError(f"{name} must be one number. Inputs that vary go to predict.")
            held[self.input_names.index(name)] = value
        self._inputs.check_range(held[None])
        where = ", ".join(f"{name} = {value:.12g}" for name, value in values.items())
        note = f"It is held at {where}. The errors are those of the fit to all the data."
        assert self.coverage is not None
        model = FieldModel(
            [self._field(0).holding(held)],
            self.starts,
            self.names,
            self.time_name,
            self.record,
            self.end,
            replace(self.report, notes=(note, *self.report.notes)),
            replace(self.fitted, u=self.fitted.u[:, np.isnan(held)]),
            self.readout and self.readout.holding(held),
            self._inputs.only(np.isnan(held)),
            self.observer,
            self.coverage.holding(held),
        )
        model._baselines = self._baselines and self._baselines.holding(held)
        return model

    @property
    def _span(self) -> tuple[float, float]:
        return -math.inf, math.inf

    @cached_property
    def _compact_readout(self) -> CompactField | None:
        return CompactField.of(self.readout) if self.readout else None

    def _pieces(self, start: float, end: float) -> list[Piece]:
        return [(self.arrays, start, math.inf)]

    @property
    def arrays(self) -> FieldArrays:
        return replace(self._field(0), spreads=self.observer.spreads)

    def _follow(self, x0: Array, t: Array, drive: Drive | None) -> Array:
        if drive is None:
            return super()._follow(x0, t, drive)
        return flow(self.arrays, x0, t, drive=drive)

    def _shown(self, states: Array, t: Array, drive: Drive | None) -> Array:
        inputs = np.empty((len(t), 0)) if drive is None else drive.at(t)
        return read(self._compact_readout, states, inputs)[:, : len(self.names)]

    def _course(self, start: float, end: float, drive: Drive | None) -> Course:
        legs = [(CompactField.of(self.arrays), None, start, math.inf)]
        return Course(legs, self.fitted.states, self._compact_readout, drive)

    def _replay_run(self, t: Array, x: Array, reset: bool, drive: Drive | None) -> Array:
        self._check_span(t)
        first = self.observer.first_state(self._course(t[0], t[-1], drive), t, x)
        return self._shown(self._follow(first, t, drive), t, drive)

    def _remembered_run(self) -> tuple[Array, Array, Array]:
        fitted = self.fitted
        rows = (fitted.other == 0) & (fitted.t <= self.record.t[-1])
        return fitted.t[rows], fitted.x[rows], fitted.u[rows]

    def _check_span(self, t: Array) -> None:
        if t[-1] - t[0] > _LONGEST_SPAN * self.observer.unit:
            raise InputError(
                f"From t = {t[0]:.12g} to {t[-1]:.12g} is too long to follow a state that moves by "
                f"its spread in about {self.observer.unit:.3g}. Check the unit of time."
            )

    def _check_start(self, starts: Array, when: float) -> None:
        """It has no clock, so its coverage speaks for any start."""

    def _settings(self) -> dict[str, Any]:
        readout = self.readout and self.readout.activation
        return {"end": self.end, "inputs": self._inputs, "readout": readout}

    def _arrays(self) -> dict[str, Array]:
        weights = self.readout.weights() if self.readout else {}
        arrays = {f"readout.{name}": value for name, value in weights.items()}
        return arrays | {f"fitted.{name}": value for name, value in vars(self.fitted).items()}

    def _recorded_state(self, when: float, drive: Drive | None = None) -> Array:
        fitted = self.fitted
        earlier = np.flatnonzero((fitted.other == 0) & (fitted.t <= when + self._slack))
        if not earlier.size:
            return super()._recorded_state(when)
        row = earlier[-1]
        t = np.unique([min(fitted.t[row], when), when])
        self._check_span(t)
        if drive is not None:
            if np.ptp(t) > self._slack and np.ptp(fitted.u[fitted.other == 0], axis=0).any():
                raise InputError(
                    f"The model keeps no state of its training run at {when:.12g}, nor the inputs "
                    "that led there. Use forecast, with the samples before that time as history."
                )
            drive = self._inputs.drive(t, fitted.u[[row] * len(t)])
        return self._follow(fitted.states[row], t, drive)[-1]

    def _starting_states(self, x0: Any, when: float, drive: Drive | None) -> Array:
        if x0 is None:
            return self._recorded_state(when, drive)
        given, columns = np.atleast_1d(checks.finite_array("x0", x0)), len(self.names)
        if self.hidden and given.shape[-1] == self.dim:
            return checks.start_states(given, self.dim)
        given = checks.start_states(given, columns)
        if not (self.hidden or self.readout):
            return given
        completed = [self._completed(x, when, drive) for x in given.reshape(-1, columns)]
        if self.hidden and not all(known for _, known in completed):
            checks.warn(
                "The columns are not the whole state, so the rest of it is a guess from the "
                "training data. Give the recent samples to forecast(history, t), which finds it."
            )
        return np.reshape([state for state, _ in completed], (*given.shape[:-1], self.dim))

    def _completed(self, x: Array, when: float, drive: Drive | None) -> tuple[Array, bool]:
        """A whole state that shows `x`, and whether it is that of this very training sample."""
        fitted, spreads = self.fitted, self.observer.spreads
        apart = np.linalg.norm((fitted.x - x) / spreads[: len(x)], axis=1)
        same = (apart < 1e-5) & (np.abs(fitted.t - when) <= self._slack)
        if drive is not None:
            same &= np.isclose(fitted.u, drive.u[0]).all(axis=1)
        if same.any() and np.ptp(fitted.states[same] / spreads, axis=0).max() < 0.01:
            return fitted.states[np.argmax(same)], True
        # The most ordinary of the states that look alike.
        alike = fitted.states[np.argsort(apart, kind="stable")[: max(len(apart) // 20, 3)]]
        usual = alike[np.argmin(np.linalg.norm((alike - alike.mean(axis=0)) / spreads, axis=1))]
        course = replace(self._course(when, when, drive), known=usual[None])
        return self.observer.first_state(course, np.array([when]), x[None]), False
