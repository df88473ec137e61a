"""Certificates of equilibria, against closed forms."""

import json
import math

import numpy as np
import pytest

from sanode import SANODE, Certificate, InputError, System, certify_equilibrium, systems


def holds(bounds, value, slack=0.0):
    return bounds[0] - slack <= value <= bounds[1] + slack and bounds[1] - bounds[0] < 1e-9


@pytest.mark.julia
def test_lorenz_has_its_known_equilibria_and_eigenvalues():
    origin = certify_equilibrium(systems.lorenz(), [0.1, 0.1, 0.1])
    assert (origin.verdict, origin.basin_radius) == ("unstable", None)
    exact = [(-11 + math.sqrt(1201)) / 2, -8 / 3, (-11 - math.sqrt(1201)) / 2]
    assert all(holds(re, z, 1e-14) for (re, _), z in zip(origin.eigenvalues, exact, strict=True))

    # The wings lose their stability at rho = 470/19.
    for rho, verdict in (("470/19 - 1e-8", "stable"), ("470/19", "undecided"), (25, "unstable")):
        wing = certify_equilibrium(systems.lorenz(rho=rho), [8, 8, 24])
        assert wing.verdict == verdict
    assert all(map(holds, wing.point, [8, 8, 24]))


@pytest.mark.julia
@pytest.mark.parametrize(
    ("equations", "cause"),
    [
        ({"x": "y", "y": "-sin(x)"}, "centre"),
        ({"x": "y - x**3", "y": "-x"}, "centre"),
        ({"x": "y - x", "y": "x - y"}, "conserved"),
        ({"x": "-x**3", "y": "-y"}, "eigenvalue is 0"),
        ({"x": "1 + x**2", "y": "-y"}, "No equilibrium"),
    ],
)
def test_what_the_linear_terms_do_not_decide_is_undecided(equations, cause, tmp_path):
    proof = certify_equilibrium(System(equations), [0.1, 0], basin=1)
    assert (proof.verdict, proof.basin_radius) == ("undecided", None)
    assert cause in proof.reason and "proved)" not in str(proof)
    proof.save(tmp_path / "proof.json")
    assert Certificate.load(tmp_path / "proof.json") == proof


@pytest.mark.julia
def test_a_basin_grows_on_request_but_never_past_the_true_one(tmp_path):
    # In reversed time van der Pol's cycle bounds the basin. For mu = 1 it comes within 1.532.
    system = System({"x": "-y", "y": "x - (1 - x**2)*y"}, start=[0.5, 0])
    assert 0.05 < certify_equilibrium(system).basin_radius < 1
    proof = certify_equilibrium(system, basin=1.2)
    assert (proof.basin_radius, proof.notes) == (1.2, ())
    assert "within 1.199 of the point" in str(proof)
    proof.save(tmp_path / "proof.json")
    assert Certificate.load(tmp_path / "proof.json") == proof

    (tmp_path / "forged.json").write_text(json.dumps(proof.to_dict() | {"verdict": "unstable"}))
    with pytest.raises(InputError, match="does not follow"):
        Certificate.load(tmp_path / "forged.json")

    blocked = certify_equilibrium(System({"x": "x*(x - 1)"}), [0.1], basin=3)
    assert 0.7 < blocked.basin_radius < 1 and "smaller than was asked for" in blocked.notes[0]


@pytest.mark.julia
@pytest.mark.parametrize(
    ("equations", "point"),
    [
        ({"x": "1e-6*y", "y": "-1e6*(x - 3) - y"}, [3, 0]),
        ({"x": "y - x", "y": "-y"}, [0, 0]),
        ({"x": "1e8*(y**2 - x)", "y": "2 - y"}, [4, 2]),
    ],
    ids=["units", "Jordan block", "stiff"],
)
def test_awkward_equilibria_get_a_basin(equations, point):
    proof = certify_equilibrium(System(equations), [1, 1])
    assert proof.verdict == "stable" and proof.basin_radius > 0
    assert np.mean(proof.point, axis=1) == pytest.approx(point, abs=1e-9)


@pytest.mark.julia
def test_without_a_guess_the_attractor_is_preferred():
    bistable = System({"x": "x - x**3"}, start=[0.1])
    assert holds(certify_equilibrium(bistable).point[0], 1)
    assert certify_equilibrium(bistable, [0.1]).verdict == "unstable"


@pytest.mark.julia
@pytest.mark.parametrize("start", [1e-9, 0.5, 0.577, 3])
def test_without_a_guess_it_is_the_attractor_that_the_start_leads_to(start):
    # From 0.5, Newton's first step lands exactly on the other attractor.
    assert holds(certify_equilibrium(System({"x": "x - x**3"}, start=[start])).point[0], 1)


@pytest.mark.parametrize(
    ("subject", "arguments", "message"),
    [
        (lambda: SANODE(2, 4, "relu", "autonomous"), {"x0": [1, 0]}, "ReLU"),
        (systems.duffing, {}, "depends on time"),
        (lambda: System({"x": "-x"}), {}, "Give x0"),
        (lambda: System({"x": "u - x"}, inputs="u"), {"x0": [0]}, "has inputs"),
        (systems.lorenz, {"basin": 0}, "basin must be"),
    ],
)
def test_bad_input_is_refused_before_julia_is_needed(no_julia, subject, arguments, message):
    with pytest.raises(InputError, match=message):
        certify_equilibrium(subject(), **arguments)
