"""Data that are no cycle get one field, and `fit` judges every model on what it kept back."""

import time
import warnings

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import sanode
from sanode import InputError, SanodeWarning, Trajectories

pytestmark = pytest.mark.filterwarnings("error")


def solved(rhs, x0, t, method="DOP853", atol=1e-12):
    return solve_ivp(rhs, t[[0, -1]], x0, method, t, rtol=1e-11, atol=atol).y.T


def van_der_pol(t, x):
    return [x[1], (1 - x[0] ** 2) * x[1] - x[0]]


def pendulum(t, x):
    return [x[1], -np.sin(x[0]) - 0.2 * x[1]]


def decay(t):
    return np.exp(-0.1 * t)[:, None] * np.column_stack([np.cos(t), np.sin(t)])


@pytest.fixture(scope="module")
def swings():
    t = np.linspace(0, 15, 121)
    data = Trajectories(t, [solved(pendulum, [a, 0], t) for a in (0.5, -1, 1.4, -1.8, 2)])
    return data, sanode.fit(data)


def test_an_epidemic_predicts_from_its_own_middle():
    n, t = 1.4e7, np.arange(191.0)

    def seir(t, x):
        infected = 0.5 * x[0] * x[2] / n
        return [-infected, infected - x[1] / 3, x[1] / 3 - x[2] / 5, x[2] / 5]

    x = solved(seir, [n, 0, 10, 0], t, atol=1e-8)
    model = sanode.fit(Trajectories(t[:161], x[:161]))
    np.testing.assert_allclose(model.predict(x[30], t[:161]), x[30:], atol=1e-3 * n)


@pytest.mark.parametrize("strategy", ["auto", "field", "mpc"])
def test_an_outlier_is_named_and_does_no_harm(strategy):
    t = np.linspace(0, 40, 321)
    clean = solved(van_der_pol, [0.5, 0], t)
    x = clean + 0.01 * np.random.default_rng(0).normal(size=clean.shape)
    x[160, 0] = 85
    with pytest.warns(SanodeWarning, match="'x0' = 85 in row 160"):
        model = sanode.fit(Trajectories(t, x), strategy)
    np.testing.assert_allclose(model.predict(clean[150], t[150:170]), clean[150:170], atol=0.1)
    if strategy == "auto":
        assert model.period == pytest.approx(6.6633, abs=2e-3)


def test_a_forced_oscillator_gets_the_periodic_encoding():
    t = 0.15 * np.arange(400)
    x = solved(lambda t, x: [x[1], np.cos(1.7 * t) - 0.4 * x[1] - x[0]], [0, 0], t)
    model = sanode.fit(Trajectories(t, x))
    assert model.report.encoding == "periodic" and model.report.error < 1e-4


def test_positions_alone_get_hidden_speeds():
    stiffness, t = np.array([[2, -1, 0], [-1, 2, -1], [0, -1, 2]]), np.linspace(0, 100, 499)
    x = solved(lambda t, x: np.r_[x[3:], -stiffness @ x[:3]], [8, -3, 1, 0, 1, 0], t)[:, :3]
    model = sanode.fit(Trajectories(t[:250], x[:250]))
    assert (model.hidden, model.dim) == (3, 6)
    found = model.forecast(Trajectories(t[280:301], x[280:301]), t[300:])
    np.testing.assert_allclose(found, x[300:], atol=1e-3)
    np.testing.assert_allclose(model.predict(x[0], t), x, atol=1e-3)
    with pytest.warns(SanodeWarning, match="forecast"):
        model.predict(x[300], t[300:302])


@pytest.mark.parametrize("columns", [1, 2])
@pytest.mark.parametrize("damping", [0.004, 0.02])
def test_a_weakly_damped_oscillation_is_no_cycle(damping, columns):
    t = np.linspace(0, 60, 600)
    x = solved(lambda t, x: [x[1], -x[0] - damping * x[1]], [1, 0], t)[:, :columns]
    model = sanode.fit(Trajectories(t, x + 0.007 * np.random.default_rng(1).normal(size=x.shape)))
    rates = np.linalg.eigvals(model.fields[0].jacobian(0.0, np.zeros(model.dim)).detach())
    assert model.strategy == "field" and rates.real == pytest.approx(-damping / 2, rel=0.1)


def test_stiff_kinetics_get_one_field():
    def robertson(t, y):
        first, second = 0.04 * y[0] - 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
        return [-first, first - second, second]

    t = np.r_[0, np.geomspace(1e-5, 1e5, 40)]
    x = solved(robertson, [1, 0, 0], t, "Radau")
    with pytest.warns(SanodeWarning, match="only 41 rows"):
        model = sanode.fit(Trajectories(t, x))
    assert model.strategy == "field"
    np.testing.assert_allclose(model.predict([1, 0, 0], t) / x.max(0), x / x.max(0), atol=0.01)
    with pytest.raises(InputError, match="stiff: 'x1'"):
        sanode.fit_mpc(Trajectories(t, x))


def test_a_conserved_orbit_is_no_limit_cycle():
    def predation(t, x):
        return [x[0] * (1.1 - 0.4 * x[1]), x[1] * (0.3 * x[0] - 0.9)]

    t = np.linspace(0, 30, 301)
    model = sanode.fit(Trajectories(t, solved(predation, [5, 2], t)))
    with warnings.catch_warnings(action="ignore"):
        np.testing.assert_allclose(
            model.predict([4, 3], t), solved(predation, [4, 3], t), atol=1e-4
        )


def test_a_clean_cycle_stays_a_cycle_and_is_judged_too():
    t = np.linspace(0, 40, 321)
    model = sanode.fit(Trajectories(t, solved(van_der_pol, [0.5, 0], t)))
    assert model.period == pytest.approx(6.66328686, abs=1e-6)
    assert model.report.contraction == "data" and model.report.held_out.errors.max() < 1e-4


def test_runs_that_share_a_clock_get_windows(duffing):
    starts = np.random.default_rng(0).uniform(-1.5, 1.5, (12, 2))
    model = sanode.fit(duffing(starts, span=3))
    assert model.strategy == "mpc" and "change with time" in model.report.notes[0]
    assert model.report.held_out is not None


def test_a_new_start_and_a_later_time_follow_the_true_flow(swings):
    _, model = swings
    t = np.linspace(100, 130, 50)
    np.testing.assert_allclose(
        model.predict([-1.5, 0], t), solved(pendulum, [-1.5, 0], t), atol=1e-3
    )


def test_a_field_has_what_a_windowed_model_had(swings):
    data, model = swings
    report = model.report
    assert isinstance(model, sanode.CompositeModel) and (model.end, len(model.fields)) == (15, 1)
    assert (len(report.windows), report.mesh, report.uncovered) == (1, 15, None)
    replayed = np.linalg.norm(np.subtract(model.replay(data, reset=True), data.x), axis=-1).max()
    assert report.admissible and replayed == pytest.approx(report.error) and replayed < 1e-3
    assert "composite" in str(sanode.analysis.guarantees(model))


def test_the_report_leads_with_what_was_held_out(swings):
    report = swings[1].report
    assert "success: it beats the mean" in str(report).splitlines()[1]
    assert report.to_dict()["held_out"]["horizon"] == "inf" and "1 run of 5" in report.notes[1]


def test_leaving_the_data_is_warned_of_with_the_time(swings):
    with pytest.warns(SanodeWarning, match=r"From t = 20\.\d+ on, do not trust"):
        swings[1].predict([2, 2], [20, 23])


def test_the_held_out_error_is_not_a_training_error():
    """The law changes where the held-out end begins, so only an honest score can see it."""
    t = np.linspace(0, 30, 300)
    x = decay(np.where(t < 24, t, 48 - t))
    assert sanode.fit_field(Trajectories(t, x), hidden=0, width=1).report.held_out.horizon < 3


def test_too_few_rows_are_said_to_be_so():
    t = np.linspace(0, 3, 12)
    with pytest.warns(SanodeWarning, match="only 12 rows"):
        report = sanode.fit(Trajectories(t, np.exp(-t))).report
    assert report.held_out is None and "too few to keep any back" in report.notes[1]


def test_channels_that_are_sampled_in_turn_are_all_used():
    t = np.linspace(0, 20, 120)
    x = decay(t)
    x[::2, 0] = x[1::2, 1] = np.nan
    model = sanode.fit(Trajectories(t, x))
    np.testing.assert_allclose(model.predict([1, 0], t), decay(t), atol=1e-5)


def test_a_tolerance_that_no_field_meets_is_met_by_windows():
    t = np.linspace(0, 8, 161)
    model = sanode.fit(
        Trajectories(t, np.abs(t - 4) + np.abs(np.sin(t**2 / 6))), tolerance=0.02, width=4
    )
    assert model.strategy == "mpc" and model.report.admissible


def test_noise_is_a_failure_with_its_cause():
    data = Trajectories(np.arange(400), np.random.default_rng(0).normal(size=(400, 2)))
    with pytest.warns(SanodeWarning) as caught:
        assert not sanode.fit(data).report.success
    assert any("mostly noise" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("strategy", ["auto", "field", "floquet", "mpc"])
def test_a_time_limit_gives_the_best_model_so_far(strategy, monkeypatch):
    t = np.linspace(0, 40, 321)
    data, now = Trajectories(t, np.tanh(solved(van_der_pol, [0.5, 0], t))), [0.0]

    def one_second_a_report(label, fraction):
        now[0] += 1

    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    with pytest.warns(SanodeWarning) as caught:
        model = sanode.fit(data, strategy, time_limit=20, progress=one_second_a_report)
    assert any("time limit of 20 s" in str(warning.message) for warning in caught)
    assert now[0] < 35 and not model.report.interrupted


def test_ctrl_c_keeps_the_best_field_so_far(swings, ctrl_c):
    with pytest.warns(SanodeWarning, match="interrupted"):
        model = sanode.fit(swings[0], progress=ctrl_c(lambda label, _: "other terms" in label))
    assert model.report.interrupted and model.report.held_out.errors[0] < 0.01


def test_units_and_origins_change_nothing_and_a_seed_repeats():
    t = np.linspace(0, 20, 100)
    data = Trajectories(1.7e9 + 60 * t, [300, 0] + decay(t) * [5, 1e-9])
    model, again = sanode.fit_field(data), sanode.fit_field(data)
    found = model.predict(data.x[0][0], data.t[0])
    np.testing.assert_allclose((found - [300, 0]) / [5, 1e-9], decay(t), atol=1e-5)
    np.testing.assert_array_equal(again.predict(data.x[0][0], data.t[0]), found)


@pytest.mark.parametrize(("activation", "width"), [("tanh", 5), ("sigmoid", 6), ("relu", 6)])
def test_width_activation_and_validation_are_kept(swings, activation, width):
    data = swings[0]
    fresh = Trajectories(data.t[0], solved(pendulum, [1, 0.3], data.t[0]))
    model = sanode.fit_field(data, 0, fresh, width=width, activation=activation)
    assert (model.fields[0].width, model.fields[0].activation) == (width, activation)
    error = np.linalg.norm(model.replay(fresh)[0] - fresh.x[0], axis=1).max()
    assert model.report.validation_error == pytest.approx(error) and error < 0.3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"hidden": -1}, "hidden must be"),
        ({"hidden": 1, "rho": 0.1}, "different strategies"),
        ({"time_limit": 0}, "time_limit must be"),
        ({"between": "hold"}, "these data have none"),
        ({"strategy": "field", "recipe": "paper"}, "no other recipe"),
        ({"validation": Trajectories([0, 1], [0, 1])}, "1 columns"),
    ],
)
def test_a_bad_option_is_named(swings, options, message):
    with pytest.raises(InputError, match=message):
        sanode.fit(swings[0], **options)


@pytest.mark.parametrize("noise", [0, 0.003])
def test_a_sparse_law_in_many_dimensions_is_found(noise):
    def lorenz_96(t, x):
        return (np.roll(x, -1) - np.roll(x, 2)) * np.roll(x, 1) - x + 8

    rng = np.random.default_rng(0)
    t = np.cumsum(rng.uniform(0.015, 0.025, 600))
    x = solved(lorenz_96, 4 * rng.normal(size=10), t)
    model = sanode.fit_field(Trajectories(t, x + noise * rng.normal(size=x.shape)))
    assert model.report.form == "40 terms up to degree 2"
    slopes = model._field(0).rhs(0.0, x[::50] + 0.5)
    truth = [lorenz_96(0, state) for state in x[::50] + 0.5]
    np.testing.assert_allclose(slopes, truth, atol=1e-4 + 10 * noise)
