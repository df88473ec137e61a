import numpy as np
import pytest
from scipy.integrate import solve_ivp

from sanode.data.delay import Delay, choose_delay, embed
from sanode.data.noise import estimate_noise
from sanode.data.period import estimate_period
from sanode.data.trajectories import Trajectories
from sanode.errors import InputError

# Van der Pol's periods by μ, and the point (A, 0) of its cycle at μ = 1.
PERIODS = {0.5: 6.3806758018, 1: 6.6632868593231, 3: 8.8590954997}
ON_CYCLE = [2.00861986087484, 0]
LONG = np.arange(0, 150, 0.1)


def solved(rhs, x0, t):
    span = (t[0], t[-1])
    return solve_ivp(rhs, span, x0, t_eval=t, method="DOP853", rtol=1e-9, atol=1e-9).y.T


def van_der_pol(mu):
    return lambda t, x: [x[1], mu * (1 - x[0] ** 2) * x[1] - x[0]]


def rossler(c):
    return lambda t, x: [-x[1] - x[2], x[0] + 0.2 * x[1], 0.2 + x[2] * (x[0] - c)]


def recurrence(rhs, x0, t):
    return estimate_period(Trajectories(t, solved(rhs, x0, t)))


def normal(*shape):
    return np.random.default_rng(0).normal(size=shape)


def test_noise_is_found_per_column_on_uneven_steps_in_any_units():
    t = np.sort(np.random.default_rng(1).uniform(0, 100, 2000))
    sizes = np.array([1e-8, 50.0])
    x = np.column_stack([1e-6 * np.sin(t), 1e3 * np.cos(t)]) + sizes * normal(2000, 2)
    assert estimate_noise(Trajectories(1.7e9 + t, x)) == pytest.approx(sizes, rel=0.15)


def test_curvature_and_spikes_are_not_noise():
    t = np.arange(60) * 2 * np.pi / 15
    assert estimate_noise(Trajectories(t, np.cos(t)))[0] < 1e-5
    t = np.arange(0, 60, 0.25)
    assert estimate_noise(Trajectories(t, solved(van_der_pol(3), [2, 0], t))).max() < 1e-3


def test_a_coarse_converter_has_the_noise_of_its_rounding():
    t = np.arange(3000) / 300
    noise = estimate_noise(Trajectories(t, np.round(20 * np.sin(t))))
    assert noise[0] == pytest.approx(12**-0.5, rel=0.3)


@pytest.mark.parametrize(
    ("rhs", "x0", "period"),
    [(van_der_pol(3), [2, 0], PERIODS[3]), (rossler(2.5), [4, 0, 1], 5.7489911833)],
)
def test_a_settled_cycle_has_its_known_period(rhs, x0, period):
    found = recurrence(rhs, x0, np.arange(0, 200, 0.1))
    assert found.period == pytest.approx(period, rel=1e-6)
    assert (found.repeats, found.cycles) == ("clean", pytest.approx(199.9 / period))


@pytest.mark.parametrize("endpoint", [True, False])
@pytest.mark.parametrize("channels", [1, 2])
def test_one_closed_period_is_enough(endpoint, channels):
    t = np.linspace(0, PERIODS[1], 100, endpoint=endpoint)
    found = estimate_period(Trajectories(t, solved(van_der_pol(1), ON_CYCLE, t)[:, :channels]))
    assert (found.period, found.repeats) == (pytest.approx(PERIODS[1], rel=1e-5), "clean")


@pytest.mark.parametrize(("periods", "error"), [(1, 0.05), (2, 5e-3), (4, 5e-5)])
def test_a_run_that_spirals_in_gives_the_period_of_its_end(periods, error):
    found = recurrence(van_der_pol(0.5), [1.5, 0], np.linspace(0, periods * 6.38, 50 * periods))
    assert found.period == pytest.approx(PERIODS[0.5], rel=error)


def test_a_strong_harmonic_under_noise_does_not_halve_the_period():
    x = np.sin(2 * LONG) + 0.3 * np.sin(LONG) + 0.1 * normal(len(LONG))
    found = estimate_period(Trajectories(LONG, x))
    assert (found.period, found.repeats) == (pytest.approx(2 * np.pi, rel=1e-3), "clean")


def test_the_period_follows_the_unit_of_time_across_a_gap():
    t = LONG[(LONG < 100) | (LONG > 111)]
    x = np.column_stack([1e-6 * np.sin(t), 1e3 + np.cos(t)])
    assert estimate_period(Trajectories(1e-9 * t, x)).period == pytest.approx(2e-9 * np.pi, 1e-6, 0)


def test_jitter_is_the_spread_of_single_cycles():
    beats = np.cumsum(1 + 0.03 * normal(60))
    t = np.arange(beats[0], beats[-1], 0.02)
    x = np.exp(-(((t[:, None] - beats) / 0.12) ** 2)).sum(axis=1)
    found = estimate_period(Trajectories(t, x))
    assert found.jitter == pytest.approx(0.03, rel=0.35)
    assert found.repeats == "rough"


@pytest.mark.parametrize(
    "x",
    [
        np.sin(LONG) + np.sin(2**0.5 * LONG),
        np.sin(LONG) + 0.1 * np.sin(np.pi * LONG),
        np.exp(-0.002 * LONG) * np.sin(LONG),
    ],
)
def test_what_only_nearly_repeats_is_not_clean(x):
    assert estimate_period(Trajectories(LONG, x)).repeats != "clean"


def test_chaos_is_not_clean():
    assert recurrence(rossler(5.7), [4, 0, 1], LONG).repeats != "clean"


@pytest.mark.parametrize(
    "x",
    [LONG, 0 * LONG, np.exp(-LONG / 30), np.exp(-(((LONG - 75) / 15) ** 2)), normal(len(LONG))],
)
def test_what_does_not_oscillate_has_no_period(x):
    assert estimate_period(Trajectories(LONG, x)) is None


@pytest.mark.parametrize(
    ("rhs", "common"), [(van_der_pol(0.5), True), (lambda t, x: [x[1], -np.sin(x[0])], False)]
)
def test_runs_share_a_limit_cycle_but_not_a_pendulums_orbit(rhs, common):
    runs = [solved(rhs, [start, 0], LONG[:200]) for start in (0.5, 1, 2.5)]
    assert estimate_period(Trajectories(LONG[:200], runs)).common is common


def delay_for(data):
    return choose_delay(data, estimate_noise(data), estimate_period(data).period)


def test_a_cosine_is_embedded_as_a_circle_by_whole_steps():
    t = np.linspace(-4 * np.pi, 4 * np.pi, 101)
    data = Trajectories(t, np.cos(t))
    delay = delay_for(data)
    assert (delay.dimension, delay.lag) == (2, pytest.approx(6 * (t[1] - t[0])))
    embedded = embed(data, delay)
    assert np.array_equal(embedded.t[0], t[6:])
    assert np.array_equal(embedded.x[0][:, 0], np.cos(t)[6:])
    assert embedded.x[0][:, 1] == pytest.approx(np.cos(t)[:-6], abs=1e-14)


def test_a_cycle_that_crosses_itself_in_the_plane_gets_a_third_copy():
    assert delay_for(Trajectories(LONG, np.sin(2 * LONG) + 0.3 * np.sin(LONG))).dimension == 3


def test_uneven_steps_are_interpolated_but_a_gap_is_not():
    t = LONG[:300] + 0.02 * np.sin(7 * LONG[:300])
    t = t[(t < 10) | (t > 15)]
    embedded = embed(Trajectories(t, np.sin(t)), Delay(1.3, 3))
    kept = embedded.t[0]
    assert kept[-1] == t[-1]
    assert not np.any((kept > 15) & (kept < 17.5))
    assert np.abs(embedded.x[0] - np.sin(kept[:, None] - [0, 1.3, 2.6])).max() < 1e-4


def test_a_delay_longer_than_the_record_is_refused():
    with pytest.raises(InputError, match="longer record"):
        embed(Trajectories(LONG, np.sin(LONG)), Delay(100, 3))


@pytest.mark.parametrize(("length", "count", "apart"), [(19, 2, 1e4), (60, 2, 1e4), (30, 9, 777)])
def test_bursts_far_apart_give_the_period_and_no_multiple_of_it(length, count, apart):
    t = np.concatenate([k * apart + np.arange(0, length, 0.2) for k in range(count)])
    recurrence = estimate_period(Trajectories(t, np.column_stack([np.cos(t), np.sin(t)])))
    assert recurrence.period == pytest.approx(2 * np.pi, rel=1e-5) and recurrence.common
