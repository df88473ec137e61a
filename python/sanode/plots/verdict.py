"""The words at the top of a page: what holds, what failed, and how each is known."""

from sanode.data.phrases import counted
from sanode.forecasting.comparison import beside_baselines, comparison
from sanode.forecasting.score import Score
from sanode.models.reports import CompositeReport, CycleReport, FieldReport
from sanode.models.system_report import SystemReport
from sanode.plots.evidence import Evidence
from sanode.plots.findings import proof_remark
from sanode.plots.residuals import residuals_of
from sanode.proofs.certificate import Certificate

# A label, and a sentence or two.
Remark = tuple[str, str]

# A free run has strayed once its error passes this share of the data's size.
_ASTRAY = 0.25
_CONTRACTION = {
    "data": "which the data determine",
    "imposed": "under a threshold that training imposed",
    "undetermined": "which the data do not determine",
}


def headline(evidence: Evidence) -> str:
    """The fit's verdict. The data on the page may be its training data, so they have no say."""
    text = evidence.model.report.verdict_text()
    return f"{text[0].upper()}{text[1:]}."


def finding(evidence: Evidence, certificate: Certificate | None) -> str:
    """Whether a cycle or a chain of windows has met its own aim. A field has no other."""
    report = evidence.model.report
    if isinstance(report, FieldReport):
        return ""
    if isinstance(report, CycleReport):
        found = _cycle_finding(report, certificate)
    else:
        assert isinstance(report, CompositeReport)
        found = _tolerance_finding(report, evidence)
    astray = report.success and evidence.largest_error(reset=False) > _ASTRAY * evidence.size
    return found + " The free run strays from the data." * astray


def remarks(evidence: Evidence, certificate: Certificate | None) -> list[Remark]:
    report = evidence.model.report
    found = [("Failed", text) for text in report.failures]
    if report.held_out is not None:
        found.append(("Held out", _score_text(report.held_out, evidence)))
    if evidence.score is not None:
        found.append(("These data", _score_text(evidence.score, evidence)))
    found += [("Warning", text) for text in report.warnings]
    if residuals := residuals_of(evidence):
        found.append(("Residuals", " ".join(f"They are {text}." for _, text in residuals.rows())))
    if aim := finding(evidence, certificate):
        found.append(("Cycle" if isinstance(report, CycleReport) else "Windows", aim))
    if certificate is not None:
        found.append(proof_remark(certificate))
    if isinstance(report, CycleReport) and report.period is not None:
        radius = f"spectral radius {report.spectral_radius:.4g}, {_CONTRACTION[report.contraction]}"
        found.append(("Measured", f"Period {report.period:.8g}; {radius}."))
    if isinstance(report, SystemReport):
        # A row that begins with "=" is labelled by a name of the user's, whose case matters.
        found += [
            ("", f"{label} {text}") if text.startswith("=") else (label.capitalize(), text)
            for label, text in report.findings()
        ]
    elif isinstance(report, FieldReport):
        found += [(label.capitalize(), f"{text}.") for label, text in report.description()]
    else:
        found.append(("Measured", _errors(evidence)))
    law = [] if isinstance(report, SystemReport) else evidence.model._short_law()
    found += [("" if k else "Equations", line) for k, line in enumerate(law)]
    if isinstance(report, CompositeReport) and report.judged_by != "flow":
        steps = f"its own {report.judged_by} steps, with error {report.error:.3g}"
        found.append(("Note", f"Training judged {steps}. This page shows the exact flow."))
    if evidence.reduced is not None:
        leaders = counted(len(evidence.model.names), "principal component")
        scope = f"Forecasts are scored in all {len(evidence.reduced.names):,} columns."
        found.append(("Note", f"{scope} Other errors, and any proof, are of {leaders}."))
    if evidence.remembered:
        advice = "Give other data for a real test."
        found.append(("Note", f"These are samples of the longest training run. {advice}"))
    return found


def _score_text(score: Score, evidence: Evidence) -> str:
    horizon = f"Horizon: {score.horizon_text()}."
    if not score.baselines:
        return f"{horizon} To the end of a run: {score.rows()[-1][1]}."
    simulation = f" In a free simulation, {beside_baselines(score.whole_run_nrmse)}."
    simulation *= evidence.model.report._is_driven
    return f"Normalized RMSE {comparison(score)}.{simulation} {horizon}"


def _cycle_finding(report: CycleReport, certificate: Certificate | None) -> str:
    if certificate and certificate.kind == "cycle" and certificate.verdict != "undecided":
        if certificate.moves is False:
            return f"A solution is {certificate.verdict} (proved), but may be an equilibrium."
        return f"The model's cycle is {certificate.verdict} (proved)."
    if report.period is None:
        return "The model has no cycle that could be found."
    return (
        f"The model's cycle is {'stable' if report.stable else 'unstable'} (measured, not proved)."
    )


def _tolerance_finding(report: CompositeReport, evidence: Evidence) -> str:
    windows = counted(len(report.windows), "window")
    if report.error > report.tolerance:
        return f"With {windows}, the tolerance is missed (measured)."
    if evidence.largest_error(reset=True) > report.tolerance * (1 + 1e-6):
        return f"With {windows}, the tolerance is missed on these data."
    where = " where they reach" if report.uncovered else ""
    return f"With {windows}, the tolerance is met{where} (measured)."


def _errors(evidence: Evidence) -> str:
    samples = counted(sum(int(evidence.covers(t).sum()) for t in evidence.t), "sample")
    runs = f" in {len(evidence.t)} runs" if len(evidence.t) > 1 else ""
    when = "each period" if evidence.model.strategy == "floquet" else "at each switch"
    if evidence.lacks_switches:
        where, report = "In training", evidence.model.report
        restarted, chained = report.error, report.chained_error
    else:
        where = f"On {samples}{runs}"
        restarted, chained = (evidence.largest_error(reset=reset) for reset in (True, False))
    return (
        f"{where}, the largest error is {restarted:.3g} when restarted {when}, and {chained:.3g} "
        f"running free. The data's size is {evidence.size:.3g}."
    )
