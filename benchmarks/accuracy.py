"""Accuracy of the default settings, judged by SciPy's DOP853 on the saved weights.

python benchmarks/accuracy.py [CASE ...] [--seeds N] [--wake vonKarman_a.dat]
"""

import argparse
import sys
import time
from collections.abc import Callable, Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np
from cycles import Cycle, hausdorff, network, solve, tube_error
from scipy.spatial.distance import pdist

import sanode
from sanode import systems

# What is measured, its value, and the most that it may be (None for a figure without an aim).
Figure = tuple[str, float, float | None]
Figures = Iterator[Figure]
WINDOW_SEEDS = 5


def timed(fit: Callable[..., sanode.Model], *arguments: object, **options: object) -> tuple:
    start = time.perf_counter()
    model = fit(*arguments, **options)
    if not model.report.success:
        raise SystemExit(f"A fit failed:\n{model}")
    return model, time.perf_counter() - start


def composite_errors(model: sanode.Model, t: np.ndarray, x: np.ndarray) -> tuple[float, float]:
    """The reset and the chained error on runs `x`, (len(t), runs, d)."""
    edges = [*np.searchsorted(t, model.starts), len(t) - 1]
    reset, chained, state = 0.0, 0.0, x[0]
    for field, (a, b) in zip(model.fields, pairwise(edges), strict=True):
        both = solve(network(field.weights()), np.stack([x[a], state]), t[a : b + 1] - t[a])
        errors = np.linalg.norm(both - x[a : b + 1, None], axis=-1).max(axis=(0, 2))
        reset, chained, state = max(reset, errors[0]), max(chained, errors[1]), both[-1, 1]
    return reset, chained


def windows(
    system: sanode.System,
    box: float,
    span: int,
    tolerance: float,
    seeds: int,
    most_windows: int | None = None,
    most_chained: float | None = None,
    most_seconds: float | None = None,
) -> Figures:
    """The paper's 5 × 5 grid of starts, sampled every 0.1; 25 random starts are held out."""
    t, side = np.linspace(0, span, 10 * span + 1), np.linspace(-box, box, 5)
    x = solve(system.rhs, np.array([(a, b) for a in side for b in side]), t)
    fresh = solve(system.rhs, np.random.default_rng(0).uniform(-box, box, (25, 2)), t)
    data, rows = sanode.Trajectories(t, x.swapaxes(0, 1)), []
    # Loading the kernels is off the clock.
    sanode.fit_mpc(sanode.Trajectories(t[:30], x[:30, :3].swapaxes(0, 1)), 0.1, horizon=1.5)
    for seed in range(seeds):
        model, seconds = timed(sanode.fit_mpc, data, tolerance, seed)
        reset, chained = composite_errors(model, t, x)
        rows.append(
            [
                ("error", reset if model.report.admissible else np.inf, tolerance),
                ("windows", len(model.fields), most_windows),
                ("chained error", chained, most_chained),
                ("error on new starts", composite_errors(model, t, fresh)[0], None),
                ("seconds", seconds, None),
            ]
        )
    yield from worst_of(rows)
    yield "median seconds", float(np.median([row[-1][1] for row in rows])), most_seconds


def proved_radius(model: sanode.Model) -> float:
    proof = sanode.certify(model)
    return proof.spectral_radius[1] if proof.verdict == "stable" else np.inf


def misses(model: sanode.Model, cycle: Cycle) -> tuple[float, float]:
    """The relative errors of the period and of the leading multiplier."""
    orbit = sanode.find_orbit(model, backend="scipy")
    ratio = orbit.multipliers[0] / cycle.orbit.multipliers[0]
    return abs(orbit.period / cycle.period - 1), abs(ratio - 1)


def worst_of(rows: list[list[Figure]]) -> Figures:
    for column in zip(*rows, strict=True):
        yield f"worst {column[0][0]}", max(value for _, value, _ in column), column[0][2]


def tube(system: sanode.System, seeds: int) -> Figures:
    cycle = Cycle(system)
    data, rows = cycle.runs(count=32), []
    for seed in range(seeds):
        model, seconds = timed(sanode.fit_floquet, data, seed=seed)
        period, multiplier = misses(model, cycle)
        rows.append(
            [
                ("proved spectral radius", proved_radius(model), 1),
                ("tube error", tube_error(model.fields[0].weights(), cycle), 2e-3),
                ("multiplier error", multiplier, 0.02),
                ("period error", period, 1e-5),
                ("seconds", seconds, None),
            ]
        )
    return worst_of(rows)


def single_period(system: sanode.System, encoding: str, seeds: int) -> Figures:
    cycle, periodic = Cycle(system), encoding == "periodic"
    data, truth, rows = cycle.one_period(), cycle.points(8000), []
    for seed in range(seeds):
        options = {"encoding": encoding, "rho": 0.05 if periodic else None, "seed": seed}
        model, seconds = timed(sanode.fit_floquet, data, **options)
        rhs = network(model.fields[0].weights(), model.fields[0].period)
        orbit = solve(rhs, model.point, np.linspace(0, model.period, 8001))[:-1]
        rows.append(
            [
                ("proved spectral radius", proved_radius(model), 0.05 if periodic else 1),
                ("orbit distance", hausdorff(orbit, truth), 1e-4 if periodic else None),
                ("not reported as imposed", model.report.contraction != "imposed", 0),
                ("seconds", seconds, None),
            ]
        )
    return worst_of(rows)


def other_cycle(system: sanode.System, samples: int, multiplier_aim: float | None) -> Figures:
    cycle = Cycle(system)
    model, seconds = timed(sanode.fit_floquet, cycle.runs(count=8, periods=2, samples=samples))
    period, multiplier = misses(model, cycle)
    yield "period error", period, 1e-4
    yield "multiplier error", multiplier, multiplier_aim
    yield "seconds", seconds, None


def noisy(seeds: int) -> Figures:
    cycle, rows = Cycle(systems.van_der_pol()), []
    for seed in range(seeds):
        data = cycle.runs(count=8, periods=4, distance=0.5, noise=0.02, seed=seed)
        model, seconds = timed(sanode.fit_floquet, data, seed=seed)
        orbit = sanode.find_orbit(model, backend="scipy")
        ratio = orbit.spectral_radius / cycle.orbit.spectral_radius
        rows.append(
            [
                ("period error", abs(orbit.period / cycle.period - 1), 5e-4),
                ("multiplier factor", max(ratio, 1 / ratio), 2),
                ("seconds", seconds, None),
            ]
        )
    return worst_of(rows)


def wake(path: Path, columns: list[int]) -> Figures:
    table = np.loadtxt(path)
    t, x = table[:, 0], table[:, columns]
    model, seconds = timed(sanode.fit_floquet, sanode.Trajectories(t[:2000], x[:2000]))
    free = solve(network(model.fields[0].weights()), x[1999], t[1999:])
    error = np.linalg.norm(free - x[1999:], axis=1).max() / pdist(x[2000:]).max()
    yield "error over diameter", error, 0.02
    yield "proved spectral radius", proved_radius(model), 1
    yield "period", model.period, None
    yield "seconds", seconds, None


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*")
    parser.add_argument("--seeds", type=int, default=15)
    parser.add_argument("--wake", type=Path, help="PySINDy's vonKarman_a.dat")
    given = parser.parse_args()
    duffing, pendulum = systems.duffing(), systems.pendulum()
    van_der_pol, stuart_landau = systems.van_der_pol(), systems.stuart_landau()
    few = min(given.seeds, WINDOW_SEEDS)
    cases: dict[str, Callable[[], Figures]] = {
        "duffing-0.5": lambda: windows(duffing, 1.5, 15, 0.5, few),
        "duffing-1e-2": lambda: windows(duffing, 1.5, 15, 1e-2, few, 6, most_seconds=4),
        "duffing-1e-3": lambda: windows(duffing, 1.5, 15, 1e-3, few),
        "pendulum-20": lambda: windows(pendulum, 2, 20, 1e-2, few, 17, most_seconds=10),
        "pendulum-10-loose": lambda: windows(pendulum, 2, 10, 0.25, few, 8),
        "pendulum-10-chained": lambda: windows(pendulum, 2, 10, 1e-2, few, most_chained=0.1),
        "van-der-pol": lambda: tube(van_der_pol, given.seeds),
        "stuart-landau": lambda: tube(stuart_landau, given.seeds),
        "van-der-pol-periodic": lambda: single_period(van_der_pol, "periodic", given.seeds),
        "van-der-pol-one-period": lambda: single_period(van_der_pol, "autonomous", given.seeds),
        "stuart-landau-one-period": lambda: single_period(stuart_landau, "autonomous", given.seeds),
        "rossler": lambda: other_cycle(systems.rossler(c=2.5), 64, 0.01),
        "van-der-pol-3": lambda: other_cycle(systems.van_der_pol(mu=3), 128, None),
        "fitzhugh-nagumo": lambda: other_cycle(systems.fitzhugh_nagumo(), 128, None),
        "noisy": lambda: noisy(given.seeds),
    }
    if given.wake:
        cases["wake-3"] = lambda: wake(given.wake, [1, 2, 9])
        cases["wake-9"] = lambda: wake(given.wake, list(range(1, 10)))
    if unknown := set(given.cases) - set(cases):
        parser.error(f"no case {', '.join(unknown)}; choose from {', '.join(cases)}")

    missed = 0
    for name in given.cases or cases:
        print(name, flush=True)
        for label, value, aim in cases[name]():
            met = aim is None or value <= aim
            missed += not met
            verdict = "" if aim is None else f"  (at most {aim:g}: {'met' if met else 'MISSED'})"
            print(f"  {label:<32}{value:.4g}{verdict}", flush=True)
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
