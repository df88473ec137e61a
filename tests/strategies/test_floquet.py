from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.distance import pdist

import sanode
from sanode import InputError, Recipe, SanodeWarning, Trajectories, fit_floquet
from sanode.search.families.cycles import Cycle
from sanode.strategies.data_checks import trainable
from sanode.strategies.floquet.led_columns import leading_columns

MULTIPLIER, RADIUS = np.exp(-0.4 * np.pi), np.sqrt(0.1)
RADII = [0.15, 0.5, 0.22, 0.42]
DATA = Path(__file__).parents[3] / "shared" / "data"


@pytest.fixture(scope="module")
def model(spiral):
    return fit_floquet(Trajectories(*spiral(RADII)), width=16)


def test_a_multiplier_that_the_data_determine_is_left_alone(model):
    report = model.report
    assert report.success and report.contraction == "data" and report.rho is None
    assert report.period == pytest.approx(2 * np.pi, rel=1e-5)
    assert report.multipliers == pytest.approx([MULTIPLIER], rel=2e-3)
    assert report.surrogate == pytest.approx(MULTIPLIER, rel=2e-3)


def test_the_report_agrees_with_scipy(model):
    orbit = sanode.find_orbit(model, backend="scipy")
    assert model.report.period == pytest.approx(orbit.period, rel=1e-8)
    assert model.report.spectral_radius == pytest.approx(orbit.spectral_radius, rel=1e-6)


def test_a_new_start_is_followed_for_three_hundred_periods(model, spiral):
    t, x = spiral([0.35], periods=300, samples=7)
    assert np.abs(model.predict(x[0, 0], t) - x[0]).max() < 5e-3


def test_the_seed_decides_the_model(model, spiral):
    again, other = (fit_floquet(Trajectories(*spiral(RADII)), width=16, seed=s) for s in (0, 1))
    weights = [m.fields[0].weights()["W"] for m in (model, again, other)]
    assert np.array_equal(weights[0], weights[1]) and not np.allclose(weights[0], weights[2])


@pytest.mark.parametrize(("origin", "unit"), [(1.7e9, 3600.0), (0.0, 1e-9)])
def test_units_rescale_the_period_and_keep_the_multiplier(spiral, origin, unit):
    t, x = spiral(RADII)
    t, x = origin + unit * t, x * [1e-6, 1e3] + [0, 1e5]
    model = fit_floquet(Trajectories(t, x), width=16)
    assert model.report.period == pytest.approx(2 * np.pi * unit, rel=1e-5)
    assert model.report.spectral_radius == pytest.approx(MULTIPLIER, rel=2e-3)
    assert (np.abs(model.predict(x[1, 0], t) - x[1]).max(axis=0) < [1e-10, 1e-1]).all()


def test_runs_that_end_far_from_their_cycle_still_give_it(spiral):
    report = fit_floquet(Trajectories(*spiral([0.1, 0.6] * 3, periods=1.1)), width=16).report
    assert report.success and report.spectral_radius == pytest.approx(MULTIPLIER, rel=0.02)


def test_uneven_steps_gaps_and_runs_shorter_than_a_period_serve(spiral):
    t, x = spiral(np.linspace(0.15, 0.5, 14), periods=0.6, samples=80)
    rng = np.random.default_rng(0)
    kept = [(rng.random(len(t)) < 0.5) & (np.abs(t - 2) > 0.4) for _ in x]
    data = Trajectories(
        [t[rows] for rows in kept], [a[rows] for a, rows in zip(x, kept, strict=True)]
    )
    report = fit_floquet(data, width=16).report
    assert report.period == pytest.approx(2 * np.pi, rel=1e-4)
    assert report.spectral_radius == pytest.approx(MULTIPLIER, rel=0.02)


@pytest.mark.parametrize("encoding", ["autonomous", "periodic", "linear"])
def test_data_on_the_cycle_get_an_imposed_contraction(spiral, encoding):
    model = fit_floquet(Trajectories(*spiral([RADIUS], 1, 64)), encoding, rho=0.05)
    report = model.report
    assert report.success and report.contraction == "imposed" and "imposed" in str(model)
    assert len(report.multipliers) == (1 if encoding == "autonomous" else 2)
    assert report.spectral_radius <= 0.05
    late = model.predict([RADIUS + 0.2, 0], np.linspace(0, 100, 200))[-20:]
    assert np.abs(np.linalg.norm(late, axis=1) - RADIUS).max() < 1e-4


@pytest.mark.parametrize("seed", range(6))
def test_a_circle_that_a_linear_field_fits_is_not_left_neutral(spiral, seed):
    report = fit_floquet(Trajectories(*spiral([RADIUS], 1, 128)), seed=seed).report
    assert report.contraction == "imposed" and report.spectral_radius < 0.1


def test_noise_on_the_cycle_is_not_taken_for_a_measured_contraction(spiral):
    t, x = spiral([RADIUS], 6)
    x += np.random.default_rng(0).normal(0, 0.004, x.shape)
    report = fit_floquet(Trajectories(t, x)).report
    assert report.success and report.contraction == "imposed"


def test_noise_does_not_bias_the_multiplier(spiral):
    t, x = spiral([0.1, 0.7, 0.15, 0.55, 0.2, 0.45], periods=3)
    x += np.random.default_rng(1).normal(0, 0.005, x.shape)
    report = fit_floquet(Trajectories(t, x)).report
    assert report.contraction == "data"
    assert report.period == pytest.approx(2 * np.pi, rel=1e-3)
    assert report.spectral_radius == pytest.approx(MULTIPLIER, rel=0.2)


def test_a_threshold_against_the_data_is_met_with_a_warning(spiral):
    with pytest.warns(SanodeWarning, match="bends the model away"):
        report = fit_floquet(Trajectories(*spiral(RADII)), rho=0.1, width=16).report
    assert report.spectral_radius <= 0.1 and report.contraction == "imposed"


def test_the_whole_spectrum_is_pushed_down_in_three_dimensions():
    t = np.linspace(0, 4 * np.pi, 101)
    x = np.column_stack([np.cos(t), np.sin(t), np.cos(2 * t)])
    model = fit_floquet(Trajectories(t, x), rho=0.2, width=16)
    orbit = sanode.find_orbit(model, backend="scipy")
    assert len(orbit.multipliers) == 2 and orbit.spectral_radius <= 0.2


def test_one_channel_is_continued_through_delay_coordinates():
    t = np.linspace(-4 * np.pi, 4 * np.pi, 101)
    model = fit_floquet(Trajectories(t, np.cos(t), ["u"]))
    later = np.linspace(4 * np.pi, 44 * np.pi, 500)
    assert model.dim > 1 and model.names == ("u",)
    for x0, times in ((None, later), ([1.0], later), (np.cos(t[10]), t[10:]), ([1.0], t)):
        assert np.abs(model.predict(x0, times) - np.cos(times)[:, None]).max() < 1e-3
    with pytest.warns(SanodeWarning, match="nearest phase"):
        assert np.abs(model.predict([-1.0], later)[:, 0] + np.cos(later)).max() < 0.2


@pytest.mark.parametrize("decay", [0.15, 0.03])
def test_a_damped_oscillation_is_reported_as_a_failure(decay):
    t = np.linspace(0, 30, 200)
    x = np.exp(-decay * t)[:, None] * np.column_stack([np.cos(t), np.sin(t)])
    with pytest.warns(SanodeWarning, match="failed after 2 attempts"):
        report = fit_floquet(Trajectories(t, x), recipe=Recipe(width=8, retries=1)).report
    assert not report.success


def test_a_missed_tolerance_is_a_failure(spiral):
    with pytest.warns(SanodeWarning, match="above the tolerance"):
        assert not fit_floquet(
            Trajectories(*spiral(RADII)), width=8, tolerance=1e-12
        ).report.success


def test_ctrl_c_keeps_the_model_so_far(spiral, ctrl_c):
    press = ctrl_c(lambda label, calls: calls == 30)
    with pytest.warns(SanodeWarning, match="interrupted"):
        report = fit_floquet(Trajectories(*spiral(RADII)), width=16, progress=press).report
    assert report.interrupted and not report.success and report.error < 1e-2


def test_adam_trains_through_the_same_stages(spiral):
    recipe = Recipe(optimizer="adam", iterations=150, width=16, learning_rate=1e-4)
    report = fit_floquet(Trajectories(*spiral(RADII)), recipe=recipe).report
    assert report.stable and report.period == pytest.approx(2 * np.pi, rel=1e-2)


@pytest.mark.skipif(not DATA.is_dir(), reason="the real files are not beside the checkout")
class TestRealFiles:
    def test_the_wake_runs_freely_through_unseen_rows(self):
        table = np.loadtxt(DATA / "vonKarman_a.dat")
        t, x = table[:, 0], table[:, [1, 2, 9]]
        model = fit_floquet(
            Trajectories(t[:2000], x[:2000]), recipe=Recipe(width=16, iterations=40)
        )
        errors = np.linalg.norm(model.predict(x[1999], t[1999:]) - x[1999:], axis=1)
        assert errors.max() < 0.02 * pdist(x[2000:]).max()
        assert model.report.stable and model.period == pytest.approx(5.585, abs=0.005)

    def test_lynx_and_hare_get_a_small_model_and_warnings(self):
        with pytest.warns(SanodeWarning) as caught:
            model = sanode.fit(sanode.read(DATA / "hudson-bay-lynx-hare.csv"))
        said = " ".join(str(warning.message) for warning in caught)
        assert "21 rows" in said and "no evidence" in said
        assert 9 < model.report.period < 11.5 and model.report.width <= 8


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rho": 1.0}, "between 0 and 1"),
        ({"encoding": "periodc"}, "Did you mean 'periodic'"),
        ({"encoding": "periodic", "period": 100.0}, "spans a whole period"),
        ({"recipe": "papr"}, "Did you mean 'paper'"),
        ({"seed": -1}, "seed must be a whole number"),
        ({"initial": "model.safetensors"}, "model from fit_floquet"),
        ({"recipe": Recipe(optimizer="gauss-newton", width=4000)}, "too many for Gauss"),
    ],
)
def test_bad_options_name_the_cure(spiral, options, message):
    with pytest.raises(InputError, match=message):
        fit_floquet(Trajectories(*spiral(RADII)), **options)


def harmonics(x):
    """Six columns: a small one, then the two that lead, then others that they determine."""
    a, b = np.moveaxis(np.array(x), -1, 0)
    return np.stack([a * b, a, b, 0.5 * (a * a - b * b), 0.3 * (a * a + b * b), a * b * b], axis=-1)


@pytest.mark.parametrize("activation", ["tanh", "sigmoid"])
def test_columns_that_only_follow_get_no_training(spiral, activation):
    t, x = spiral(RADII)
    model = fit_floquet(Trajectories(t, harmonics(x)), width=16, activation=activation)
    assert model.dim == 6 and model.report.success and model.report.contraction == "data"
    assert any("'x1', 'x2' forecast all the others" in note for note in model.report.notes)
    assert model.report.multipliers[0] == pytest.approx(MULTIPLIER, rel=2e-3)
    # The followers' rate is set from the period that the data show, which is a little off.
    assert model.report.multipliers[1:] == pytest.approx([1e-3] * 4, rel=0.05)
    t, x = spiral([0.3])
    truth = harmonics(x)[0]
    np.testing.assert_allclose(model.predict(truth[0], t), truth, atol=2e-3)
    assert model.report.width == model.fields[0].width == 16
    own = [c for term, c in model.equations().coefficients["x3"].items() if "x3" in term]
    assert own == pytest.approx([np.log(1e-3) / model.period], rel=0.01)


def test_a_rough_follower_sends_fit_after_no_other_dynamics(spiral, monkeypatch):
    t, x = spiral([0.15], periods=10)
    columns, labels, encodings, fit = harmonics(x), [], [], Cycle.fit
    monkeypatch.setattr(
        Cycle, "fit", lambda cycle, *given: encodings.append(cycle.encoding) or fit(cycle, *given)
    )
    # No smooth regression meets a kink.
    columns[..., 5] = 0.3 * np.abs(x[..., 0])
    model = sanode.fit(
        Trajectories(t, columns), width=16, progress=lambda label, _: labels.append(label)
    )
    assert model.report.held_out.errors[0] > 3e-3
    assert model.strategy == "floquet" and model.fields[0].encoding == "autonomous"
    assert encodings == ["autonomous"]
    assert not any("hidden" in label or "neurons" in label for label in labels)


def test_columns_with_a_motion_of_their_own_are_no_followers(spiral):
    t, x = spiral(RADII)
    own = np.random.default_rng(0).normal(size=(len(x), 1, 3)) * np.exp(-t / 5)[:, None]
    # However small their unit is.
    data = Trajectories(t, np.dstack([harmonics(x)[..., :3], 1e-6 * own]))
    assert leading_columns(trainable(data)) is None
