"""From a trained field to a model in the user's units, with its report."""

import math
from dataclasses import asdict, dataclass, replace

import numpy as np

from sanode.checks import Array
from sanode.data.phrases import counted
from sanode.fields.field import Field
from sanode.fitting.frame import Run
from sanode.fitting.recipe import Recipe
from sanode.forecasting import observer as filtering
from sanode.models.assessment import coverage_of
from sanode.models.field import FieldModel, Fitted
from sanode.models.inputs import NO_INPUTS, Inputs
from sanode.models.observer import Observer
from sanode.models.piecewise import distances
from sanode.models.record import Record, thinned
from sanode.models.reports import FieldReport, Window
from sanode.models.views import plus_state
from sanode.strategies.field.timeline import Timeline
from sanode.strategies.field.training import Trained
from sanode.strategies.mpc.allowance import Allowance
from sanode.strategies.survey import Surveyed

_MOST_OTHER_RUNS = 1000


def filtered_paths(trained: Trained, observer: Observer, runs: list[Run]) -> list[Array]:
    usual = trained.course.known.mean(axis=0)
    paths = [observer.states(trained.course, t, x) for t, x in runs]
    return [np.where(np.isfinite(path), path, usual) for path in paths]


@dataclass(frozen=True, eq=False)
class Assembly:
    data: Surveyed
    timeline: Timeline
    recipe: Recipe
    tolerance: float | None
    seed: int

    def model(self, trained: Trained, times: Array, observer: Observer) -> FieldModel:
        """`times` are those of the trained paths' rows. The report has no errors yet."""
        data, timeline, dim = self.data, self.timeline, trained.field.dim
        frame, runs = timeline.whole_frame(dim), timeline.runs[: len(data)]
        every = np.concatenate([t for t, _ in runs])
        states = np.concatenate(filtered_paths(trained, observer, runs))
        # Training saw the samples after a moment too, so its own states are the better ones.
        states[np.searchsorted(every, times)] = np.concatenate(trained.paths)
        paths = np.split(frame.states_out(states), np.cumsum([len(t) for t, _ in runs])[:-1])

        field = Field(timeline.map_out(trained.field, rate=True))
        if trained.readout is not None:
            g = timeline.map_out(trained.readout, rate=False)
            g = replace(g.with_layer(g.inner, g.outer[: data.dim]), size=data.dim)
            field = replace(field, output=plus_state(g))
        own = filtering.Observer(
            observer.noise * data.frame.scale,
            observer.spreads * frame.scale,
            *(
                frame.unit * np.array([1, observer.memory, observer.lead_in, observer.step])
            ).tolist(),
        )
        inputs, (record, fitted) = self._inputs(trained), self._remembered(paths)
        span = float(min(t[0] for t in data.t)), float(max(t[-1] for t in data.t))
        report = self._report(
            trained, inputs, Window(*span, math.nan, max(field.width, 1), math.inf)
        )
        common = ([field], span[:1], data.names, data.time_name, record)
        model = FieldModel(*common, span[1], report, fitted, inputs, own, None)
        model.coverage = coverage_of(model, data, paths)
        return model

    def with_errors(self, model: FieldModel) -> FieldModel:
        """Each run is predicted as `replay` does it, and compared where it was measured."""
        data = self.data
        by_column, error = np.zeros(data.dim), 0.0
        for (t, x), signal in zip(data.measured, data.signals, strict=True):
            predicted = model._replay_run(t, x, False, model._inputs.drive(*signal))
            x = np.where(np.isnan(x), np.nan_to_num(predicted), x)
            error = max(error, float(distances(predicted, x).max()))
            by_column = np.maximum(by_column, distances(predicted[..., None], x[..., None]).max(0))
        errors = dict.fromkeys(
            ["error", "chained_error", "flow_error", "flow_chained_error"], error
        )
        model.report = replace(
            model.report,
            **errors,  # type: ignore[arg-type]
            column_errors=dict(zip(data.names, by_column.tolist(), strict=True)),
            windows=(replace(model.report.windows[0], error=error),),
        )
        return model

    def _inputs(self, trained: Trained) -> Inputs:
        if trained.drive is None:
            return NO_INPUTS
        u = np.concatenate([u for _, u in self.data.signals])
        timing = trained.drive.timing.scaled(self.timeline.frame.unit)
        return Inputs(self.data.input_names, timing, u.min(axis=0), u.max(axis=0))

    def _remembered(self, paths: list[Array]) -> tuple[Record, Fitted]:
        data, longest, record = self.data, _longest(self.data), Record.of(self.data)
        t = data.measured[longest][0]
        if self.timeline.varying:
            # Inputs cannot be thinned, so the record is the run's beginning.
            count = len(record.t)
            record = replace(record, t=data.t[longest][:count], x=data.x[longest][:count])
        rows = np.searchsorted(t, np.union1d(record.t, thinned(t)))
        others = [run for run in range(len(data)) if run != longest][:_MOST_OTHER_RUNS]
        parts = []
        for run, own in [(longest, rows), *((run, np.zeros(1, int)) for run in others)]:
            (t, x), (times, u), states = data.measured[run], data.signals[run], paths[run][own]
            shown = np.where(np.isnan(x[own]), states[:, : data.dim], x[own])
            other = np.full(len(own), float(run != longest))
            parts.append((t[own], shown, u[np.searchsorted(times, t[own])], states, other))
        return record, Fitted(*map(np.concatenate, zip(*parts, strict=True)))

    def _report(self, trained: Trained, inputs: Inputs, window: Window) -> FieldReport:
        data, rows = self.data, sum(map(len, self.data.t))
        return FieldReport(
            error=math.nan,
            chained_error=math.nan,
            column_errors={},
            tolerance=Allowance.of(self.tolerance, data.frame.scale, data.noise, rows).tolerance,
            failures=(),
            warnings=tuple(data.cautions),
            notes=(),
            interrupted=False,
            steps=0,
            seed=self.seed,
            recipe=asdict(self.recipe),
            windows=(replace(window, horizon=window.end - window.start),),
            uncovered=None,
            judged_by="flow",
            flow_error=math.nan,
            flow_chained_error=math.nan,
            validation_error=None,
            validation_chained_error=None,
            form=_form(trained),
            hidden=trained.field.dim - data.dim,
            between=inputs.timing.between if self.timeline.varying else None,
            dead_times=dict(zip(inputs.names, inputs.timing.dead_times, strict=True)),
        )


def _longest(data: Surveyed) -> int:
    return int(np.argmax([t[-1] - t[0] for t in data.t]))


def _form(trained: Trained) -> str:
    field, degree = trained.field, int(trained.field.degrees.max(initial=0))
    form = "linear" if degree <= 1 else f"{counted(len(field.terms), 'term')} up to degree {degree}"
    form += f", and {counted(field.width, 'unit')}" * bool(field.width)
    form += "; an integrator" * (trained.blind is not None)
    return form + (f"; a {trained.sensor.kind} read-out" if trained.sensor else "")
