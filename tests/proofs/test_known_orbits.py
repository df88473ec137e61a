"""Published and closed-form orbits lie inside their certificates."""

import cmath
import math
from fractions import Fraction

import pytest

from sanode import System, certify, systems

pytestmark = pytest.mark.julia


def holds(bounds, value, doubt=0.0):
    """`doubt` is the error of a reference that has only so many digits."""
    return (
        Fraction(bounds[0]) - Fraction(doubt)
        <= Fraction(value)
        <= Fraction(bounds[1]) + Fraction(doubt)
    )


def has_multiplier(proof, value, doubt):
    value = complex(value)
    return any(
        holds(re, value.real, doubt) and holds(im, value.imag, doubt)
        for re, im in proof.multipliers
    )


def width(bounds):
    return bounds[1] - bounds[0]


@pytest.mark.parametrize(
    ("mu", "amplitude", "period", "multiplier"),
    [
        (0.5, 2.002, 6.3806758018, 3.917692026e-2),
        (1, 2.009, 6.6632868593, 8.596950636e-4),
        (3, 2.023, 8.8590954997, 6.989475626e-16),
    ],
)
def test_van_der_pol_is_stable_even_below_rounding_level(mu, amplitude, period, multiplier):
    proof = certify(systems.van_der_pol(mu), [amplitude, 0], round(period, 3))
    assert proof.verdict == "stable"
    assert holds(proof.period, period, 1e-10)
    assert holds(proof.spectral_radius, multiplier, 1e-9 * multiplier)
    assert width(proof.period) < 1e-11
    assert width(proof.spectral_radius) < 1e-8 * multiplier


def test_van_der_pol_holds_its_published_period():
    assert holds(certify(systems.van_der_pol(1)).period, "6.6632868593231301896996820305")


def test_lorenz_is_unstable():
    proof = certify(systems.lorenz(), [-13.76, -19.58, 27], 1.559)
    assert proof.verdict == "unstable"
    assert holds(proof.period, "1.5586522107161747275678702")
    assert has_multiplier(proof, 4.7129472734, 1e-10)
    assert width(proof.period) < 1e-11
    assert proof.basin_radius is None


def test_rossler_agrees_with_capd():
    proof = certify(systems.rossler(), [0, -8.381, 0.02959], 5.881)
    assert proof.verdict == "unstable"
    assert proof.period[0] <= 5.881088455554079 and proof.period[1] >= 5.8810884555537228
    assert has_multiplier(proof, -2.40395353185, 1e-11)
    assert width(proof.period) < 1e-11


def test_rossler_is_stable_before_its_period_doubles():
    proof = certify(systems.rossler(c=2.5))
    assert proof.verdict == "stable"
    assert holds(proof.period, 5.7489911833, 1e-10)
    assert has_multiplier(proof, -0.76969364, 1e-8) and has_multiplier(proof, -5.1743e-6, 1e-11)


def test_langford_has_complex_multipliers():
    z = 2.5 * (1 - math.sqrt(0.2))
    damping, squared_radius = 1.8 - 2 * z, z * (1.8 - z)
    root = cmath.sqrt(damping**2 - 8 * squared_radius * (1 - 0.4 * z))
    multiplier = cmath.exp(4 * math.pi * (damping + root))
    proof = certify(systems.langford(1.8))
    assert proof.verdict == "stable"
    assert holds(proof.period, 8 * math.pi)
    assert has_multiplier(proof, multiplier, 0) and has_multiplier(proof, multiplier.conjugate(), 0)


def test_a_forced_system_may_have_a_defective_multiplier():
    equations = {"x": "-2*x + y + cos(t)", "y": "-x"}  # a Jordan block at -1
    proof = certify(System(equations, period="2*pi"), [0, 0])
    assert proof.verdict == "stable"
    assert holds(proof.point[0], 0.5) and holds(proof.point[1], 0)
    assert holds(proof.spectral_radius, math.exp(-2 * math.pi))
    assert width(proof.spectral_radius) < 1e-6


def test_a_rounded_period_is_replaced_by_the_exact_one():
    proof = certify(System({"x": "-x + cos(t)"}, period=2 * math.pi), [0.4])
    assert proof.verdict == "stable"
    assert holds(proof.period, "6.283185307179586476925286766559")
    assert "rounded" in proof.notes[0]


def test_a_subharmonic_lasts_several_forcing_periods():
    system = System({"x": "y", "y": "-(1 + cos(2*t))*x - 0.2*y - x**3"}, period="pi")
    proof = certify(system, [0.5, 0.5], 2 * math.pi)
    assert proof.verdict == "stable"
    assert holds(proof.period, 2 * math.pi)


@pytest.mark.parametrize(
    ("equations", "x0", "time_unit"),
    [
        ({"x": "1e-9*(y - 5000)", "y": "0.5*(1 - 1e12*x**2)*(y - 5000) - 1e9*x"}, [2e-6, 5e3], 1),
        ({"x": "1e9*y", "y": "1e9*(0.5*(1 - x**2)*y - x)"}, [2, 0], 1e-9),
        ({"x": "y", "y": "0.5*(1 - (x - 1e6)**2)*y - (x - 1e6)"}, [1e6 + 2, 0], 1),
        ({"x": "y", "y": "0.5*(1 - x**2)*y - x", "z": "-z"}, [2, 0, 0.1], 1),
    ],
    ids=["mixed units", "nanoseconds", "far from the origin", "a flat component"],
)
def test_units_do_not_matter(equations, x0, time_unit):
    proof = certify(System(equations), x0)
    assert proof.verdict == "stable"
    assert holds(proof.period, 6.3806758018 * time_unit, 1e-10 * time_unit)
    assert holds(proof.spectral_radius, 3.917692026e-2, 1e-11)
    assert width(proof.spectral_radius) < 1e-8
    assert proof.basin_radius > 1e-4 * min(abs(x0[0]), 1)


def test_the_distance_between_circles_and_their_drift_are_proved():
    faster = System({"x": "(0.16 - x**2 - y**2)*x - 2*y", "y": "(0.16 - x**2 - y**2)*y + 2*x"})
    proof = certify(systems.stuart_landau(0.25), target=faster)
    assert 0.1 <= proof.distance_to_target <= 0.111
    assert holds(proof.phase_drift, math.pi) and width(proof.phase_drift) < 1e-11
    assert proof.target_digest not in (None, proof.digest)
