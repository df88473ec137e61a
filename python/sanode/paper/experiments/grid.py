"""Which findings hold when the settings that the paper leaves out are changed."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from sanode.paper.experiments import (
    ablation,
    autonomous,
    comparison,
    duffing,
    launch_phase,
    oscillation,
    pendulum,
)
from sanode.paper.experiments.findings import Findings
from sanode.paper.experiments.protocol import Incomplete, Protocol, Rounds
from sanode.paper.experiments.side_by_side import together
from sanode.plots.style import BLUE, TEXT_SIZE, VERMILION, finish, new_figure

# Whether each finding holds, by the setting's name and then the finding's.
Verdicts = dict[str, dict[str, bool]]

# Far from the reported runs' seeds, so that no setting is chosen on those.
_FIRST_SEED = 100
_MOST_SEEDS = 3
# No finding rests on the long deployment, which is most of what measuring a model costs.
_PERIODS = 3
_TITLES = {"mpc": "MPC", "floquet": "Floquet"}
_VARIATIONS: dict[str, list[dict[str, Any]]] = {
    "mpc": [
        {},
        {"first_weights": "xavier"},
        {"learning_rate": 1e-2},
        {"learning_rate": 5e-3, "min_window": 5},
        {"iterations": 500, "decay": 1.0, "barron": 1e-4},
        {"width_window": 3.0},
    ],
    "floquet": [
        {},
        {"first_weights": "xavier"},
        {"learning_rate": 1e-3},
        {"decay": 1.0},
        {"iterations": 500},
        {"barron": 1e-4},
        {"floquet_weight": 0.1},
        {"refresh": 20},
        {"penalty": 0.01},
        {"penalty": 100.0},
        # Only these two changes together make every cold start fail on van der Pol.
        {"first_weights": "xavier", "floquet_weight": 3000.0},
        # Fine-tuning as the first stage is trained.
        {"fine_tuning_rate": 1.5e-2, "fine_tuning_epochs": 1000},
    ],
}
_SYMBOLS = {
    "first_weights": "weights",
    "learning_rate": "rate",
    "iterations": "epochs",
    "barron": "regularizer",
    "floquet_weight": "μ_F",
    "refresh": "R",
    "penalty": "λ",
    "fine_tuning_rate": "fine-tuning rate",
    "fine_tuning_epochs": "its epochs",
    "min_window": "shortest window",
    "width_window": "width sweep to t =",
}


def run(protocol: Protocol) -> Rounds:
    results = yield from together(
        {
            (strategy, _name(changes)): _at(protocol, strategy, changes)
            for strategy, variations in _VARIATIONS.items()
            for changes in variations[: protocol.size.variations]
        }
    )
    found = Findings()
    verdicts: dict[str, Verdicts] = {}
    for (strategy, name), experiments in results.items():
        verdicts.setdefault(strategy, {})[name] = claims = {
            f"{experiment}: {statement}": holds
            for experiment, each in experiments.items()
            for statement, holds in each.claims
        }
        tables = {experiment: each.shown_rows() for experiment, each in experiments.items()}
        found.values.setdefault(strategy, {})[name] = {"findings": claims, "tables": tables}
        count = f"{sum(claims.values())}/{len(claims)}"
        found.row(f"{_TITLES[strategy]}, {name}: findings that hold", "", count)
    if not verdicts:
        raise Incomplete

    heights = [len(_statements(each)) for each in verdicts.values()]
    found.figure = new_figure(11, 3.5 + 0.2 * sum(heights))
    axes = found.figure.subplots(len(heights), squeeze=False, height_ratios=heights)
    for ax, (strategy, by_setting) in zip(axes.flat, verdicts.items(), strict=True):
        for statement in _statements(by_setting):
            count = f"{sum(claims[statement] for claims in by_setting.values())}/{len(by_setting)}"
            found.row(f"settings that pass, {statement}", "", count)
        _draw(ax, by_setting, _TITLES[strategy])
    return found


def _at(protocol: Protocol, strategy: str, changes: dict[str, Any]) -> Rounds:
    """The findings that bear on one strategy, by experiment."""
    counts = ("mpc_seeds", "ablation_seeds", "autonomous_seeds")
    seeds = {name: min(_MOST_SEEDS, getattr(protocol.size, name)) for name in counts}
    sizes = {"periods": _PERIODS, "long_cold_starts": False, **seeds}
    varied = protocol.varied(_FIRST_SEED, {strategy: changes}, **sizes)
    if strategy == "mpc":
        # One seed of the pendulum's sweeps costs more than all the rest.
        once = protocol.varied(_FIRST_SEED, {strategy: changes}, mpc_seeds=1, width_seeds=1)
        branches = {"duffing": duffing.run(varied), "pendulum": pendulum.run(once)}
    else:
        branches = {
            "ablation": ablation.run(varied),
            "autonomous": autonomous.run(varied),
            "launch-phase": launch_phase.run(varied),
            "oscillation": oscillation.run(varied),
        }
    branches["comparison"] = comparison.run(varied)
    results = yield from together(branches)
    experiments = {name: results[name] for name in branches}
    # The comparison has one finding for each strategy.
    both = experiments["comparison"]
    both.claims = [claim for claim in both.claims if _TITLES[strategy] in claim[0]]
    return experiments


def _name(changes: dict[str, Any]) -> str:
    parts = [
        f"{_SYMBOLS.get(name, name)} {value if isinstance(value, str) else format(value, 'g')}"
        for name, value in changes.items()
    ]
    return ", ".join(parts) or "chosen"


def _statements(verdicts: Verdicts) -> list[str]:
    return list(next(iter(verdicts.values())))


def _draw(ax: Axes, verdicts: Verdicts, title: str) -> None:
    statements = _statements(verdicts)
    holds = np.array([list(claims.values()) for claims in verdicts.values()])
    ax.plot(*np.nonzero(holds), "o", color=BLUE, markersize=4, label="holds")
    ax.plot(*np.nonzero(~holds), "X", color=VERMILION, markersize=8, label="does not")
    ax.set(xlim=(-0.5, len(verdicts) - 0.5), ylim=(len(statements) - 0.5, -0.5))
    ax.set_xticks(range(len(verdicts)), verdicts, rotation=35, ha="right", rotation_mode="anchor")
    ax.set_yticks(range(len(statements)), statements, fontsize=TEXT_SIZE - 1)
    ax.grid(axis="y", linewidth=0.3)
    finish(ax, title)
