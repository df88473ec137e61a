"""Histories and tables of inputs, for a saved first-order lag with a dead time of 0.3."""

import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sanode

SAVED = Path(__file__).parents[1] / "models" / "saved"


def step_response(t):
    """A ramp over 0.1 gives the 1.5 − exp(−t) that it was fitted to."""
    late = t - 0.3
    return np.where(late > -1e-9, 1.5 - 0.1 / (1 - np.exp(-0.1)) * np.exp(-late), 0)


@pytest.fixture(params=["hold", "linear"])
def model(request, run):
    model = sanode.load(SAVED / "driven_v2.safetensors")
    timing = replace(model._inputs.timing, between=request.param)
    model.names, model._inputs = ("y",), replace(model._inputs, names=("u",), timing=timing)
    model.save("model")
    return "model"


def write(path, text):
    Path(path).write_text(text.replace(" / ", "\n"))


@pytest.mark.parametrize(
    "rows",
    ["0,0 / 2,0 / 2,1 / 6,1", "0,0 / 0,0 / 2,0 / 2,0 / 2,1 / 6,1 / 6,1", "6,1 / 2,1 / 2,0 / 0,0"],
)
def test_two_rows_of_one_time_are_a_step(run, model, rows):
    write("plan.csv", f"t,u / {rows}")
    t, y = run("predict", model, "--from", 0, "--inputs", "plan.csv", "--step", 0.5).table.T
    np.testing.assert_allclose(y, step_response(t - 2), atol=1e-4)
    own = run("predict", model, "--from", 0, "--inputs", "plan.csv").table
    np.testing.assert_allclose(own, [[0, 0], [2, 0], [6, y[-1]]], atol=1e-6)


def test_a_staircase_is_not_taken_for_two_runs(run, model):
    rows = [f"{k + end},{k / 10}" for k in range(9) for end in (0, 1)]
    write("plan.csv", " / ".join(["t,u", *rows]))
    t, y = run("predict", model, "--from", 0, "--inputs", "plan.csv", "--step", 0.5).table.T
    np.testing.assert_allclose(y, sum(step_response(t - k) for k in range(1, 9)) / 10, atol=1e-4)


def test_an_empty_cell_costs_no_other_input_its_row(tmp_path):
    from sanode.models.inputs import Inputs
    from sanode.network.drive import Timing
    from sanode.tables.reading import read_inputs

    write(tmp_path / "plan.csv", "t,b,a / 0,0,2 / 1,5, / 2,0,4 / 3,0,4")
    table = read_inputs(tmp_path / "plan.csv", ["a", "b"])
    for between, cell in (("hold", 2), ("linear", 3)):
        inputs = Inputs(("a", "b"), Timing(between, (0, 0)), np.zeros(2), np.full(2, 5))
        with pytest.warns(sanode.SanodeWarning, match="'a' is missing"):
            _, u = inputs.signal(table, np.array([0, 3]), None, 0)
        assert u.tolist() == [[2, 0], [cell, 5], [4, 0], [4, 0]]


@pytest.mark.parametrize("first", [-3, 2, 4])
def test_dated_tables_line_up_and_a_history_may_be_at_rest(run, model, first):
    def save(path, t, **columns):
        time = pd.Timestamp("2024-03-01 12:00") + pd.to_timedelta(t, "s")
        pd.DataFrame({"time": time, **columns}).to_csv(path, index=False)

    save("past.csv", np.arange(5), u=0, y=0, other=7)
    times = np.r_[first:7, 6:12]
    save("plan.csv", times, u=1 * (np.arange(len(times)) > 6 - first))
    given = ("predict", model, "--history", "past.csv", "--inputs", "plan.csv")
    t, y = run(*given).table.T
    assert t.tolist() == list(range(4, 12))
    np.testing.assert_allclose(y, step_response(t - 6), atol=1e-4)
    later = run(*given, "--start", "2024-03-01T12:00:08", "--until", 10, "--json").document
    assert (later["t"], later["time_origin"]) == ([8, 9, 10], "2024-03-01 12:00:00")
    np.testing.assert_allclose(np.ravel(later["x"]), y[4:7], atol=1e-6)


@pytest.mark.parametrize("start", ["noon", "2024-03-01"])
def test_a_start_that_is_no_time_of_the_model_is_refused(run, start):
    outcome = run("predict", SAVED / "field_v2.safetensors", "--start", start)
    assert outcome.status == 2 and "a number" in outcome.err


@pytest.mark.parametrize("flags", [[], ["--json"]])
def test_unbuffered_output_that_is_cut_short_is_an_error(flags, tmp_path):
    pytest.importorskip("resource")
    # The limit stands for a full disk: a write goes through in part, and the next one fails.
    program = (
        "import resource, sys; from sanode.cli import main; import sanode; "
        "sanode.load(sys.argv[2]).predict(None, [2, 3]); "
        "resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000)); sys.exit(main())"
    )
    command = [sys.executable, "-c", program, "predict", SAVED / "field_v2.safetensors", *flags]
    with (tmp_path / "out").open("w") as out:
        env = os.environ | {"PYTHONUNBUFFERED": "1"}
        done = subprocess.run(command, stdout=out, stderr=subprocess.PIPE, text=True, env=env)
    assert done.returncode == 2 and "too large" in done.stderr
