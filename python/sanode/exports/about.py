"""What every export says of itself. The lines hold users' text, which each writer must escape."""

from sanode._version import __version__
from sanode.data.phrases import counted
from sanode.exports.description import Description, Signal
from sanode.models.reports import Report


def about(model: Description, report: Report) -> list[str]:
    rows = [
        ("time", f"{model.time_name!r}; {_clock(model)}"),
        *((f"state {i}", repr(name)) for i, name in enumerate(model.states)),
        *((f"output {i}", _range(output)) for i, output in enumerate(model.outputs)),
        *((f"input {i}", _input(model, i)) for i in range(len(model.inputs))),
        *_errors(report),
        *(("note", text) for text in report.notes),
        *(("warning", text) for text in report.warnings),
        *(("FAILED", text) for text in report.failures),
    ]
    width = max(len(label) for label, _ in rows)
    title = f"An ODE learned from data, exported by sanode {__version__}. Errors are measured."
    return [title, "", *(f"{label:<{width}}  {text}" for label, text in rows)]


def _clock(model: Description) -> str:
    origin = model.origins[0]
    if model.span is not None:
        windows = counted(len(model.fields), "window")
        return f"the model covers {origin:.12g} to {model.stop_time:.12g} only, in {windows}"
    if model.period is not None:
        return f"the field repeats every {model.period:.12g}, counted from {origin:.12g}"
    return f"the field {'depends' if model.features else 'does not depend'} on it"


def _range(signal: Signal) -> str:
    return f"{signal.name!r}, from {signal.lower:.6g} to {signal.upper:.6g} in training"


def _input(model: Description, i: int) -> str:
    how = {"linear": "interpolated", "hold": "held"}[model.between]
    late = f"; dead time {model.dead_times[i]:.12g}" if model.dead_times[i] else ""
    return f"{_range(model.inputs[i])}; {how} between samples{late}"


def _errors(report: Report) -> list[tuple[str, str]]:
    training = ("training error", f"at most {report.chained_error:.3g}, over whole runs")
    if report.held_out is None:
        return [("held-out error", "not measured, since no data were held out"), training]
    return [*((f"held-out {label}", text) for label, text in report.held_out.rows()), training]
