"""A periodic model launched at another phase, and the obstruction that explains what happens."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from sanode.analysis.contraction import obstruction_bound, stroboscopic_contraction
from sanode.analysis.deployment import compared
from sanode.analysis.flows import paired
from sanode.analysis.target_distances import tube_error
from sanode.checks import Array
from sanode.jobs.job import Job
from sanode.models.cycle import CycleModel
from sanode.paper.experiments import cycles
from sanode.paper.experiments.findings import Findings
from sanode.paper.experiments.protocol import OFFSET, STEPS_A_PERIOD, TITLES, Protocol, Rounds
from sanode.plots.style import BLUE, VERMILION, finish

_PERIODS = 8
_PAPER = {
    "stuart_landau": ("0.21, 0.63", "0.00055, 0.0003", "0.036", "0.052, 0.30"),
    "van_der_pol": ("0.26, 4.90", "0.01, 0.0033", "0.044", "0.186, 1.93"),
}


def run(protocol: Protocol) -> Rounds:
    models = yield from cycles.representatives(protocol)
    runs = {system: protocol.off_cycle(system, _PERIODS).x[0] for system in models}
    records = yield {
        system: Job(launch, {"system": system, "model": model, "expected": runs[system]})
        for system, model in models.items()
    }

    found = Findings()
    axes = found.panels(2, 2)
    for column, system in enumerate(models):
        found.values[system] = record = records[system]
        _tabulate(found, record, system)
        _draw(axes[column], record, "error", f"{TITLES[system]}: to the true trajectory")
        _draw(axes[2 + column], record, "distance", f"{TITLES[system]}: to the true cycle")
    return found


def launch(system: str, model: CycleModel, expected: Array) -> dict[str, Any]:
    learned, true = paired(model, cycles.target(system))
    runs = [compared(learned, true, expected, _PERIODS, phase) for phase in (0.0, 0.5)]
    contraction = stroboscopic_contraction(learned, true, radius=OFFSET)
    return {
        "seed": model.report.seed,
        "spectral_radius": model.report.spectral_radius,
        "diameter": true.cycle.diameter,
        "contraction": contraction,
        "obstruction": obstruction_bound(contraction, true.cycle.diameter),
        "tube_error": tube_error(learned, true, radius=OFFSET, span=true.orbit.period + 2),
        "launches": [{"phase": r.phase, "error": r.error, "distance": r.distance} for r in runs],
    }


def _tabulate(found: Findings, record: dict[str, Any], system: str) -> None:
    title, paper, launches = TITLES[system], _PAPER[system], record["launches"]
    errors = [float(run["error"].max()) for run in launches]
    distances = [float(run["distance"][-1]) for run in launches]
    first = launches[0]["distance"]
    found.row(f"{title}: seed, ρ(M)", "", record["seed"], record["spectral_radius"])
    found.row(f"{title}: largest error from phase 0, ½", paper[0], *errors)
    found.row(f"{title}: final distance to the cycle", paper[1], *distances)
    found.row(
        f"{title}: its factor in the first period", paper[2], first[STEPS_A_PERIOD] / first[0]
    )
    bound = record["contraction"], record["obstruction"]
    found.row(f"{title}: contraction q on the tube, obstruction", paper[3], *bound)
    found.row(f"{title}: tube error", "above the obstruction", record["tube_error"])

    lost = errors[1] > max(0.9 * record["diameter"], errors[0])
    found.claim(f"On {title} the error from phase ½ reaches 90 % of the diameter", lost)
    tracked = max(distances) < 0.01 * record["diameter"]
    found.claim(f"On {title} both launches end within 1 % of a diameter of the cycle", tracked)
    obstructed = 0 < record["obstruction"] <= record["tube_error"]
    found.claim(
        f"On {title} the tube contracts, and its error is above the obstruction", obstructed
    )


def _draw(ax: Axes, record: dict[str, Any], name: str, title: str) -> None:
    for run, colour in zip(record["launches"], (BLUE, VERMILION), strict=True):
        laps = np.linspace(0, _PERIODS, len(run[name]))
        ax.plot(laps, run[name], color=colour, linewidth=1, label=f"from phase {run['phase']:g}")
    ax.set_yscale("log" if name == "distance" else "linear")
    finish(ax, title, "periods", name)
