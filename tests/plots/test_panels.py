import math
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.patches import Rectangle

import sanode
from sanode import plots
from sanode.plots.drawing import outline


def curve(ax, label):
    (line,) = (line for line in ax.lines if line.get_label().startswith(label))
    x, y = line.get_xydata().T
    return x[np.isfinite(y)], y[np.isfinite(y)]


def test_the_prediction_is_the_free_run_and_is_smooth_between_samples(ax, cycle, samples):
    plots.prediction(ax, cycle(names=["u", "v"]), samples(2, speed=1.1), column="v")
    t, v = curve(ax, "model")
    np.testing.assert_allclose(v, np.sin(t), atol=1e-5)
    assert len(t) > 1000 and ax.get_ylabel() == "v"
    t, v = curve(ax, "data")
    np.testing.assert_allclose(v, np.sin(1.1 * t), atol=1e-12)


def test_the_run_that_is_shown_is_the_worst(ax, cycle, samples):
    runs = [samples(2, speed=speed).x[0] for speed in (1.0, 1.2, 1.1)]
    plots.prediction(ax, cycle(), sanode.Trajectories(samples(2).t[0], runs))
    np.testing.assert_array_equal(curve(ax, "data")[1], runs[1][:, 0])


def test_the_models_columns_are_matched_by_name(ax, cycle, samples):
    data = samples(1)
    swapped = sanode.Trajectories(data.t[0], data.x[0][:, ::-1], ["x1", "x0"])
    plots.chained_error(ax, cycle(), swapped)
    assert curve(ax, "error")[1].max() < 1e-5


def test_a_wrong_speed_shows_as_a_growing_error_above_a_flat_one(ax, cycle, samples):
    plots.error_by_period(ax, cycle(), samples(6, speed=1.01))
    periods, free = curve(ax, "running free")
    assert periods.tolist() == [1, 2, 3, 4, 5, 6]
    np.testing.assert_allclose(free, 2 * np.sin(0.01 * math.pi * periods), rtol=1e-3)
    np.testing.assert_allclose(curve(ax, "restarted")[1], free[0], rtol=0.03)


@pytest.mark.parametrize("delayed", [False, True])
def test_the_portrait_draws_the_whole_cycle(ax, cycle, delayed):
    plots.phase_portrait(ax, cycle(dim=1, delayed=True) if delayed else cycle())
    x, y = curve(ax, "the model's cycle")
    np.testing.assert_allclose(np.hypot(x, y), 1, atol=1e-5)
    assert np.ptp(np.unwrap(np.arctan2(y, x))) == pytest.approx(2 * math.pi, abs=1e-4)
    assert ax.get_ylabel() == ("x0, 1.57 earlier" if delayed else "x1")


def test_the_sawtooth_has_left_limits_drops_switches_and_the_tolerance(ax, chain):
    plots.window_error(ax, chain())
    t, error = curve(ax, "error")
    assert error[t == 1].tolist() == error[t == 2].tolist() == [1, 0]
    assert t.max() == 3 and curve(ax, "tolerance")[1].tolist() == [1.5, 1.5]
    assert [segment[0, 0] for segment in ax.collections[0].get_segments()] == [1, 2]
    assert "not covered" in ax.get_legend_handles_labels()[1]


def test_without_the_samples_at_its_switches_a_model_shows_the_errors_of_training(ax, chain):
    model = chain()
    model.record = replace(model.record, t=model.record.t[::3], x=model.record.x[::3])
    plots.window_error(ax, model)
    np.testing.assert_array_equal(curve(ax, "each window's"), [[0, 1, 2, 3], [1, 1, 1, 0]])


def test_the_chained_error_never_restarts(ax, chain):
    plots.chained_error(ax, chain())
    np.testing.assert_allclose(*curve(ax, "error"))


def test_enclosures_are_drawn_to_scale_and_written_rounded_outward(ax, cycle, certificate):
    model = cycle()
    plots.multipliers(ax, model, certificate=certificate(model))
    np.testing.assert_allclose(curve(ax, "measured"), [[0.3, 0.3], [0.4, -0.4]])
    (box,) = (patch for patch in ax.patches if isinstance(patch, Rectangle))
    np.testing.assert_allclose(box.get_bbox().extents, [0.2, 0.35, 0.4, 0.45])
    assert "proved: radius ≤ 0.6001" in ax.get_legend_handles_labels()[1]


def test_a_huge_multiplier_stays_in_view_and_says_so(ax, cycle):
    plots.multipliers(ax, cycle(multipliers=(-1e9 + 0j,)))
    assert ax.get_xlim()[0] < curve(ax, "measured")[0][0] < -1
    assert "off the scale" in ax.get_legend_handles_labels()[1][0]


def test_wrong_arguments_are_refused_with_the_cause(ax, cycle, chain, samples, certificate):
    model, late = cycle(), sanode.Trajectories([7, 8], [1, 2])
    for draw, message in (
        (lambda: plots.multipliers(ax, model, certificate=certificate(cycle(4))), "other weights"),
        (lambda: plots.page(model, certificate="proof.json"), "Certificate.load"),
        (lambda: plots.prediction(ax, model, column="x2"), "Did you mean"),
        (lambda: plots.prediction(ax, model, span=(100, 200)), "overlap"),
        (lambda: plots.prediction(ax, model, samples(1, dim=3)), "each of x0, x1"),
        (lambda: plots.phase_portrait(ax, model, columns=(1, "x1")), "two different"),
        (lambda: plots.window_error(ax, model), "error_by_period"),
        (lambda: plots.error_by_period(ax, chain()), "window_error"),
        (lambda: plots.page(chain(), late), "no sample there"),
        (lambda: plots.page(model, sanode.Trajectories([0, 1e12], np.eye(2))), "unit"),
        (lambda: plots.page("model.safetensors"), "sanode.load"),
    ):
        with pytest.raises(sanode.InputError, match=message):
            draw()


def test_a_long_curve_is_thinned_without_losing_a_peak():
    random = np.random.default_rng(0)
    for length in random.integers(5000, 200_000, 10):
        y, spikes = random.normal(size=length), random.choice(length, 2, replace=False)
        y[spikes] = [99, -99]
        x, kept = outline(np.arange(length), y)
        assert len(x) <= 4002 and (x[0], x[-1]) == (0, length - 1)
        assert (kept.max(), kept.min()) == (99, -99)
