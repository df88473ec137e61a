"""Prediction intervals, against variances that are known in closed form."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter

import sanode
from sanode.forecasting.calibration import Calibration
from sanode.forecasting.score import scored
from sanode.models.coverage import Coverage

SAVED = Path(__file__).parent / "saved"
Z = 1.6448536


def calibrated(model, size):
    """With held-out errors of this size at every lead time."""
    errors = Calibration(np.array([0.1, 1.0]), (np.full(2, size**2),) * len(model.names), 1e9)
    score = replace(model.report.held_out, calibration=errors)
    model.report = replace(model.report, held_out=score)
    return model


def test_errors_of_autoregressions_are_covered_at_every_lead_time():
    t, lead, covered = np.arange(400.0), np.array([1.0, 10, 100, 1000]), []
    for seed in range(30):
        x = lfilter([1], [1, -0.8], np.random.default_rng(seed).normal(size=(400, 1)), axis=0)

        def predict(_, start, rows, x=x):
            return x[start] * 0.8 ** (rows - start)[:, None]

        errors = scored([(t, x, 0)], np.ones(1), ["x"], 1.0, predict, {}).calibration
        widths = errors.half_widths(lead, 0.9, np.array([100.0]))[:, 0]
        assert (np.diff(widths) >= 0).all()
        covered.append(widths / np.sqrt((1 - 0.64**lead) / 0.36))
    # These are the normal quantiles of 85 and 95 %.
    assert (np.abs(np.median(covered, axis=0) - 1.7) < 0.26).all()


def test_an_uncertain_rate_widens_the_interval_as_its_derivative_says(write, make):
    model = calibrated(
        make(write([{"x": -0.5, "u": 1}], "xu"), covariance=np.diag([1e-3, 0])), 1e-3
    )
    t = np.linspace(0, 6, 7)
    lower, upper = model.predict_interval([[1.0], [2.0]], t, [0.0])
    for run, x0 in enumerate((1, 2)):
        variance = 1e-6 + (1e-6 + 1e-3 * (x0 * t) ** 2) * np.exp(-t)
        assert (upper - lower)[run, :, 0] / 2 == pytest.approx(Z * np.sqrt(variance), rel=1e-3)
        assert (upper + lower)[run, :, 0] / 2 == pytest.approx(x0 * np.exp(-t / 2))


def test_a_history_gives_a_narrower_interval_than_one_noisy_sample(write, make):
    model = calibrated(make(write([{"x": -0.01, "u": 1}], "xu")), 0.01)
    model.observer = replace(model.observer, noise=np.array([0.01]), memory=100.0)
    t = np.arange(100.0)
    history = sanode.Trajectories(t, np.exp(-0.01 * t)[:, None], inputs=0 * t[:, None])
    for start, ratio in ((history, 1), (history.x[0][-1], np.sqrt(2))):
        lower, upper = model.predict_interval(start, [99, 100], [0.0])
        assert (upper - lower) / 2 == pytest.approx(Z * 0.01 * ratio, rel=0.03)


def test_chaos_ends_at_the_spread_of_the_attractor(write, make):
    rows = [{"y": 10, "x": -10}, {"x": 28, "y": -1, "x*z": -1}, {"x*y": 1, "z": -8 / 3}]
    model, t = calibrated(make(write(rows, "xyz")), 1e-3), np.arange(0, 40, 0.02)
    x = model._follow(np.array([-5.0, -7, 20]), t, None)
    model.record = replace(model.record, t=t, x=x, lower=x.min(axis=0), upper=x.max(axis=0))
    model.observer, model.coverage = replace(model.observer, spreads=x.std(axis=0)), None
    lower, upper = model.predict_interval(x[-1], t)
    assert (upper - lower)[:20].max() < 0.1
    ends = np.median([lower[-500:], upper[-500:]], axis=1)
    assert ends == pytest.approx(np.quantile(x, [0.05, 0.95], axis=0), abs=0.1)


def test_the_interval_widens_away_from_the_data(write, make):
    model, t = calibrated(make(write([{"x": -0.1}], "x")), 0.01), np.linspace(0, 2, 20)
    model.coverage = Coverage.of(model.fitted.states, np.array([2.0]))
    near = np.ptp(model.predict_interval([1.0], t), axis=0)
    with pytest.warns(sanode.SanodeWarning, match="do not trust"):
        far = np.ptp(model.predict_interval([9.0], t), axis=0)
    assert near.max() < 0.04 and far[-1] > 1


@pytest.mark.parametrize("path", sorted(SAVED.glob("*_v[12].*")), ids=lambda path: path.stem)
def test_an_older_file_gives_an_interval_and_says_what_it_lacks(path):
    model = sanode.load(path)
    t, inputs = model.record.t[:20], model.fitted.u[:20] if model.input_names else None
    with pytest.warns(sanode.SanodeWarning, match="too narrow. Fit it again"):
        lower, upper = model.predict_interval(None, t, inputs)
    centre, wider = model.predict(None, t, inputs), model.predict_interval(None, t, inputs, 0.99)
    assert (np.diff([wider[0], lower, centre, upper, wider[1]], axis=0) >= 0).all()
    assert np.median(upper - lower) < np.ptp(centre)


@pytest.mark.parametrize("level", [0, 1, 90, [0.5, 0.9], np.nan])
def test_a_level_must_be_a_probability(level):
    with pytest.raises(sanode.InputError, match="level"):
        sanode.load(SAVED / "field_v2.safetensors").predict_interval(None, [0, 1], level=level)
