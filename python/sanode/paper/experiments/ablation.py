"""The time encoding against the Floquet loss, on Stuart–Landau and van der Pol."""

from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from sanode.paper.experiments import cycles
from sanode.paper.experiments.findings import Findings, known, median, shown
from sanode.paper.experiments.protocol import THRESHOLDS, TITLES, Protocol, Rounds
from sanode.plots.style import BLACK, BLUE, GREY, VERMILION, finish

Cells = dict[tuple[str, str, str], list[dict[str, Any]]]

_COLOURS = {"periodic": BLUE, "linear": VERMILION}
# The median ρ(M), the stable models and those that meet the threshold.
_PAPER = {
    ("stuart_landau", "periodic", "A"): "0.044, 15/15, 15/15",
    ("stuart_landau", "periodic", "B"): "0.040, 15/15, 15/15",
    ("stuart_landau", "linear", "A"): "0.532, 15/15, 0/15",
    ("stuart_landau", "linear", "B"): "0.483, 15/15, 0/15",
    ("van_der_pol", "periodic", "A"): "0.101, 15/15, 1/15",
    ("van_der_pol", "periodic", "B"): "0.080, 15/15, 4/15",
    ("van_der_pol", "linear", "A"): "0.695, 14/15, 0/15",
    ("van_der_pol", "linear", "B"): "0.387, 15/15, 0/15",
}
_PAPER_CLOSENESS = {"stuart_landau": "0.00079, 0.88", "van_der_pol": "0.015, 4.84"}


def run(protocol: Protocol) -> Rounds:
    models = yield {
        (system, encoding, condition, seed): protocol.cycle(
            system, encoding, seed, condition == "B"
        )
        for seed in protocol.seeds(protocol.size.ablation_seeds)
        for system, encoding, condition in _PAPER
    }
    records = yield {
        label: cycles.measuring(protocol, label[0], model) for label, model in models.items()
    }
    cells: Cells = {cell: [r for key, r in records.items() if key[:3] == cell] for cell in _PAPER}

    found = Findings()
    found.values["cells"] = [
        {"system": system, "encoding": encoding, "condition": condition, "models": cell}
        for (system, encoding, condition), cell in cells.items()
    ]
    _contraction(found, cells, protocol.size.periods)
    axes = found.panels(2, 2)
    for column, system in enumerate(THRESHOLDS):
        _closeness(found, cells, system)
        _draw_radii(axes[column], cells, system)
        _draw_errors(axes[2 + column], cells, system)
    return found


def _contraction(found: Findings, cells: Cells, periods: int) -> None:
    middle = {}
    for (system, encoding, condition), cell in cells.items():
        radii = np.array([record.get("spectral_radius", np.inf) for record in cell])
        middle[system, encoding, condition] = typical = median(radii.tolist())
        counts = [
            f"{passed.sum()}/{len(cell)}" for passed in (radii < 1, radii <= THRESHOLDS[system])
        ]
        quantity = f"{TITLES[system]}, {encoding}, {condition}: median ρ(M), stable, ≤ ρ*"
        found.row(quantity, _PAPER[system, encoding, condition], typical, *counts)
    records = [record for cell in cells.values() for record in cell]
    stable = sum(known(records, "stable"))
    found.row("stable orbits", "119/120", f"{stable}/{len(records)}")
    lost = sum(record["largest_error"] > 5 * record["target_diameter"] for record in records)
    found.row(f"runs that stray 5 diameters in {periods} periods", "1", lost)
    with_loss = [record for (_, _, loss), cell in cells.items() if loss == "B" for record in cell]
    found.row("median fallback epochs, B", "", shown(median(known(with_loss, "fallback_steps"))))

    found.claim("At least 95 % of the locked orbits are stable", stable >= 0.95 * len(records) > 0)
    for system in THRESHOLDS:
        decisive = all(
            3 * middle[system, "periodic", c] < middle[system, "linear", c] for c in "AB"
        )
        statement = "the periodic encoding's median ρ(M) is under a third of the linear one's"
        found.claim(f"On {TITLES[system]} {statement}", decisive)
    tightens = all(
        middle[system, "linear", "B"] < middle[system, "linear", "A"] for system in TITLES
    )
    found.claim("The Floquet loss lowers the linear encoding's median ρ(M) on both", tightens)


def _closeness(found: Findings, cells: Cells, system: str) -> None:
    periodic = cells[system, "periodic", "A"] + cells[system, "periodic", "B"]
    curve, tube = (median(known(periodic, name)) for name in ("hausdorff", "tube_error"))
    quantity = f"{TITLES[system]}, periodic: median Hausdorff distance, tube error"
    found.row(quantity, _PAPER_CLOSENESS[system], curve, tube)
    statement = "the tube error is over 100 times the Hausdorff distance"
    found.claim(f"On {TITLES[system]} {statement}", tube > 100 * curve)


def _draw_radii(ax: Axes, cells: Cells, system: str) -> None:
    arms = list(product(_COLOURS, "AB"))
    for place, (encoding, condition) in enumerate(arms):
        radii = known(cells[system, encoding, condition], "spectral_radius")
        spread = place + np.linspace(-0.25, 0.25, len(radii) + 2)[1:-1]
        ax.plot(spread, radii, "o", color=_COLOURS[encoding], markersize=3.5)
    ax.axhline(THRESHOLDS[system], color=BLACK, linestyle="--", linewidth=0.8, label="threshold ρ*")
    ax.axhline(1, color=GREY, linestyle=":", label="ρ = 1")
    ax.set(yscale="log", xlim=(-0.5, len(arms) - 0.5))
    ax.set_xticks(range(len(arms)), [" ".join(arm) for arm in arms])
    finish(ax, f"{TITLES[system]}: each seed", "A without the Floquet loss, B with it", "ρ(M)")


def _draw_errors(ax: Axes, cells: Cells, system: str) -> None:
    for encoding, colour in _COLOURS.items():
        both = cells[system, encoding, "A"] + cells[system, encoding, "B"]
        if both:
            errors = np.array([record["stroboscopic_error"][1:] for record in both])
            marks = np.arange(1, errors.shape[1] + 1)
            ax.plot(marks, np.median(errors, axis=0), color=colour, label=f"{encoding}, median")
            ax.plot(marks, errors.max(axis=0), ":", color=colour, label=f"{encoding}, worst")
    ax.set_yscale("log")
    finish(ax, f"{TITLES[system]}: deployment", "periods", "stroboscopic error", legend_columns=2)
