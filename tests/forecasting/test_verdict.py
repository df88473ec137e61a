"""The verdict on models whose law is given, so that each kind of right and wrong is certain."""

import numpy as np
import pytest

from sanode import Trajectories
from sanode.data.noise import estimate_noise
from sanode.data.wrapping import wrapped_columns
from sanode.forecasting.baselines import Baselines
from sanode.forecasting.score import scored
from sanode.forecasting.verdict import verdict

SEEDS = range(3)


class Law:
    """A model x[k + 1] = step(x[k], u[k]), which starts from the sample as it stands."""

    def __init__(self, step):
        self.step = step

    def _forecaster(self, data, parts):
        stretches = [(*data.measured[run], first or 0) for run, first in parts]

        def predict(i, start, rows):
            path, u = [stretches[i][1][start]], data.signals[parts[i][0]][1]
            with np.errstate(all="ignore"):
                for k in range(start, rows.max(initial=start)):
                    path.append(self.step(path[-1], u[min(k, len(u) - 1)]))
            return np.array(path)[rows - start]

        return stretches, [run for run, _ in parts], predict


def judge(step, data, held_out=True):
    """With the last quarter of the first run held out."""
    model, (t, x), (_, u) = Law(step), data.measured[0], data.signals[0]
    last, score = 3 * len(t) // 4, None
    if held_out:
        baselines = Baselines.fitted([(t[:last], x[:last])], [(t[:last], u[:last])], 5.0)
        stretches, _, predict = model._forecaster(data, [(0, last)])
        rivals = baselines.forecasters(stretches, data.signals)
        score = scored(stretches, x.std(axis=0), data.names, 5.0, predict, rivals)
    return verdict(model, score, data, estimate_noise(data), 5.0)


def record(step, x0, seed, drive=None, noise=0.01, rows=400):
    """`drive(x, r)` is the input, from the state and a random reference in steps."""
    rng, x, u = np.random.default_rng(seed), [np.array(x0, float)], []
    for r in np.repeat(rng.normal(size=rows), 8)[:rows]:
        u.append(np.array([drive(x[-1], r)] if drive else []))
        x.append(step(x[-1], u[-1]))
    x = np.array(x[:-1])
    x += noise * x.std(axis=0) * rng.normal(size=x.shape)
    return Trajectories(np.arange(rows), x, inputs=np.array(u) if drive else None)


def lag(pole=0.8, gain=1.0, bias=0.0):
    return lambda x, u: pole * x + (1 - pole) * (gain * u + bias)


def rotation(decay=1.0, angle=0.3):
    matrix = decay * np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    return lambda x, u: matrix @ x


def henon(x, u):
    return np.array([1 - 1.4 * x[0] ** 2 + x[1] + 0.003 * u.sum(), 0.3 * x[0]])


def inverted(x, u):
    return x + 0.02 * np.array([x[1], 25 * x[0] - 0.5 * x[1] + 8 * u[0]])


def open_loop(x, r):
    return r


GOOD = {
    "a stable plant": lambda seed: (lag(), record(lag(), [0], seed, open_loop)),
    "a noisy plant": lambda seed: (lag(), record(lag(), [0], seed, open_loop, noise=0.4)),
    "a cycle": lambda seed: (rotation(), record(rotation(), [1, 0], seed)),
    "chaos": lambda seed: (henon, record(henon, [0.1 * seed, 0], seed, noise=0.0001)),
    "a decay to rest": lambda seed: (rotation(0.9), record(rotation(0.9), [1, 0], seed, noise=0)),
    "a decay into noise": lambda seed: (
        rotation(0.97),
        record(rotation(0.97), [1, 0], seed, noise=0.2),
    ),
}
SENSITIVE = {
    "an unstable plant under feedback": lambda seed: (
        inverted,
        record(inverted, [0, 0], seed, lambda x, r: r - 8 * x[0] - 1.2 * x[1]),
    ),
    "an integrator with a slight bias": lambda seed: (
        lambda x, u: x + 0.1 * u + 0.004,
        record(lambda x, u: x + 0.1 * u, [0], seed, lambda x, r: r - 2 * x[0]),
    ),
    "driven chaos": lambda seed: (henon, record(henon, [0, 0], seed, open_loop, noise=0.0001)),
}


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("kind", GOOD)
def test_the_right_law_succeeds(kind, seed):
    found = judge(*GOOD[kind](seed))
    assert not found.failures
    assert not found.warnings or "noise" in kind or "noisy" in kind


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("kind", SENSITIVE)
def test_a_right_law_that_cannot_be_replayed_succeeds_and_says_why(kind, seed):
    found = judge(*SENSITIVE[kind](seed))
    assert not found.failures
    assert "does not forget its starting state" in " ".join(found.warnings + found.notes)


@pytest.mark.parametrize("kind", ["a stable plant", "a cycle", "chaos", "a decay to rest"])
def test_the_right_law_succeeds_with_nothing_held_out(kind):
    assert not judge(*GOOD[kind](0), held_out=False).failures


@pytest.mark.parametrize("held_out", [True, False])
@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    ("step", "truth", "fault"),
    [
        (rotation(1.02), "a cycle", "runs away"),
        (rotation(0.9), "a cycle", "goes flat"),
        (lag(1.03), "a stable plant", "runs away"),
        (lag(gain=0), "a stable plant", "goes flat under its training inputs"),
        (lag(bias=1.3), "a stable plant", "no better than the mean"),
    ],
)
def test_a_wrong_law_fails_and_the_data_are_not_blamed(step, truth, fault, seed, held_out):
    (failure,) = judge(step, GOOD[truth](seed)[1], held_out).failures
    assert fault in failure and "noise" not in failure
    assert ("the fit is at fault" in failure) == held_out


@pytest.mark.parametrize("seed", SEEDS)
def test_good_short_forecasts_do_not_save_a_stable_plant_that_simulates_badly(seed):
    def plant(bias):
        return lambda x, u: np.array([0.7 * x[0] + 0.3 * u[0], 0.95 * x[1] + 0.05 * (u[0] + bias)])

    (failure,) = judge(plant(0.9), record(plant(0), [0, 0], seed, open_loop)).failures
    assert "free simulation" in failure


@pytest.mark.parametrize(("factor", "fault"), [(0.8, "goes flat"), (1.2, "runs away")])
def test_a_forecast_that_fails_only_from_the_end_of_the_data_is_a_failure(factor, fault):
    def step(x, u):
        return rotation(1 if abs(np.hypot(*x) - 1) < 0.05 else factor)(x, u)

    x = record(rotation(), [1, 0], 0, noise=0).x[0].copy()
    x[-1] *= factor
    (failure,) = judge(step, Trajectories(np.arange(400), x)).failures
    assert f"the forecast from there {fault}" in failure


@pytest.mark.parametrize("runs", [1, 6])
def test_running_away_from_one_start_fails_one_run_but_not_many(runs):
    starts = np.linspace(1, 0.5, runs)[:, None, None]
    data = Trajectories(np.arange(60), starts * 0.9 ** np.arange(60)[:, None])
    found = judge(lambda x, u: np.where(x < 0.95, 0.9, 1.2) * x, data, held_out=False)
    assert bool(found.failures) == (runs == 1)
    assert "runs away in 1 of" in (found.failures or found.warnings)[0]


@pytest.mark.parametrize("seed", SEEDS)
def test_noise_and_random_walks_cannot_be_forecast(seed):
    noise, t = np.random.default_rng(seed).normal(size=(400, 2)), np.arange(400)
    (failure,) = judge(lambda x, u: 0.1 * x, Trajectories(t, noise)).failures
    assert "At no lead time" in failure and "mostly noise" in failure
    walk = judge(rotation(angle=0.004), Trajectories(t, noise.cumsum(axis=0)))
    assert walk.failures or "may be chance" in walk.warnings[0]
    assert "mostly noise" not in str(walk)


@pytest.mark.parametrize(
    ("step", "truth"), [(lag(gain=0.7), "a stable plant"), (rotation(angle=0.31), "a cycle")]
)
def test_a_fair_model_that_a_linear_one_beats_gets_a_warning(step, truth):
    found = judge(step, GOOD[truth](0)[1])
    assert not found.failures and "clearly better" in found.warnings[0]


@pytest.mark.parametrize(("turn", "name", "least"), [(2 * np.pi, "2π", -0.5), (360, "360", 0)])
def test_a_failure_names_the_jumps_of_a_wrapped_angle(turn, name, least):
    turns = np.arange(400) * 0.0213 + 0.001 * np.random.default_rng(0).normal(size=400)
    data = Trajectories(np.arange(400), turn * (turns % 1 + least), ["heading"])
    (failure,) = judge(lambda x, u: x + 0.0213 * turn, data).failures
    assert "'heading' has " in failure and f"jumps of {name}" in failure


def test_square_waves_noise_and_swings_of_that_size_are_no_wrapped_angles():
    t, rng = np.arange(400), np.random.default_rng(0)
    square = 6 * (t // 30 % 2)
    columns = [square, square + 0.01 * rng.normal(size=400), rng.uniform(0, 360, 400)]
    assert (
        wrapped_columns(Trajectories(t, np.column_stack([*columns, np.pi * np.sin(t / 3)]))) == []
    )
