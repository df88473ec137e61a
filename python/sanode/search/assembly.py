"""From a trained field to a model, with its report."""

import math
from dataclasses import asdict, dataclass, replace

import numpy as np

from sanode.checks import Array
from sanode.data.phrases import counted, listed
from sanode.fields.terms import Terms
from sanode.fitting.estimate import Estimate
from sanode.fitting.recipe import Recipe
from sanode.fitting.training_data import TrainingData
from sanode.forecasting.observer import Course, Observer
from sanode.models.assessment import coverage_of
from sanode.models.field import FieldModel, Fitted
from sanode.models.inputs import NO_INPUTS, Inputs
from sanode.models.piecewise import distances
from sanode.models.record import Record, thinned
from sanode.models.reports import FieldReport, Window
from sanode.network.drive import Drive
from sanode.search.linear.state_space import has_feedthrough
from sanode.strategies.mpc.allowance import Allowance
from sanode.strategies.survey import Surveyed
from sanode.systems.tape import FUNCTIONS

_MOST_OTHER_RUNS = 1000


def filtered_path(
    estimate: Estimate, observer: Observer, t: Array, x: Array, drive: Drive | None
) -> Array:
    course = Course([(estimate.field, 0.0, math.inf)], thinned(estimate.paths), drive)
    path = observer.states(course, t, x)
    path[0] = observer.first_state(course, t, x)
    return np.where(np.isfinite(path), path, course.known.mean(axis=0))


@dataclass(frozen=True, eq=False)
class Assembly:
    data: Surveyed
    recipe: Recipe
    tolerance: float | None
    seed: int

    def model(self, estimate: Estimate, training: TrainingData, observer: Observer) -> FieldModel:
        """Of an estimate whose paths are those of the `training` data. Its report has no errors."""
        data, field, inputs = self.data, estimate.field, self._inputs(estimate)
        drives = [inputs.drive(*signal) for signal in data.signals]
        runs = list(zip(data.measured, drives, strict=True))
        paths = [filtered_path(estimate, observer, t, x, drive) for (t, x), drive in runs]
        # Training saw the samples after a moment too, so its own states are the better ones.
        for run, (t, _), own in zip(
            training.sources, training.runs, training.by_run(estimate.paths), strict=True
        ):
            paths[run][np.searchsorted(data.measured[run][0], t)] = own
        record, fitted = self._remembered(paths, training.is_driven)
        span = float(min(t[0] for t in data.t)), float(max(t[-1] for t in data.t))
        window = Window(*span, math.nan, max(self.recipe.width or field.width, 1), math.inf)
        report = self._report(estimate, window, training.is_driven)
        common = ([field], span[:1], data.names, data.time_name, record, span[1], report, fitted)
        model = FieldModel(*common, inputs, observer, None, estimate.covariance)
        model._domain = data.known.domain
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

    def _inputs(self, estimate: Estimate) -> Inputs:
        if not self.data.input_names:
            return NO_INPUTS
        u = np.concatenate([u for _, u in self.data.signals])
        return Inputs(self.data.input_names, estimate.timing, u.min(axis=0), u.max(axis=0))

    def _remembered(self, paths: list[Array], driven: bool) -> tuple[Record, Fitted]:
        data, longest, record = self.data, _longest(self.data), Record.of(self.data)
        t = data.measured[longest][0]
        if driven:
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

    def _report(self, estimate: Estimate, window: Window, driven: bool) -> FieldReport:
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
            form=_form(estimate),
            hidden=estimate.field.dim - data.dim,
            between=estimate.timing.between if driven else None,
            dead_times=dict(zip(data.input_names, estimate.timing.dead_times, strict=True)),
        )


def _longest(data: Surveyed) -> int:
    return int(np.argmax([t[-1] - t[0] for t in data.t]))


def _form(estimate: Estimate) -> str:
    terms, output = estimate.field.rate.terms, estimate.field.output
    form, count = "linear", counted(len(terms), "term")
    if functions := [name for name in FUNCTIONS if terms.uses(name)]:
        form = f"{count}, with {listed(functions)}"
    elif not terms.is_affine:
        form = (
            f"{count}, with quotients"
            if terms.uses("div", "pow")
            else f"{count} up to degree {_degree(terms)}"
        )
    form += f", and {counted(estimate.field.width, 'neuron')}" * bool(estimate.field.width)
    if output is not None and output.width:
        form += f"; an output map of {counted(output.width, 'neuron')}"
    return (
        form
        + "; feedthrough" * has_feedthrough(estimate)
        + "; a noise model" * bool(estimate.gain.size)
    )


def _degree(polynomial: Terms) -> int:
    degrees: list[int] = []
    for node in polynomial.tape.nodes:
        own = [degrees[i] for i in node.operands]
        products = {"state": 1, "mul": sum(own), "square": 2 * sum(own)}
        degrees.append(products.get(node.op, max(own, default=0)))
    return max(degrees[polynomial.tape.outputs[k]] for k in polynomial.table[:, 1])
