from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter

import sanode
from sanode import Trajectories
from sanode.forecasting.baselines import Baselines
from sanode.forecasting.score import Score

SAVED = Path(__file__).parents[1] / "models" / "saved"


def forecasters(training, data, unit=1.0):
    baselines = Baselines.fitted(training.measured, training.signals, unit)
    return baselines.forecasters([(t, x, 0) for t, x in data.measured], data.signals)


def plant(seed, rows=500):
    """Of second order, with feedthrough, a delay and an offset, in awkward units."""
    u = np.random.default_rng(seed).normal(size=(rows, 2))
    y = lfilter([0.5, 1], [1, -1.5, 0.7], u[:, 0]) + lfilter([0, 0, 1], [1, -1.5, 0.7], u[:, 1])
    return Trajectories(1.7e9 + np.arange(rows), 300 + 1e-3 * y, inputs=1e6 * u)


def tones(t):
    return np.column_stack([np.sin(t) + np.sin(0.37 * t), np.cos(t)])


def test_the_three_baselines_of_an_arx_plant():
    training, data, rows = plant(0), plant(1), np.arange(61, 500)
    found = {name: f(0, 60, rows) for name, f in forecasters(training, data).items()}
    np.testing.assert_allclose(found["linear"], data.x[0][rows], rtol=0, atol=1e-8)
    np.testing.assert_allclose(found["last"], data.x[0][60, 0], rtol=1e-14)
    np.testing.assert_allclose(found["mean"], training.x[0].mean(), rtol=1e-14)


def test_uneven_steps_gaps_missing_cells_and_several_runs():
    rng = np.random.default_rng(0)
    times = [np.cumsum(rng.uniform(0.05, 0.15, 600)) + 50 * run for run in range(4)]
    times[0][300:] += 1000
    runs = [np.where(rng.random((600, 2)) < 0.05, np.nan, tones(t)) for t in times]
    data = Trajectories(times[3], runs[3])
    t, rows = data.measured[0][0], np.arange(201, 260)
    found = forecasters(Trajectories(times[:3], runs[:3]), data)["linear"](0, 200, rows)
    np.testing.assert_allclose(found, tones(t[rows]), atol=0.1)


def test_no_baseline_sees_past_its_start():
    t, rows = np.arange(300) / 5, np.arange(101, 120)
    x = tones(t)
    x[98:101, 0] = np.nan
    other = np.where(t[:, None] > t[100], 7.0, x)
    both = [forecasters(Trajectories(t, tones(t)), Trajectories(t, run)) for run in (x, other)]
    for name in ("mean", "last", "linear"):
        np.testing.assert_array_equal(*(found[name](0, 100, rows) for found in both))


def test_a_million_fine_samples_are_stepped_over():
    t = np.arange(1_000_000) / 1000
    run, rows = (t, tones(t)), np.arange(500_001, len(t), 997)
    baselines = Baselines.fitted([run], [(t, run[1][:, :0])], 1.0)
    found = baselines.forecasters([(*run, 0)], [(t, run[1][:, :0])])["linear"](0, 500_000, rows)
    assert baselines.step[0] > 0.04
    np.testing.assert_allclose(found, run[1][rows], atol=0.01)


@pytest.mark.parametrize("shape", [(2, 1), (5, 3), (30, 200)])
def test_too_few_rows_for_any_order_still_give_finite_forecasts(shape):
    data = Trajectories(np.arange(shape[0]), np.random.default_rng(0).normal(size=shape))
    assert np.abs(forecasters(data, data)["linear"](0, 0, np.array([1]))).max() < 10


def test_holding_an_input_is_giving_it_that_value():
    data, rows = plant(0), np.arange(61, 100)
    baselines, (t, u) = Baselines.fitted(data.measured, data.signals, 1.0), data.signals[0]
    stretches, held = [(*data.measured[0], 0)], baselines.holding(np.array([4e5, np.nan]))
    given = baselines.forecasters(stretches, [(t, np.column_stack([0 * t + 4e5, u[:, 1]]))])
    found = held.forecasters(stretches, [(t, u[:, 1:])])
    assert held.has_shape(1, 1) and not held.has_shape(1, 2)
    np.testing.assert_allclose(found["linear"](0, 60, rows), given["linear"](0, 60, rows), 1e-12)


@pytest.mark.parametrize("name", ["cycle_v1", "windows_v2", "field_v2"])
def test_an_older_file_gets_baselines_from_the_samples_that_it_kept(name):
    model, t = sanode.load(SAVED / f"{name}.safetensors"), np.linspace(2, 9, 71)
    circle = np.column_stack([np.cos(t), np.sin(t)])[:, : len(model.names)]
    score = model.score(Trajectories(t, circle))
    assert all(score.baselines[kind].shape == score.lead.shape for kind in score.baselines)
    assert np.median(score.baselines["linear"]) < 0.05 < np.median(score.baselines["mean"])
    if len(model.names) == 2:
        chord = 2 * np.abs(np.sin(score.lead / 2))
        np.testing.assert_allclose(score.baselines["last"], chord, rtol=0.1)


def test_a_horizon_is_never_shorter_than_the_shortest_lead_time():
    score = Score(np.array([2.0, 4.0]), np.array([1.7, 2.0]), 9, 1.0, {"x": 1.0})
    assert score.horizon == 2 and "none" in score.horizon_text()
    assert replace(score, errors=np.array([0.2, 0.6])).horizon == pytest.approx(3)
