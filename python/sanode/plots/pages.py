"""One page that answers "can I trust this model?"."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from sanode.data.trajectories import Trajectories
from sanode.models.composite import CompositeModel
from sanode.models.cycle import CycleModel
from sanode.models.field import FieldModel
from sanode.models.model import Model
from sanode.models.system_report import SystemReport
from sanode.plots import verdict
from sanode.plots.all_columns import draw_all_columns
from sanode.plots.branches import branches
from sanode.plots.drawing import outline
from sanode.plots.error_curves import chained_error, error_by_period, window_error
from sanode.plots.evidence import Evidence, evidence_of, latent_of
from sanode.plots.fitted_runs import PANEL_HEIGHT, draw_fitted_runs, panels_of
from sanode.plots.lead_times import error_by_lead
from sanode.plots.lettering import as_plain_text, wrapped
from sanode.plots.residuals import draw_residuals, residuals_of
from sanode.plots.responses import draw_responses, has_responses
from sanode.plots.spectrum import check_certificate, multipliers
from sanode.plots.state_panels import phase_portrait, prediction
from sanode.plots.style import BLACK, GREEN, PURPLE, TEXT_SIZE, VERMILION, finish, new_figure
from sanode.proofs.certificate import Certificate

# Lengths are in inches.
_WIDTH, _MARGIN, _INDENT = 11.0, 0.15, 1.05
_HEADLINE, _LINE = 0.5, 0.185
_RESIDUAL_ROW, _RESPONSE_ROW = 2.0, 2.3
_DIAGNOSIS, _LEAD_ROW, _ERROR_ROW, _INPUT_ROW = 4.1, 3.0, 1.9, 0.7
_MOST_COLUMNS, _MOST_INPUTS = 10, 4
# A run with more periods than this is shown by its two ends.
_MOST_PERIODS, _PERIODS_AT_EACH_END = 45, 5
_COLOURS = {"Proved": GREEN, "Failed": VERMILION, "Warning": VERMILION, "Not proved": VERMILION}


def page(
    model: Model, data: Trajectories | None = None, *, certificate: Certificate | None = None
) -> Figure:
    """The verdict in words, the data against the prediction, and the panels for the strategy.

    Without `data`, the model is judged on the samples that it kept from training. The figure
    belongs to no pyplot window: write it with `save_figure`.
    """
    evidence, model = evidence_of(model, data), latent_of(model)
    if certificate is not None:
        check_certificate(model, certificate)
    columns = _shown_columns(evidence)
    remarks = verdict.remarks(evidence, certificate)
    if isinstance(model.report, SystemReport):
        if len(panels_of(evidence)[0]) < len(evidence.t) * len(model.names):
            remarks.append(("Note", "Only the first runs and columns are shown."))
    elif len(columns) < len(model.names):
        note = f"Of {len(model.names)} columns, the {len(columns)} that fit worst are shown."
        remarks.append(("Note", note))
    ems = (_WIDTH - _INDENT - _MARGIN) * 72 / TEXT_SIZE
    remarks = [(label, wrapped(text, ems, 4)) for label, text in remarks]

    lines = sum(text.count("\n") + 1 for _, text in remarks)
    if isinstance(model.report, SystemReport):
        return _page_of_runs(evidence, remarks, _HEADLINE + _LINE * (lines + 0.5))
    row = max(2.0 / len(columns) ** 0.7, 0.75)
    inputs = range(min(len(model.input_names), _MOST_INPUTS) * _has_varying_inputs(model))
    heights = [_HEADLINE + _LINE * (lines + 0.5), 1.0 + row * len(columns), _DIAGNOSIS]
    if isinstance(model, FieldModel):
        heights[2] = _ERROR_ROW + _INPUT_ROW * len(inputs)
    upper_rows = [(_draw_lead_row, _LEAD_ROW)] * bool(model.report.held_out or evidence.score)
    upper_rows += [(draw_residuals, _RESIDUAL_ROW)] * bool(residuals_of(evidence))
    upper_rows += [(draw_responses, _RESPONSE_ROW)] * has_responses(evidence)
    upper_rows += [(draw_all_columns, _LEAD_ROW)] * (evidence.wide is not None)
    parts = [heights[0], *(height for _, height in upper_rows), sum(heights[1:])]
    figure = new_figure(_WIDTH, sum(parts))
    places = figure.add_gridspec(len(parts), height_ratios=parts)
    header, *top, body = (figure.add_subfigure(places[i]) for i in range(len(parts)))
    _write_header(header, heights[0], verdict.headline(evidence), remarks)
    for (draw, _), place in zip(upper_rows, top, strict=True):
        draw(place, evidence)
    if isinstance(model, CycleModel):
        sides = len(_spans(evidence))
        series, diagnosis = body.subfigures(2, height_ratios=heights[1:], squeeze=False)[:, 0]
        _draw_series(series.subplots(len(columns), sides, squeeze=False), evidence, columns)
        left, middle, right = diagnosis.subfigures(1, 3, width_ratios=[1, 0.92, 1.08])
        phase_portrait(left.subplots(), model, evidence)
        multipliers(middle.subplots(), model, certificate=certificate)
        has_period = model.report.period or model.report.data_period
        (error_by_period if has_period else chained_error)(right.subplots(), model, evidence)
    elif isinstance(model, FieldModel):
        ratios = [row] * len(columns) + [_INPUT_ROW] * len(inputs) + [_ERROR_ROW - 0.5]
        grid = body.subplots(len(ratios), height_ratios=ratios, squeeze=False)
        _draw_series(grid[: len(columns)], evidence, columns)
        times, u = evidence.signals[evidence.worst_run]
        for m in inputs:
            ax = grid[len(columns) + m, 0]
            ax.plot(*outline(times - evidence.origin, u[:, m]), color=PURPLE, linewidth=0.8)
            _label_row(ax, "", "", f"input {model.input_names[m]}", 0)
        chained_error(grid[-1, 0], model, evidence)
        for ax in grid[:-1, 0]:
            ax.set_xlim(grid[0, 0].get_xlim())
            ax.set_xlabel("")
    elif isinstance(model, CompositeModel):
        ratios = [row] * len(columns) + [1.35, 1.35]
        grid = body.subplots(len(ratios), height_ratios=ratios, squeeze=False)
        _draw_series(grid[:-2], evidence, columns)
        window_error(grid[-2, 0], model, evidence)
        chained_error(grid[-1, 0], model, evidence)
        for ax in grid[:-1, 0]:
            ax.set_xlim(grid[-1, 0].get_xlim())
            ax.set_xlabel("")
    return figure


def _page_of_runs(evidence: Evidence, remarks: list[verdict.Remark], top: float) -> Figure:
    panels, across = panels_of(evidence)
    heights = [top, PANEL_HEIGHT * -(-len(panels) // across) + 0.4]
    figure = new_figure(_WIDTH, sum(heights))
    header, body = figure.subfigures(2, height_ratios=heights, squeeze=False)[:, 0]
    _write_header(header, top, verdict.headline(evidence), remarks)
    draw_fitted_runs(body, evidence)
    return figure


def _has_varying_inputs(model: Model) -> bool:
    return isinstance(model, FieldModel) and model.report.between is not None


def _draw_lead_row(row: SubFigure, evidence: Evidence) -> None:
    """The error by lead time, and beside it what else there is to see of a field."""
    model = evidence.model
    has_parameters = bool(model.input_names) and not _has_varying_inputs(model)
    if not isinstance(model, FieldModel) or not (has_parameters or len(model.names) > 1):
        error_by_lead(row.subplots(), model, evidence)
        return
    halves = row.subfigures(1, 2, width_ratios=[1.3, 1], squeeze=False)[0]
    left, right = (half.subplots() for half in halves)
    error_by_lead(left, model, evidence)
    if has_parameters:
        branches(right, model)
    else:
        phase_portrait(right, model, evidence)


def _shown_columns(evidence: Evidence) -> list[int]:
    own = slice(len(evidence.model.names))
    x, predicted = (runs[evidence.worst_run][:, own] for runs in (evidence.x, evidence.chained))
    with np.errstate(all="ignore"):
        misfit = np.nan_to_num(np.abs(predicted - x) / np.ptp(x, axis=0)).max(axis=0)
    return sorted(np.argsort(-misfit, kind="stable")[:_MOST_COLUMNS].tolist())


def _write_header(
    header: SubFigure, height: float, headline: str, remarks: list[verdict.Remark]
) -> None:
    def write(left: float, down: float, text: str, size: float, colour: str, bold: bool) -> None:
        place = (left / _WIDTH, 1 - down / height)
        weight = "bold" if bold else "normal"
        as_plain_text(header.text(*place, text, fontsize=size, color=colour, fontweight=weight))

    write(_MARGIN, 0.33, headline, 13, BLACK, True)
    down = _HEADLINE + 0.1
    for label, text in remarks:
        write(_MARGIN, down, label, TEXT_SIZE, _COLOURS.get(label, BLACK), True)
        for line in text.split("\n"):
            write(_INDENT, down, line, TEXT_SIZE, BLACK, False)
            down += _LINE


def _spans(evidence: Evidence) -> dict[str, tuple[float, float]]:
    """The stretches of time that are shown side by side, by their titles."""
    model, t = evidence.model, evidence.t[evidence.worst_run]
    which = f": run {evidence.worst_run}, the worst of {len(evidence.t)}" * (len(evidence.t) > 1)
    spans = {f"Data and prediction{which}": (t[0], t[-1])}
    if isinstance(model, CycleModel) and t[-1] - t[0] > _MOST_PERIODS * model.period:
        length, periods = _PERIODS_AT_EACH_END * model.period, (t[-1] - t[0]) / model.period
        spans = {
            f"The first {_PERIODS_AT_EACH_END} periods{which}": (t[0], t[0] + length),
            f"The last {_PERIODS_AT_EACH_END} of {periods:.0f} periods": (t[-1] - length, t[-1]),
        }
    return spans


def _draw_series(grid: np.ndarray, evidence: Evidence, columns: list[int]) -> None:
    model, spans = evidence.model, _spans(evidence)
    for row, column in enumerate(columns):
        for side, (title, span) in enumerate(spans.items()):
            ax = grid[row, side]
            prediction(ax, model, evidence, column=column, span=span)
            is_last = row == len(columns) - 1
            name, time = "" if side else model.names[column], evidence.time_label * is_last
            _label_row(ax, "" if row else title, time, name, 0 if row else 4)
            ax.tick_params(labelbottom=is_last, labelleft=not side)
    grid[0, 0].figure.align_ylabels(grid[:, 0])


def _label_row(ax: Axes, title: str, time: str, name: str, legend_columns: int) -> None:
    finish(ax, title, time, wrapped(name, 11, 3), legend_columns=legend_columns)
    # Upright names need no height, of which a page of ten columns has little.
    ax.yaxis.label.set(rotation=0, ha="right", va="center")
    ax.yaxis.labelpad = 9
    ax.locator_params(axis="y", nbins=3)
