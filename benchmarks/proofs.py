"""The figures of docs/certificates.md: how tight and how fast proofs are.

Run `python benchmarks/proofs.py [PART ...]`; `--help` lists the parts. With none named it runs all
but `mutations`, which makes a copy of the Julia package unsound in one way after another, and
checks that a test fails each time. It exits with status 1 if a goal is missed.

Seconds are shown as wall/CPU. A goal for time is judged by the lesser, so that it holds on a busy
machine too, once `--patience` has stretched the time limits.
"""

import argparse
import math
import re
import sys
import time
from functools import partial
from itertools import starmap
from pathlib import Path

import numpy as np
import psutil
from cycles import Cycle, distances, hausdorff, solve
from mutations import mutate
from robust_proofs import prove_ranges, prove_regions
from scipy.spatial.distance import pdist

import sanode
from sanode import systems
from sanode.dynamics.subject import fields_of

ROOT = Path(__file__).resolve().parents[1]
WAKE = ROOT.parent / "shared" / "data" / "vonKarman_a.dat"
SLOSHING = ROOT.parent / "shared" / "data" / "benchmarks"

# name, system, guess, and the known period and spectral radius
KNOWN = [
    ("van der Pol 0.5", systems.van_der_pol(0.5), [2.002, 0], 6.3806758018, 3.917692026e-2),
    ("van der Pol 1", systems.van_der_pol(1), [2.009, 0], 6.6632868593, 8.596950636e-4),
    ("van der Pol 3", systems.van_der_pol(3), [2.023, 0], 8.8590954997, 6.989475626e-16),
    ("Stuart-Landau", systems.stuart_landau(), [0.3162, 0], 2 * math.pi, math.exp(-0.4 * math.pi)),
    ("Langford", systems.langford(), [0.7601, 0, 1.382], 8 * math.pi, 5.4870101e-6),
    ("Lorenz", systems.lorenz(), [-13.76, -19.58, 27], 1.5586522107, 4.7129472734),
    ("Rossler 5.7", systems.rossler(), [0, -8.381, 0.02959], 5.8810884556, 2.40395353185),
    ("Rossler 2.5", systems.rossler(c=2.5), [-3.68, -0.47, 0.03], 5.7489911833, 0.769693642),
]


def reversed_van_der_pol(mu):
    return sanode.System({"x": "-y", "y": "x - mu*(1 - x**2)*y"}, {"mu": mu})


def ring(count):
    """Stuart–Landau oscillators, each pulled towards its two neighbours."""
    rates = {}
    for k in range(count):
        growth, before, after = f"(0.25 - x{k}**2 - y{k}**2)", (k - 1) % count, (k + 1) % count
        for u, turn in (("x", f"- y{k}"), ("y", f"+ x{k}")):
            rates[f"{u}{k}"] = (
                f"{growth}*{u}{k} {turn} + 0.23*({u}{before} + {u}{after} - 2*{u}{k})"
            )
    return sanode.System(rates)


def hard_orbits():
    """Rows like those of KNOWN. The values come from SciPy, or from a closed form."""
    yield "Hodgkin-Huxley", systems.hodgkin_huxley(), None, 14.6383247887, 0.0740482913
    word = [-3.613633724374208, -0.023198995628887456, 27]
    yield "Lorenz L(LR)^9", systems.lorenz(), word, 14.7812839067, 2278735.41
    for mu in (2, 5):
        forward = sanode.find_orbit(systems.van_der_pol(mu), backend="scipy")
        known = forward.period, 1 / forward.spectral_radius
        yield f"reversed vdP {mu}", reversed_van_der_pol(mu), [2.02, 0], *known
    slowest = 0.46 * (1 - math.cos(math.pi / 10))
    yield "ring of 40", ring(20), [0.5, 0] * 20, 2 * math.pi, math.exp(-2 * math.pi * slowest)
    yield "van der Pol 100", systems.van_der_pol(100), [0, -67.1392493608], 162.837071092, 0.0


def width(bounds):
    return bounds[1] - bounds[0]


def agrees(bounds, value, digits):
    doubt = abs(value) * 10.0**-digits
    return bounds[0] - doubt <= value <= bounds[1] + doubt


def clocks():
    """Wall time, and the CPU time of this process and of its Julias."""
    family = [psutil.Process(), *psutil.Process().children(recursive=True)]
    return np.array([time.perf_counter(), sum(sum(each.cpu_times()[:4]) for each in family)])


def timed(prove, *arguments, **settings):
    start = clocks()
    return prove(*arguments, **settings), clocks() - start


def both(seconds):
    return f"{seconds[0]:.1f}/{seconds[1]:.1f}"


def shown(line, met):
    print(line if met else f"{line}  MISSED", flush=True)
    return met


def prove_systems(rows, patience):
    print("system           verdict   period width  radius     known      width    seconds")
    for name, system, x0, period, radius in rows:
        proof, seconds = timed(
            sanode.certify, system, x0, float(f"{period:.4g}"), time_limit=300 * patience
        )
        if proof.verdict != ("stable" if radius < 1 else "unstable"):
            yield shown(f"{name:16} {proof.verdict}: {proof.reason}", False)
            continue
        yield shown(
            f"{name:16} {proof.verdict:9} {width(proof.period):<13.1e} "
            f"{proof.spectral_radius[1]:<10.4g} {radius:<10.4g} "
            f"{width(proof.spectral_radius):<8.1e} {both(seconds)}",
            agrees(proof.period, period, 10)
            and agrees(proof.spectral_radius, radius, 7)
            and width(proof.period) <= 1e-9 * max(period / 10, 1),
        )


def sampled_distance(model, system):
    """The Hausdorff distance between two polygons of 50,000 sides."""
    loops = []
    for subject in (model, system):
        orbit = sanode.find_orbit(subject)
        t = getattr(subject, "starts", [0])[0] + np.linspace(
            0, orbit.period, 50_000, endpoint=False
        )
        loops.append(sanode.simulate(subject, orbit.point, t).x[0])
    return hausdorff(*loops)


def prove_model(name, model, system=None, basin=None):
    proof, seconds = timed(sanode.certify, model, target=system, basin=basin)
    if proof.verdict != "stable":
        return shown(f"{name:32} {proof.verdict}: {proof.reason}", False)
    radius, tube = proof.basin_radius or 0, proof.tube_radius or 0
    measured = sanode.find_orbit(model, backend="scipy").spectral_radius
    line = (
        f"{name:32} {proof.spectral_radius[1]:<9.6g} {measured:<9.6g} "
        f"{width(proof.spectral_radius):<8.1e} {radius:<8.2g} "
        f"{proof.basin_constant or math.nan:<5.3g} {tube:<8.2g} {both(seconds):<11}"
    )
    met = width(proof.spectral_radius) <= 1e-6 and min(seconds) < (300 if basin else 30)
    met = met and agrees(proof.spectral_radius, measured, 6)
    if system is not None:
        proved, sampled = proof.distance_to_target or math.inf, sampled_distance(model, system)
        line += f" {proved:<8.2e} {sampled:.2e}"
        met = met and radius >= 1e-3 and sampled - 1e-8 <= proved <= max(3 * sampled, 1e-6)
    return shown(line, met and radius >= (basin or 0))


def prove_models(wake, folder):
    print(
        f"{'model':32} radius    SciPy's   width    r0       C     tube     seconds     "
        "distance sampled"
    )
    planar = {"van der Pol": systems.van_der_pol(), "Stuart-Landau": systems.stuart_landau()}
    for name, system in planar.items():
        cycle = Cycle(system)
        # A clock in the field needs data that keep one phase.
        for encoding, data in [("autonomous", cycle.runs(32)), ("periodic", cycle.one_period())]:
            model = kept(folder, f"{name} {encoding}", partial(sanode.fit_floquet, data, encoding))
            yield prove_model(f"{name}, {encoding}", model, system)
            if (name, encoding) == ("van der Pol", "autonomous"):
                yield prove_model("  with basin=0.2", model, basin=0.2)
    if wake.exists():
        yield prove_model("three-mode wake", wake_model(wake, folder))
    else:
        print(f"The wake is left out: there is no {wake}.")


def kept(folder, name, fit):
    """The model `name` of an earlier run, or else a new one."""
    if folder is None:
        return fit()
    path = folder / f"{name}.safetensors"
    if not path.exists():
        fit().save(path)
    return sanode.load(path)


def wake_model(wake, folder):
    modes = sanode.read(wake, time=0, columns=[1, 2, 9])
    return kept(folder, "wake", lambda: sanode.fit_floquet(modes))


def directions(count, dim):
    rays = np.random.default_rng(0).normal(size=(count, dim))
    return rays / np.linalg.norm(rays, axis=1, keepdims=True)


def prove_equilibria(sloshing, folder, patience):
    print("equilibrium  real part  local    proved   wanted   seconds     sampled: left of it")
    pendulum = sanode.System({"x": "y", "y": "-sin(x) - y/2"}, start=[1, 0])
    cases = [("pendulum", pendulum, pendulum.rhs, 2.0)]
    if (sloshing / "sloshing_train.csv").exists():
        train = sanode.read(sloshing / "sloshing_train.csv")
        model = kept(folder, "sloshing", lambda: sanode.fit_field(train))
        cases.append(("sloshing", model, fields_of(model)[0].rhs, 0.05))
    else:
        print(f"Sloshing is left out: there is no {sloshing / 'sloshing_train.csv'}.")
    for name, subject, rhs, wanted in cases:
        local, limit = sanode.certify_equilibrium(subject), 600 * patience
        proof, seconds = timed(sanode.certify_equilibrium, subject, basin=wanted, time_limit=limit)
        radius = proof.basin_radius
        if radius is None:
            yield shown(f"{name:12} {proof.verdict}: {proof.reason}", False)
            continue
        point, real = np.mean(proof.point, axis=1), proof.eigenvalues[0][0][1]
        starts = point + radius * directions(200, len(point))
        ends = solve(rhs, starts, np.array([0, -10 / real]), 1e-7)[-1]
        left = np.linalg.norm(ends - point, axis=1).max() / radius
        line = f"{name:12} {real:<10.4g} {local.basin_radius:<8.2g} {radius:<8.3g} {wanted:<8.3g}"
        yield shown(f"{line} {both(seconds):<11} {left:.1e}", radius >= wanted and left < 0.05)
    centre = sanode.certify_equilibrium(systems.pendulum(), [0, 0]).verdict
    yield shown(f"{'centre':12} {centre}", centre == "undecided")


def demo_model():
    angles, radii = np.arange(8) * math.pi / 4, 2 + 0.5 * (-1) ** np.arange(8)
    starts = radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    runs = sanode.simulate(systems.van_der_pol(), starts, np.arange(131) / 10, "scipy")
    return sanode.fit_floquet(runs)


def grid(lower, upper, count):
    return np.stack(np.meshgrid(*np.linspace(lower, upper, count).T), axis=-1).reshape(-1, 2)


def duffing_windows():
    """From the paper's 5 × 5 starts, in windows of length 1."""
    runs = sanode.simulate(systems.duffing(), grid([-1.5] * 2, [1.5] * 2, 5), np.arange(31) / 10)
    return sanode.fit_mpc(runs, 1e-2, horizon=1.0)


def sampled_error(model, system, box, until, reset):
    """The largest over 41 × 41 starts, and 100 times in each window."""
    x = y = grid(*box, 41)
    ends, largest = [*model.starts[1:], until], 0.0
    for field, start, end in zip(fields_of(model), model.starts, ends, strict=True):
        t = np.linspace(start, end, 100)
        xs, ys = solve(field.rhs, x, t - start), solve(system.rhs, y, t)
        largest = max(largest, np.linalg.norm(xs - ys, axis=-1).max())
        x, y = (ys if reset else xs)[-1], ys[-1]
    return largest


def prove_errors(folder, workers, patience):
    print("error                  proved    sampled   ratio  seconds     until the ratio was 10")
    cycle, windows = kept(folder, "demo", demo_model), kept(folder, "duffing", duffing_windows)
    square = ([-1, -1], [1, 1])
    for name, model, system, box, until, reset in (
        (
            "van der Pol",
            cycle,
            systems.van_der_pol(),
            ([1.8, -0.2], [2.2, 0.2]),
            cycle.period,
            False,
        ),
        (f"Duffing, {len(windows.starts)} windows", windows, systems.duffing(), square, 3, False),
        ("  with resets", windows, systems.duffing(), square, 3, True),
    ):
        sampled = sampled_error(model, system, box, until, reset)
        start, close = clocks(), []

        def watch(label, _, start=start, close=close, goal=10 * sampled):
            bound = re.search(r"at most (\S+),", label)
            if bound and not close and float(bound[1]) <= goal:
                close.append(clocks() - start)

        settings = {"reset": reset, "workers": workers, "time_limit": 119 * patience}
        proof = sanode.certify_error(model, system, box, until, progress=watch, **settings)
        bound, seconds = proof.bound or math.inf, clocks() - start
        reached = close[0] if close else seconds
        line = (
            f"{name:22} {bound:<9.2e} {sampled:<9.2e} {bound / sampled:<6.1f} {both(seconds):<11}"
        )
        is_close = sampled <= bound <= 10 * sampled
        yield shown(f"{line} {both(reached) if is_close else ''}", is_close and min(reached) < 120)


def prove_tubes(wake, folder, patience):
    print("tube             local    proved   wanted   seconds     sampled: left of it")
    cases = [("the demo's model", kept(folder, "demo", demo_model), 0.2, 30)]
    if wake.exists():
        model = wake_model(wake, folder)
        cases.append(("three-mode wake", model, 1e-3 * pdist(model.data_cycle).max(), 90))
    for name, model, wanted, most_seconds in cases:
        local, seconds = sanode.certify(model).tube_radius, []
        start = clocks()

        def watch(label, _, seconds=seconds, start=start):
            if "tube" in label:
                seconds.append(clocks() - start)

        # The basin on the section comes after the tube, and may take the rest of the time.
        limit = 2 * most_seconds * patience
        radius = sanode.certify(model, basin=wanted, time_limit=limit, progress=watch).tube_radius
        rhs, t = fields_of(model)[0].rhs, np.linspace(0, model.period, 20_001)
        loop = solve(rhs, model.point, t)
        around = loop[:-1:100] + radius * directions(200, model.dim)
        ends = solve(rhs, around, np.array([0, 12 * model.period]), 1e-9)[-1]
        left = distances(ends, loop[:-1]).max() / radius
        line = f"{name:16} {local:<8.2g} {radius:<8.3g} {wanted:<8.3g} {both(seconds[-1]):<11}"
        is_met = radius >= wanted and min(seconds[-1]) < most_seconds
        yield shown(f"{line} {left:.1e}", is_met and left < 0.01)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "parts",
        nargs="*",
        help="systems, hard, models, tubes, errors, equilibria, ranges, regions or mutations",
    )
    parser.add_argument("--wake", type=Path, default=WAKE, help="POD modes of a cylinder wake")
    parser.add_argument(
        "--sloshing", type=Path, default=SLOSHING, help="the sloshing data's folder"
    )
    parser.add_argument("--keep", type=Path, help="a folder that keeps fitted models between runs")
    parser.add_argument("--workers", type=int, help="the cores for a bound on an error")
    parser.add_argument("--patience", type=float, default=1, help="a factor on the time limits")
    parser.add_argument("--only", default="", help="a pattern for the mutations' files or names")
    arguments = parser.parse_args()
    keep, patience = arguments.keep, arguments.patience
    parts = {
        "systems": prove_systems(KNOWN, patience),
        "hard": prove_systems(hard_orbits(), patience),
        "models": prove_models(arguments.wake, keep),
        "tubes": prove_tubes(arguments.wake, keep, patience),
        "errors": prove_errors(keep, arguments.workers, patience),
        "equilibria": prove_equilibria(arguments.sloshing, keep, patience),
        "ranges": starmap(shown, prove_ranges(timed, partial(kept, keep))),
        "regions": starmap(shown, prove_regions(timed, partial(kept, keep))),
    }
    chosen = arguments.parts or list(parts)
    parts["mutations"] = (shown(*outcome) for outcome in mutate(arguments.only))
    if not set(chosen) <= set(parts):
        parser.error(f"the parts are {', '.join(parts)}")
    if chosen != ["mutations"]:
        first, seconds = timed(sanode.certify, KNOWN[0][1])
        print(f"First proof, with Julia {first.julia_version}'s start: {both(seconds)} s")
    outcomes = [met for part in chosen for met in parts[part]]
    return 0 if all(outcomes) else 1


if __name__ == "__main__":
    sys.exit(main())
