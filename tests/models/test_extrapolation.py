"""Wrong predictions beyond the data are warned of, and right ones are not. Truth is from SciPy."""

from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.signal import lsim

import sanode
from sanode import SanodeWarning, Trajectories

pytestmark = pytest.mark.filterwarnings("error")

T = np.arange(200) / 5
TCLAB = Path(__file__).parents[3] / "shared" / "data" / "benchmarks" / "tclab_a.csv"


def fitted(*arguments, hidden=0, **inputs):
    timing = {"between": "linear", "dead_time": 0} if inputs else {}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("warnings.warn", lambda *_, **__: None)
        return sanode.fit_field(Trajectories(*arguments, **inputs), hidden=hidden, **timing)


def solved(rhs, x0, t=T):
    return solve_ivp(lambda _, x: rhs(x), t[[0, -1]], x0, t_eval=t, rtol=1e-9, atol=1e-11).y.T


def noisy(x, share):
    return x + share * np.std(x, axis=0) * np.random.default_rng(0).normal(size=np.shape(x))


def steady(frequency, phase=0.0):
    """A sine, and the response of 1/(s² + 0.4s + 2) to it."""
    wave = np.exp(1j * (frequency * T + phase))
    return wave.imag, (wave / (2 - frequency**2 + 0.4j * frequency)).imag


@pytest.mark.parametrize("noise", [0, 0.02])
def test_one_sine_vouches_for_that_frequency_alone(noise, tmp_path):
    u, y = steady(1)
    fitted(T, noisy(y, noise), inputs=u).save(tmp_path / "model")
    model, (u, y) = sanode.load(tmp_path / "model"), steady(1, phase=2)
    np.testing.assert_allclose(model.predict([y[0] / 2], T, u / 2)[:, 0], y / 2, atol=0.05)
    for other in (steady(0.5)[0], steady(1.4)[0], 0.2 * (T > 5), 0.5):
        with pytest.warns(SanodeWarning, match="did not excite"):
            model.predict([0], T, other)
    with pytest.warns(SanodeWarning, match="did not excite"):
        model.at(u0=0).predict([0.5], [0, 20])


def test_pure_feedback_does_not_vouch_for_the_open_loop():
    def closed(x):
        return [x[1], -x[0] - 0.15 * x[1] - 2 * x[0]]

    x, other = solved(closed, [1, 0], T / 2), solved(closed, [0, 1], T / 2)
    model = fitted(T / 2, x, inputs=-2 * x[:, 0])
    np.testing.assert_allclose(model.predict([0, 1], T / 2, -2 * other[:, 0]), other, atol=0.02)
    for t in (T / 2, [0, 0.1]):
        with pytest.warns(SanodeWarning, match="From t = 0 on.*did not excite"):
            model.predict([0.7, 0], t, 0)


def test_two_inputs_that_moved_together_are_not_told_apart():
    u = np.repeat(np.random.default_rng(0).uniform(-1, 1, 40), 5)
    model = fitted(T, lsim(([1], [1, 1]), u, T)[1], inputs=np.c_[u, 2 * u])
    assert model.predict([0], T, [0.4, 0.8])[-1] == pytest.approx(0.4, abs=1e-3)
    with pytest.warns(SanodeWarning, match="did not excite"):
        model.predict([0], T, [0.4, 0])


@pytest.mark.skipif(not TCLAB.exists(), reason="needs the TCLab data")
def test_a_board_with_its_heaters_off_stays_cold_or_is_warned_of():
    data = sanode.read(TCLAB, inputs=["Q1", "Q2"])
    model = fitted(data.t[0][::3], data.x[0][::3], inputs=data.inputs[0][::3])
    try:
        assert np.ptp(model.predict(data.x[0][0], data.t[0], [0, 0]), axis=0).max() < 1
    except SanodeWarning as warning:
        assert "do not trust" in str(warning)


def test_a_quarter_car_is_trusted_from_new_starts_and_on_new_roads():
    A = np.array([[0, 1, 0, 0], [-64, -4, 64, 4], [0, 0, 0, 1], [356, 22, -3911, -22]], dtype=float)
    car, t = (A, [[0], [0], [0], [3555]], np.eye(4), np.zeros((4, 1))), T / 25
    free = [lsim(car, 0 * t, t, x0)[1] for x0 in ([0.05, 0, 0, 0], [0, 0, 0.02, 0], [0, 0, 0, 1])]
    np.testing.assert_allclose(fitted(t, free[:2]).predict(free[2][0], t), free[2], atol=1e-3)
    road = 0.01 * np.repeat(np.random.default_rng(0).uniform(-1, 1, 50), 4)
    model = fitted(t, noisy(lsim(car, road, t)[1], 0.01), inputs=road)
    for u in (0.01 * (t > 0.3), 0.01 * np.sin(8 * t)):
        truth = lsim(car, u, t)[1]
        misses = np.abs(model.predict(np.zeros(4), t, u) - truth).max(axis=0)
        assert (misses < 0.05 * np.ptp(truth, axis=0)).all()


def reversed_van_der_pol(x):
    return [-x[1], x[0] + (x[0] ** 2 - 1) * x[1]]


def gene(x):
    return [0.1 + 2 * x[0] ** 2 / (1 + x[0] ** 2) - 0.8 * x[0]]


@pytest.mark.parametrize(
    ("rhs", "seen", "new"),
    [
        (reversed_van_der_pol, [[1.5, 0]], [[-1.5, 0], [0, 1.5], [1.9, 0]]),
        (gene, [[0.05], [0.5], [1], [3.5]], [[0], [0.7], [3.8]]),
    ],
)
def test_a_right_prediction_from_a_new_start_is_not_warned_of(rhs, seen, new):
    t = T[:150] / 2
    model = fitted(t, [solved(rhs, x0, t) for x0 in seen])
    np.testing.assert_allclose(model.predict(new, t), [solved(rhs, x0, t) for x0 in new], atol=0.05)


def test_a_circle_does_not_vouch_for_a_linear_law():
    with pytest.warns(SanodeWarning, match="do not determine the field"):
        fitted(T, np.c_[np.cos(T), np.sin(T)]).predict([2, 0], T)
