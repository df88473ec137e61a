"""Orbits past a removable 0/0, and orbits too unstable for one shot. Tubes."""

import math

import pytest

from sanode import Certificate, System, certify, systems

pytestmark = pytest.mark.julia


def agrees(bounds, value, digits):
    doubt = abs(value) * 10.0**-digits
    return value - doubt <= bounds[0] <= bounds[1] <= value + doubt


def test_hodgkin_huxley_has_its_recomputed_period_and_multiplier():
    proof = certify(systems.hodgkin_huxley(), [-22.232, 0.93404, 0.081425, 0.74909], 14.64)
    assert proof.verdict == "stable"
    assert agrees(proof.period, 14.6383247887, 10)
    assert agrees(proof.spectral_radius, 0.0740482913, 6)


def test_van_der_pol_reversed_has_the_reciprocal_multiplier():
    proof = certify(System({"x": "-y", "y": "x - 3*(1 - x**2)*y"}), [2.02, 0], 8.86)
    assert proof.verdict == "unstable" and agrees(proof.period, 8.8590954997, 10)
    assert agrees(proof.spectral_radius, 1 / 6.989475626e-16, 8)


def test_a_forced_orbit_with_a_multiplier_past_1e30_matches_its_closed_form():
    proof = certify(System({"x": "12*x + cos(t)"}, period="2*pi"), [-0.083])
    assert agrees(proof.point[0], -12 / 145, 12)
    assert agrees(proof.spectral_radius, math.exp(24 * math.pi), 10)


def test_an_orbit_is_kept_when_its_multipliers_overflow(tmp_path):
    proof = certify(System({"x": "60*x + cos(t)", "y": "-y"}, period="2*pi"), [-0.0167, 0])
    assert (proof.verdict, proof.multipliers) == ("undecided", None)
    assert agrees(proof.point[0], -60 / 3601, 10) and "could not be enclosed" in str(proof)
    proof.save(tmp_path / "proof.json")
    assert Certificate.load(tmp_path / "proof.json") == proof


def test_many_like_multipliers_do_not_hide_the_contraction():
    followers = {f"z{k}": f"-0.02*z{k}" for k in range(12)}
    proof = certify(
        System(systems.stuart_landau().equations | followers, {"a": 0.25}), [0.5] + [0] * 13
    )
    assert agrees(proof.spectral_radius, math.exp(-0.04 * math.pi), 9)
    assert proof.basin_radius > 0 and not proof.notes


def test_a_period_far_from_the_guess_gets_a_note():
    assert "far from the 9" in certify(systems.stuart_landau(), [0.3, 0], 9).notes[0]
    assert not certify(systems.stuart_landau(), [0.3, 0], 6).notes


def test_advice_names_the_cause_and_its_cure_works():
    def proof(size):
        return certify(System({"x": "y", "y": f"(1 - {size})*y - x"}), [2.5, 0], 6.5)

    assert "sqrt(x**2 + 1e-6)" in proof("sqrt(x**2)").reason
    assert proof("sqrt(x**2 + 1e-6)").verdict == "stable"


def test_every_start_in_the_tube_converges_so_it_stops_short_of_a_repelling_cycle():
    # r' = r(1 − r²)(r² − 0.64)·3: the cycle r = 1 attracts, and the one at r = 0.8 repels.
    growth = "3*(1 - x**2 - y**2)*(x**2 + y**2 - 0.64)"
    system = System({"x": f"{growth}*x - 4*y", "y": f"{growth}*y + 4*x"}, start=[1, 0])
    assert 1e-4 < certify(system).tube_radius < 0.2
    proof = certify(system, basin=0.05)
    assert proof.tube_radius == 0.05 and "every start within 0.05 of the orbit" in str(proof)
    blocked = certify(system, basin=0.25, time_limit=20)
    assert 0.05 < blocked.tube_radius < 0.2 and "The tube is smaller" in blocked.notes[-1]


def test_a_forced_orbit_has_a_tube_at_every_time():
    # u = x − sin t has u' = −u + u², so starts converge exactly if u < 1.
    proof = certify(System({"x": "cos(t) - (x - sin(t))*(1 - x + sin(t))"}, period="2*pi"), [0])
    assert 0.01 < proof.tube_radius < 1 and "at that time" in str(proof)
