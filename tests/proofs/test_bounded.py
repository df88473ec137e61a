"""Regions that no solution leaves, against closed forms and the worst signals."""

import json

import numpy as np
import pytest

from sanode import SANODE, Certificate, InputError, System, certify_bounded, simulate, systems

LAG = System({"x": "u - x"}, inputs="u")


def is_within(region, states):
    lower, upper = np.transpose(region)
    return bool(((lower <= states) & (states <= upper)).all())


@pytest.mark.julia
def test_lorenzs_attractor_is_boxed_closely(tmp_path):
    proof = certify_bounded(systems.lorenz())
    run = simulate(systems.lorenz(), proof.settings["x0"], np.arange(5000) / 100).x[0]
    assert proof.verdict == "bounded" and is_within(proof.region, run)
    assert (np.ptp(proof.region, axis=1) < 2 * np.ptp(run, axis=0)).all()
    found = {name: np.array(value) for name, value in proof.sublevel_set.items()}
    w = (run - found["centre"]) / found["extent"]
    assert (np.prod(w[:, None] ** found["exponents"], axis=2) @ found["coefficients"] < 1).all()
    proof.save(tmp_path / "proof.json")
    assert Certificate.load(tmp_path / "proof.json") == proof
    for change in ({"region": None}, {"sublevel_set": None}, {"input_names": ["u"]}):
        (tmp_path / "forged.json").write_text(json.dumps(proof.to_dict() | change))
        with pytest.raises(InputError, match="damaged"):
            Certificate.load(tmp_path / "forged.json")


@pytest.mark.julia
def test_the_region_holds_a_resonance():
    # A square wave in step with the swings takes them to (1 + q)/(1 − q), for q = exp(−π/10).
    spring = System({"x": "y", "y": "1.01*(u - x) - 0.2*y"}, inputs="u")
    proof, reach = certify_bounded(spring, [0, 0], (-1, 1)), 1 / np.tanh(np.pi / 20)
    assert reach <= min(np.abs(proof.region[0])) and max(np.abs(proof.region[0])) < 1.6 * reach
    assert "any signal with u in [-1, 1]" in str(proof)


@pytest.mark.julia
@pytest.mark.parametrize(
    ("subject", "inputs", "reached"),
    [
        (lambda law: LAG, (2, 3), [0, 3]),
        (lambda law: LAG, (2, 2), [0, 2]),
        (lambda law: System({"x": "u*v - x"}, inputs=["u", "v"]), ([-1, 2], [2, 3]), [-3, 6]),
        (lambda law: System({"x": "min(u, 1) - max(x, 2*x)"}, inputs="u"), (-2, 5), [-2, 0.5]),
        (lambda law: System({"x": "sin(t/9) + cos(pi*t/99 + 1) - x"}), None, [-1.9, 1.9]),
        (lambda law: law([{"x": -1, "u": 2}], "xu", width=2), None, [-3.5, 3.5]),
    ],
)
def test_the_region_holds_what_the_inputs_can_reach(law, subject, inputs, reached):
    region = certify_bounded(subject(law), [0], inputs).region
    assert is_within(region, np.transpose([reached])) and np.ptp(region) < 2 * np.ptp(reached)


@pytest.mark.julia
def test_a_networks_clock_and_inputs_keep_their_own_weights():
    # x′ = −tanh(x − 0.1 sin − 0.2 cos − u)
    weights = [[-1.0]], [[[1.0]]], [[[-0.1, -0.2, -1.0]]], [[0.0]]
    network = SANODE.from_weights(*weights, "tanh", "periodic", 100.0, inputs=1)
    [(lower, upper)] = certify_bounded(network, [5.5], (5, 6)).region
    assert 4.2 < lower <= 4.78 and 6.22 <= upper < 6.8


@pytest.mark.julia
@pytest.mark.parametrize(
    ("equations", "message"),
    [
        ({"x": "u"}, "No polynomial|without bound"),
        ({"x": "x**2 - x + u"}, "without bound"),
        # No sample meets the brief push that carries it away.
        ({"x": "1 - x + 9*max(0, 1 - abs(u - 0.123)*1e9)*(1 + x**2)"}, "No polynomial|Time ran"),
    ],
)
def test_what_an_input_can_drive_away_is_not_bounded(equations, message):
    proof = certify_bounded(System(equations, inputs="u"), [0], (-1, 1), time_limit=3)
    assert (proof.verdict, proof.region) == ("undecided", None)
    assert any(part in proof.reason for part in [*message.split("|"), "Time ran out"])


@pytest.mark.parametrize(
    ("subject", "arguments", "message"),
    [
        (LAG, {"x0": [0]}, "Give their bounds"),
        (LAG, {"inputs": (0, 1)}, "Give x0"),
        (LAG, {"x0": [0, 0], "inputs": (0, 1)}, "x0 has shape"),
        (LAG, {"x0": [0], "inputs": (1, 0)}, "is above"),
        (LAG, {"x0": [0], "inputs": (0, 1, 2)}, "inputs has shape"),
        (LAG, {"x0": [0], "inputs": (0, np.inf)}, "finite"),
        (systems.lorenz(), {"inputs": (0, 1)}, "no inputs"),
        (System({"x": "t - x"}), {"x0": [0]}, "depends on time"),
        (System({"x": "sin(1/t) - x"}), {"x0": [0]}, "depends on time"),
    ],
)
def test_bad_input_is_refused_before_julia_is_needed(no_julia, subject, arguments, message):
    with pytest.raises(InputError, match=message):
        certify_bounded(subject, **arguments)
