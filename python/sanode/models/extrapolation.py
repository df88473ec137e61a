"""The warning that a prediction has left what the training data determine."""

from typing import TYPE_CHECKING

import numpy as np

from sanode import checks
from sanode.checks import Array
from sanode.models.excitation import LAGS, interpolated
from sanode.network.drive import Drive

if TYPE_CHECKING:
    from sanode.models.model import Model

# Paths are checked against the data's coverage at these shares of their span.
_CHECKED = np.union1d(np.geomspace(1e-4, 1, 80), np.linspace(0, 1, 120))
_MOST_RUNS_CHECKED = 24
_MOST_WINDOWS = 400
# The share of a window that may lie in directions which the training data did not excite.
_UNEXCITED = 0.05
# Rows this share of a lag apart are close enough to interpolate.
_DENSE = 0.25


def check_coverage(
    model: "Model", states: Array, columns: Array, t: Array, drive: Drive | None
) -> None:
    if model.coverage is None or len(t) < 2:
        return
    if (time := _unexcited_from(model, states, columns, t, drive)) is not None:
        checks.warn(
            f"From t = {time:.6g} on, do not trust the prediction: the training data did not "
            "excite this course of the inputs and the columns. Train on richer inputs, such as "
            "steps or several frequencies, that are not set by feedback alone."
        )
    elif (time := _uncovered_from(model, states, t, drive)) is not None:
        checks.warn(
            f"From t = {time:.6g} on, do not trust the prediction: it has gone where the "
            "training data do not determine the field. Train on runs that go there too."
        )


def _unexcited_from(
    model: "Model", states: Array, columns: Array, t: Array, drive: Drive | None
) -> float | None:
    assert model.coverage is not None
    if (excitation := model.coverage.excitation) is None:
        return None
    spacing = float(excitation.spacing[0])
    count = int((t[-1] - t[0]) / spacing + 1e-6) + 1
    lags = min(LAGS, count)
    starts = np.unique(np.linspace(0, count - lags, min(count, _MOST_WINDOWS)).round())
    places = starts[:, None] + np.arange(lags)
    steps, rows = np.unique(places, return_inverse=True)
    times = t[0] + spacing * steps
    inputs = np.empty((len(times), 0)) if drive is None else drive.at(times)
    among = np.interp(times, t, np.arange(len(t)))
    dense = np.diff(t).max() <= _DENSE * spacing or np.abs(among - among.round()).max() < 1e-3
    found = []
    for run in np.unique(np.linspace(0, len(states) - 1, _MOST_RUNS_CHECKED).astype(int)):
        shown = interpolated(times, t, columns[run])
        if not dense:
            shown = model._shown(model._follow(states[run, 0], times, drive), times, drive)
        values = model.coverage.with_held(np.hstack([shown, inputs]), inputs.shape[1])
        shares = excitation.shares(np.nan_to_num(values)[rows.reshape(places.shape)])
        found += list(starts[shares > _UNEXCITED][:1])
    return float(t[0] + spacing * min(found)) if found else None


def _uncovered_from(model: "Model", states: Array, t: Array, drive: Drive | None) -> float | None:
    assert model.coverage is not None
    times = np.unique(t[0] + (t[-1] - t[0]) * _CHECKED)
    rows = np.unique(np.minimum(np.searchsorted(t, times), len(t) - 1))
    dense = len(rows) >= len(_CHECKED) / 2
    times = t[rows] if dense else times
    inputs = np.empty((len(times), 0)) if drive is None else drive.at(times)
    ends = [np.hstack([states[:, i], np.tile(inputs[i], (len(states), 1))]) for i in (0, -1)]
    doubts = sum(model.coverage.doubt(model._domain.nearest(end)) for end in ends)
    found = []
    for run in states[np.argsort(-doubts, kind="stable")[:_MOST_RUNS_CHECKED]]:
        path = run[rows] if dense else model._follow(run[0], times, drive)
        points = np.hstack([model._domain.nearest(np.nan_to_num(path)), inputs])
        found.append(model.coverage.leaves_at(times, points, model.observer.unit))
    return min((time for time in found if time is not None), default=None)
