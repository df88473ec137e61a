"""abs, sign, min and max on both backends, against closed forms."""

import math

import numpy as np
import pytest

from sanode import NumericalError, System, find_orbit, simulate


@pytest.mark.parametrize(
    ("rate", "x0", "until", "exact"),
    [
        ("abs(t - 1)", 0, 3, 2.5),
        ("1 + abs(x - 1)", 1, 1, math.e),  # it starts on the kink
        ("abs(x)", 0, 1, 0),
        ("2 + sign(x)", -1, 2, 3),
        ("sign(sin(t))", 0, 7 * math.pi, math.pi),
        ("min(x, 2)", 1, 3, 2 + 2 * (3 - math.log(2))),
        ("max(0, 1 - 1e4*(t - 700)**2)", 0, 1000, 4 / 300),  # a brief dose
        ("max(0, sin(20*t) - 0.5)", 0, math.pi, (math.sqrt(3) - math.pi / 3) / 2),
        ("tan(x)", 0.1, 1, math.asin(math.e * math.sin(0.1))),
        ("1/cosh(x)", 0, 3, math.asinh(3)),
        ("sinh(t) + atan(t)", 0, 1, math.cosh(1) - 1 + math.pi / 4 - math.log(2) / 2),
    ],
)
def test_a_solution_is_followed_across_kinks(backend, rate, x0, until, exact):
    end = simulate(System({"x": rate}), [x0], [0, until], backend).x[0][-1, 0]
    assert end == pytest.approx(exact, rel=1e-9)


@pytest.mark.parametrize("x0", [[3.2, 0], [0.2, 0]])
def test_dry_friction_is_followed_until_it_sticks(backend, x0):
    friction = System({"x": "v", "v": "-x - 0.5*sign(v)"})
    swings = simulate(friction, [3.2, 0], [0, math.pi, 2 * math.pi], backend).x[0]
    assert swings[:, 0] == pytest.approx([3.2, -2.2, 1.2], abs=1e-9)
    with pytest.raises(NumericalError, match="sliding mode"):
        simulate(friction, x0, [0, 20], backend)


@pytest.mark.parametrize("x0", [[2, 0], [1, 1]])
def test_a_relay_oscillators_multiplier_counts_its_jumps(backend, x0):
    # Each half turn lasts π and takes the amplitude A to 1 + q (A + 1).
    relay, q = System({"x": "v", "v": "-v - 1.25*(x - sign(v))"}), math.exp(-math.pi / 2)
    orbit = find_orbit(relay, x0, backend=backend)
    assert (orbit.period, orbit.spectral_radius) == pytest.approx((2 * math.pi, q**2), rel=1e-8)
    assert np.sort(np.linalg.eigvals(orbit.monodromy)) == pytest.approx([q**2, 1], rel=1e-6)


def test_an_orbit_across_kinks_has_liouvilles_multiplier(backend):
    system = System({"x": "y", "y": "3*(1 - abs(x))*y - x"})
    orbit = find_orbit(system, [2, 0], backend=backend)
    t = np.linspace(0, orbit.period, 20_001)
    x = simulate(system, orbit.point, t, backend).x[0][:-1, 0]
    exponent = 3 * orbit.period * np.mean(1 - np.abs(x))
    assert orbit.spectral_radius == pytest.approx(math.exp(exponent), rel=1e-4)


def test_a_jump_in_the_speed_changes_the_multiplier(backend):
    # In polar form r′ = 1 − r and θ′ = 2 + sign(y), so a lap lasts 4π/3.
    growth, turn = "(1/sqrt(x**2 + y**2) - 1)", "(2 + sign(y))"
    system = System({"x": f"{growth}*x - {turn}*y", "y": f"{growth}*y + {turn}*x"})
    orbit, lap = find_orbit(system, [1, 0], backend=backend), 4 * math.pi / 3
    assert (orbit.period, orbit.spectral_radius) == pytest.approx((lap, math.exp(-lap)), rel=1e-7)
    assert np.sort(np.linalg.eigvals(orbit.monodromy)) == pytest.approx([math.exp(-lap), 1], 1e-6)
