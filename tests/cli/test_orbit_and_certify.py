import math

import numpy as np
import pytest

import sanode


def test_orbit_gives_the_published_period_and_names_its_solver(run, backend):
    document = run("orbit", "van_der_pol", "-p", "mu=1", "--backend", backend, "--json").document
    assert document["period"] == pytest.approx(6.66328685932313, abs=1e-9)
    assert document["status"] == "measured" and backend in document["solver"].lower()


def test_orbit_of_a_model_is_labelled_measured(run, cycle_model, no_julia):
    orbit = run("orbit", cycle_model)
    assert orbit.status == 0
    assert "stable (measured, not proved)" in orbit.out and "6.28" in orbit.out


def test_forced_equations_need_the_period_of_their_forcing(run, no_julia):
    forced = ("orbit", "x' = -x + cos(t)", "--from", 0)
    assert "--forcing-period" in run(*forced).err
    document = run(*forced, "--forcing-period", "2*pi", "--json").document
    assert document["point"] == pytest.approx([0.5])
    assert document["spectral_radius"] == pytest.approx(math.exp(-2 * math.pi))


def test_no_orbit_exits_with_1_and_advises_in_flags(run, no_julia):
    orbit = run("orbit", "x' = -x; y' = -y", "--from", "1,1")
    assert orbit.status == 1 and "--from" in orbit.err and "x0" not in orbit.err


@pytest.mark.parametrize("command", ["orbit", "certify"])
def test_what_has_no_cycle_or_no_start_is_bad_input(run, command, chain_model, cycle_model):
    for arguments, message in (
        ([chain_model], "chain of time windows"),
        ([cycle_model, "-p", "mu=1"], "no parameters"),
        ([cycle_model, "--from", "1,2,3"], "each of u, v"),
        (["x' = y; y' = -x"], "Give --from"),
    ):
        refused = run(command, *arguments)
        assert refused.status == 2 and message in refused.err


@pytest.mark.parametrize(
    "arguments", [["certify", "van_der_pol"], ["orbit", "lorenz", "--backend", "julia"], ["doctor"]]
)
def test_work_that_needs_julia_exits_with_3_without_it(run, arguments, no_julia):
    missing = run(*arguments, "--json")
    assert missing.status == missing.document["exit_status"] == 3
    assert "SANODE_JULIA" in missing.out


@pytest.mark.julia
def test_certify_proves_a_model_against_a_target_and_saves_the_proof(run, cycle_model):
    circle = "u' = k*u*(1 - u**2 - v**2) - v; v' = k*v*(1 - u**2 - v**2) + u"
    target = ("--target", circle, "--target-parameter", "k=1/4")
    certify = run("certify", cycle_model, *target, "--basin", 1e-3, "-o", "proof.json")
    proof = sanode.Certificate.load("proof.json")
    assert certify.status == 0 and "stable (proved)" in certify.out
    assert proof.settings["basin"] == 1e-3 and proof.distance_to_target < 0.01
    assert run("plot", cycle_model, "--certificate", "proof.json", "-o", "page.svg").status == 0


@pytest.mark.julia
@pytest.mark.parametrize(
    ("arguments", "verdict"),
    [
        (["lorenz", "--from", "-13.76,-19.58,27", "--period", 1.559], "unstable"),
        (["x' = -x; y' = -y", "--from", "1,1"], "undecided"),
    ],
)
def test_certify_exits_with_1_unless_stability_is_proved(run, arguments, verdict):
    certify = run("certify", *arguments, "--json")
    assert (certify.status, certify.document["verdict"]) == (1, verdict)


@pytest.mark.julia
def test_a_stable_equilibrium_of_a_forced_field_does_not_pass_for_a_cycle(run):
    mathieu = ("x' = y; y' = -(2 + 0.1*cos(t))*x - 0.1*y", "--forcing-period", "2*pi")
    certify = run("certify", *mathieu, "--from", "0,0", "-o", "proof.json")
    proof = sanode.Certificate.load("proof.json")
    assert (certify.status, proof.verdict, proof.moves) == (1, "stable", False)


@pytest.mark.julia
def test_doctor_names_the_julia_that_it_started(run):
    doctor = run("doctor")
    assert doctor.status == 0 and "is ready" in doctor.out and sanode.__version__ in doctor.out


def test_doctor_says_whether_blas_can_be_held_to_one_thread(run, no_julia, monkeypatch):
    openmp = {"user_api": "openmp", "internal_api": "openmp", "version": None}
    openblas = {"user_api": "blas", "internal_api": "openblas", "version": "0.3.27"}
    monkeypatch.setattr("threadpoolctl.threadpool_info", lambda: [openmp, openblas])
    assert run("doctor", "--json").document["blas"] == ["openblas 0.3.27"]
    assert "VECLIB" not in run("doctor").out
    # As with Apple's Accelerate, which threadpoolctl does not see.
    monkeypatch.setattr("threadpoolctl.threadpool_info", lambda: [openmp])
    assert "VECLIB_MAXIMUM_THREADS=1" in run("doctor").out


@pytest.fixture(scope="module")
def driven_model(samples):
    """Of a spring whose rest is at x = k."""
    spring = sanode.System({"x": "v", "v": "k - x - v"}, inputs=["k"])
    t = np.linspace(0, 8, 41)
    k = np.array([0.6, 0.9, 1.2])[:, None, None] + 0 * t[:, None]
    data = sanode.simulate(spring, [[0, 0], [2, 0], [1, 1]], t, "scipy", inputs=k)
    sanode.fit_field(data, hidden=0).save(samples / "driven.safetensors")
    return samples / "driven.safetensors"


def test_at_holds_the_inputs_of_a_model(run, no_julia, driven_model, cycle_model):
    orbit = run("orbit", driven_model, "--at", "k=0.7")
    assert orbit.status == 1 and "No periodic orbit was found" in orbit.err
    for command in ("orbit", "certify"):
        for arguments, message in (
            ([driven_model], "with --at"),
            ([driven_model, "--at", "q=1"], "is no input"),
            ([driven_model, "--at", "k=high"], "takes a number"),
            ([driven_model, "--at", "k=1", "--at", "k=2"], "given twice"),
            ([cycle_model, "--at", "k=1"], "there are none"),
            (["van_der_pol", "--at", "mu=1"], "-p NAME=VALUE"),
        ):
            refused = run(command, *arguments)
            assert refused.status == 2 and message in refused.err


@pytest.mark.julia
def test_a_model_with_no_cycle_has_its_equilibrium_proved(run, driven_model):
    certify = run("certify", driven_model, "--at", "k=0.7", "--basin", 0.3, "-o", "proof.json")
    proof = sanode.Certificate.load("proof.json")
    assert (certify.status, proof.kind, proof.verdict) == (0, "equilibrium", "stable")
    assert np.mean(proof.point, axis=1) == pytest.approx([0.7, 0], abs=1e-3)
    assert proof.eigenvalues[0][0] == pytest.approx((-0.5, -0.5), abs=1e-3)
    assert proof.basin_radius >= 0.3


@pytest.mark.julia
def test_equations_have_an_equilibrium_proved_on_request(run):
    assert run("certify", "lorenz", "-p", "rho=10", "--equilibrium").status == 0
    assert run("certify", "pendulum", "--equilibrium", "--from", "0,0").status == 1
    refused = run("certify", "lorenz", "--equilibrium", "--period", 2)
    assert refused.status == 2 and "--period is for cycles" in refused.err


@pytest.mark.julia
def test_certify_takes_ranges_for_stability_and_for_a_bound(run):
    decay = ("certify", "x' = u - k*x", "--from", 0)
    ranged = run(*decay, "--equilibrium", "-p", "u=2", "--range", "k=1,2", "--json")
    assert ranged.status == 0 and ranged.document["parts"] == [["stable", [[1, 2]]]]
    assert run(*decay, "--equilibrium", "-p", "u=0", "--range", "k=-1,2").status == 1
    bounded = run(*decay, "--bounded", "-p", "k=2", "--range", "u=-2,4", "--json")
    [(lower, upper)] = bounded.document["region"]
    assert bounded.status == 0 and -2 < lower <= -1 and 2 <= upper < 3


def test_ranges_that_cannot_be_meant_are_bad_input(run, no_julia):
    for arguments, message in (
        (["--range", "mu=1"], "NAME=LOW,HIGH"),
        (["--range", "nu=1,2"], "no parameter or input"),
        (["--range", "nu=1,2", "--bounded"], "no parameter or input"),
        (["--bounded", "--basin", 1], "--basin cannot go with --bounded"),
        (["--confidence", 0.9], "fitted model"),
    ):
        refused = run("certify", "van_der_pol", *arguments)
        assert refused.status == 2 and message in refused.err
