"""Panels of errors. Each is the Euclidean distance to the data, in the data's units."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullFormatter

from sanode.checks import Array
from sanode.data.trajectories import Trajectories
from sanode.errors import InputError
from sanode.models.composite import CompositeModel
from sanode.models.cycle import CycleModel
from sanode.models.model import Model
from sanode.plots.drawing import joined, mark_tolerance, outline, shade_uncovered
from sanode.plots.evidence import Evidence, evidence_of, latent_of
from sanode.plots.style import BLUE, GREY, ORANGE, VERMILION, finish

_MOST_MARKERS = 40
_MOST_SWITCH_LINES = 60
_LARGEST_SHOWN = 1e100


def error_by_period(
    ax: Axes, model: CycleModel, data: Trajectories | Evidence | None = None
) -> None:
    """The largest error of any run in each period since its start: running free, and restarted."""
    evidence, model = evidence_of(model, data), latent_of(model)
    if not isinstance(model, CycleModel):
        raise InputError("This model has windows and no period. Draw it with window_error.")
    # The sample that ends a period belongs to it.
    laps = [np.ceil((t - t[0]) / model.period - 0.01).clip(1) for t in evidence.t]
    periods, lap = np.unique(np.concatenate(laps), return_inverse=True)
    marker = "o" if len(periods) <= _MOST_MARKERS else ""
    curves = []
    for reset, colour, label in (
        (False, BLUE, "running free"),
        (True, ORANGE, "restarted each period"),
    ):
        largest = np.zeros(len(periods))
        np.maximum.at(largest, lap, np.concatenate(evidence.errors(reset=reset)))
        look = {"markersize": 3 if reset else 5, "linewidth": 1.2}
        ax.plot(*outline(periods, largest), color=colour, marker=marker, label=label, **look)  # type: ignore[arg-type]
        curves.append(largest)
    mark_tolerance(ax, model.report.tolerance)
    _mark_overflow(ax, periods, curves[0])
    set_log_scale(ax, np.concatenate(curves), model.report.tolerance)
    ax.set_xlim(0.5 - 0.02 * periods[-1], 0.5 + 1.02 * periods[-1])
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
    finish(ax, "Error by period", "period", "largest error (measured)", legend_columns=2)


def window_error(
    ax: Axes, model: CompositeModel, data: Trajectories | Evidence | None = None
) -> None:
    """The sawtooth: each run's error when it restarts from the data at every switch.

    If there are no data, and the model did not keep the samples at its switches, the largest error
    that training measured in each window is drawn instead.
    """
    evidence, model = evidence_of(model, data), latent_of(model)
    if not isinstance(model, CompositeModel):
        raise InputError("This model has a cycle and no windows. Draw it with error_by_period.")
    switches, tolerance = model.starts[1:], model.report.tolerance
    if evidence.lacks_switches:
        t = np.append(model.starts, model.end) - evidence.origin
        errors = np.array([*(window.error for window in model.report.windows), 0])
        ax.plot(t, errors, drawstyle="steps-post", color=ORANGE, label="each window's, in training")
    else:
        runs = zip(evidence.t, evidence.errors(reset=True), strict=True)
        t, errors = _draw_runs(ax, evidence, [_with_drops(*run, switches) for run in runs], ORANGE)
    mark_tolerance(ax, tolerance)
    if len(switches):
        height = 1 if len(switches) <= _MOST_SWITCH_LINES else 0.04
        look = {"colors": GREY, "linewidth": 0.7, "linestyles": ":" if height == 1 else "-"}
        placed = {"transform": ax.get_xaxis_transform(), "zorder": 3, "label": "switch"}
        ax.vlines(switches - evidence.origin, 1 - height, 1, **look, **placed)  # type: ignore[arg-type]
    _mark_overflow(ax, t, errors)
    ax.set_ylim(0, 1.12 * errors[errors < _LARGEST_SHOWN].max(initial=tolerance))
    _finish_in_time(ax, evidence, "Error, restarted from the data at each switch")


def chained_error(ax: Axes, model: Model, data: Trajectories | Evidence | None = None) -> None:
    """Each run's error when it is predicted from its first sample alone, as `predict` does."""
    evidence = evidence_of(model, data)
    runs = list(zip(evidence.t, evidence.errors(reset=False), strict=True))
    t, errors = _draw_runs(ax, evidence, runs, BLUE)
    # A field's tolerance is mostly a default that it never aimed at.
    tolerance = None if model.strategy == "field" else model.report.tolerance
    mark_tolerance(ax, tolerance)
    _mark_overflow(ax, t, errors)
    set_log_scale(ax, errors, tolerance)
    _finish_in_time(ax, evidence, "Chained error, with no restarts")


def _with_drops(t: Array, errors: Array, switches: Array) -> tuple[Array, Array]:
    """A sample at a switch has the left limit, and then the restart takes the error to zero."""
    rows = np.flatnonzero(np.isin(t, switches))
    return np.insert(t, rows + 1, t[rows]), np.insert(errors, rows + 1, 0)


def _draw_runs(
    ax: Axes, evidence: Evidence, runs: list[tuple[Array, Array]], colour: str
) -> tuple[Array, Array]:
    """Runs with the same times are drawn as their largest error, and others one by one."""
    label = "error" if len(runs) == 1 else f"each of {len(runs)} runs"
    if len(runs) > 1 and all(np.array_equal(t, runs[0][0]) for t, _ in runs):
        label = f"largest of {len(runs)} runs"
        runs = [(runs[0][0], np.max([errors for _, errors in runs], axis=0))]
    most = max(4000 // len(runs), 200)
    t, errors = joined(outline(t - evidence.origin, errors, most) for t, errors in runs)
    ax.plot(t, errors, color=colour, linewidth=1.1 if len(runs) == 1 else 0.7, label=label)
    return t, errors


def _mark_overflow(ax: Axes, x: Array, errors: Array) -> None:
    lost = x[errors >= _LARGEST_SHOWN]
    if lost.size:
        ax.axvline(lost.min(), color=VERMILION, linewidth=1.5, label="it diverges")


def set_log_scale(ax: Axes, errors: Array, tolerance: float | None) -> None:
    """Whole decades, and at most ten below the largest error."""
    shown = np.append(errors[(errors > 0) & (errors < _LARGEST_SHOWN)], tolerance or [])
    decades = np.log10(shown) if shown.size else np.zeros(1)
    top = np.ceil(decades.max() + 0.05)
    bottom = np.floor(max(decades.min() - 0.05, min(top - 10, decades[-1] - 1)))
    ax.set_ylim(10**bottom, 10**top)
    ax.set_yscale("log", nonpositive="mask")
    ax.yaxis.set_minor_formatter(NullFormatter())
    ax.grid(axis="y", color=GREY, alpha=0.25, linewidth=0.6)


def _finish_in_time(ax: Axes, evidence: Evidence, title: str) -> None:
    shade_uncovered(ax, evidence)
    start, end = np.array(evidence.span) - evidence.origin
    ax.set_xlim(start - 0.01 * (end - start), end + 0.01 * (end - start))
    finish(ax, title, evidence.time_label, "error (measured)", legend_columns=4)
