"""From a table with an input to a score, a forecast and a page."""

from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lsim

import sanode

T = np.arange(300) / 5


def save(path, header, *columns):
    np.savetxt(path, np.column_stack(columns), "%.12g", ",", header=header, comments="")


def response(seed):
    u = np.r_[np.zeros(5), np.repeat(np.random.default_rng(seed).uniform(-1, 1, 59), 5)]
    return u, lsim(([1], [1, 0.5, 1]), u, T, interp=False)[1]


@pytest.fixture(scope="module")
def driven(samples):
    u, y = response(0)
    data = sanode.Trajectories(T, y, ["level"], inputs=u, input_names=["pump"])
    sanode.fit(data).save(samples / "driven.safetensors")
    return samples / "driven.safetensors"


def test_fit_score_and_plot(run):
    save("train.csv", "t,pump,level", T, *response(0))
    save("test.csv", "t,level,pump", T, *response(1)[::-1])
    fit = run("fit", "train.csv", "--inputs", "pump", "--quiet")
    assert fit.status == 0 and "held-out horizon" in fit.out and "driven by pump" in fit.out
    assert "held between samples" in run("report", "train.safetensors").out
    score = run("score", "train.safetensors", "test.csv", "--lead-in", 20, "--json").document
    assert score["horizon"] == "inf" and score["whole_run_rmse"]["level"] < 1e-4
    assert run("plot", "train.safetensors", "test.csv", "-o", "page.svg").status == 0
    page = Path("page.svg").read_text()
    assert all(words in page for words in ("Error by lead time", "it beats the mean", "input pump"))


def test_predict_from_a_history_with_a_table_of_inputs(run, driven):
    u, y = response(1)
    save("past.csv", "t,pump,level", T[:40], u[:40], y[:40])
    save("plan.csv", "t,pump", T, u)
    forecast = run("predict", driven, "--history", "past.csv", "--inputs", "plan.csv")
    np.testing.assert_allclose(forecast.table, np.column_stack([T, y])[39:], atol=1e-4)
    coarse = run("predict", driven, "--history", "past.csv", "--inputs", "plan.csv", "--step", 2)
    np.testing.assert_allclose(coarse.table[:, 1], y[39::10], atol=1e-4)


def test_an_input_held_constant_settles_at_the_static_gain(run, driven):
    found = run("predict", driven, "--at", "pump=0.5", "--until", 80)
    assert found.table[-1] == pytest.approx([80, 0.5], abs=1e-4)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "needs its input 'pump'"),
        ("--at pump=high", "takes a number"),
        ("--inputs plan.csv --until 99", "Give inputs that span them"),
        ("--history plan.csv --from 0", "not both"),
    ],
)
def test_a_fault_is_named(run, driven, flags, message):
    save("plan.csv", "t,pump", T, response(1)[0])
    outcome = run("predict", driven, *flags.split())
    assert outcome.status == 2 and message in outcome.err
