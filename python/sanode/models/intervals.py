"""Prediction intervals for future measurements.

The half-width is the larger of two. One is empirical, from the errors of held-out forecasts at
the same lead time. The other is what this very start implies: the noise, its effect on the first
state, and the covariance of the weights, carried along the flow by the delta method. To that is
added the error that the path gathers where the data do not determine the field.
"""

import copy
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy

from sanode import checks
from sanode.checks import Array
from sanode.data.trajectories import Trajectories
from sanode.errors import InputError
from sanode.forecasting.calibration import Calibration
from sanode.forecasting.examination import LONGEST_LEAD, Examination
from sanode.models.query import Query

if TYPE_CHECKING:
    from sanode.models.model import Model

# The delta method is sampled in so many random directions, by steps of this share of a standard
# deviation. Whole steps would leave the valley in which a network's weights fit the data.
_DIRECTIONS, _STEP = 6, 1e-5
_STARTS, _DOUBTED_TIMES = 32, 100
# As a share of the data's range: a forecast this near to them may be on their attractor.
_MARGIN = 0.1
# The error of a path that has gone astray is taken to be at most so many standard deviations.
_MOST_ASTRAY, _BRIEF = 10.0, 0.3
# In standard deviations: a larger response has larger errors than those that were measured.
_USUAL_SWING = 2.0


def checked_level(level: Any) -> float:
    value = checks.finite_array("level", level)
    if value.shape != () or not 0 < value < 1:
        raise InputError(f"level must be one number between 0 and 1, such as 0.9, not {level!r}.")
    return float(value)


def calibration_of(model: "Model") -> Calibration:
    """From held-out forecasts, or else, with a warning, from the training samples that it keeps."""
    if (score := model.report.held_out) is not None and score.calibration is not None:
        return score.calibration
    t, x, u = model._remembered_run()
    inputs = {"inputs": u, "input_names": model.input_names} if model.input_names else {}
    run = Trajectories(t, x, **inputs)  # type: ignore[arg-type]
    stretches, _, predict = model._forecaster(run, [(0, None)])
    deviations = model.observer.column_spreads
    trial = Examination(stretches, deviations, _STARTS, LONGEST_LEAD * model.observer.unit)
    if not any(len(forecast.rows) for forecast in trial.forecasts):
        raise InputError(
            "The model keeps too few samples to measure its errors, so it has no prediction "
            "interval. Fit it again with sanode.fit, on longer runs."
        )
    checks.warn(
        "The model keeps no errors of held-out forecasts, so the interval is calibrated on its "
        "training samples, and may be too narrow. Fit it again with sanode.fit, which keeps them."
    )
    return Calibration.of(trial, [predict(f.stretch, f.start, f.rows) for f in trial.forecasts])


def interval(model: "Model", query: Query, centre: Array, level: float) -> tuple[Array, Array]:
    """The ends of the interval about `centre`, which is the model's answer to the `query`."""
    calibration, t, z = model._calibration, query.t, scipy.special.ndtri((1 + level) / 2)
    usual = model.record.x[:, : len(model.names)]
    mean, spreads = usual.mean(axis=0), model.observer.column_spreads
    least, worst = np.array(calibration.variances)[: len(spreads), [0, -1]].T
    # Two runs on one attractor that have lost each other differ by twice its variance.
    lost = np.maximum(2 * spreads**2, worst)
    measured = (calibration.half_widths(t - t[0], level, lost) / z) ** 2
    noise = np.minimum(model.observer.noise**2, least)

    twins, ends = _twins(model, query, np.sqrt(noise)), []
    for run, x0 in enumerate(np.atleast_2d(query.states)):
        states = model._follow(x0, t, query.drive)
        shown = model._shown(states, t, query.drive)
        with np.errstate(over="ignore", invalid="ignore"):
            others = [
                twin._shown(twin._follow(starts[run], t, query.drive), t, query.drive)
                for twin, starts in twins
            ]
            carried = np.mean((np.array(others) - shown) ** 2, axis=0) / _STEP**2
        carried = np.fmin(carried, lost + np.maximum.accumulate((shown - mean) ** 2))
        if model.input_names and query.history is not None:
            # The weights of a slow mode act far from linearly, so held-out errors bound them.
            size = np.maximum.accumulate((shown - mean) ** 2) / (_USUAL_SWING * spreads) ** 2
            carried = np.minimum(carried, measured * np.maximum(size, 1))
        # A linearized error swings through 0, but a forecast that is lost stays so.
        gone = np.logical_or.accumulate((carried > spreads**2).any(axis=1))
        carried[gone] = np.maximum.accumulate(carried[gone])
        variance = np.maximum(measured, noise + carried)
        variance += (_astray(model, states, query)[:, None] * spreads) ** 2
        below, above = -z * np.sqrt(variance), z * np.sqrt(variance)
        if not (model.input_names or model._domain.angles):
            rows = _among_the_data(model, shown)
            below[rows], above[rows] = _settling(
                shown[rows], variance[rows] / lost, usual, lost, level
            )
        ends.append([below[query.asked], above[query.asked]])
    below, above = (np.reshape(side, centre.shape) for side in np.swapaxes(ends, 0, 1))
    return model._domain.clipped(centre + below), centre + above


def _twins(model: "Model", query: Query, noise: Array) -> list[tuple["Model", Array]]:
    """Models with slightly other weights, each with its starts from slightly other samples."""
    rng, field, observer = np.random.default_rng(0), model._field(0), model.observer
    covariance, past, twins = getattr(model, "covariance", None), query.history, []
    root = np.empty((field.theta.size, 0)) if covariance is None else _root(covariance)
    starts, columns = np.atleast_2d(query.states), len(noise)
    draws = _STEP * _balanced(rng, root.shape[1] + model.dim * (past is None))
    for draw in draws:
        twin = copy.copy(model)
        if root.size:
            vars(twin).pop("fields", None)
            twin._trained = (field.with_weights(field.theta + root @ draw[: root.shape[1]]),)
        if past is None:
            # The start is taken to be a measurement. What it does not show is known no better.
            sizes = observer.spreads * np.sqrt(np.mean((noise / observer.column_spreads) ** 2))
            if field.output is None:
                sizes[:columns] = noise
            twins.append((twin, starts + sizes * draw[root.shape[1] :]))
            continue
        # Filtering again lets the state make up for the weights, as it did in the fit.
        # A noise model's state is a function of the samples, whose noise is then no error in it.
        x = past.x + _STEP * noise * rng.normal(size=past.x.shape) * (observer.gain is None)
        course = twin._course(past.t[0], past.t[-1], past.drive)
        twins.append((twin, observer.states(course, past.t, x)[-1:]))
    return twins


def _root(covariance: Array) -> Array:
    """R with RRᵀ = the covariance. Weights that are fixed or undetermined are left still."""
    sizes = np.sqrt(np.abs(np.diag(covariance)))
    used = np.isfinite(sizes) & (sizes > 0)
    correlations = covariance[np.ix_(used, used)] / np.outer(sizes[used], sizes[used])
    values, vectors = np.linalg.eigh(np.nan_to_num(correlations, posinf=0, neginf=0))
    root = np.zeros((len(sizes), len(values)))
    root[used] = sizes[used, None] * vectors * np.sqrt(np.maximum(values, 0))
    return root


def _balanced(rng: np.random.Generator, size: int) -> Array:
    """Random directions of unit covariance, which is exact in each group of `_DIRECTIONS`."""
    groups = rng.normal(size=(size // _DIRECTIONS + 1, _DIRECTIONS, _DIRECTIONS))
    return np.sqrt(_DIRECTIONS) * np.hstack(list(np.linalg.qr(groups)[0]))[:, :size]


def _astray(model: "Model", states: Array, query: Query) -> Array:
    """In standard deviations, the error gathered where the data do not determine the field."""
    t = query.t
    if model.coverage is None or len(t) < 2:
        return np.zeros(len(t))
    shares = np.union1d(np.geomspace(1e-3, 1, _DOUBTED_TIMES), np.linspace(0, 1, _DOUBTED_TIMES))
    rows = np.unique(np.round(shares * (len(t) - 1)).astype(int))
    inputs = np.empty((len(rows), 0)) if query.drive is None else query.drive.at(t[rows])
    points = np.hstack([states[rows], inputs])
    gathered = model.coverage.gathered(t[rows], points, model.observer.unit)
    gathered = np.fmin(gathered, _MOST_ASTRAY)
    # Brief excursions occur in the held-out data too, and are among the errors measured there.
    return np.interp(t, t[rows], gathered**2 / (gathered + _BRIEF))


def _among_the_data(model: "Model", shown: Array) -> np.ndarray:
    lower, upper = (end[: shown.shape[1]] for end in (model.record.lower, model.record.upper))
    margin = _MARGIN * (upper - lower)
    return np.asarray(((shown >= lower - margin) & (shown <= upper + margin)).all(axis=1))


def _settling(
    shown: Array, share: Array, usual: Array, lost: Array, level: float
) -> tuple[Array, Array]:
    """The interval, less the forecast, where its variance is this `share` of a lost forecast's.

    The forecast and the truth then have the correlation 1 − share, and the truth regresses to the
    mean. In the end the interval is that of the `usual` samples, stretched to hold the forecast.
    """
    share, mean, tails = (
        np.minimum(share, 1),
        usual.mean(axis=0),
        [(1 - level) / 2, (1 + level) / 2],
    )
    sizes = np.where(np.ptp(usual, axis=0) > 0, usual.std(axis=0), np.inf)
    own = (np.quantile(usual, tails, axis=0) - mean) / sizes
    quantiles = (1 - share) * scipy.special.ndtri(tails)[:, None, None] + share * own[:, None]
    below, above = share * (mean - shown) + quantiles * np.sqrt(share * (2 - share) * lost / 2)
    return np.minimum(below, 0), np.maximum(above, 0)
