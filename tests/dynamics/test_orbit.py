"""Periodic orbits against published values and closed forms."""

import cmath
import json
import math

import numpy as np
import pytest
from scipy.special import ellipk

from sanode import InputError, NumericalError, System, find_orbit, simulate, systems
from sanode.dynamics.returns import return_map

LORENZ_PERIOD = 1.5586522107161747
VDP_PERIOD, VDP_MULTIPLIER = 6.66328685932313, 8.596950636e-4


def langford_multipliers(mu):
    z = 2.5 * (1 - math.sqrt(0.8 * mu - 1.24))
    root = cmath.sqrt((mu - 2 * z) ** 2 - 8 * z * (mu - z) * (1 - 0.4 * z))
    pair = [cmath.exp(4 * math.pi * (mu - 2 * z + sign * root)) for sign in (1, -1)]
    return sorted(pair, key=lambda value: -value.imag)


def van_der_pol_in_units(x_unit=1, y_unit=1, time_unit=1, offset=0):
    x, y = "((x - offset)/a)", "(y/b)"
    return System(
        {"x": f"a/tau*{y}", "y": f"b/tau*((1 - {x}**2)*{y} - {x})"},
        {"a": x_unit, "b": y_unit, "tau": time_unit, "offset": offset},
    )


KNOWN = {
    "van der Pol 0.1": (systems.van_der_pol(0.1), None, 6.2871112723, [0.5330692592]),
    "van der Pol 0.5": (systems.van_der_pol(), [0.01, 0], 6.3806758018, [3.917692026e-2]),
    "van der Pol 1": (systems.van_der_pol(1), [5, 5], VDP_PERIOD, [VDP_MULTIPLIER]),
    "van der Pol 3": (systems.van_der_pol(3), None, 8.8590954997, [6.989475626e-16]),
    "Stuart-Landau": (systems.stuart_landau(), None, 2 * math.pi, [math.exp(-0.4 * math.pi)]),
    "Lorenz": (
        systems.lorenz(),
        [-13, -19, 27],
        LORENZ_PERIOD,
        [4.7129472734, math.exp(-41 * LORENZ_PERIOD / 3) / 4.7129472734],
    ),
    "Rossler 5.7": (systems.rossler(), [0, -8, 0], 5.8810884555539, [-2.40395353185]),
    "Rossler 2.5": (systems.rossler(c=2.5), None, 5.7489911833, [-0.76969364, -5.17430e-6]),
    "Langford": (systems.langford(), None, 8 * math.pi, langford_multipliers(1.8)),
    "Langford 2.01": (systems.langford(2.01), [1, 0, 1], 8 * math.pi, langford_multipliers(2.01)),
    "repelling": (van_der_pol_in_units(time_unit=-1), [4, 4], VDP_PERIOD, [1 / VDP_MULTIPLIER]),
}


@pytest.mark.parametrize("name", KNOWN)
def test_known_orbits_are_found_from_rough_guesses(name, backend):
    system, x0, period, multipliers = KNOWN[name]
    orbit = find_orbit(system, x0, backend=backend)
    assert orbit.period == pytest.approx(period, abs=1e-10)
    assert len(orbit.multipliers) == system.dim - 1
    assert orbit.multipliers[: len(multipliers)] == pytest.approx(multipliers, rel=2e-6, abs=0)
    assert orbit.stability == ("stable" if abs(multipliers[0]) < 1 else "unstable")
    assert orbit.solver.lower().startswith(backend)
    flow = system.rhs(0.0, orbit.point)
    assert orbit.monodromy @ flow == pytest.approx(flow, abs=1e-8 * np.abs(flow).max())


@pytest.mark.parametrize(
    "units",
    [{"x_unit": 1e-6, "y_unit": 1e3}, {"time_unit": 1e-9}, {"time_unit": 1e6}, {"offset": 1e5}],
    ids=str,
)
def test_units_rescale_the_period_and_leave_the_multiplier(units, backend):
    x0 = [units.get("offset", 0) + units.get("x_unit", 1), 0]
    orbit = find_orbit(van_der_pol_in_units(**units), x0, backend=backend)
    assert orbit.period / units.get("time_unit", 1) == pytest.approx(VDP_PERIOD, rel=1e-9)
    assert orbit.spectral_radius == pytest.approx(VDP_MULTIPLIER, rel=1e-6)


def test_a_guess_of_three_laps_gives_the_minimal_period():
    orbit = find_orbit(systems.van_der_pol(1), [2, 0], period=20, backend="scipy")
    assert orbit.period == pytest.approx(VDP_PERIOD, abs=1e-10)


def test_a_doubled_attractor_is_not_mistaken_for_the_unstable_orbit_inside_it():
    orbit = find_orbit(systems.rossler(c=3.5), backend="scipy")
    half = simulate(systems.rossler(c=3.5), orbit.point, [0, orbit.period / 2], "scipy").x[0][1]
    assert orbit.stability == "stable" and 11 < orbit.period < 12
    assert math.dist(half, orbit.point) > 0.1


def test_a_chaotic_trajectory_leads_to_its_shortest_orbit():
    orbit = find_orbit(systems.lorenz(), backend="scipy")
    assert orbit.period == pytest.approx(LORENZ_PERIOD, abs=1e-10)


@pytest.mark.parametrize(("guess", "radius"), [(1.05, 1), (0.5, 1), (1.8, 2), (3, 2)])
def test_of_two_cycles_the_nearer_is_found(guess, radius):
    growth = "(x**2 + y**2 - 1)*(4 - x**2 - y**2)/4"
    system = System({"x": f"{growth}*x - y", "y": f"{growth}*y + x"})
    orbit = find_orbit(system, [guess, 0], backend="scipy")
    assert np.linalg.norm(orbit.point) == pytest.approx(radius)


def test_the_flow_direction_is_projected_out_even_beside_another_multiplier_of_one(backend):
    orbit = find_orbit(systems.pendulum(), [2, 0], backend=backend)
    assert orbit.period == pytest.approx(4 * ellipk(math.sin(1) ** 2), abs=1e-9)
    assert orbit.multipliers == pytest.approx([1]) and orbit.stability == "neutral"


@pytest.mark.parametrize("rate", [-1, 3])
def test_a_forced_system_keeps_all_its_multipliers(rate, backend):
    system = System({"x": "a*x + sin(t)"}, {"a": rate}, period="2*pi")
    orbit = find_orbit(system, [5], backend=backend)
    assert orbit.period == 2 * math.pi and not orbit.autonomous
    assert orbit.point == pytest.approx([-1 / (1 + rate**2)], abs=1e-11)
    assert orbit.multipliers == pytest.approx([math.exp(2 * math.pi * rate)], rel=1e-9)


def test_a_subharmonic_lasts_several_forcing_periods():
    system = systems.duffing(forcing=0.28, omega=1.2, damping=0.3)
    orbit = find_orbit(system, backend="scipy")
    assert orbit.period == 2 * system.period and orbit.stability == "stable"
    assert np.linalg.det(orbit.monodromy) == pytest.approx(math.exp(-0.3 * orbit.period))


@pytest.mark.parametrize(
    ("system", "x0", "message"),
    [
        (systems.stuart_landau(), [0, 0], "comes to rest"),
        (systems.stuart_landau(-0.1), [1, 0], "comes to rest"),
        (systems.stuart_landau(0), [1e-3, 0], "No periodic orbit"),
        (System({"x": "-(1 + sin(t)/2)*x"}, period="2*pi"), [1], "comes to rest"),
        (System({"x": "x**2", "y": "1"}), [1, 0], "diverges near t = 1"),
        (System({"x": "-x"}), [1], "cannot oscillate"),
    ],
    ids=["at rest", "focus", "weak focus", "forced", "blow-up", "scalar"],
)
def test_where_there_is_no_orbit_the_error_says_what_happened(system, x0, message):
    with pytest.raises(NumericalError, match=message):
        find_orbit(system, x0, backend="scipy")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((System({"x": "sin(t)"}), [0]), "has no period"),
        ((van_der_pol_in_units(),), "Give x0"),
        ((systems.pendulum(), [[1, 0], [2, 0]]), "Give one state"),
        ((systems.pendulum(), None, -1), "above 0"),
        ((systems.duffing(), None, 3), "whole forcing periods"),
    ],
)
def test_bad_arguments_are_refused_with_their_cause(arguments, message):
    with pytest.raises(InputError, match=message):
        find_orbit(*arguments)


def test_an_orbit_says_that_it_is_measured():
    orbit = find_orbit(systems.langford(), backend="scipy")
    document = json.loads(json.dumps(orbit.to_dict(), allow_nan=False))
    assert (document["status"], document["period"]) == ("measured", orbit.period)
    assert document["multipliers"][0] == pytest.approx([3.6731838436e-6, 4.0761503083e-6])
    assert "measured" in str(orbit) and "3.673184e-06+4.07615e-06i" in repr(orbit)


def test_the_return_map_matches_the_closed_form(backend):
    radii = np.array([0.1, 0.5])
    # The second start lies a hair behind the section, which must not count as a return.
    starts = np.column_stack([radii, [0, -1e-13]])
    returns = return_map(systems.stuart_landau(), starts, [math.sqrt(0.1), 0], backend=backend)
    after = np.sqrt(0.1 / (1 + (0.1 / radii**2 - 1) * math.exp(-0.4 * math.pi)))
    assert returns.points == pytest.approx(np.column_stack([after, [0, 0]]), abs=1e-11)
    assert returns.times == pytest.approx([2 * math.pi] * 2, abs=1e-11)


def test_a_radius_passes_over_distant_crossings(backend):
    point = [-13.763610682134200525, -19.578751942451795539, 27]
    section = {"normal": [0, 0, 1], "backend": backend}
    assert return_map(systems.lorenz(), point, point, **section).times < 1
    returns = return_map(systems.lorenz(), point, point, radius=1, **section)
    assert returns.times == pytest.approx(LORENZ_PERIOD, abs=1e-10)


def test_a_trajectory_that_never_returns_is_an_error(backend):
    with pytest.raises(NumericalError, match="did not return"):
        return_map(systems.pendulum(), [0, 3], [0, 3], normal=[1, 0], max_time=20, backend=backend)
