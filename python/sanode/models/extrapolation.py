"""The warning that a prediction has left what the training data determine."""

from typing import TYPE_CHECKING

import numpy as np

from sanode import checks
from sanode.checks import Array
from sanode.network.drive import Drive

if TYPE_CHECKING:
    from sanode.models.model import Model

# Paths are checked against the data's coverage at these shares of their span.
_CHECKED = np.union1d(np.geomspace(1e-4, 1, 80), np.linspace(0, 1, 120))
_MOST_RUNS_CHECKED = 24


def check_coverage(
    model: "Model", states: Array, columns: Array, t: Array, drive: Drive | None
) -> None:
    if model.coverage is None or len(t) < 2:
        return
    times = np.unique(t[0] + (t[-1] - t[0]) * _CHECKED)
    rows = np.unique(np.minimum(np.searchsorted(t, times), len(t) - 1))
    dense = len(rows) >= len(_CHECKED) / 2
    times = t[rows] if dense else times
    inputs = np.empty((len(times), 0)) if drive is None else drive.at(times)
    ends = [np.hstack([states[:, i], np.tile(inputs[i], (len(states), 1))]) for i in (0, -1)]
    doubts = sum(map(model.coverage.doubt, ends))
    found = []
    for run in states[np.argsort(-doubts, kind="stable")[:_MOST_RUNS_CHECKED]]:
        path = run[rows] if dense else model._follow(run[0], times, drive)
        points = np.hstack([np.nan_to_num(path), inputs])
        found.append(model.coverage.leaves_at(times, points, model.observer.unit))
    if left := [time for time in found if time is not None]:
        checks.warn(
            f"From t = {min(left):.6g} on, do not trust the prediction: it has gone where the "
            "training data do not determine the field. Train on runs that go there too.",
        )
