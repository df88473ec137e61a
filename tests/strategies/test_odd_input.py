"""Unusual but legitimate data and options, which must give a model or a clear error."""

import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info

import sanode
from sanode import InputError, Recipe, SanodeWarning, Trajectories, fit_floquet, fit_mpc

pytestmark = pytest.mark.filterwarnings("ignore::sanode.errors.SanodeWarning")

QUICK = {"width": 8, "recipe": Recipe(iterations=10, retries=1)}
T = np.linspace(0, 3, 16)


def circle(t):
    return np.column_stack([np.cos(t), np.sin(t)])


def test_a_window_is_judged_even_where_its_horizon_rounds_past_the_data():
    assert 0.3 + (0.9 - 0.3) > 0.9
    t = np.linspace(0.3, 0.9, 81)
    data = Trajectories(t, np.cos(40 * t))
    report = fit_mpc(data, 1e-2, horizon=1.0, width=2, refine=False).report
    assert report.admissible and len(report.windows) > 1


def test_a_window_may_lie_wholly_in_a_pause_between_runs():
    data = Trajectories([T, T + 10], [circle(T), circle(T)])
    model = fit_mpc(data, 1e-6, width=1, recipe=Recipe(iterations=1, retries=0))
    assert (3, 10) in [(window.start, window.end) for window in model.report.windows]


def test_a_cycle_that_changes_its_period_is_a_failure_where_the_data_have_none():
    later = circle(T)
    later[0] += 5 * np.random.default_rng(0).normal(size=2)
    data = Trajectories([T, T + 10], [circle(T), later])
    report = fit_floquet(data, width=8, recipe=Recipe(iterations=6, retries=0)).report
    assert report.data_period is None and not report.success


def test_an_interrupted_cycle_is_not_blamed_on_the_data(ctrl_c):
    progress = ctrl_c(lambda label, calls: "residual" in label)
    (failure,) = fit_floquet(
        Trajectories(T, np.c_[T, T**2]), progress=progress, **QUICK
    ).report.failures
    assert "interrupted" in failure and "no cycle" in failure and "Check" not in failure


def test_a_cycle_whose_error_is_not_finite_is_no_success(monkeypatch):
    def overflow(field, origin, period, t, x, reset):
        return np.full_like(x, np.nan)

    monkeypatch.setattr("sanode.strategies.floquet.cycle_report.replay_cycle", overflow)
    t = np.linspace(0, 19, 96)
    report = fit_floquet(Trajectories(t, circle(t)), **QUICK).report
    assert report.stable and "overflows" in report.failures[0]


def test_windows_too_wide_to_refine_are_kept_as_they_are(monkeypatch):
    data = Trajectories(T, circle(T))
    plain, refined = (fit_mpc(data, horizon=1, refine=r, **QUICK).report for r in (False, True))
    monkeypatch.setattr("sanode.strategies.mpc.refinement._MOST_UNKNOWNS_ALONE", 15)
    assert fit_mpc(data, horizon=1, **QUICK).report.steps == plain.steps < refined.steps


def test_a_small_column_cannot_miss_its_default_allowance_silently():
    # No ODE leads two ways from one start.
    runs = [np.column_stack([1e3 * T, sign * 1e-6 * T]) for sign in (1, -1)]
    data = Trajectories(T, runs, ["big", "small"])
    with pytest.warns(SanodeWarning, match="default allowance of small"):
        report = fit_mpc(data, **QUICK).report
    assert report.column_errors["small"] > 0.01 * data.x[0][:, 1].std()


def test_a_constant_column_is_pointed_out():
    with pytest.warns(SanodeWarning, match="Nothing changes in c"):
        fit_mpc(Trajectories(T, np.column_stack([T, 0 * T]), ["a", "c"]), **QUICK)


def test_times_that_spread_out_evenly_in_their_logarithm_are_no_gap():
    t = np.geomspace(1e-3, 1e6, 60)
    assert fit_mpc(Trajectories(t, 1 / (1 + t)), max_windows=1, **QUICK).report.windows


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda data: fit_floquet(data, period=1e-7), "period = 1e-07 is shorter than the samp"),
        (lambda data: fit_mpc(data, horizon=1e-20), "horizon = 1e-20 is shorter than the samp"),
        (lambda data: fit_mpc(data, recipe="paper", refine=True), "refine needs"),
        (lambda data: fit_mpc(data, validation=data, stop_on_validation="no"), "True or False"),
        (lambda data: fit_mpc(data, validation=Trajectories(T, circle(T), ["v", "u"])), "order"),
        (lambda data: sanode.fit(data, "mpc", rho=0.1), "or choose the floquet strategy"),
        (lambda data: sanode.fit(data, seed=1, rho=0.1, horizon=1), "options rho, horizon belong"),
        (
            lambda data: sanode.fit(Trajectories([*T, *(T + 1e9)], circle(np.tile(T, 2)))),
            "no sample from t = 3 to 1000000000",
        ),
    ],
)
def test_what_cannot_be_honoured_is_refused_before_training(call, message):
    with pytest.raises(InputError, match=message):
        call(Trajectories(T, circle(T), ["u", "v"]))


def test_overlapping_fits_agree_warn_and_leave_the_process_as_it_was():
    data = Trajectories(T, circle(T))
    first_began, second_began, first_ended = (threading.Event() for _ in range(3))

    def blas_threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    def first():
        def pause(label, fraction):
            first_began.set()
            assert second_began.wait(60)

        try:
            return sanode.fit(data, progress=pause, **QUICK)
        finally:
            first_ended.set()

    def second():
        def pause(label, fraction):
            second_began.set()
            assert first_ended.wait(60)

        assert first_began.wait(60)
        return sanode.fit(data, progress=pause, **QUICK)

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        before = blas_threads(), list(warnings.filters)
        with ThreadPoolExecutor(2) as pool:
            one, other = (future.result() for future in [pool.submit(first), pool.submit(second)])
        assert (blas_threads(), warnings.filters) == before
    assert sum("only 16 rows" in str(warning.message) for warning in caught) == 2
    np.testing.assert_equal(one.fields[0].weights(), other.fields[0].weights())
