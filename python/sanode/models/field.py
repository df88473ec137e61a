"""The model of the field strategy: one field with no clock, which may have inputs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from sanode import checks
from sanode.checks import Array
from sanode.data.phrases import listed, quoted
from sanode.errors import InputError, suggestion
from sanode.fields.field import Field
from sanode.fields.flow import flow
from sanode.forecasting.observer import Course, Leg, Observer
from sanode.models import views
from sanode.models.composite import CompositeModel
from sanode.models.coverage import Coverage
from sanode.models.equations import Equations, Variable, numbered
from sanode.models.inputs import Inputs
from sanode.models.query import Query
from sanode.models.record import Record
from sanode.models.reports import FieldReport
from sanode.models.system_report import SystemReport
from sanode.network.arrays import FieldArrays
from sanode.network.drive import Drive

if TYPE_CHECKING:
    from sanode.network.module import SANODE

# In the time that the state takes to move by its standard deviation.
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

    The first components of its state are the columns, and `hidden` more follow. With an output
    map, the columns are instead a function of the state and the inputs.
    """

    strategy = "field"
    report: FieldReport

    def __init__(
        self,
        fields: Sequence[Field | FieldArrays],
        starts: Sequence[float] | Array,
        names: Sequence[str],
        time_name: str,
        record: Record,
        end: float,
        report: FieldReport,
        fitted: Fitted,
        inputs: Inputs,
        observer: Observer,
        coverage: Coverage | None,
        covariance: Array | None = None,
    ) -> None:
        field = _sized(Field.of(fields[0]), observer)
        super().__init__([field], starts, names, time_name, record, end, report)
        self.fitted, self._inputs, self._covariance = fitted, inputs, covariance
        self.observer, self.coverage = observer, coverage

    @cached_property
    def readout(self) -> "SANODE | None":
        """None, or the g for which the columns are the first components of x + g(x, u).

        It is to the output map what `fields[0]` is to the field.
        """
        if self._readout_view is None:
            return None
        # Imported late: torch takes seconds to load.
        from sanode.network.module import SANODE

        return SANODE._from_arrays(self._readout_view)

    @cached_property
    def _readout_view(self) -> FieldArrays | None:
        field = self._trained[0]
        if field.output is None:
            return None
        return views.readout_of(field.output, field.dim, self._states_and_inputs())

    @property
    def hidden(self) -> int:
        return self.dim - len(self.names)

    @property
    def parameters(self) -> dict[str, float | Array]:
        """The constants that `fit_system` estimated, with an array for one of each run."""
        return self.report.parameters if isinstance(self.report, SystemReport) else {}

    @property
    def standard_errors(self) -> dict[str, float | Array]:
        """Those of the `parameters`. One that the data do not determine has an infinite one."""
        return self.report.standard_errors if isinstance(self.report, SystemReport) else {}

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
        whole = self._field(0)
        field = whole.holding(held)
        model = FieldModel(
            [field],
            self.starts,
            self.names,
            self.time_name,
            self.record,
            self.end,
            replace(self.report, notes=(note, *self.report.notes)),
            replace(self.fitted, u=self.fitted.u[:, np.isnan(held)]),
            self._inputs.only(np.isnan(held)),
            self.observer,
            self.coverage.holding(held),
            self.covariance if np.array_equal(field.theta, whole.theta) else None,
        )
        model._domain = self._domain
        model._baselines = self._baselines and self._baselines.holding(held)
        return model

    @property
    def _span(self) -> tuple[float, float]:
        return -math.inf, math.inf

    def _field(self, k: int) -> Field:
        field, trained = super()._field(k), self._trained[0]
        if field is not trained:
            field = _sized(replace(field, output=trained.output), self.observer)
        if "readout" not in vars(self):
            return field
        if self.readout is None:
            return field if field.output is None else replace(field, output=None)
        readout = views.arrays_of(self.readout)
        if views.same(readout, vars(self).get("_readout_view")):
            return field
        return replace(field, output=views.output_of(readout, len(self.names)))

    def _equations(self, k: int) -> Equations:
        field, given = self._field(0), (*self.names, *self.input_names)
        states = [*map(Variable, self.names), *numbered(self.hidden, "hzw", "hidden", given)]
        if field.output is not None:
            states = numbered(self.dim, "xzs", "the state", given)
        if isinstance(self.report, SystemReport):
            states = [*map(Variable, self.report.states)]
        inputs, lags = self.input_names, self._inputs.timing.dead_times
        return Equations(field, states, inputs, self.names, lags, covariance=self.covariance)

    def _states_and_inputs(self) -> Array:
        assert self.coverage is not None
        fitted, others = self.fitted, self.coverage.points
        kept = np.isnan(self.coverage.held)
        return np.vstack([np.hstack([fitted.states, fitted.u]), others[:, kept]])

    def _arguments(self, k: int) -> Array:
        states, inputs = np.hsplit(self._states_and_inputs(), [self.dim])
        clock = self._trained[0].time_features(np.resize(self.fitted.t, len(states)))
        return np.hstack([states, clock, inputs])

    def _pieces(self, start: float, end: float) -> list[Leg]:
        # A field that depends on time reads the data's own. Any other counts from nearby.
        field = self._field(0)
        return [(field, start if field.encoding == "autonomous" else 0.0, math.inf)]

    def _follow(self, x0: Array, t: Array, drive: Drive | None) -> Array:
        x0, clipped = self._domain.clipped(x0), self._domain.clipped
        if drive is None:
            return clipped(super()._follow(x0, t, drive))
        return clipped(flow(self._field(0), x0, t, drive=drive))

    def _answer(self, query: Query) -> Array:
        if self._domain.positive and query.drive is not None:
            negative = (query.drive.u < 0).any(axis=0) & (self._inputs.lower >= 0)
            for m in np.flatnonzero(negative):
                checks.warn(
                    f"The input {quoted(self.input_names[m])} is negative, as it never was in "
                    "training. The field may then leave the positive values, and is cut off at 0."
                )
        return super()._answer(query)

    def _shown(self, states: Array, t: Array, drive: Drive | None) -> Array:
        inputs = np.empty((len(t), 0)) if drive is None else drive.at(t)
        return self._field(0).shown(states, inputs, len(self.names))

    def _course(self, start: float, end: float, drive: Drive | None) -> Course:
        return Course(self._pieces(start, end), self.fitted.states, drive)

    def _replay_run(self, t: Array, x: Array, reset: bool, drive: Drive | None) -> Array:
        self._check_span(t)
        states = self._follow(self._first_state(t, x, drive), t, drive)
        return self._domain.nearest(self._shown(states, t, drive), x)

    def _first_state(self, t: Array, x: Array, drive: Drive | None) -> Array:
        """A fit of the user's equations knows where its own runs began better than a filter."""
        fitted = self.fitted
        if isinstance(self.report, SystemReport):
            same = (fitted.t == t[0]) & ((fitted.x == x[0]) | np.isnan(x[0])).all(axis=1)
            same &= (fitted.other == 1) | (np.arange(len(same)) == 0)
            if drive is not None:
                same &= (fitted.u == drive.u[max(drive.t.searchsorted(t[0], "right") - 1, 0)]).all(
                    1
                )
            if same.sum() == 1:
                return fitted.states[np.argmax(same)]
        return self.observer.first_state(self._course(t[0], t[-1], drive), t, x)

    def _remembered_run(self) -> tuple[Array, Array, Array]:
        fitted = self.fitted
        rows = (fitted.other == 0) & (fitted.t <= self.record.t[-1])
        return fitted.t[rows], fitted.x[rows], fitted.u[rows]

    def _check_span(self, t: Array) -> None:
        if t[-1] - t[0] > _LONGEST_SPAN * self.observer.unit:
            raise InputError(
                f"From t = {t[0]:.12g} to {t[-1]:.12g} is too long to follow a state that moves by "
                f"a standard deviation in about {self.observer.unit:.3g}. Check the unit of time."
            )

    def _check_start(self, starts: Array, when: float) -> None:
        """It has no clock, so its coverage speaks for any start within its domain."""
        for j in self._domain.positive:
            if (lowest := starts[:, j].min()) < min(self.record.lower[j], 0):
                raise InputError(
                    f"The model keeps {quoted(self.names[j])} positive, and x0 has {lowest:.6g} "
                    "for it. Start from 0 or more."
                )

    def _settings(self) -> dict[str, Any]:
        return {"end": self.end, "inputs": self._inputs, "domain": self._domain}

    def _arrays(self) -> dict[str, Array]:
        return {f"fitted.{name}": value for name, value in vars(self.fitted).items()}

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
        if isinstance(self.report, SystemReport):
            given = self.report.whole_states(given, columns)
        if self.hidden and given.shape[-1] == self.dim:
            return checks.start_states(given, self.dim)
        given = checks.start_states(given, columns)
        if not (self.hidden or self._field(0).output):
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
        misses = self._domain.nearest(fitted.x - x)
        apart = np.linalg.norm(misses / self.observer.column_spreads, axis=1)
        same = (apart < 1e-5) & (np.abs(fitted.t - when) <= self._slack)
        if drive is not None:
            same &= np.isclose(fitted.u, drive.u[0]).all(axis=1)
        if same.any() and np.ptp(fitted.states[same] / spreads, axis=0).max() < 0.01:
            return self._domain.nearest(fitted.states[np.argmax(same)], x), True
        # The most ordinary of the states that look alike.
        alike = fitted.states[np.argsort(apart, kind="stable")[: max(len(apart) // 20, 3)]]
        usual = alike[np.argmin(np.linalg.norm((alike - alike.mean(axis=0)) / spreads, axis=1))]
        course = replace(self._course(when, when, drive), known=usual[None])
        return self.observer.first_state(course, np.array([when]), x[None]), False


def _sized(field: Field, observer: Observer) -> Field:
    """A network's neurons may be too broad to show the size of the state."""
    if not isinstance(field.body, FieldArrays):
        return field
    return replace(field, body=replace(field.body, spreads=observer.spreads))
