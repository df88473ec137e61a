"""Proofs for every parameter in a box or a confidence region, against closed forms."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import chi2

from sanode import SANODE, Certificate, InputError, System, certify, certify_equilibrium, systems
from sanode.errors import JuliaError
from sanode.proofs.parameters.tiling import Member, Tiling, merged

SAVED = Path(__file__).with_name("certificate-v3.json")
CIRCLES = System(
    {"x": "(a - x**2 - y**2)*x - w*y", "y": "(a - x**2 - y**2)*y + w*x"},
    {"a": 0.25, "half": 0.5, "w": "2*half"},
    start=[0.5, 0],
)


def holds(bounds, *values):
    return all(bounds[0] <= value <= bounds[1] for value in values)


def relaxing(law, covariance, width=0):
    """x′ = 2 − x, with its two coefficients in doubt."""
    return law([{"1": 2, "x": -1}], "x", width, covariance=np.array(covariance))


@pytest.mark.julia
def test_every_cycle_in_a_box_is_held_and_the_proof_can_be_repeated(tmp_path):
    proof = certify(CIRCLES, ranges={"a": (0.2, 0.3), "half": (0.5, 0.52)})
    assert proof.verdict == "stable" and proof.moves and proof.basin_radius is None
    assert holds(proof.period, 2 * math.pi, 2 * math.pi / 1.04) and np.ptp(proof.period) < 0.3
    assert holds(proof.spectral_radius, math.exp(-0.8 * math.pi / 1.04), math.exp(-1.2 * math.pi))
    assert proof.parts == (("stable", ((0.2, 0.3), (0.5, 0.52))),)
    assert "every a in [0.2, 0.3], half in [0.5, 0.52]" in str(proof) and "a = " not in str(proof)
    proof.save(tmp_path / "proof.json")
    assert Certificate.load(tmp_path / "proof.json") == proof
    assert certify(CIRCLES, **proof.settings).parts == proof.parts


@pytest.mark.julia
def test_a_range_past_a_hopf_bifurcation_names_the_part_that_is_proved():
    proof = certify(systems.stuart_landau(), ranges={"a": (-0.01, 0.1)})
    [(verdict, [(lower, upper)])] = proof.parts
    assert (proof.verdict, proof.period, verdict, upper) == ("undecided", None, "stable", 0.1)
    assert 0 < lower < 0.01 and "proved stable for a in [0.00" in proof.reason


@pytest.mark.julia
def test_a_forced_solution_is_proved_unless_its_period_varies():
    forced = System({"x": "-k*x + cos(w*t)"}, {"k": 1, "w": 1}, "2*pi/w")
    proof = certify(forced, [0], ranges={"k": (0.5, 1)})
    assert holds(proof.point[0], 0.4, 0.5) and np.ptp(proof.period) < 1e-14
    assert holds(proof.spectral_radius, math.exp(-math.pi), math.exp(-2 * math.pi))
    with pytest.raises(InputError, match="period of the forcing depends"):
        certify(forced, [0], ranges={"w": (1, 2)})


@pytest.mark.julia
def test_each_side_of_lorenzs_hopf_bifurcation_gets_its_own_verdict():
    proof, hopf = (
        certify_equilibrium(systems.lorenz(), [8, 8, 27], ranges={"rho": (10, 40)}),
        470 / 19,
    )
    (first, [below]), (second, [above]) = proof.parts
    assert (proof.verdict, first, second) == ("undecided", "stable", "unstable")
    assert below[0] == 10 and hopf - 0.3 < below[1] < hopf < above[0] < hopf + 0.3


@pytest.mark.julia
def test_the_branch_of_the_guess_is_followed_and_no_other():
    pitchfork = System({"x": "a*x - x**3"}, {"a": 0.1})
    proof = certify_equilibrium(pitchfork, [0.3], ranges={"a": (0.1, 5)})
    assert proof.verdict == "stable" and holds(proof.point[0], math.sqrt(0.1), math.sqrt(5))
    assert holds(proof.eigenvalues[0][0], -0.2, -10) and proof.point[0][0] > 0


@pytest.mark.julia
def test_a_narrow_window_of_instability_is_not_missed():
    window = System({"x": "(2*exp(-(1e3*(a - 0.3))**2) - 1)*x"}, {"a": 0.9})
    proof = certify_equilibrium(window, [0], ranges={"a": (0, 1)})
    stable = [box[0] for verdict, box in proof.parts if verdict == "stable"]
    assert proof.verdict == "undecided" and stable and not any(holds(s, 0.3) for s in stable)


@pytest.mark.julia
def test_what_cannot_be_proved_says_why():
    spring = System({"x": "y", "y": "-k*x"}, {"k": 1})
    assert "neutral" in certify_equilibrium(spring, [0, 0], ranges={"k": (1, 2)}).reason
    assert "No periodic orbit" in certify(CIRCLES, ranges={"a": (-2, -1)}).reason
    late = certify(CIRCLES, ranges={"a": (0.2, 0.3)}, time_limit=1e-9)
    assert late.verdict == "undecided" and "Raise time_limit" in late.reason


@pytest.mark.julia
def test_a_models_input_may_have_a_range(law):
    model = law([{"x": -1, "u": 2}], "xu", width=2)
    proof = certify_equilibrium(model, ranges={"u": (-0.5, 1)})
    ends = [certify_equilibrium(model.at(u=u)).point[0][0] for u in (-0.5, 1)]
    assert proof.verdict == "stable" and holds(proof.point[0], *ends)
    assert np.ptp(proof.point[0]) < 1.2 * np.ptp(ends)


@pytest.mark.julia
def test_a_confidence_region_is_proved_all_over_its_edge(law):
    covariance = np.array([[4, -1.9], [-1.9, 1]]) * 1e-4
    proof = certify_equilibrium(relaxing(law, covariance), confidence=0.9)
    angles = np.linspace(0, 2 * np.pi, 200)
    edge = np.linalg.cholesky(chi2.ppf(0.9, 2) * covariance) @ [np.cos(angles), np.sin(angles)]
    points = (2 + edge[0]) / (1 - edge[1])
    assert proof.verdict == "stable" and holds(proof.point[0], *points)
    assert holds(proof.eigenvalues[0][0], *(edge[1] - 1))
    assert np.ptp(proof.point[0]) < 1.5 * np.ptp(points)  # a box along the axes gives six times
    axes = np.array(proof.confidence_region["axes"])
    assert axes @ axes.T == pytest.approx(chi2.ppf(0.9, 2) * covariance)
    assert "statistical" in str(proof) and "90 % confidence region" in str(proof)


@pytest.mark.julia
def test_a_region_that_holds_an_unstable_law_is_proved_only_at_a_lower_level(law):
    # The rate is −1 ± 0.6, so it is below zero with a confidence of 90.4 %.
    proof = certify_equilibrium(relaxing(law, [[0, 0], [0, 0.36]]), confidence=0.99)
    assert proof.verdict == "undecided"
    assert 80 <= int(proof.reason.split(" %")[0].split()[-1]) <= 90


def test_a_version_3_file_loads_and_saves_unchanged(tmp_path):
    proof = Certificate.load(SAVED)
    assert proof.verdict == "stable" and proof.confidence_region["names"] == ["c1", "c2"]
    proof.save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_text() == SAVED.read_text()
    for change in ({"confidence_region": None}, {"confidence_region": {}}, {"parts": [["so", 1]]}):
        (tmp_path / "forged.json").write_text(json.dumps(proof.to_dict() | change))
        with pytest.raises(InputError, match="damaged"):
            Certificate.load(tmp_path / "forged.json")


@pytest.mark.parametrize(
    ("subject", "arguments", "message"),
    [
        (lambda law: CIRCLES, {"ranges": {"aa": (0, 1)}}, "Did you mean 'a'"),
        (lambda law: CIRCLES, {"ranges": {"a": (1, 0)}}, r"\(lower, upper\)"),
        (lambda law: CIRCLES, {"ranges": {"a": 1}}, r"\(lower, upper\)"),
        (lambda law: CIRCLES, {"ranges": [(0, 1)]}, "must map"),
        (lambda law: CIRCLES, {"ranges": {"a": (0, 1)}, "basin": 1}, "call of its own"),
        (lambda law: CIRCLES, {"ranges": {"a": (0, 1)}, "confidence": 0.9}, "not both"),
        (lambda law: CIRCLES, {"confidence": 0.9}, "give ranges"),
        (lambda law: CIRCLES, {"confidence": 95}, "between 0 and 1"),
        (lambda law: SANODE(1, 2, "tanh", "autonomous"), {"confidence": 0.9}, "network"),
        (lambda law: relaxing(law, np.eye(5), width=1), {"confidence": 0.9}, "network"),
        (lambda law: relaxing(law, [[1, 0], [0, np.inf]]), {"confidence": 0.9}, "do not determine"),
        (lambda law: law([{"x": -1}], "x"), {"confidence": 0.9}, "no covariance"),
    ],
)
def test_bad_input_is_refused_before_julia_is_needed(no_julia, law, subject, arguments, message):
    for prove in (certify, certify_equilibrium):
        with pytest.raises(InputError, match=message):
            prove(subject(law), **arguments)


@pytest.mark.parametrize("is_round", [False, True])
def test_the_tiles_cover_everything_even_when_a_worker_fails(is_round):
    def failing(lower, upper, near):
        raise JuliaError("It crashed.")

    def small(lower, upper, near):
        verdict = "stable" if (upper - lower).max() < 0.3 else "undecided"
        member = {"member": near.point, "member.period": 0, "member.slope": near.slope}
        return {"verdict": verdict, **member}

    first = Member(np.zeros(2), np.zeros(1), None, np.zeros((1, 2)))
    tiling = Tiling(-np.ones(2), np.ones(2), first, np.ones(1), is_round)
    while tiling.unfinished:
        with pytest.raises(JuliaError):
            tiling.advance(failing)
        assert tiling.advance(small)
    # Of 8 × 8 tiles, only those in the corners miss the disc.
    assert (len(tiling.proved), tiling.failed) == (60 if is_round else 64, [])
    areas = [np.prod(np.ptp(box, axis=1)) for box in merged(tiling.proved)]
    assert sum(areas) == 4 * tiling.share and len(areas) == (3 if is_round else 1)
