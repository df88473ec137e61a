"""The composite and the monolithic baseline on the forced Duffing equation."""

from sanode.paper.experiments import composites
from sanode.paper.experiments.findings import Findings
from sanode.paper.experiments.protocol import Protocol, Rounds
from sanode.paper.experiments.side_by_side import over_seeds
from sanode.plots.style import BLUE, GREY, VERMILION, finish


def run(protocol: Protocol) -> Rounds:
    return over_seeds(protocol, _once)


def _once(protocol: Protocol, seed: int) -> Rounds:
    data = protocol.from_grid("duffing", half_side=1.5, end=15)
    model = (yield {"composite": protocol.composite(data, horizon=10.0, seed=seed)})["composite"]
    baseline = (yield {"monolithic": protocol.monolithic(data, model)})["monolithic"]

    found = Findings()
    errors = {
        "composite": composites.error_curve(model, data, reset=True),
        "monolithic": composites.error_curve(baseline, data, reset=True),
    }
    found.values = {
        "composite": model.report.to_dict(),
        "monolithic": baseline.report.to_dict(),
        "t": data.t,
        "errors": errors,
    }
    found.row("windows", "2", len(model.fields))
    found.row("length of the first", "10.4", model.report.windows[0].end)
    found.row("composite error, tolerance 0.5", "0.519", model.report.error)
    found.row("monolithic error", "1.98", baseline.report.error)
    found.row("composite error of the exact flow", "", model.report.flow_error)
    found.row("monolithic error of the exact flow", "", baseline.report.flow_error)
    composites.claim_contrast(found, model, baseline)

    samples, growth = found.panels(1, 2)
    predicted = composites.stepped(model, data, reset=True)
    for k, number in enumerate([0, len(data.x) // 2 + 1, len(data.x) - 2]):
        true, learned = data.x[number, :, 0], predicted[number, :, 0]
        samples.plot(data.t, true, color=GREY, linewidth=2.2, label=None if k else "true")
        samples.plot(
            data.t, learned, "--", color=BLUE, linewidth=1, label=None if k else "composite"
        )
    composites.mark_switches(samples, model)
    finish(samples, "Duffing: three of the runs", "t", "x")
    for (name, curve), colour in zip(errors.items(), (BLUE, VERMILION), strict=True):
        growth.plot(data.t, curve, color=colour, label=name)
    composites.mark_tolerance(growth)
    composites.mark_switches(growth, model)
    finish(growth, "Largest error over the runs", "t", "error", legend_columns=4)
    return found
