from itertools import pairwise

import numpy as np
import pytest
import torch
from scipy.integrate import solve_ivp

import sanode
from sanode import InputError, Recipe, SanodeWarning, Trajectories, fit_mpc

STARTS = [(a, b) for a in (-1.5, 0.5, 1.2) for b in (-1.0, 1.5)]


@pytest.fixture(scope="module")
def data(duffing):
    return duffing(STARTS)


@pytest.fixture(scope="module")
def model(data):
    return fit_mpc(data, 1e-2, horizon=2.0, width=16, refine=False)


def scipy_errors(model, data, reset):
    """Each window's largest error, its right end included."""
    t, errors = data.t[0], []
    x = np.stack(data.x, axis=1)
    edges, state = [*np.searchsorted(t, model.starts), len(t) - 1], x[0]
    for field, (a, b) in zip(model.fields, pairwise(edges), strict=True):

        def rhs(s, flat, field=field):
            return field(s, torch.tensor(flat).view(-1, 2)).detach().numpy().ravel()

        s, start = t[a : b + 1] - t[a], (x[a] if reset else state).ravel()
        path = solve_ivp(rhs, s[[0, -1]], start, "DOP853", s, rtol=1e-10, atol=1e-10).y.T
        path = path.reshape(x[a : b + 1].shape)
        errors.append(np.linalg.norm(path - x[a : b + 1], axis=-1).max())
        state = path[-1]
    return errors


def test_reported_errors_are_those_of_the_exact_flow(model, data):
    report = model.report
    by_window = [window.error for window in report.windows]
    assert by_window == pytest.approx(scipy_errors(model, data, True), abs=1e-7)
    assert report.chained_error == pytest.approx(max(scipy_errors(model, data, False)), abs=1e-6)
    assert report.admissible and report.error == max(by_window) <= 1e-2


def test_the_windows_tile_the_span(model):
    windows = model.report.windows
    assert len(windows) > 1 and [window.start for window in windows] == list(model.starts)
    assert [window.end for window in windows] == [*model.starts[1:], 6.0]
    assert model.report.mesh == max(np.diff([*model.starts, 6.0]))
    assert model.report.total_width == sum(field.width for field in model.fields)


def test_replay_gives_both_modes(model, data):
    for reset, expected in ((True, model.report.error), (False, model.report.chained_error)):
        errors = np.linalg.norm(np.array(model.replay(data, reset=reset)) - data.x, axis=-1)
        assert errors.max() == pytest.approx(expected)


def test_predictions_do_not_depend_on_the_output_times(model, data):
    fine = model.predict(data.x[0][7], data.t[0][7:])
    np.testing.assert_allclose(model.predict(data.x[0][7], [0.7, 6.0])[-1], fine[-1], atol=1e-8)


def test_refinement_lowers_the_chained_error_within_the_tolerance(model, data):
    refined = fit_mpc(data, 1e-2, horizon=2.0, width=16)
    assert max(scipy_errors(refined, data, False)) < 0.5 * model.report.chained_error
    assert max(scipy_errors(refined, data, True)) <= 1e-2


def test_a_cap_that_binds_is_a_failure_and_ends_the_span(data):
    with pytest.warns(SanodeWarning, match="cap of 1 windows .* is not covered"):
        model = fit_mpc(data, 1e-3, horizon=1.0, max_windows=1, width=16)
    assert model.report.uncovered == (model.end, 6.0)
    assert not model.report.admissible and not model.report.success
    assert np.isnan(model.replay(data)[0][-1]).all()
    with pytest.raises(InputError, match="The model covers t = 0 to"):
        model.predict([0.0, 0.0], [0, 6.0])


def test_a_hopeless_fit_is_given_up_once_its_patience_is_spent(data, duffing, monkeypatch):
    short = {"tolerance": 0.01, "horizon": 0.5, "width": 8, "refine": False}
    with pytest.warns(SanodeWarning, match="cap of 2 windows"):
        fit_mpc(data, max_windows=2, **short)
    monkeypatch.setattr("sanode.strategies.mpc.fit._PATIENCE", -1.0)
    with pytest.warns(SanodeWarning, match=r"given up, since it would need about 1\d windows"):
        report = fit_mpc(data, max_windows=2, **short).report
    assert len(report.windows) == 1 and report.uncovered and not report.interrupted
    with pytest.warns(SanodeWarning, match="cap of 2 windows"):
        fit_mpc(data, max_windows=2, time_limit=1e6, **short)
    far = {"validation": duffing([(3.0, 3.0)]), "stop_on_validation": True}
    with pytest.warns(SanodeWarning) as caught:
        fit_mpc(duffing(STARTS[:2]), **short, **far)
    assert any("given up, since 1 of its 1 windows miss" in str(w.message) for w in caught)
    assert fit_mpc(duffing(STARTS, 2.0), **short).report.success


@pytest.mark.parametrize(
    ("activation", "error"), [("tanh", 1e-3), ("sigmoid", 1e-3), ("relu", 0.05)]
)
def test_without_a_width_the_components_share_their_units(duffing, activation, error):
    data = duffing(STARTS, 3.0)
    model = fit_mpc(data, 0.1, activation=activation)
    assert max(scipy_errors(model, data, True)) < error
    A = model.fields[0].weights()["A"]
    assert np.mean((A[:, 0] == A[:, 1]).all(axis=1)) > 0.9
    assert model.report.total_width == sum(field.width for field in model.fields)
    assert all(len(terms) == 4 for terms in model.equations().coefficients.values())


def test_the_number_of_threads_does_not_change_the_model(duffing):
    data, threads, weights = duffing(STARTS), torch.get_num_threads(), []
    try:
        for count in (1, 2):
            torch.set_num_threads(count)
            weights.append([field.theta for field in fit_mpc(data, 0.1, horizon=4.0).fields])
    finally:
        torch.set_num_threads(threads)
    torch.testing.assert_close(*weights, atol=0, rtol=0)


@pytest.mark.parametrize("seed", range(3))
def test_a_window_that_falls_short_is_retried_shorter_and_then_wider(duffing, seed):
    report = fit_mpc(duffing(STARTS, 2.0), 1e-4, seed, width=2, refine=False).report
    assert report.admissible
    assert report.windows[0].horizon < 2.0 and report.windows[0].width > 2


def test_validation_runs_are_reported_and_may_end_windows(duffing):
    data = duffing(STARTS, 3.0)
    # A sensor that drifts: only short windows can follow it, however good the field is.
    fresh = Trajectories(data.t[0], data.x[3] + np.outer(data.t[0], [0.05, 0]), data.names)
    options = {"validation": fresh, "width": 8, "refine": False}
    with pytest.warns(SanodeWarning, match="On the validation runs"):
        free = fit_mpc(data, 0.05, **options)
    assert free.report.validation_error == pytest.approx(max(scipy_errors(free, fresh, True)))
    bound = fit_mpc(data, 0.05, stop_on_validation=True, **options)
    assert max(scipy_errors(bound, fresh, True)) <= 0.05 < free.report.validation_error


def test_validation_runs_that_no_window_can_meet_are_a_failure(duffing):
    data, far = duffing(STARTS[:2], 0.5), duffing([(3.0, 3.0)], 0.5)
    with pytest.warns(SanodeWarning, match="Train on runs nearer"):
        assert not fit_mpc(data, 0.01, validation=far, stop_on_validation=True).report.success


def test_runs_may_have_their_own_times(data):
    rng = np.random.default_rng(0)
    kept = [np.flatnonzero(rng.random(61) < 0.6)[3 * i : -1 - i] for i in range(len(data))]
    t = [1.7e9 + data.t[0][rows] for rows in kept]
    ragged = Trajectories(t, [x[rows] for x, rows in zip(data.x, kept, strict=True)])
    model = fit_mpc(ragged, 1e-2, horizon=2.0, width=16)
    assert model.report.admissible and len(model.fields) > 1
    for t, x in zip(ragged.t, ragged.x, strict=True):
        assert np.abs(model.predict(x[0], t) - x).max() < 0.05


def test_the_default_tolerance_is_in_each_columns_own_units(data):
    scale = np.array([1e-6, 1e3])
    x = np.array(data.x) * scale
    report = fit_mpc(Trajectories(data.t[0] * 1e-9, x, data.names), width=16).report
    assert report.admissible
    assert (list(report.column_errors.values()) <= 0.01 * x.std(axis=(0, 1))).all()


def test_noise_raises_the_default_tolerance_and_is_named_when_it_defeats_one(data):
    x = np.array(data.x) + np.random.default_rng(0).normal(0, 0.02, np.shape(data.x))
    noisy = Trajectories(data.t[0], x)
    report = fit_mpc(noisy).report
    assert report.admissible and 0.02 < report.tolerance < 0.2 and len(report.windows) <= 8
    with pytest.warns(SanodeWarning, match="The cause is noise"):
        report = fit_mpc(noisy, 1e-3).report
    assert not report.admissible and report.uncovered is None


@pytest.mark.parametrize("window", [1, 2])
def test_ctrl_c_keeps_what_has_been_trained(data, ctrl_c, window):
    press = ctrl_c(lambda label, calls: calls > 10 and f"window {window}" in label)
    with pytest.warns(SanodeWarning, match="interrupted"):
        model = fit_mpc(data, 0.1, horizon=2.0, width=16, progress=press)
    assert model.report.interrupted and len(model.fields) == 1 and model.report.error <= 0.1


def test_the_papers_recipe_is_judged_by_its_euler_steps(duffing):
    data = duffing(STARTS, 2.0)
    with pytest.warns(SanodeWarning, match="first sample past the tolerance"):
        model = fit_mpc(data, 0.3, recipe=Recipe.paper("mpc", iterations=100, width=16))
    first, x = model.report.windows[0], np.stack(data.x, axis=1)
    t = data.t[0][data.t[0] <= first.end]
    steps = sanode.integrate(model.fields[0], x[0], t, "euler", fused=False).detach().numpy()
    assert first.error == pytest.approx(np.linalg.norm(steps - x[: len(t)], axis=-1).max())
    assert model.report.flow_error == pytest.approx(max(scipy_errors(model, data, True)), abs=1e-6)
    assert model.report.steps == 100 * len(model.fields)


def test_fit_chooses_the_strategy_and_says_why(data, spiral):
    forced = sanode.fit(data, tolerance=0.1, width=8)
    assert forced.report.notes[0].startswith(f"The strategy is {forced.strategy}, because")
    assert forced.report.error < 0.1
    cycle = sanode.fit(Trajectories(*spiral([0.35], periods=6)), width=8)
    assert cycle.strategy == "floquet" and "period of about 6.28" in cycle.report.notes[0]


def test_without_the_field_strategy_an_oscillation_with_no_cycle_gets_windows():
    t = np.linspace(0, 30, 200)
    x = np.exp(-0.03 * t)[:, None] * np.column_stack([np.cos(t), np.sin(t)])
    model = sanode.fit(Trajectories(t, x), recipe=Recipe(width=8, retries=1, placed=False))
    assert model.report.admissible and "no stable cycle" in model.report.notes[0]


def test_a_fit_is_quiet_and_changes_no_global_state(duffing, capfd):
    def state():
        seeds = torch.get_rng_state().tolist(), np.random.get_state()[1].tolist()
        return seeds, torch.get_default_dtype(), torch.get_num_threads(), np.geterr()

    before = state()
    fit_mpc(duffing(STARTS, 1.0), 0.1, width=8)
    assert state() == before and capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda data: fit_mpc(np.zeros((5, 2))), "must be Trajectories"),
        (lambda data: fit_mpc(Trajectories([0, 1], [0, 1])), "at least 4"),
        (lambda data: fit_mpc(Trajectories(range(9), np.ones(9))), "nothing to learn"),
        (lambda data: fit_mpc(data, -1), "above 0"),
        (lambda data: fit_mpc(data, stop_on_validation=True), "Give validation too"),
        (lambda data: fit_mpc(data, validation=Trajectories([0, 1], [0, 1])), "the same ones"),
        (lambda data: sanode.fit(data, tolerence=1), "Did you mean 'tolerance'"),
        (lambda data: sanode.fit(data, "mpc", rho=0.1), "mpc strategy has no option 'rho'"),
        (lambda data: sanode.fit(data, rho=0.1, horizon=1), "different strategies"),
        (lambda data: Recipe(stability="surrogate"), "optimizer='adam'"),
    ],
)
def test_bad_input_names_the_cure(data, call, message):
    with pytest.raises(InputError, match=message):
        call(data)
