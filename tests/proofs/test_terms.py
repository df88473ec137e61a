"""Proofs about equations with kinks, and about the sum of equations and a network."""

import math

import numpy as np
import pytest

from sanode import SANODE, System, certify, certify_equilibrium, certify_error, find_orbit, simulate
from sanode.dynamics.subject import of_parts

pytestmark = pytest.mark.julia


def holds(bounds, value):
    return bounds[0] - 1e-14 <= value <= bounds[1] + 1e-14


def test_a_proof_that_meets_a_kink_says_so():
    crossing = System({"x": "y", "y": "(1 - abs(x))*y - x"})
    resting = System({"x": "-x - max(x, 0)"})
    for proof in (
        certify(crossing, [2, 0]),
        certify_equilibrium(resting, [0.1]),
        certify_error(System({"x": "1 + abs(x)"}), System({"x": "1"}), ([-0.5], [-0.5]), 1),
    ):
        assert proof.verdict == "undecided" and "kink of abs, sign, min or max" in proof.reason


def test_a_proof_that_stays_clear_of_kinks_succeeds():
    growth = "(min(1, 3 + x) - max(x**2 + y**2, 0.25))*sign(x + 2)/4"
    cycle = certify(System({"x": f"{growth}*x - y", "y": f"{growth}*y + x"}), [1, 0])
    assert cycle.verdict == "stable" and holds(cycle.spectral_radius, math.exp(-math.pi))
    rest = certify_equilibrium(System({"x": "1 - tan(abs(x))"}), [0.7], basin=2)
    assert holds(rest.point[0], math.pi / 4) and 0.3 < rest.basin_radius < math.pi / 4


def test_terms_plus_a_network_are_the_equations_that_spell_both_out():
    A = np.array([[[0.5, 0.25], [0.0, 1.0]]])
    network = SANODE.from_weights([[0.125, 0.25]], A, None, [[0.5, 0]], "tanh", "autonomous")
    terms = System({"x": "y", "y": "(0.25 - x**2)*y - x"})
    summed = of_parts(terms.tape, network.arrays(), terms.names)
    spelt = System(
        {"x": "y + 0.125*tanh(x/2 + y/4 + 0.5)", "y": "(0.25 - x**2)*y - x + 0.25*tanh(y)"}
    )
    known, t = find_orbit(spelt, [1, 0], backend="scipy"), [0, 3]
    for backend in ("scipy", "julia"):
        end = simulate(summed, [1, 0], t, backend).x[0]
        assert end == pytest.approx(simulate(spelt, [1, 0], t, "scipy").x[0], abs=1e-11)
        assert find_orbit(summed, [1, 0], backend=backend).period == pytest.approx(known.period)
    cycle = certify(summed, [1, 0], target=spelt)
    assert cycle.verdict == "stable" and cycle.distance_to_target < 1e-6
    assert cycle.spectral_radius == pytest.approx([known.spectral_radius] * 2, abs=1e-9)
    rests = [certify_equilibrium(field, [0, 0]).point for field in (summed, spelt)]
    assert np.array(rests[0]) == pytest.approx(np.array(rests[1]), abs=1e-14)
    assert certify_error(summed, spelt, ([1, 0], [1, 0]), 1).bound < 1e-8


def test_a_fitted_law_is_proved_by_its_terms_and_not_by_their_imitation(law):
    model = law([{"1": 2, "x**3": -0.25}, {"x*y": -1, "x": 3}], "xy")
    rest = certify_equilibrium(model, [2, 3])
    assert np.ptp(rest.point, axis=1).max() < 1e-13 and all(map(holds, rest.point, (2, 3)))
    truth = System({"x": "2 - x**3/4", "y": "3*x - x*y"})
    # Far beyond its data, where the imitation has levelled off.
    assert certify_error(model, truth, ([20, 0], [20, 0]), 0.01).bound < 1e-7
    assert "fields" not in vars(model)
