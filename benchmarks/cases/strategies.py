"""The paper's two strategies, judged by SciPy's DOP853 on the weights, through plain NumPy."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from cycles import Cycle, hausdorff, network, solve, tube_error
from scipy.spatial.distance import pdist

import sanode
from cases.case import Array, Case, Problem, Result, data_file
from sanode import systems

_PROVED = "proved spectral radius"
Maker = Callable[[], sanode.System]


def _window_errors(model: Any, t: Array, x: Array) -> tuple[float, float]:
    """The reset and the chained error on runs `x`, (len(t), runs, d)."""
    edges = [*np.searchsorted(t, model.starts), len(t) - 1]
    reset, chained, state = 0.0, 0.0, x[0]
    for field, (a, b) in zip(model.fields, pairwise(edges), strict=True):
        both = solve(network(field.weights()), np.stack([x[a], state]), t[a : b + 1] - t[a])
        errors = np.linalg.norm(both - x[a : b + 1, None], axis=-1).max(axis=(0, 2))
        reset, chained, state = max(reset, errors[0]), max(chained, errors[1]), both[-1, 1]
    return reset, chained


def windows(system: Maker, box: float, span: int, tolerance: float, seed: int) -> Problem:
    """The paper's 5 × 5 grid of starts, sampled every 0.1; 25 random starts are held out."""
    t, side, rhs = np.linspace(0, span, 10 * span + 1), np.linspace(-box, box, 5), system().rhs
    x = solve(rhs, np.array([(a, b) for a in side for b in side]), t)
    fresh = solve(rhs, np.random.default_rng(0).uniform(-box, box, (25, 2)), t)
    # Loading the kernels is off the clock.
    sanode.fit_mpc(sanode.Trajectories(t[:30], x[:30, :3].swapaxes(0, 1)), 0.1, horizon=1.5)

    def score(model: Any) -> Result:
        reset, chained = _window_errors(model, t, x)
        figures = {"windows": len(model.fields), "chained error": chained}
        figures["error on new starts"] = _window_errors(model, t, fresh)[0]
        return Result(reset if model.report.admissible else np.inf, figures=figures)

    data = sanode.Trajectories(t, x.swapaxes(0, 1))
    return Problem(data, score, fit=partial(sanode.fit_mpc, tolerance=tolerance))


def _proved_radius(model: Any) -> float:
    proof = sanode.certify(model)
    return proof.spectral_radius[1] if proof.verdict == "stable" else np.inf


def _orbit_errors(model: Any, cycle: Cycle) -> dict[str, float]:
    orbit = sanode.find_orbit(model, backend="scipy")
    return {
        "period's error": abs(orbit.period / cycle.period - 1),
        "multiplier's error": abs(orbit.multipliers[0] / cycle.orbit.multipliers[0] - 1),
    }


def tube(system: Maker, seed: int) -> Problem:
    cycle = Cycle(system())

    def score(model: Any) -> Result:
        figures = _orbit_errors(model, cycle) | {_PROVED: _proved_radius(model)}
        return Result(tube_error(model.fields[0].weights(), cycle), figures=figures)

    return Problem(cycle.runs(count=32), score, fit=sanode.fit_floquet)


def one_period(system: Maker, encoding: str, seed: int) -> Problem:
    cycle = Cycle(system())

    def score(model: Any) -> Result:
        rhs = network(model.fields[0].weights(), model.fields[0].period)
        orbit = solve(rhs, model.point, np.linspace(0, model.period, 8001))[:-1]
        figures = {_PROVED: _proved_radius(model)}
        figures["not reported as imposed"] = model.report.contraction != "imposed"
        return Result(hausdorff(orbit, cycle.points(8000)), figures=figures)

    rho = 0.05 if encoding == "periodic" else None
    return Problem(
        cycle.one_period(), score, fit=partial(sanode.fit_floquet, encoding=encoding, rho=rho)
    )


def other_cycle(system: Maker, samples: int, seed: int) -> Problem:
    cycle = Cycle(system())

    def score(model: Any) -> Result:
        figures = _orbit_errors(model, cycle)
        return Result(figures.pop("period's error"), figures=figures)

    return Problem(cycle.runs(count=8, periods=2, samples=samples), score, fit=sanode.fit_floquet)


def noisy_cycle(seed: int) -> Problem:
    cycle = Cycle(systems.van_der_pol())

    def score(model: Any) -> Result:
        orbit = sanode.find_orbit(model, backend="scipy")
        ratio = orbit.spectral_radius / cycle.orbit.spectral_radius
        figures = {"multiplier's factor": max(ratio, 1 / ratio)}
        return Result(abs(orbit.period / cycle.period - 1), figures=figures)

    data = cycle.runs(count=8, periods=4, distance=0.5, noise=0.02, seed=seed)
    return Problem(data, score, fit=sanode.fit_floquet)


def wake(columns: list[int], seed: int) -> Problem:
    table = np.loadtxt(data_file("vonKarman_a.dat"))
    t, x = table[:, 0], table[:, columns]

    def score(model: Any) -> Result:
        free = solve(network(model.fields[0].weights()), x[1999], t[1999:])
        error = 100 * np.linalg.norm(free - x[1999:], axis=1).max() / pdist(x[2000:]).max()
        return Result(error, figures={_PROVED: _proved_radius(model), "period": model.period})

    return Problem(sanode.Trajectories(t[:2000], x[:2000]), score, fit=sanode.fit_floquet)


def _windows(name: str, system: Maker, box: float, span: int, error: float, limits: dict) -> Case:
    build = partial(windows, system, box, span, error)
    return Case(f"windows-{name}", "windows", "largest error", build, False, error, limits)


def _cycle(name: str, measure: str, build: Callable, threshold: float | None, limits: dict) -> Case:
    return Case(f"cycle-{name}", "cycles", measure, build, name == "noisy", threshold, limits)


_TUBE = {_PROVED: 1, "multiplier's error": 0.02, "period's error": 1e-5}
_IMPOSED = {_PROVED: 1, "not reported as imposed": 0}
_PLANAR = {"van-der-pol": systems.van_der_pol, "stuart-landau": systems.stuart_landau}

CASES = [
    _windows("duffing-0.5", systems.duffing, 1.5, 15, 0.5, {}),
    _windows("duffing-1e-2", systems.duffing, 1.5, 15, 1e-2, {"windows": 6}),
    _windows("duffing-1e-3", systems.duffing, 1.5, 15, 1e-3, {}),
    _windows("pendulum-20", systems.pendulum, 2, 20, 1e-2, {"windows": 17}),
    _windows("pendulum-10-loose", systems.pendulum, 2, 10, 0.25, {"windows": 8}),
    _windows("pendulum-10", systems.pendulum, 2, 10, 1e-2, {"chained error": 0.1}),
    *(_cycle(name, "tube error", partial(tube, s), 2e-3, _TUBE) for name, s in _PLANAR.items()),
    _cycle(
        "van-der-pol-periodic",
        "orbit distance",
        partial(one_period, systems.van_der_pol, "periodic"),
        1e-4,
        _IMPOSED | {_PROVED: 0.05},
    ),
    *(
        _cycle(
            f"{name}-one-period",
            "orbit distance",
            partial(one_period, system, "autonomous"),
            None,
            _IMPOSED,
        )
        for name, system in _PLANAR.items()
    ),
    *(
        _cycle(name, "period's error", partial(other_cycle, system, samples), 1e-4, limits)
        for name, system, samples, limits in [
            ("rossler", partial(systems.rossler, c=2.5), 64, {"multiplier's error": 0.01}),
            ("van-der-pol-3", partial(systems.van_der_pol, mu=3), 128, {}),
            ("fitzhugh-nagumo", systems.fitzhugh_nagumo, 128, {}),
        ]
    ),
    _cycle("noisy", "period's error", noisy_cycle, 5e-4, {"multiplier's factor": 2}),
    _cycle("wake-3", "error, % of diameter", partial(wake, [1, 2, 9]), 2, {_PROVED: 1}),
    _cycle("wake-9", "error, % of diameter", partial(wake, [*range(1, 10)]), 2, {_PROVED: 1}),
]
