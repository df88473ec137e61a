import numpy as np
import pytest
from scipy.signal import lfilter

from sanode.forecasting.residuals import residual_tests

T = np.arange(301.0)


def residuals_of(seed, colour=0.0, missed=0.0, size=0.1, runs=1, missing=0.0):
    """A model that predicts 0, so that the second column is its residual as it stands."""
    rng = np.random.default_rng(seed)
    u = lfilter([0.44], [1, -0.9], rng.normal(size=(len(T), 2)), axis=0)
    x = size * rng.normal(size=(len(T), 2))
    x[:, 1] = lfilter([1], [1, -colour], x[:, 1]) + missed * np.roll(u[:, 1], 7)
    x[rng.random(x.shape) < missing] = np.nan
    parts = np.array_split(np.arange(len(T)), runs)
    stretches, signals = [(T[p], x[p], 0) for p in parts], [(T[p], u[p]) for p in parts]
    return residual_tests(stretches, signals, np.ones(2), "ab", "uv", lambda *_: np.zeros((1, 2)))


@pytest.mark.parametrize("settings", [{}, {"runs": 6, "missing": 0.2}])
def test_a_right_model_seldom_leaves_a_band(settings):
    found = [residuals_of(seed, **settings) for seed in range(60)]
    assert sum(not r.autocorrelation.passed for r in found) <= 2
    assert sum(not r.input_correlation.passed for r in found) <= 2


def test_coloured_noise_is_autocorrelated_but_not_laid_to_an_input():
    found = [residuals_of(seed, colour=0.8) for seed in range(30)]
    assert all(r.autocorrelation.column == "b" and not r.autocorrelation.passed for r in found)
    mean = np.mean([r.autocorrelation.values[:3] for r in found], axis=0)
    np.testing.assert_allclose(mean, [0.8, 0.64, 0.512], atol=0.04)
    assert sum(not r.input_correlation.passed for r in found) <= 1


def test_a_missed_effect_is_named_with_its_input_and_lag():
    (_, sentence) = residuals_of(0, missed=0.2).rows()[1]
    assert "in 'b' with past 'v'" in sentence and "lag of 7 samples" in sentence


def test_rounding_errors_are_not_tested():
    assert residuals_of(0, colour=0.8, size=1e-7) is None
