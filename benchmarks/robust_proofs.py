"""Proofs over parameters and inputs, each beside a sampled value. proofs.py runs them.

Each generator takes `timed`, and yields a line and whether its goal is met.
"""

import math

import numpy as np

import sanode
from sanode import systems

NOISE = 0.01  # of each column's standard deviation
MOST_SECONDS = 60


def noisy(runs):
    x = np.array(runs.x)
    x += NOISE * x.std(axis=(0, 1)) * np.random.default_rng(0).normal(size=x.shape)
    drive = {"inputs": runs.inputs, "input_names": runs.input_names} if runs.input_names else {}
    return sanode.Trajectories(runs.t[0], x, runs.names, **drive)


def holds(bounds, values):
    return bounds[0] <= np.min(values) and np.max(values) <= bounds[1]


def pair(values):
    return f"[{np.min(values):.5g}, {np.max(values):.5g}]"


def cycle_line(name, proof, orbits, seconds):
    periods, radii = zip(*((orbit.period, orbit.spectral_radius) for orbit in orbits), strict=True)
    if proof.verdict != "stable":
        return f"{name}: {proof.reason}", False
    line = (
        f"{name}: period {pair(proof.period)}, sampled {pair(periods)}; radius "
        f"{pair(proof.spectral_radius)}, sampled {pair(radii)}; {min(seconds):.1f} s"
    )
    is_held = holds(proof.period, periods) and holds(proof.spectral_radius, radii)
    return line, is_held and min(seconds) < MOST_SECONDS


def laws_on_the_edge(region, count):
    rays = np.random.default_rng(0).normal(size=(count, len(region["names"])))
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    for values in region["centre"] + rays @ np.transpose(region["axes"]):
        yield sanode.System(region["equations"], dict(zip(region["names"], values, strict=True)))


def prove_ranges(timed, kept):
    proof, seconds = timed(sanode.certify, systems.van_der_pol(), ranges={"mu": (0.5, 1.5)})
    orbits = [sanode.find_orbit(systems.van_der_pol(mu), backend="scipy") for mu in (0.5, 1, 1.5)]
    yield cycle_line("van der Pol, mu in [0.5, 1.5]", proof, orbits, seconds)

    proof, seconds = timed(sanode.certify, systems.stuart_landau(), ranges={"a": (-0.01, 0.1)})
    proved = [box[0] for _, box in proof.parts]
    line = f"Stuart-Landau, a in [-0.01, 0.1]: {proof.verdict}, proved on {proved}, true for a > 0"
    yield f"{line}; {min(seconds):.1f} s", proof.verdict == "undecided" and np.min(proved) > 0

    truth, t = systems.van_der_pol(1), np.arange(401) / 20
    data = noisy(sanode.simulate(truth, [[2, 0], [0.5, 0], [-3, 2]], t, "scipy"))
    model = kept("noisy van der Pol", lambda: sanode.fit_field(data))
    proof, seconds = timed(sanode.certify, model, confidence=0.95)
    laws = laws_on_the_edge(proof.confidence_region, 10)
    orbits = [sanode.find_orbit(law, [2, 0], backend="scipy") for law in laws]
    line, met = cycle_line("van der Pol, fitted, at 95 %", proof, orbits, seconds)
    true = sanode.find_orbit(truth, backend="scipy").period
    met = met and holds(proof.period, true) and np.ptp(proof.period) < 0.02 * true
    yield f"{line}; the true period is {true:.5g}", met


def worst_states(model, start, steps=20_000, h=0.005):
    """Heun's steps. An input takes the end of its range that pushes the second state on."""
    rhs, x, states = model._field(0).rate, np.array([start]), []
    ends = np.array([model._inputs.lower, model._inputs.upper])
    for _ in range(steps):
        u = ends[[int(x[0, 1] > 0)]] if model.input_names else np.empty((1, 0))
        slope = rhs(np.hstack([x, u]))
        x = x + h / 2 * (slope + rhs(np.hstack([x + h * slope, u])))
        states.append(x[0])
    return np.array(states)


def prove_regions(timed, kept):
    t = np.arange(3001) / 100
    lorenz = noisy(sanode.simulate(systems.lorenz(), [-8, 7, 27], t, "scipy"))
    spring = sanode.System({"x": "y", "y": "x - x**3 - 0.3*y + u"}, inputs="u")
    t = np.arange(1501) / 15
    push = 0.5 * np.sin(t) + 0.3 * np.sin(math.e * t / 2) + 0.2 * np.sin(t / math.pi)
    duffing = noisy(sanode.simulate(spring, [1, 0], t, "scipy", inputs=push))
    for name, data in (("noisy Lorenz", lorenz), ("noisy Duffing", duffing)):
        model = kept(name, lambda data=data: sanode.fit_field(data))
        proof, seconds = timed(sanode.certify_bounded, model)
        if proof.region is None:
            yield f"{name}: {proof.reason}", False
            continue
        reached = worst_states(model, proof.settings["x0"]).T
        line = (
            f"{name}: {' '.join(map(pair, proof.region))}, sampled {' '.join(map(pair, reached))}"
        )
        met = all(map(holds, proof.region, reached)) and min(seconds) < MOST_SECONDS
        yield f"{line}; {min(seconds):.1f} s", met
