"""A stable linear field, which a failed fit returns in place of one that diverges."""

from dataclasses import replace

import numpy as np

from sanode.checks import Array
from sanode.data.trajectories import Trajectories
from sanode.fields.field import Field
from sanode.fields.maps import Map
from sanode.fields.terms import Terms
from sanode.forecasting.baselines import moments
from sanode.forecasting.free_runs import free_runs
from sanode.forecasting.observer import Observer
from sanode.models.coverage import USUAL_REACH, Coverage
from sanode.models.field import FieldModel
from sanode.models.piecewise import distances
from sanode.strategies import holdout
from sanode.strategies.survey import Surveyed

# In diagonals of the box that holds the data.
_UNUSABLE = 3.0
_DECAY_RATES, _MOST_ROWS = 5, 20_000


def is_unusable(model: FieldModel) -> bool:
    size = np.hypot.reduce(model.record.upper - model.record.lower)
    return not model.report.chained_error <= _UNUSABLE * size


def stable_stand_in(
    failed: FieldModel, data: Surveyed, validation: Trajectories | None
) -> FieldModel:
    """With the report of the `failed` model, but its own form, errors and held-out score."""
    model, split = _stable_model(failed, data, data), holdout.split(data, validation)
    held_out = split.score(_stable_model(failed, data, split.training())) if split else None

    def misses(runs: Trajectories) -> tuple[Array, Array]:
        return np.concatenate(model.replay(runs)), np.concatenate(runs.x)

    predicted, x = misses(data)
    error, report = float(distances(predicted, x).max()), failed.report
    by_column = np.abs(predicted - x).max(axis=0)
    validated = None if validation is None else float(distances(*misses(validation)).max())
    model.report = replace(
        report,
        held_out=held_out,
        form="linear, and constrained to be stable",
        hidden=0,
        windows=(replace(report.windows[0], error=error, width=1),),
        column_errors=dict(zip(data.names, by_column.tolist(), strict=True)),
        error=error,
        chained_error=error,
        flow_error=error,
        flow_chained_error=error,
        validation_error=validated,
        validation_chained_error=validated,
    )
    return model


def _stable_model(failed: FieldModel, data: Surveyed, training: Trajectories) -> FieldModel:
    """Least squares on the slopes, with the least decay rate that simulates `training` best."""
    rows = [np.hstack(pair) for pair in zip(training.x, training.inputs, strict=True)]
    (centre, scale), dim = moments(rows), data.dim
    points = [(run - centre) / scale for run in rows]
    steps = np.concatenate([np.diff(t) for t in training.t])
    moves = np.concatenate([np.diff(run[:, :dim], axis=0) for run in points])
    regressors = np.concatenate([run[:-1] for run in points]) * steps[:, None]
    step = float(np.median(steps))
    kept = np.flatnonzero(steps <= 3 * step)[:: -(-len(steps) // _MOST_ROWS)]
    matrix = np.linalg.lstsq(regressors[kept], moves[kept], rcond=1e-6)[0].T
    growth = float(np.linalg.eigvals(matrix[:, :dim]).real.max())

    def decaying(rate: float) -> FieldModel:
        damped = matrix - max(growth + rate, 0) * np.eye(*matrix.shape)
        return _linear_model(failed, data, damped, centre, scale)

    def error(model: FieldModel) -> float:
        runs = free_runs(model, training, centre[:dim], scale[:dim], data.frame.unit)
        return sum(run.error for run in runs)

    span = max(t[-1] - t[0] for t in training.t)
    return min(map(decaying, np.geomspace(1 / span, 1 / step, _DECAY_RATES)), key=error)


def _linear_model(
    failed: FieldModel, data: Surveyed, matrix: Array, centre: Array, scale: Array
) -> FieldModel:
    """z' = matrix @ (z, v), for the states z and the inputs v in standard deviations."""
    dim, unit, fitted = data.dim, data.frame.unit, failed.fitted
    rate = max(float(np.abs(matrix).sum(axis=1).max()), 1 / unit)
    matrix = matrix * scale[:dim, None] / scale
    terms = Terms.affine(centre, matrix != 0)
    field = Field(Map.zero(dim, centre, scale).with_terms(terms, matrix[matrix != 0]))
    step = float(np.median(np.diff(failed.record.t)))
    return FieldModel(
        [field],
        failed.starts,
        failed.names,
        failed.time_name,
        failed.record,
        failed.end,
        failed.report,
        replace(fitted, states=fitted.x),
        failed._inputs,
        Observer(data.noise, scale[:dim], unit, step / 4, 0.0, 0.5 / rate),
        Coverage.of(np.hstack([fitted.x, fitted.u]), USUAL_REACH * scale),
    )
