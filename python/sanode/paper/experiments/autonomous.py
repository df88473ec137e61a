"""The autonomous arms: trained from random weights, and from a periodic model's."""

from itertools import product
from typing import Any

from matplotlib.axes import Axes

from sanode.paper.experiments import cycles
from sanode.paper.experiments.findings import Findings, extent, known
from sanode.paper.experiments.protocol import THRESHOLDS, TITLES, Protocol, Rounds
from sanode.plots.style import BLUE, GREY, VERMILION, finish

_COLOURS = {"cold": VERMILION, "warm": BLUE}
_PAPER_ORBITS = {"cold": ("0/5", "0/5"), "warm": ("5/5", "4/5")}
# A quantity of the warm arm, and the paper's figures on Stuart–Landau and van der Pol.
_WARM = {
    "spectral_radius": ("multiplier", "0.654 to 0.660", "0.134 to 0.183"),
    "surrogate": ("surrogate", "not evaluated", "0.144 to 0.193"),
    "gap": ("their gap", "not evaluated", "0.002 to 0.011"),
    "tube_error": ("tube error", "0.128 to 0.136", "0.606 to 0.782"),
    "growth": ("error growth a period", "0.107 to 0.108", "0.089 to 0.157"),
}
_PERIODS_DRAWN = 60


def run(protocol: Protocol) -> Rounds:
    pairs = list(product(THRESHOLDS, protocol.seeds(protocol.size.autonomous_seeds)))
    first = yield {
        (arm, system, seed): protocol.cycle(system, encoding, seed)
        for arm, encoding in (("cold", "autonomous"), ("periodic", "periodic"))
        for system, seed in pairs
    }
    starts = {
        ("warm", system, seed): model
        for (arm, system, seed), model in first.items()
        if arm == "periodic"
    }
    if protocol.size.long_cold_starts:
        starts |= {("control", system, seed): None for system, seed in pairs}
    tuned = yield {
        (arm, system, seed): protocol.fine_tuning(system, seed, initial)
        for (arm, system, seed), initial in starts.items()
    }
    models = {label: model for label, model in (first | tuned).items() if label[0] in _COLOURS}
    records = yield {
        label: cycles.measuring(protocol, label[1], model) for label, model in models.items()
    }

    found = Findings()
    axes = found.panels(1, 2)
    for column, system in enumerate(THRESHOLDS):
        arms = {
            arm: [r for key, r in records.items() if key[:2] == (arm, system)] for arm in _COLOURS
        }
        found.values[system] = arms
        _tabulate(found, arms, system, column)
        if control := [m.report.stable for k, m in tuned.items() if k[:2] == ("control", system)]:
            quantity = f"{TITLES[system]}, cold, trained as the warm: stable closed orbits"
            found.row(quantity, "", f"{sum(control)}/{len(control)}")
        _draw(axes[column], arms, system)
    cold = [record for label, record in records.items() if label[0] == "cold"]
    found.row("cold: tube error on both", "0.43 to 5.1", extent(known(cold, "tube_error")))
    return found


def _tabulate(
    found: Findings, arms: dict[str, list[dict[str, Any]]], system: str, column: int
) -> None:
    title = TITLES[system]
    stable = {arm: [record for record in arms[arm] if record["stable"]] for arm in arms}
    for arm, records in arms.items():
        count = f"{len(stable[arm])}/{len(records)}"
        found.row(f"{title}, {arm}: stable closed orbits", _PAPER_ORBITS[arm][column], count)
        distance = extent(known(stable[arm], "hausdorff"))
        found.row(f"{title}, {arm}: their Hausdorff distance", "", distance)
    for name, (quantity, *paper) in _WARM.items():
        found.row(f"{title}, warm: {quantity}", paper[column], extent(known(stable["warm"], name)))
    none = arms["cold"] and not stable["cold"]
    found.claim(f"On {title} no cold start gives a stable closed orbit", none)
    most = 2 * len(stable["warm"]) > len(arms["warm"])
    found.claim(f"On {title} most warm starts give one", most)


def _draw(ax: Axes, arms: dict[str, list[dict[str, Any]]], system: str) -> None:
    records = [(arm, k, record) for arm in arms for k, record in enumerate(arms[arm])]
    for arm, k, record in records:
        errors = record["stroboscopic_error"][: _PERIODS_DRAWN + 1]
        ax.plot(errors, color=_COLOURS[arm], linewidth=1, label=None if k else f"{arm} starts")
    if records:
        diameter = records[0][2]["target_diameter"]
        ax.axhline(diameter, color=GREY, linestyle=":", label="cycle's diameter")
        ax.set_ylim(0, 1.5 * diameter)
    finish(ax, f"{TITLES[system]}: autonomous fields", "periods", "stroboscopic error")
