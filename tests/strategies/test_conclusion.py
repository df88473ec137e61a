"""Every way to fit ends in the one verdict."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

import sanode
from sanode import SanodeWarning, Trajectories
from sanode.forecasting.verdict import Verdict
from sanode.strategies import conclusion, data_checks

T = np.arange(120) / 5
CIRCLE = np.column_stack([np.cos(T), np.sin(T)])


def spiral(rate):
    return Trajectories(T, np.exp(rate * T)[:, None] * CIRCLE)


@pytest.mark.parametrize(
    "fit",
    [
        lambda: sanode.fit(spiral(-0.1)),
        lambda: sanode.fit_field(spiral(-0.1), hidden=0),
        lambda: sanode.fit_floquet(
            spiral(0), width=8, recipe=sanode.Recipe(iterations=3, retries=0)
        ),
        lambda: sanode.fit_mpc(Trajectories(T[:20], CIRCLE[:20]), 0.1, width=4),
        lambda: sanode.fit(Trajectories(T[:20], CIRCLE[:20]), "mpc", tolerance=0.1, width=4),
    ],
)
@pytest.mark.filterwarnings("ignore::sanode.SanodeWarning")
def test_each_fit_is_judged_once(fit, monkeypatch):
    monkeypatch.setattr(conclusion, "verdict", lambda *_: Verdict(failures=["It is no good."]))
    with pytest.warns(SanodeWarning, match="no good"):
        report = fit().report
    assert report.failures.count("It is no good.") == 1 and not report.success


def test_the_baselines_are_saved_and_the_summary_leads_with_them(tmp_path):
    model = sanode.fit_field(spiral(-0.02), hidden=0)
    model.save(tmp_path / "model")
    loaded = sanode.load(tmp_path / "model")
    assert loaded.report == model.report and loaded.score(spiral(0)) == model.score(spiral(0))
    assert set(loaded.report.held_out.baselines) == {"mean", "last", "linear"}
    verdict, comparison = str(loaded).splitlines()[1:3]
    assert "success: it beats the mean" in verdict and "a linear model" in comparison


def test_residual_tests_tell_a_changed_plant_and_are_saved_and_drawn(tmp_path):
    def plant(seed, late):
        rng, t = np.random.default_rng(seed), np.arange(300)
        u = rng.normal(size=300)
        x = lfilter([0, 0.2, 0, 0, late], [1, -0.8], u) + 0.03 * rng.normal(size=300)
        return Trajectories(t, x, inputs=u)

    model = sanode.fit_field(plant(0, 0), hidden=0, between="hold", dead_time=0)
    assert model.score(plant(1, 0)).residuals.input_correlation.passed
    assert not model.score(plant(1, 0.1)).residuals.input_correlation.passed
    model.save(tmp_path / "model")
    loaded = sanode.load(tmp_path / "model")
    assert loaded.report == model.report and "past inputs" in str(loaded.report)
    titles = [ax.get_title("left") for ax in sanode.plots.page(loaded).axes]
    assert "Residuals of x0 against past u0" in titles


def test_the_held_out_baselines_have_not_seen_the_held_out_rows():
    x = CIRCLE + 10 * np.maximum(T - T[-12], 0)[:, None]
    data = data_checks.trainable(Trajectories(T, x))
    split = sanode.strategies.holdout.split(data)
    np.testing.assert_allclose(split._baselines.centre, x[: split.kept[0]].mean(axis=0))


def test_a_field_that_diverges_gives_way_to_a_stable_one(tmp_path):
    model = sanode.fit_field(spiral(0.5), hidden=0)
    circle = data_checks.trainable(spiral(0))
    model.record = type(model.record).of(circle)
    model.report = replace(model.report, held_out=None, chained_error=np.exp(0.5 * T[-1]))
    conclusion.judged(model, circle).save(tmp_path / "model")
    stand_in = sanode.load(tmp_path / "model")
    assert "runs away" in stand_in.report.failures[0] and "stable" in stand_in.report.form
    error = np.linalg.norm(stand_in.replay(circle)[0] - CIRCLE, axis=1).max()
    assert stand_in.report.chained_error == pytest.approx(error) and error < 1.2


def test_data_that_a_linear_model_forecasts_are_not_called_noisy():
    fast = np.sin(13 * T) + np.sin(10.5 * T)
    noise = np.random.default_rng(0).normal(size=len(T))
    for x, noisy in ((fast, False), (np.sin(T) + 0.3 * noise, True)):
        assert (
            any("noisy" in text for text in data_checks.trainable(Trajectories(T, x)).cautions)
            == noisy
        )
