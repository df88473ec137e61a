"""The pendulum: error growth, the value of the resets, and three sweeps."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullLocator

from sanode.analysis.chaining import predicted_ic_bound
from sanode.models.composite import CompositeModel
from sanode.paper.experiments import composites
from sanode.paper.experiments.findings import Findings, line_fit
from sanode.paper.experiments.protocol import STEP, TOLERANCE, Protocol, Reference, Round, Rounds
from sanode.paper.experiments.side_by_side import over_seeds, together
from sanode.plots.style import BLUE, GREY, ORANGE, VERMILION, finish
from sanode.systems.catalogue import pendulum

_END = 10
_TRAINING_HORIZON = 3.0
_CAP = 15
# The paper's count and error at each horizon, and its count and reach at each tolerance.
_BY_HORIZON = {5: "3, 0.58", 10: "8, 0.58", 15: "15, 0.72", 20: "23, 0.72"}
_BY_TOLERANCE = {1.0: "4, 10", 0.7: "8, 10", 0.5: "12, 10", 0.35: "15, 9.1", 0.25: "15, 9"}


def run(protocol: Protocol) -> Rounds:
    parts = yield from together(
        {"run": over_seeds(protocol, _once), "width": _errors_by_width(protocol)}
    )
    found = parts["run"]
    _widths(found, found.figure.axes[3], protocol.size.widths, parts["width"])
    return found


def _once(protocol: Protocol, seed: int) -> Rounds:
    size, data = protocol.size, _until(protocol, _END)
    jobs: Round = {"composite": protocol.composite(data, _TRAINING_HORIZON, seed)}
    for end in size.horizons:
        jobs["horizon", end] = protocol.composite(_until(protocol, end), _TRAINING_HORIZON, seed)
    for tolerance in size.tolerances:
        limits = {"tolerance": tolerance, "max_windows": _CAP}
        jobs["tolerance", tolerance] = protocol.composite(data, None, seed, **limits)
    models = yield jobs
    baseline = yield {"monolithic": protocol.monolithic(data, models["composite"])}

    found = Findings()
    axes = found.panels(2, 2)
    _growth(found, axes[0], data, models["composite"], baseline["monolithic"])
    _horizons(found, axes[1], {end: models["horizon", end] for end in size.horizons})
    _tolerances(found, axes[2], {value: models["tolerance", value] for value in size.tolerances})
    return found


def _errors_by_width(protocol: Protocol) -> Rounds:
    widths, seeds = protocol.size.widths, protocol.seeds(protocol.size.width_seeds)
    end = protocol.choice("mpc", "width_window")
    data, whole = _until(protocol, end), round(end / STEP)
    models = yield {
        (width, seed): protocol.composite(data, None, seed, min_window=whole, width=width)
        for width in widths
        for seed in seeds
    }
    return np.array([[models[width, seed].report.error for seed in seeds] for width in widths])


def _until(protocol: Protocol, end: float) -> Reference:
    return protocol.from_grid("pendulum", half_side=2, end=end)


def _growth(
    found: Findings, ax: Axes, data: Reference, model: CompositeModel, baseline: CompositeModel
) -> None:
    errors = {
        "monolithic": composites.error_curve(baseline, data, reset=True),
        "predicted-IC": composites.error_curve(model, data, reset=False),
        "data-IC": composites.error_curve(model, data, reset=True),
    }
    # The growth phase lasts until the error first comes within a tenth of its peak.
    rising = slice(1, int(np.argmax(errors["monolithic"] >= 0.9 * errors["monolithic"].max())) + 1)
    rate, intercept, correlation = line_fit(data.t[rising], np.log(errors["monolithic"][rising]))
    report, bound = model.report, predicted_ic_bound(model, pendulum())
    found.values |= {
        "composite": report.to_dict(),
        "monolithic": baseline.report.to_dict(),
        "t": data.t,
        "errors": errors,
        "monolithic_growth": {"rate": rate, "correlation": correlation},
        "predicted_ic_bound": bound.to_dict(),
    }
    found.row("data-IC error at T = 10, tolerance 0.5", "0.583", report.error)
    found.row("predicted-IC error", "3.74", report.chained_error)
    found.row("both, of the exact flow", "", report.flow_error, report.flow_chained_error)
    found.row("monolithic error", "", baseline.report.error)
    found.row("monolithic growth rate, correlation", "0.39, 0.88", rate, correlation)
    found.row("Lipschitz bound", "29", bound.lipschitz)
    found.row("log₁₀ of the predicted-IC bound", "89", bound.log10)
    composites.claim_contrast(found, model, baseline)
    found.claim(
        "The monolithic error grows exponentially (correlation over 0.8)", correlation > 0.8
    )
    drifts = report.chained_error > 2 * TOLERANCE and np.log10(report.chained_error) < bound.log10
    found.claim("Without resets the error is over twice the tolerance, and under its bound", drifts)

    for (name, curve), colour in zip(errors.items(), (VERMILION, ORANGE, BLUE), strict=True):
        ax.semilogy(data.t[1:], curve[1:], color=colour, label=name)
    guide = np.exp(intercept + rate * data.t[rising])
    ax.semilogy(data.t[rising], guide, ":", color=VERMILION, label=f"exp({rate:.2f} t)")
    composites.mark_tolerance(ax)
    finish(ax, "Pendulum: largest error over the runs", "t", "error")


def _horizons(found: Findings, ax: Axes, models: dict[int, CompositeModel]) -> None:
    ends, counts = np.array(list(models)), [len(model.fields) for model in models.values()]
    meshes = [model.report.mesh for model in models.values()]
    slope, intercept, correlation = line_fit(ends, counts)
    fit = {"slope": slope, "intercept": intercept, "correlation": correlation}
    found.values["horizon_sweep"] = {"fit": fit, "runs": _reports("horizon", models)}
    for end, model in models.items():
        paper = _BY_HORIZON.get(end, "")
        found.row(f"windows and error at T = {end}", paper, len(model.fields), model.report.error)
    found.row("slope of windows against T, correlation", "1.34, 0.995", slope, correlation)
    found.row("mesh at each T", "3 at all", *meshes)
    found.claim("The window count is about linear in T (correlation over 0.98)", correlation > 0.98)
    near = all(map(composites.is_near, models.values()))
    found.claim("At every T the composite stays within 1.5 times the tolerance", near)

    ax.plot(ends, counts, "o", color=BLUE, label="measured")
    ax.plot(ends, slope * ends + intercept, "--", color=GREY, label=f"slope {slope:.2f}")
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    finish(ax, "Windows against the horizon", "horizon T", "windows")


def _tolerances(found: Findings, ax: Axes, models: dict[float, CompositeModel]) -> None:
    tolerances = np.array(list(models))
    counts = np.array([len(model.fields) for model in models.values()])
    capped = np.array([model.report.uncovered is not None for model in models.values()])
    found.values["tolerance_sweep"] = {"cap": _CAP, "runs": _reports("tolerance", models)}
    for tolerance, model in models.items():
        paper = _BY_TOLERANCE.get(tolerance, "")
        found.row(
            f"windows and their end at tolerance {tolerance:g}", paper, len(model.fields), model.end
        )
    rises = (np.diff(counts) >= 0).all() and counts[-1] > counts[0]
    found.claim("The window count rises as the tolerance falls", rises)
    found.claim("At the smallest tolerance the cap leaves the horizon uncovered", capped[-1])

    ax.plot(tolerances, counts, "o-", color=BLUE, label="measured")
    if capped.any():
        ax.plot(tolerances[capped], counts[capped], "s", color=VERMILION, label="horizon uncovered")
    ax.axhline(_CAP, color=GREY, linestyle=":", label="cap")
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    finish(ax, "Windows against the tolerance", "tolerance", "windows")


def _widths(found: Findings, ax: Axes, widths: tuple[int, ...], errors: np.ndarray) -> None:
    slope, intercept, correlation = line_fit(np.log(widths), np.log(errors).mean(axis=1))
    fit = {"slope": slope, "correlation": correlation}
    found.values["width_sweep"] = {"fit": fit, "widths": widths, "errors_by_seed": errors}
    found.row("log-log slope of error against width, correlation", "-0.75, -0.97", *fit.values())
    found.claim("The error falls at least as fast as 1/√width", slope <= -0.5)

    ax.loglog(
        np.repeat(widths, errors.shape[1]), errors.ravel(), "o", color=BLUE, label="each seed"
    )
    guide = np.exp(intercept + slope * np.log(widths))
    ax.loglog(widths, guide, "--", color=GREY, label=f"slope {slope:.2f}")
    ax.set_xticks(widths, map(str, widths))
    ax.xaxis.set_minor_locator(NullLocator())
    finish(ax, "Error of one window against its width", "width", "error")


def _reports(name: str, models: dict[Any, CompositeModel]) -> list[dict[str, Any]]:
    return [{name: value, **model.report.to_dict()} for value, model in models.items()]
