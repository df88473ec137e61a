"""Panels of states: data against prediction, and the phase portrait."""

import numpy as np
from matplotlib.axes import Axes

from sanode.checks import Array, finite_array, whole_number
from sanode.data.trajectories import Trajectories
from sanode.errors import InputError
from sanode.models.cycle import CycleModel
from sanode.models.model import Model
from sanode.plots.drawing import joined, limits_near, outline, shade_uncovered
from sanode.plots.evidence import BAND_LEVEL, Evidence, evidence_of, latent_of
from sanode.plots.lettering import wrapped
from sanode.plots.style import BLACK, BLUE, GREY, ORANGE, finish

_SMOOTH_POINTS = 1500
_MOST_DOTS, _MOST_BAND_POINTS = 700, 4000
_MOST_PORTRAIT_POINTS = 20_000
_LABEL_EMS = 19


def prediction(
    ax: Axes,
    model: Model,
    data: Trajectories | Evidence | None = None,
    *,
    column: int | str = 0,
    run: int | None = None,
    span: tuple[float, float] | None = None,
) -> None:
    """One column of one run, and its prediction from the run's first sample alone.

    By default the run is the one that is predicted worst. `span` is the stretch of time to show.
    """
    evidence, model = evidence_of(model, data), latent_of(model)
    index = evidence.index_of(column)
    last = len(evidence.t) - 1
    run = evidence.worst_run if run is None else whole_number("run", run, least=0, most=last)
    t, x, origin = evidence.t[run], evidence.x[run][:, index], evidence.origin
    start, end = (t[0], t[-1]) if span is None else _checked_span(span, t)
    shown = slice(max(int(t.searchsorted(start)) - 1, 0), int(t.searchsorted(end)) + 1)

    samples = outline(t[shown] - origin, x[shown])
    if len(t[shown]) <= _MOST_DOTS:
        ax.plot(*samples, "o", color=GREY, markersize=3.5, markeredgewidth=0, label="data")
    else:
        ax.plot(*samples, color=GREY, linewidth=2.4, alpha=0.7, label="data")
    if model.strategy == "mpc" and not evidence.lacks_switches:
        restarted = outline(t[shown] - origin, evidence.restarted[run][shown, index])
        ax.plot(*restarted, color=ORANGE, linewidth=0.9, label="model, restarted at each switch")
    times, states = _smooth_prediction(evidence, run, shown)
    predicted = outline(times - origin, states[:, index])
    first = "few samples" if getattr(model, "hidden", 0) else "sample"
    ax.plot(*predicted, color=BLUE, linewidth=1, label=f"model, from the first {first} alone")
    if index < len(model.names) and (band := evidence.band(run)) is not None:
        _draw_band(ax, band[0] - origin, band[1][:, index], band[2][:, index])
    shade_uncovered(ax, evidence)

    margin = 0.01 * (end - start)
    ax.set_xlim(start - origin - margin, end - origin + margin)
    ax.set_ylim(limits_near(x, evidence.chained[run][:, index]))
    name = wrapped(evidence.state_names[index], _LABEL_EMS, 2)
    which = f": run {run}, of {last + 1} runs" if last else ""
    finish(ax, f"Data and prediction{which}", evidence.time_label, name, legend_columns=2)


def phase_portrait(
    ax: Axes,
    model: Model,
    data: Trajectories | Evidence | None = None,
    *,
    columns: tuple[int | str, int | str] | None = None,
) -> None:
    """The data in the plane of two columns, with the model's cycle, or its run if it has none.

    A state of one component is drawn against its phase, or against time if there is no period.
    """
    evidence, model = evidence_of(model, data), latent_of(model)
    if len(model.names) == 1 and not isinstance(model, CycleModel):
        prediction(ax, model, evidence)
        return
    first, second = _plane(evidence, columns)
    names = evidence.state_names

    def projected(t: Array, x: Array) -> tuple[Array, Array]:
        if isinstance(model, CycleModel) and first == second:
            return (t - model.starts[0]) / model.period % 1, x[:, second]
        return x[:, first], x[:, second]

    runs = map(projected, evidence.t, evidence.x)
    every = -(-sum(map(len, evidence.t)) // _MOST_PORTRAIT_POINTS)
    across, up = (part[::every] for part in joined(runs))
    size = 3.5 if len(up) <= _MOST_DOTS else 2
    dots = {"markersize": size, "markeredgewidth": 0, "rasterized": len(up) > 5 * _MOST_DOTS}
    ax.plot(across, up, "o", color=GREY, label="data", **dots)  # type: ignore[arg-type]

    if isinstance(model, CycleModel) and model.report.period is not None:
        t = model.starts[0] + np.linspace(0, model.period, _SMOOTH_POINTS)
        curve = projected(t, evidence.replay(t, model.point[None], reset=False))
        label = "the model's cycle"
    else:
        curve = projected(*_smooth_prediction(evidence, evidence.worst_run, slice(None)))
        label = "the model's run"
    if first == second:
        curve = curve[0], np.where(np.diff(curve[0], prepend=0) < 0, np.nan, curve[1])
    ax.plot(*curve, color=BLUE if label.endswith("cycle") else BLACK, linewidth=1.2, label=label)

    ax.set_xlim(limits_near(across[np.isfinite(across)], curve[0]))
    ax.set_ylim(limits_near(up[np.isfinite(up)], curve[1]))
    xlabel = "phase, in periods" if first == second else wrapped(names[first], _LABEL_EMS, 2)
    finish(ax, "Phase portrait", xlabel, wrapped(names[second], _LABEL_EMS, 2))


def _draw_band(ax: Axes, t: Array, lower: Array, upper: Array) -> None:
    """Of a long run, the envelope over short blocks of rows."""
    firsts = np.arange(0, len(t), -(-len(t) // _MOST_BAND_POINTS))
    ends = np.minimum.reduceat(lower, firsts), np.maximum.reduceat(upper, firsts)
    label = f"{100 * BAND_LEVEL:.0f} % prediction interval"
    ax.fill_between(t[firsts], *ends, color=BLUE, alpha=0.2, linewidth=0, label=label)


def _checked_span(span: tuple[float, float], t: Array) -> tuple[float, float]:
    ends = finite_array("span", span)
    if ends.shape != (2,) or max(ends[0], t[0]) >= min(ends[1], t[-1]):
        raise InputError(
            f"span must be a first and a last time that overlap the run's, {t[0]:.12g} to "
            f"{t[-1]:.12g}, not {span!r}."
        )
    return float(ends[0]), float(ends[1])


def _smooth_prediction(evidence: Evidence, run: int, rows: slice) -> tuple[Array, Array]:
    """The chained prediction at these rows, and between them if they are few."""
    t, states = evidence.t[run][rows], evidence.chained[run][rows]
    known = np.isfinite(states).all(axis=1)
    if len(t) >= _SMOOTH_POINTS or known.sum() < 2 or not evidence.starts_from_one_sample:
        return t, states
    times = np.union1d(t[known], np.linspace(t[known][0], t[known][-1], _SMOOTH_POINTS))
    start = np.tile(states[known][0], (len(times), 1))
    return times, evidence.replay(times, start, reset=False)


def _plane(evidence: Evidence, columns: tuple[int | str, int | str] | None) -> tuple[int, int]:
    if columns is not None:
        pair = [] if isinstance(columns, str | int) else list(map(evidence.index_of, columns))
        if len(pair) != 2 or pair[0] == pair[1]:
            raise InputError(f"columns must be two different columns, not {columns!r}.")
        return pair[0], pair[1]
    if evidence.model.dim == 1:
        return 0, 0
    # The first column, and the next one that does not merely follow it.
    x = evidence.model.record.x
    with np.errstate(all="ignore"):
        likeness = np.nan_to_num(np.abs(np.asarray(np.corrcoef(x.T))[0, 1:]), nan=1)
    return 0, 1 + int(np.argmin(np.maximum(likeness, 0.7)))
