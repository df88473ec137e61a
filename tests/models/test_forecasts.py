import math

import numpy as np
import pytest

import sanode
from sanode import InputError, SanodeWarning, Trajectories
from sanode.data.outliers import wild_cells

T = np.linspace(0, 40, 401)


def spiral(t, rate=1.0):
    return np.exp(-0.02 * t)[:, None] * np.column_stack([np.cos(rate * t), np.sin(rate * t)])


def noisy(x, seed):
    return x + 0.02 * np.random.default_rng(seed).normal(size=x.shape)


@pytest.fixture(scope="module")
def model():
    return sanode.fit_field(Trajectories(T, noisy(spiral(T), 0)))


def test_a_forecast_filters_the_noise_that_a_prediction_starts_from(model):
    filtered, raw = [], []
    for seed in range(1, 9):
        x = noisy(spiral(T[:200]), seed)
        filtered.append(model.forecast(Trajectories(T[:200], x), T[199:230]) - spiral(T[199:230]))
        raw.append(model.predict(x[-1], T[199:230]) - spiral(T[199:230]))
    assert np.std(filtered) < np.std(raw) / 2


def test_a_history_may_end_early_and_hold_an_outlier(model):
    x = spiral(T[:100])
    x[95, 1] = 40
    found = model.forecast(Trajectories(T[:100], x), T[150:160])
    np.testing.assert_allclose(found, spiral(T[150:160]), atol=0.02)


def test_the_horizon_is_that_of_a_known_drift_in_phase():
    """A circle run 5 % too fast is 2 sin(0.025 t) spreads off after t."""
    circle = sanode.fit_field(Trajectories(T, np.column_stack([np.cos(T), np.sin(T)])), hidden=0)
    score = circle.score(Trajectories(T, np.column_stack([np.cos(1.05 * T), np.sin(1.05 * T)])))
    np.testing.assert_allclose(score.errors, 2 * np.sin(0.025 * score.lead), rtol=0.02)
    assert score.horizon == pytest.approx(math.asin(0.2) / 0.025, rel=0.02)


def test_a_score_never_sees_what_it_forecasts():
    one_channel = sanode.fit_field(Trajectories(T, spiral(T)[:, 0]))
    x = np.where(np.arange(401) < 4, spiral(T)[:, 0], 0.0)
    rmse = one_channel.score(Trajectories(T, x), lead_in=4).whole_run_rmse["x0"]
    assert rmse == pytest.approx(np.sqrt(np.mean(spiral(T[4:])[:, 0] ** 2)), rel=1e-3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.forecast(spiral(T), T), "the history as Trajectories"),
        (lambda m: m.forecast(Trajectories(T, spiral(T)), T), "past the first time"),
        (lambda m: m.forecast(Trajectories(T, [spiral(T)] * 2), T + 40), "2 runs"),
        (lambda m: m.score(Trajectories(T, T)), "2 columns"),
        (lambda m: m.score(Trajectories(T, spiral(T)), lead_in=401), "longer runs"),
        (lambda m: m.predict([1, 0], T, inputs=[1]), "has no inputs"),
        (lambda m: m.predict([1, 0], [0, 1e12]), "unit of time"),
    ],
)
def test_a_bad_request_is_named(model, call, message):
    with pytest.raises(InputError, match=message):
        call(model)


@pytest.mark.filterwarnings("error")
def test_windows_warn_of_a_start_that_no_run_had_at_that_time():
    windows = sanode.fit_mpc(Trajectories(T[:80], spiral(T[:80])), 1e-2, horizon=3, width=4)
    windows.predict(spiral(T[45:46])[0], T[45:50])
    with pytest.warns(SanodeWarning, match="At t = 0 no training run is near"):
        windows.predict(spiral(T[45:46])[0], T[:5])


@pytest.mark.parametrize("seed", range(10))
def test_wild_values_are_found_and_steps_and_peaks_are_not(seed):
    rng = np.random.default_rng(seed)
    x = np.sin(T) + (T > 20) + 3 / np.cosh(5 * (T - 10)) + 0.01 * rng.normal(size=401)
    rows = np.sort(rng.choice(np.r_[5:70:9, 230:395:9], 4, replace=False))
    x[rows] += rng.choice([-1, 1], 4) * 10 ** rng.uniform(0, 3, 4)
    assert np.flatnonzero(wild_cells(T, x[:, None], np.array([0.01]))).tolist() == rows.tolist()
