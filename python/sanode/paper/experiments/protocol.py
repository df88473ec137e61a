"""What the experiments share: their sizes, their reference data and their training jobs."""

from collections.abc import Generator, Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sanode.checks import Array
from sanode.dynamics.orbits.orbit import find_orbit
from sanode.dynamics.returns import return_map
from sanode.dynamics.simulation import simulate
from sanode.fitting.recipe import Recipe
from sanode.jobs.job import Job
from sanode.jobs.runner import Runner
from sanode.models.cycle import CycleModel
from sanode.paper.experiments import fits
from sanode.systems.catalogue import by_name

# Stated in the paper.
STEP = 0.1
TOLERANCE = 0.5
OFFSET = 0.2
THRESHOLDS = {"stuart_landau": 0.30, "van_der_pol": 0.05}
TITLES = {"stuart_landau": "Stuart–Landau", "van_der_pol": "van der Pol"}
# Chosen here.
STEPS_A_PERIOD = 64
_BESIDE_THE_RECIPE = {
    "min_window": 3,
    "width_window": 1.0,
    "penalty": 1.0,
    "fine_tuning_rate": 1e-2,
    "fine_tuning_epochs": 20_000,
}
_NO_CAP = 1000
# Left out by the paper. Each job names them, so that no result outlives a change of the recipe.
_UNSTATED = ("first_weights", "learning_rate", "decay", "iterations", "barron")
_OF_THE_FLOQUET_LOSS = ("floquet_weight", "refresh")


@dataclass(frozen=True)
class Size:
    """How much is run. Only `FULL` is the paper's protocol."""

    name: str
    window_epochs: int | None
    cycle_epochs: int | None
    """None is as many as the paper's recipe has, or as fine-tuning has."""
    grid: int
    """Initial conditions along each axis."""
    mpc_seeds: int
    ablation_seeds: int
    autonomous_seeds: int
    long_cold_starts: bool
    """Whether cold starts are also trained as the warm ones are, as a control."""
    width_seeds: int
    periods: int
    horizons: tuple[int, ...]
    tolerances: tuple[float, ...]
    widths: tuple[int, ...]
    variations: int | None
    """How many of the grid's settings are run for each strategy. None is all."""


FULL = Size(
    name="full",
    window_epochs=None,
    cycle_epochs=None,
    grid=5,
    mpc_seeds=5,
    ablation_seeds=15,
    autonomous_seeds=5,
    long_cold_starts=True,
    width_seeds=3,
    periods=300,
    horizons=(5, 10, 15, 20),
    tolerances=(1.0, 0.7, 0.5, 0.35, 0.25),
    widths=(16, 32, 64, 128, 256),
    variations=None,
)
QUICK = Size(
    name="quick",
    window_epochs=400,
    cycle_epochs=500,
    grid=3,
    mpc_seeds=1,
    ablation_seeds=2,
    autonomous_seeds=1,
    long_cold_starts=False,
    width_seeds=1,
    periods=30,
    horizons=(5, 10, 15),
    tolerances=(1.0, 0.5, 0.25),
    widths=(16, 64, 256),
    variations=2,
)


class Incomplete(Exception):
    """An experiment cannot do without a job that failed."""


class Results(dict[Any, Any]):
    """The results of one round by their labels. A job that failed is absent."""

    def __missing__(self, label: Hashable) -> Any:
        raise Incomplete


Round = dict[Any, Job]
# An experiment yields rounds of jobs, is sent each one's results, and returns its findings.
Rounds = Generator[Round, Results, Any]


@dataclass(frozen=True, eq=False)
class Reference:
    """True trajectories, (runs, len(t), d)."""

    t: Array
    x: Array


class Protocol:
    """References are made in this process, so that one Julia serves, and are kept like any job."""

    def __init__(self, size: Size, runner: Runner) -> None:
        self.size, self._runner = size, runner
        self.solvers: set[str] = set()
        self._first_seed = 0
        self._changes: dict[str, dict[str, Any]] = {}

    def varied(
        self, first_seed: int, changes: dict[str, dict[str, Any]], **sizes: Any
    ) -> "Protocol":
        """The same experiments on other seeds, with `changes` to each strategy's settings."""
        other = Protocol(replace(self.size, **sizes), self._runner)
        other.solvers, other._first_seed, other._changes = self.solvers, first_seed, changes
        return other

    def seeds(self, count: int) -> range:
        return range(self._first_seed, self._first_seed + count)

    def choice(self, strategy: str, name: str) -> float:
        """A setting that the paper leaves out, and that is no part of a `Recipe`."""
        return float(self._changes.get(strategy, {}).get(name, _BESIDE_THE_RECIPE[name]))

    def recipe(self, strategy: str) -> Recipe:
        epochs = self.size.window_epochs if strategy == "mpc" else self.size.cycle_epochs
        changes = self._changes.get(strategy, {}).items()
        recipe = Recipe.paper(strategy, **{k: v for k, v in changes if k not in _BESIDE_THE_RECIPE})
        return replace(recipe, iterations=epochs or recipe.iterations)

    def reference(self, system: str, x0: Array, end: float, steps: int) -> Reference:
        settings = {"system": system, "x0": x0, "end": end, "steps": steps}
        made = self._runner.run_here(Job(_trajectories, settings)).value
        self.solvers.add(made["solver"])
        return Reference(made["t"], made["x"])

    def from_grid(self, system: str, half_side: float, end: float) -> Reference:
        side = np.linspace(-half_side, half_side, self.size.grid)
        x0 = np.array([(first, second) for first in side for second in side])
        return self.reference(system, x0, end, round(end / STEP))

    def base_point(self, system: str) -> tuple[Array, float]:
        """Where the cycle crosses the positive first axis, and its period."""
        found = self._runner.run_here(Job(_base_point, {"system": system})).value
        return found["point"], found["period"]

    def off_cycle(self, system: str, periods: int, steps_each: int = STEPS_A_PERIOD) -> Reference:
        """The true run from `OFFSET` outside the base point, where the first axis is the normal."""
        point, period = self.base_point(system)
        x0 = point + np.array([OFFSET, 0])
        return self.reference(system, x0, periods * period, periods * steps_each)

    def one_period(self, system: str) -> Reference:
        return self.reference(system, *self.base_point(system), STEPS_A_PERIOD)

    def composite(self, data: Reference, horizon: float | None, seed: int, **changes: Any) -> Job:
        settings = {
            "tolerance": TOLERANCE,
            "horizon": horizon,
            "min_window": int(self.choice("mpc", "min_window")),
            "max_windows": _NO_CAP,
            "seed": seed,
            **self._settings("mpc", _UNSTATED),
        }
        effort = data.x.size * (horizon or data.t[-1])
        return Job(fits.composite, {"t": data.t, "x": data.x, **settings, **changes}, effort)

    def monolithic(self, data: Reference, composite: Any) -> Job:
        settings = {"t": data.t, "x": data.x, "like": composite}
        return Job(fits.monolithic, settings, data.x.size * data.t[-1])

    def cycle(
        self, system: str, encoding: str, seed: int, floquet_loss: bool = True, **changes: Any
    ) -> Job:
        """Condition B, or without the Floquet loss condition A."""
        data = self.one_period(system)
        names = _UNSTATED + _OF_THE_FLOQUET_LOSS if floquet_loss else _UNSTATED
        settings = {
            "encoding": encoding,
            "rho": THRESHOLDS[system],
            "seed": seed,
            "stability": "surrogate" if floquet_loss else "none",
            **self._settings("floquet", names),
        }
        return Job(fits.cycle, {"t": data.t, "x": data.x, **settings, **changes}, 1.0)

    def fine_tuning(self, system: str, seed: int, initial: CycleModel | None) -> Job:
        """An autonomous field under condition B's loss, for this stage's own length and rate."""
        epochs = self.size.cycle_epochs or int(self.choice("floquet", "fine_tuning_epochs"))
        stage = {"iterations": epochs, "learning_rate": self.choice("floquet", "fine_tuning_rate")}
        return self.cycle(system, "autonomous", seed, True, initial=initial, **stage)

    def _settings(self, strategy: str, names: tuple[str, ...]) -> dict[str, Any]:
        recipe = self.recipe(strategy)
        return {name: getattr(recipe, name) for name in names}


def _trajectories(system: str, x0: Array, end: float, steps: int) -> dict[str, Any]:
    data = simulate(by_name(system), x0, np.linspace(0, end, steps + 1))
    solver = data.notes[0].removeprefix("Measured by ").removesuffix(".")
    return {"t": data.t[0], "x": np.stack(data.x), "solver": solver}


def _base_point(system: str) -> dict[str, Any]:
    equations = by_name(system)
    orbit = find_orbit(equations)
    upward = np.sign(equations.rhs(0.0, [1.0, 0.0])[1])
    crossing = return_map(equations, orbit.point, [1.0, 0.0], normal=[0.0, upward])
    return {"point": crossing.points.reshape(-1), "period": orbit.period}
