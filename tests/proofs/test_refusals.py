"""No false proof, and a reason whenever there is no proof."""

import shlex
import subprocess

import numpy as np
import pytest

from sanode import SANODE, InputError, JuliaUnavailableError, System, certify, simulate, systems


@pytest.mark.julia
@pytest.mark.parametrize(
    ("equations", "cause"),
    [
        ({"x": "y", "y": "-x"}, "centre"),
        ({"x": "y", "y": "-sin(x)"}, "centre"),
        ({"x": "y", "y": "-x - 1e-10*y"}, "slow spiral"),
        ({"x": "y", "y": "-x - 0.5*y"}, "No periodic orbit"),
        ({"x": "1 + x**2", "y": "-y"}, "diverges"),
    ],
)
def test_what_is_no_isolated_cycle_is_undecided(equations, cause):
    proof = certify(System(equations), [1, 0], 6.283)
    assert proof.verdict == "undecided"
    assert cause in proof.reason and "x0" in proof.reason
    assert proof.period is proof.spectral_radius is proof.basin_radius is None
    assert "proved)" not in str(proof)


@pytest.mark.julia
@pytest.mark.parametrize("one", ["log({})**0", "1**sqrt({})", "(1 + 0*log({}))"])
def test_a_field_is_proved_only_if_it_is_defined_on_its_whole_orbit(one):
    def verdict(argument):
        system = System({"x": f"y*{one.format(argument)}", "y": "(1 - x**2)*y - x"})
        return certify(system, [2, 0], 6.66).verdict

    assert (verdict("x"), verdict("x + 3")) == ("undecided", "stable")


@pytest.mark.julia
def test_a_julia_with_fast_math_proves_nothing(julia, own_julia_session, monkeypatch, tmp_path):
    if julia.host.kind != "executable":
        pytest.skip("juliacall takes no such option")
    fast = [julia.host.program, "--startup-file=no", "--math-mode=fast"]
    if subprocess.check_output([*fast, "-e", "print(Base.JLOptions().fast_math)"]) != b"1":
        pytest.skip("this Julia ignores --math-mode=fast")
    wrapper = tmp_path / "julia"
    wrapper.write_text(f'#!/bin/sh\nexec {shlex.join(fast)} "$@"\n')
    wrapper.chmod(0o755)
    monkeypatch.setenv("SANODE_JULIA", str(wrapper))
    with pytest.raises(JuliaUnavailableError, match=r"(?s)not IEEE 754.*without --math-mode=fast"):
        certify(systems.van_der_pol())


@pytest.mark.julia
def test_an_undamped_orbit_exists_but_is_undecided():
    proof = certify(systems.duffing())
    assert proof.verdict == "undecided"
    assert proof.spectral_radius[0] <= 1 <= proof.spectral_radius[1]
    assert "include 1" in proof.reason


@pytest.mark.julia
def test_a_forcing_that_only_nearly_repeats_is_undecided():
    proof = certify(System({"x": "-x + cos(t) + 1e-14*t"}, period="2*pi"), [0.5])
    assert proof.verdict == "undecided"
    assert "repeat exactly" in proof.reason


@pytest.mark.julia
@pytest.mark.parametrize(("mu", "truth"), [(1e-4, "stable"), (-1e-4, "unstable")])
def test_coarse_steps_lose_the_verdict_but_never_flip_it(mu, truth):
    settings = [(4, 1e-2), (4, 1e-6), (6, 1e-4), (10, 1e-10), (30, 1e-16)]
    system = systems.van_der_pol(mu)
    verdicts = {certify(system, [2, 0], 6.283, order=n, tolerance=e).verdict for n, e in settings}
    assert verdicts == {truth, "undecided"}


@pytest.mark.julia
def test_running_out_of_time_is_reported():
    proof = certify(systems.van_der_pol(), time_limit=1e-9)
    assert proof.verdict == "undecided"
    assert "time_limit" in proof.reason


@pytest.mark.julia
def test_a_basin_that_is_too_large_gives_the_part_that_is_true():
    labels = []
    proof = certify(
        systems.stuart_landau(0.25), basin=2, progress=lambda label, _: labels.append(label)
    )
    assert 0.45 < proof.basin_radius < 0.5  # the equilibrium is 0.5 away
    assert "smaller than was asked for" in proof.notes[0]
    assert any(label.startswith("Widening the basin") for label in labels)


@pytest.mark.julia
def test_a_target_without_a_cycle_leaves_the_rest_standing():
    proof = certify(systems.van_der_pol(), target=System({"x": "y", "y": "-x"}))
    assert (proof.verdict, proof.distance_to_target) == ("stable", None)
    assert "No distance to the target" in proof.notes[0]


@pytest.mark.julia
def test_a_distance_to_data_is_only_measured():
    data = simulate(systems.stuart_landau(0.36), [0.6, 0], np.linspace(0, 10, 50), backend="scipy")
    proof = certify(systems.stuart_landau(0.25), target=data)
    assert proof.distance_to_target is None
    assert proof.measured_distance_to_data == pytest.approx(0.1, abs=1e-6)
    assert "(measured, not proved)" in str(proof)


@pytest.mark.parametrize(
    ("subject", "arguments", "message"),
    [
        (lambda: SANODE(2, 4, "relu", "autonomous"), {"x0": [1, 0]}, "ReLU"),
        (lambda: SANODE(2, 4, "tanh", "linear"), {"x0": [1, 0]}, "no period"),
        (lambda: SANODE(2, 4, "tanh", "autonomous"), {}, "Give x0"),
        (systems.van_der_pol, {"x0": [1, 0, 0]}, "x0 has shape"),
        (systems.van_der_pol, {"basin": -1}, "basin must be"),
        (systems.van_der_pol, {"order": 2}, "order must be"),
        (systems.van_der_pol, {"target": systems.lorenz()}, "3 components"),
        (systems.van_der_pol, {"target": System({"y": "-x", "x": "y"})}, "same order"),
    ],
)
def test_bad_input_is_refused_before_julia_is_needed(no_julia, subject, arguments, message):
    with pytest.raises(InputError, match=message):
        certify(subject(), **arguments)


def test_a_proof_needs_julia(no_julia):
    with pytest.raises(JuliaUnavailableError):
        certify(systems.van_der_pol())
