import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pytest

import sanode
from sanode.cli.arguments.times import round_step, time_grid, usual_step

SCIPY = ("--backend", "scipy")


def test_predict_writes_one_header_then_time_and_the_models_own_prediction(run, cycle_model):
    times = ("--start", -1, "--until", -0.5, "--step", 0.1)
    predict = run("predict", cycle_model, "--from", "-1,-2e-1", *times)
    assert predict.out.splitlines()[0] == "time,u,v"
    t = predict.table[:, 0]
    assert t.tolist() == [-1, -0.9, -0.8, -0.7, -0.6, -0.5]
    np.testing.assert_array_equal(
        predict.table[:, 1:], sanode.load(cycle_model).predict([-1, -0.2], t)
    )
    assert "measured" in predict.err


def test_a_level_adds_the_ends_of_the_interval(run, cycle_model):
    predict = run("predict", cycle_model, "--from", "1,0", "--periods", 1, "--level", 0.8)
    assert predict.out.splitlines()[0] == "time,u,v,u_lower,v_lower,u_upper,v_upper"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sanode.SanodeWarning)
        ends = sanode.load(cycle_model).predict_interval([1, 0], predict.table[:, 0], level=0.8)
    np.testing.assert_array_equal(predict.table[:, 3:], np.hstack(ends))


def test_by_default_a_chain_is_predicted_at_the_times_of_its_data(run, chain_model, decay_table):
    table, data = run("predict", chain_model).table, sanode.read(decay_table)
    np.testing.assert_array_equal(table[:, 0], data.t[0])
    np.testing.assert_allclose(table[:, 1:], data.x[0], atol=0.01)


def test_by_default_a_cycle_carries_on_its_run_for_ten_periods(run, cycle_model):
    t, u, v = run("predict", cycle_model).table.T
    assert (t[0], t[1], t[-1]) == (2, 2.2, 64.8)
    np.testing.assert_allclose([u[-1], v[-1]], [np.cos(62.8), np.sin(62.8)], atol=0.02)
    assert run("predict", cycle_model, "--periods", 2).table[-1, 0] == 14.4


def test_several_starts_give_a_table_that_reads_back_as_runs(run, cycle_model):
    predict = run(
        "predict", cycle_model, "--from", "1,0", "--from", "0 1", "-o", "out.csv", "--json"
    )
    data = sanode.read("out.csv")
    assert [x[0].tolist() for x in data.x] == [[1, 0], [0, 1]]
    assert predict.document["rows"] == sum(map(len, data.t))


def test_json_without_a_file_holds_the_table(run, chain_model):
    document, table = (
        run("predict", chain_model, "--json").document,
        run("predict", chain_model).table,
    )
    np.testing.assert_array_equal(np.column_stack([document["t"], document["x"][0]]), table)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--from 1", "a number for each of a, b"),
        ("--from 1,x", "finite numbers"),
        ("--from 1,nan", "finite numbers"),
        ("--until 9", "covers t = 0 to 4"),
        ("--until -1", "later than the start"),
        ("--until inf", "must be finite"),
        ("--step 0", "above 0"),
        ("--step 9", "longer than the span"),
        ("--periods 2", "has no period"),
        ("--periods 2 --until 3", "not both"),
        ("--start 5", "no time after 4"),
    ],
)
def test_predict_refuses_bad_times_and_states(run, chain_model, flags, message):
    predict = run("predict", chain_model, *flags.split(), "-o", "out.csv")
    assert predict.status == 2 and message in predict.err
    assert not Path("out.csv").exists()


@pytest.mark.parametrize("step", [1e-7, 1e-300, 5e-324])
def test_too_many_rows_are_refused_before_any_is_made(run, chain_model, step):
    tracemalloc.start()
    predict = run("predict", chain_model, "--step", step)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert predict.status == 2 and "limit" in predict.err
    assert peak < 50e6


@pytest.mark.parametrize(
    "equations",
    [
        ["x' = v; v' = -w**2*x"],
        ["dx/dt = v", "dv/dt = -w**2*x"],
        ["x = v, v = -w**2*x"],
        ["x'=v\nv'=-w**2*x;"],
    ],
)
def test_simulate_solves_equations_however_they_are_separated(run, equations):
    times = ("--start", -1, "--until", 1, "--step", 0.25)
    t, x, _ = run("simulate", *equations, "-p", "w=3/2", "--from", "-2,0", *times, *SCIPY).table.T
    np.testing.assert_allclose(x, -2 * np.cos(1.5 * (t + 1)), atol=1e-10)


def test_a_built_in_system_needs_only_its_name(run, no_julia):
    simulate = run("simulate", "Stuart-Landau", "-p", "a=0.25")
    t, x, _ = simulate.table.T
    assert (len(t), t[-1]) == (1001, 50) and "SciPy" in simulate.err
    np.testing.assert_allclose(x, 0.5 * np.cos(t), atol=1e-10)


def test_a_blow_up_exits_with_1_and_says_when(run):
    simulate = run("simulate", "x' = x**2", "--from", 0.5, *SCIPY)
    assert (simulate.status, simulate.out) == (1, "")
    assert float(simulate.err.split("near t = ")[1].split(":")[0]) == pytest.approx(2, abs=1e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["lorentz"], "Did you mean 'lorenz'?"),
        (["lorenz", "-p", "sigm=1"], "Did you mean 'sigma'?"),
        (["lorenz", "-p", "sigma"], "NAME=VALUE"),
        (["lorenz", "rho=1"], "-p NAME=VALUE"),
        (["lorenz", "-p", "rho=1", "-p", "rho=2"], "twice"),
        (["x'' = -x"], "two of first order"),
        (["x' = 1; dx/dt = 2"], "twice"),
        (["x' = -x"], "Give --from"),
        (["x' = open('made', 'w')", "--from", "1"], "equation"),
        (["absent.safetensors"], "no model file"),
    ],
)
def test_simulate_refuses_a_bad_system(run, arguments, message):
    simulate = run("simulate", *arguments, *SCIPY)
    assert simulate.status == 2 and message in simulate.err
    assert not list(Path().iterdir())


def test_a_grid_of_decimal_steps_ends_on_its_last_time_in_any_unit():
    random = np.random.default_rng(0)
    for _ in range(500):
        first, step, count = (int(random.integers(1, most)) for most in (10**9, 99, 300))
        exponent = random.integers(-12, 9)
        exact = [float(f"{first + k * step}e{exponent}") for k in range(count + 1)]
        t = time_grid(exact[0], exact[-1], float(f"{step}e{exponent}"), runs=1)
        assert t.tolist() == exact
        assert usual_step(t) == float(f"{step}e{exponent}")


def test_a_round_step_is_one_two_or_five_times_a_power_of_ten():
    assert [round_step(most) for most in (0.05, 0.049, 1.99, 7e-9)] == [0.05, 0.02, 1, 5e-9]
