"""How far the periodic models are from autonomous, and what a penalty on that costs."""

from typing import Any

from matplotlib.axes import Axes

from sanode.analysis.clock_dependence import oscillation
from sanode.jobs.job import Job
from sanode.models.cycle import CycleModel
from sanode.paper.experiments import cycles
from sanode.paper.experiments.findings import Findings, shown
from sanode.paper.experiments.protocol import OFFSET, TITLES, Protocol, Rounds
from sanode.plots.style import BLUE, ORANGE, finish

_COLOURS = {"plain": BLUE, "penalized": ORANGE}
_BARS = {"eta": "η", "error": "fit error", "radius": "ρ(M)", "determinant": "det M"}
# η, then ρ(M) and det M without the penalty and with it.
_PAPER = {
    "stuart_landau": ("0.46", "0.048, 0.00034", ""),
    "van_der_pol": ("2.75", "0.118, 0.014", "1.256, 0.155"),
}


def run(protocol: Protocol) -> Rounds:
    plain = yield from cycles.representatives(protocol)
    weight = protocol.choice("floquet", "penalty")
    penalized = yield {
        system: protocol.cycle(system, "periodic", model.report.seed, oscillation=weight)
        for system, model in plain.items()
    }
    records = yield {
        (system, arm): Job(swing, {"system": system, "model": models[system]})
        for system in plain
        for arm, models in zip(_COLOURS, (plain, penalized), strict=True)
    }

    found = Findings()
    for ax, system in zip(found.panels(1, 2), plain, strict=True):
        found.values[system] = arms = {arm: records[system, arm] for arm in _COLOURS}
        title, paper, (before, after) = TITLES[system], _PAPER[system], arms.values()
        found.row(f"{title}: η", paper[0], before["eta"])
        found.row(f"{title}: the penalty divides η by", "5 to 7", before["eta"] / after["eta"])
        errors = before["error"], after["error"]
        found.row(f"{title}: fit error, plain and penalized", "coarser when penalized", *errors)
        for (arm, record), figures in zip(arms.items(), paper[1:], strict=True):
            spectrum = record["radius"], record["determinant"]
            found.row(f"{title}, {arm}: ρ(M), det M", figures, *spectrum)
        trade = after["eta"] < before["eta"] / 2 and after["error"] > before["error"]
        found.claim(f"On {title} the penalty more than halves η, and coarsens the fit", trade)
        _draw(ax, arms, title)
    far = all(record["eta"] > 1e-10 for record in records.values())
    found.claim("Every η is above 1e-10, the most that the reduction to an average admits", far)
    return found


def swing(system: str, model: CycleModel) -> dict[str, Any]:
    return {
        "seed": model.report.seed,
        "eta": oscillation(model, cycles.target(system), radius=OFFSET),
        "error": model.report.error,
        "radius": model.report.spectral_radius,
        "determinant": model.report.surrogate,
        "multipliers": model.report.multipliers,
    }


def _draw(ax: Axes, arms: dict[str, dict[str, Any]], title: str) -> None:
    for shift, (arm, record) in zip((-0.22, 0.22), arms.items(), strict=True):
        values = {k + shift: record[name] for k, name in enumerate(_BARS) if record[name]}
        bars = ax.bar(list(values), list(values.values()), 0.42, color=_COLOURS[arm], label=arm)
        ax.bar_label(
            bars, [shown(float(f"{value:.2g}")) for value in values.values()], fontsize=6.5
        )
    ax.set_yscale("log")
    ax.margins(y=0.12)
    ax.set_xticks(range(len(_BARS)), _BARS.values())
    finish(ax, f"{title}: the oscillation penalty")
