"""For a fit of the user's equations: each run's samples, its fitted curve and its residuals."""

import numpy as np
from matplotlib.figure import SubFigure

from sanode.checks import Array
from sanode.models.field import FieldModel
from sanode.models.system_report import SystemReport
from sanode.plots.drawing import outline
from sanode.plots.evidence import Evidence
from sanode.plots.lettering import shortened
from sanode.plots.style import BLACK, BLUE, GREY, finish

PANEL_HEIGHT = 2.6
_MOST_PANELS, _ACROSS, _CURVE_POINTS = 24, 4, 400
# Times that span this ratio in even steps of their logarithm are drawn that way.
_DECADES = 1e3


def panels_of(evidence: Evidence) -> tuple[list[tuple[int, int]], int]:
    """The run and the column of each panel that is shown, and the number of panels in a row."""
    runs, columns = len(evidence.t), len(evidence.model.names)
    panels = [(run, j) for run in range(runs) for j in range(columns)][:_MOST_PANELS]
    across = columns if runs > 1 and 1 < columns <= _ACROSS else min(len(panels), _ACROSS)
    return panels, across


def draw_fitted_runs(body: SubFigure, evidence: Evidence) -> None:
    model, (panels, across) = evidence.model, panels_of(evidence)
    rows = -(-len(panels) // across)
    grid = body.subplots(2 * rows, across, height_ratios=[2.4, 1] * rows, squeeze=False)
    curves = {run: _curve(evidence, run) for run in dict(panels)}
    for k in range(rows * across):
        top, bottom = grid[2 * (k // across) : 2 * (k // across) + 2, k % across]
        if k >= len(panels):
            top.remove()
            bottom.remove()
            continue
        run, j = panels[k]
        (t, x), (times, fitted) = _samples(evidence, run), curves[run]
        residuals = x[:, j] - fitted[times.searchsorted(t), j]
        size = 3.5 if len(t) < 100 else 1.5
        top.plot(*outline(t, x[:, j]), "o", color=BLACK, markersize=size, label="data")
        top.plot(*outline(times, fitted[:, j]), color=BLUE, linewidth=1.2, label="fit")
        bottom.axhline(0, color=GREY, linewidth=0.8)
        bottom.plot(*outline(t, residuals), "o", color=BLACK, markersize=size)
        bottom.sharex(top)
        if _is_logarithmic(t):
            top.set_xscale("log")
        title = f"Run {run}" * (len(evidence.t) > 1)
        finish(top, title, "", shortened(model.names[j], 10), legend_columns=2 * (k == 0))
        finish(bottom, "", model.time_name, "residual", legend_columns=0)
        top.tick_params(labelbottom=False)


def _samples(evidence: Evidence, run: int) -> tuple[Array, Array]:
    return evidence.given.measured[run] if evidence.given else (evidence.t[run], evidence.x[run])


def _is_logarithmic(t: Array) -> bool:
    return bool(t[0] > 0 and t[-1] > _DECADES * t[0] and np.median(t) < t[-1] / 20)


def _curve(evidence: Evidence, run: int) -> tuple[Array, Array]:
    """Times that include the samples', and the columns there."""
    model, (t, x) = evidence.model, _samples(evidence, run)
    assert isinstance(model, FieldModel) and isinstance(model.report, SystemReport)
    drive = model._inputs.drive(*evidence.signals[run])
    if model.report.segments > 1:
        # No one solution follows a chaotic run, so the filter keeps it in step.
        states = model.observer.states(model._course(t[0], t[-1], drive), t, x)
        return t, model._shown(states, t, drive)
    spaced = np.geomspace if _is_logarithmic(t) else np.linspace
    times = np.union1d(t, spaced(t[0], t[-1], _CURVE_POINTS)[1:-1])
    states = model._follow(model._first_state(t, x, drive), times, drive)
    return times, model._shown(states, times, drive)
