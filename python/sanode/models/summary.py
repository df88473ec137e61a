"""A model in a few lines: what it is, how far to trust it, and what to do next."""

from collections.abc import Sequence
from typing import Protocol

from sanode.data.phrases import counted, listed
from sanode.models.reports import CompositeReport, CycleReport, FieldReport, Report
from sanode.models.system_report import SystemReport
from sanode.text import Row, summary

_NAMES_SHOWN, _NAME_LENGTH, _REMARKS_SHOWN = 4, 24, 2


class Described(Protocol):
    """What a summary reads of a model."""

    @property
    def names(self) -> tuple[str, ...]: ...
    @property
    def input_names(self) -> tuple[str, ...]: ...
    @property
    def report(self) -> Report: ...


def summary_of(model: Described, steps: Sequence[str] | None = None) -> str:
    """`steps` are what to do next, a line each. By default they are calls in Python."""
    report = model.report
    steps = _python_steps(model) if steps is None else steps
    rows = [("verdict", report.verdict_text()), *_remarks("FAILED", report.failures)]
    rows += [*report.comparison_rows(), *_remarks("warning", report.warnings)]
    if latent := getattr(model, "latent", None):
        rows.append(("reduced to", counted(len(latent.names), "principal component")))
    rows += _nature(report)
    law: list[str] = getattr(model, "_short_law", list)()
    if not isinstance(report, SystemReport):
        rows += [("" if k else "equations", line) for k, line in enumerate(law)]
    if report.held_out is None:
        rows.append(("training error", _training_error(report)))
    rows += [("" if k else "next", step) for k, step in enumerate(steps)]
    driven = f", driven by {_names(model.input_names, 'input')}" * bool(model.input_names)
    return summary(f"Model of {_names(model.names, 'column')}{driven} (measured)", rows)


def has_cycle_to_prove(model: Described) -> bool:
    report = model.report
    if not isinstance(report, CycleReport):
        return False
    return (
        report.stable and report.encoding != "linear" and report.recipe.get("activation") != "relu"
    )


def _nature(report: Report) -> list[Row]:
    if isinstance(report, SystemReport):
        return report.findings(_NAMES_SHOWN)
    if isinstance(report, FieldReport):
        hidden = f"; {counted(report.hidden, 'hidden state')}" * bool(report.hidden)
        return [("field", f"{report.form}{hidden}")]
    if isinstance(report, CompositeReport):
        span = f"from {report.windows[0].start:.12g} to {report.windows[-1].end:.12g}"
        return [("windows", f"{len(report.windows)}, {span}; it predicts only within that span")]
    assert isinstance(report, CycleReport)
    if report.period is None:
        return [("cycle", "none found")]
    cycle = f"{'stable' if report.stable else 'unstable'}, period {report.period:.6g}"
    if not report.multipliers:
        return [("cycle", cycle)]
    return [("cycle", f"{cycle}; spectral radius {report.contraction_text()}")]


def _training_error(report: Report) -> str:
    error = f"at most {report.chained_error:.3g} over whole runs"
    if isinstance(report, CompositeReport) and not isinstance(report, FieldReport):
        error += f", and {report.error:.3g} when reset from the data"
    return error


def _remarks(label: str, texts: Sequence[str]) -> list[Row]:
    rows = [(label, text) for text in texts[:_REMARKS_SHOWN]]
    if len(texts) > _REMARKS_SHOWN:
        rows.append(("", f"and {len(texts) - _REMARKS_SHOWN} more, in the report"))
    return rows


def _python_steps(model: Described) -> list[str]:
    calls = ["model.score(new_data)"]
    calls.append(f"model.forecast(history, t{', inputs' * bool(model.input_names)})")
    calls += ["sanode.certify(model)"] * has_cycle_to_prove(model)
    return [", ".join(calls), "print(model.report) has all that the fit measured and chose"]


def _names(names: Sequence[str], noun: str) -> str:
    if len(names) > _NAMES_SHOWN or any(len(name) > _NAME_LENGTH for name in names):
        return counted(len(names), noun)
    return listed(names)
