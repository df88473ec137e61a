"""The search as a whole, on plants whose equations are known."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.signal import lfilter

import sanode
from sanode import InputError, SanodeWarning, Trajectories
from sanode.fields.field import Field
from sanode.fields.flow import flow
from sanode.fields.maps import Map
from sanode.fields.terms import Terms
from sanode.fitting.estimate import Estimate
from sanode.fitting.tally import Tally
from sanode.jobs.executors import Venue
from sanode.network.drive import Timing
from sanode.progress import silent
from sanode.search.families.laws import Law
from sanode.search.families.linear import Linear
from sanode.search.families.memory import Memory
from sanode.search.field_fit import FieldFit
from sanode.search.standings import Trial, chosen
from sanode.search.terms.term import Term, as_terms
from sanode.search.walls import walled
from sanode.strategies.data_checks import trainable

pytestmark = pytest.mark.filterwarnings("ignore::sanode.SanodeWarning")

SERIAL = Venue(None, 1, None)


def lag(seed, colour=0.0, noise=0.0, rows=1000):
    """x′ = u − x under steps, with AR(1) noise."""
    rng = np.random.default_rng(seed)
    u, pole = np.repeat(rng.uniform(-1, 1, rows // 10), 10), np.exp(-0.1)
    x = lfilter([0, 1 - pole], [1, -pole], u)
    errors = lfilter([1], [1, -colour], rng.normal(size=rows))
    x += noise * x.std() * errors / errors.std()
    return Trajectories(0.1 * np.arange(rows), x, ["x"], inputs=u, input_names=["u"])


@pytest.mark.parametrize(("seed", "stiffness"), [(0, 25.0), (1, 4.0)])
def test_an_unstable_plant_is_found_under_feedback(seed, stiffness):
    rng, motion = np.random.default_rng(seed), np.array([[0, 1, 0], [stiffness, -0.5, 8], [0] * 3])
    step, rows = expm(0.02 * motion)[:2], [np.zeros(3)]
    for push in np.repeat(rng.normal(0, 0.2, 60), 10):
        x = step @ rows[-1]
        rows.append([*x, push - (stiffness + 20) / 8 * x[0] - 0.8 * x[1]])
    rows = np.array(rows)
    x = rows[:, :2] + 1e-3 * rows[:, :2].std(axis=0) * rng.normal(size=(len(rows), 2))
    model = sanode.fit(Trajectories(0.02 * np.arange(len(x)), x, inputs=rows[:, 2]))
    falling = expm(0.3 * motion)[:2, 0] * 0.02
    assert model.predict([0.02, 0], [0, 0.3], [0])[-1] == pytest.approx(falling, rel=0.03)


@pytest.mark.parametrize("seed", range(3))
def test_coloured_noise_is_not_fitted_by_a_network(seed):
    model = sanode.fit(lag(seed, colour=0.9, noise=0.1))
    assert model._field(0).is_linear
    settled = model.forecast(lag(9), [99.9, 120], inputs=[0.5])[-1]
    assert settled == pytest.approx([0.5], abs=0.05)


@pytest.mark.parametrize(
    ("family", "crash"), [(Law, FloatingPointError), (Linear, np.linalg.LinAlgError)]
)
def test_a_candidate_that_crashes_does_not_end_the_fit(family, crash, monkeypatch):
    calls = []

    def crashing(*_):
        calls.append(1)
        raise crash("the numbers are too hard")

    monkeypatch.setattr(family, "fit", crashing)
    model = sanode.fit_field(lag(0, noise=1e-3, colour=0.9, rows=300), hidden=0)
    assert calls
    assert model.predict([0.0], [0, 1], [1.0])[-1] == pytest.approx([1 - np.exp(-1)], rel=0.01)


@pytest.mark.parametrize(("columns", "hidden"), [(250, None), (3, 64)])
def test_a_large_field_takes_no_steps_past_the_time_limit(columns, hidden):
    data = Trajectories(np.arange(300.0), np.random.default_rng(0).normal(size=(300, columns)))
    with pytest.warns(SanodeWarning) as caught:
        model = sanode.fit_field(data, hidden, time_limit=1e-3)
    assert any("time limit" in str(warning.message) for warning in caught)
    assert model.report.steps == 0 and not model.report.success


def test_hidden_states_count_towards_the_limit_on_states():
    data = Trajectories(np.arange(300.0), np.random.default_rng(0).normal(size=(300, 200)))
    with pytest.raises(InputError, match="200 columns and 57 hidden states"):
        sanode.fit(data, hidden=57)


def lorenz(t, x):
    return [10 * (x[1] - x[0]), x[0] * (28 - x[2]) - x[1], x[0] * x[1] - 8 / 3 * x[2]]


def thomas(t, x):
    return np.sin(np.roll(x, -1)) - 0.19 * x


def gompertz(t, x):
    return -0.3 * x * np.log(x / 7)


@pytest.mark.parametrize(
    ("rhs", "start", "span", "rows", "noise", "terms", "accuracy"),
    [
        (lorenz, [-8, 8, 27], 15, 1500, 0.01, 7, 0.02),
        (thomas, [0.1, 2, -1], 150, 1000, 0.0, 6, 1e-6),
        (gompertz, [0.3], 15, 150, 0.0, 2, 1e-6),
    ],
)
def test_a_law_keeps_its_own_terms_and_no_others(rhs, start, span, rows, noise, terms, accuracy):
    t = np.linspace(0, span, rows)
    x = solve_ivp(rhs, (0, span), start, "DOP853", t, rtol=1e-12, atol=1e-12).y.T
    noisy = x + noise * x.std(axis=0) * np.random.default_rng(0).normal(size=x.shape)
    rate = sanode.fit_field(Trajectories(t, noisy))._field(0).rate
    assert (len(rate.coefficients), rate.width) == (terms, 0)
    truth = np.array([rhs(0, point) for point in x])
    assert np.abs(rate.evaluated(x, rate.size)[0] - truth).max() < accuracy * np.abs(truth).max()


def trial(complexity, losses):
    found = Trial(None, [], None, np.array([np.mean(losses), *losses]), False)
    vars(found)["complexity"] = complexity
    return found


def test_the_simpler_model_wins_only_within_the_noise_of_the_comparison():
    simple, blocks = trial(3, np.zeros(8)), np.tile([-0.1, 0.1], 4)
    assert chosen([trial(60, blocks - 0.2), simple]) is simple
    assert chosen([surely := trial(60, blocks / 100 - 0.2), simple]) is surely


def test_a_rough_rhythm_keeps_beating_from_any_sample():
    rng, t = np.random.default_rng(0), 0.1 * np.arange(700)
    phase = 0.4 * np.cumsum(1 + 0.02 * lfilter([1], [1, -0.95], rng.normal(size=len(t))))
    wave = np.exp(3 * np.cos(phase)) + 5 * np.exp(4 * (np.cos(phase - 2.2) - 1))
    y = wave + 0.2 * rng.normal(size=len(t))
    model = sanode.fit_field(Trajectories(t, y), hidden=1)
    half_a_beat = np.pi / 4
    assert model.report.success and model.report.held_out.horizon > half_a_beat
    for end in (300, 305, 310):
        late = model.forecast(Trajectories(t[:end], y[:end]), t[end] + 200 + t[:100])
        assert late.std() == pytest.approx(wave.std(), rel=0.25)


def test_a_law_is_found_on_samples_too_coarse_for_integrals():
    t = np.linspace(0, 10, 101)
    x = solve_ivp(lorenz, (0, 10), [2.3, 8.1, 12.4], "DOP853", t, rtol=1e-12, atol=1e-12).y.T
    model = sanode.fit(Trajectories(t, x))
    assert model.strategy == "field" and len(model._field(0).rate.coefficients) == 7


@pytest.mark.parametrize("softens", [True, False])
def test_a_field_that_runs_away_under_wider_inputs_is_noticed(softens):
    """x′ = u − x + x³ has no rest for |u| > 0.385, which these inputs reach only when widened."""
    t, x = 0.5 * np.arange(600), [0.0]
    u = np.repeat(np.tile([0.37, -0.1, -0.37, 0.2, 0.3, -0.3], 4), 25)

    def rhs(t, x, u):
        return u - x + (x**3 if softens else -(x**3))

    for held in u[:-1]:
        x.append(solve_ivp(rhs, (0, 0.5), x[-1:], args=[held], rtol=1e-10, atol=1e-12).y[0, -1])
    data = trainable(Trajectories(t, x, inputs=u))
    with FieldFit(data, Tally(silent), SERIAL, hidden=0) as fit:
        fit.explore()
    assert fit.best.is_exact
    assert fit.search.folds[0].exam.runs_away(fit.best.estimate, fit.best.observer) == softens


def responses(poles, u, rng):
    """Of a sum of lightly damped modes of like size, to inputs that are held."""
    modes = [lfilter([0, np.exp(1j * rng.uniform(0, 7))], [1, -pole], u).real for pole in poles]
    return sum(mode / mode[: len(u) // 2].std() for mode in modes)


def test_the_order_rises_although_each_of_many_modes_gains_little():
    rng = np.random.default_rng(0)
    u, t = rng.normal(size=3600), np.arange(3600.0)
    y = responses(np.exp(-0.02 + 1j * np.linspace(0.25, 1.9, 9)), u, rng)
    noisy = y + 0.03 * y.std() * rng.normal(size=len(y))
    data = Trajectories(t[:3000], noisy[:3000], inputs=u[:3000])
    found = sanode.fit(data).forecast(data, t[2999:], u[2999:, None])
    assert np.std(found[:, 0] - y[2999:]) < 0.02 * y.std()


def test_a_mode_that_a_bent_sensor_hides_from_linear_models_is_found():
    rng = np.random.default_rng(0)
    u, t = np.repeat(rng.normal(size=700), 3), np.arange(2100.0)
    strong, weak = (responses([np.exp(rate)], u, rng) for rate in (-0.05 + 0.1j, -0.15 + 0.7j))
    y = np.tanh(1.5 * (strong + 0.1 * weak))
    data = Trajectories(t[:1800], y[:1800] + 0.005 * rng.normal(size=1800), inputs=u[:1800])
    model = sanode.fit(data, between="hold", dead_time=0)
    found = model.forecast(data, t[1799:], u[1799:, None])
    assert model.hidden >= 3 and np.std(found[:, 0] - y[1799:]) < 0.01


def test_a_network_of_the_past_forecasts_one_channel_of_chaos_and_stays_near_it():
    t = 0.03 * np.arange(2600)
    x = solve_ivp(lorenz, t[[0, -1]], [-8, 8, 27], "DOP853", t, rtol=1e-10, atol=1e-10).y[0]
    with FieldFit(trainable(Trajectories(t[:2000], x[:2000])), Tally(silent), SERIAL) as fit:
        fit.search._race([Memory(None, 1, 1, 0)], fit._executor)
    model, misses = fit.finished(), []
    for start in range(2000, 2500, 100):
        found = model.forecast(Trajectories(t[:start], x[:start]), t[start : start + 15])
        misses.append(np.abs(found[:, 0] - x[start : start + 15]).max())
    assert np.median(misses) < 0.05 * x.std() and model.report.error < 3 * np.ptp(x)


def test_walls_change_nothing_among_the_data_and_stop_a_runaway():
    zero = np.zeros(1)
    growing = Map.zero(1, zero, zero + 1).with_terms(
        Terms.affine(zero, np.eye(1, 2, dtype=bool)), [1.0]
    )
    estimate = Estimate(Field(growing), np.array([[1.0], [3.0]]), Timing("linear", ()))
    path = flow(walled(estimate, 1.0).field, np.ones(1), np.array([0, 1, 100.0]))[:, 0]
    assert path[1] == pytest.approx(np.e, rel=1e-9) and 3.2 < path[2] < 3.5


def test_a_runaway_that_turns_ever_faster_is_given_up():
    """r′ = r and θ′ = r², so reaching t = 100 would take about e²⁰⁰ steps."""
    entries = [(0, (0,)), (1, (1,)), (0, (0, 0, 1)), (0, (1, 1, 1)), (1, (0, 0, 0)), (1, (0, 1, 1))]
    terms, _ = as_terms([(j, Term(factors)) for j, factors in entries], np.zeros(2))
    body = Map.zero(2, np.zeros(2), np.ones(2)).with_terms(terms, [1, 1, -1, -1, 1, 1.0])
    path = flow(Field(body), np.array([1.0, 0]), np.array([0, 1, 100.0]))
    assert np.linalg.norm(path[1]) == pytest.approx(np.e) and np.isnan(path[2]).all()


@pytest.mark.parametrize("channels", [1, 2])
def test_a_cycle_that_is_no_short_law_wins_as_a_candidate(channels):
    t = np.linspace(0, 45, 450)

    def van_der_pol(t, x):
        return [x[1], (1 - x[0] ** 2) * x[1] - x[0]]

    x = solve_ivp(van_der_pol, (0, 45), [2.0086, 0], "DOP853", t, rtol=1e-11, atol=1e-11).y.T
    model = sanode.fit(Trajectories(t, np.sinh((x + x[:, ::-1] ** 2 / 9)[:, :channels])))
    assert model.strategy == "floquet" and model.period == pytest.approx(6.66329, rel=1e-4)
    assert model.report.held_out.errors.max() < 0.02
