"""Driven systems against closed forms."""

import math
import pickle

import numpy as np
import pytest
from scipy.signal import lsim

from sanode import InputError, System, certify, find_orbit, simulate, systems

LAG = System({"x": "u - x"}, inputs=["u"])
SPRING = System({"x": "v + b", "v": "-4*x - c*v + a"}, {"c": 0.3}, inputs=["a", "b"])


@pytest.mark.parametrize("between", ["linear", "hold"])
def test_noise_drives_a_linear_system_as_its_matrix_exponential_says(backend, between):
    t, u = np.arange(60) / 4, np.random.default_rng(0).normal(size=(2, 60, 2))
    u[0, 20:40] = 1
    data = simulate(SPRING, [1, 0], t + 1e9, backend, inputs=u, between=between)
    matrices = ([[0, 1], [-4, -0.3]], [[0, 1], [1, 0]], np.eye(2), np.zeros((2, 2)))
    for run in range(2):
        exact = lsim(matrices, u[run], t, [1, 0], interp=between == "linear")[2]
        assert data.x[run] == pytest.approx(exact, abs=1e-11)
        assert np.array_equal(data.inputs[run], u[run])
    assert (data.names, data.input_names) == (("x", "v"), ("a", "b"))


def test_an_input_may_multiply_the_state_beside_a_forcing_on_uneven_times(backend):
    system = System({"x": "(u + cos(t))*x"}, period="2*pi", inputs="u")
    t, u = np.array([7, 7.1, 9, 9.001, 12]), np.array([0, 0, -1, 2, -1.5])
    area = np.concatenate([[0], np.cumsum(np.diff(t) * (u[1:] + u[:-1]) / 2)])
    data = simulate(system, [[1], [2]], t, backend, inputs=u)
    assert data.x[1][:, 0] == pytest.approx(2 * np.exp(area + np.sin(t) - math.sin(7)), rel=1e-11)


def test_a_system_at_rest_feels_one_late_sample(backend):
    t = np.arange(200.0)
    x = simulate(LAG, [0], t, backend, inputs=1.0 * (t == 190), between="hold").x[0][:, 0]
    assert x == pytest.approx((t > 190) * (1 - math.exp(-1)) * np.exp(191 - t), abs=1e-12)


def test_constants_and_at_agree_with_the_closed_form():
    t = np.linspace(0, 3, 7)
    for data in (
        simulate(LAG, [0], t, "scipy", inputs=0.7),
        simulate(pickle.loads(pickle.dumps(LAG)).at(u=0.7), [0], t, "scipy"),
    ):
        assert data.x[0][:, 0] == pytest.approx(0.7 * (1 - np.exp(-t)), abs=1e-12)
    assert SPRING.at(b="1/3").input_names == ("a",) and "inputs" in str(SPRING)
    free = System(systems.van_der_pol().equations, inputs=["mu"], start=(2, 0))
    assert find_orbit(free.at(mu=1), backend="scipy").period == pytest.approx(6.66328685932313)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: simulate(LAG, [0], [0, 1]), "needs its input"),
        (lambda: find_orbit(LAG, [0]), r"system.at\(u=0.5\)"),
        (lambda: certify(LAG, [0]), "has inputs"),
        (lambda: LAG.rhs(0, [0]), "has inputs"),
        (lambda: simulate(LAG, [0], [0, 1], inputs=[1, 2, 3]), r"Give shape \(2, 1\)"),
        (lambda: simulate(LAG, [0], [0, 1], inputs=[1, math.nan]), "NaN"),
        (lambda: simulate(LAG, [[0], [1]], [0, 1], inputs=np.ones((3, 2, 1))), "inputs has 3"),
        (lambda: simulate(LAG, [0], [0, 1], inputs=1, between="cubic"), "'hold'"),
        (lambda: simulate(LAG.at(u=1), [0], [0, 1], inputs=1), "nothing here takes them"),
        (lambda: LAG.at(v=1), "is no input"),
        (lambda: LAG.at(u=[1, 2]), "finite number"),
        (lambda: System({"x": "-x"}, inputs=["x"]), "something else too"),
        (lambda: System({"x": "u"}, inputs=["u", "u"]), "something else too"),
        (lambda: System({"x": "u"}, inputs=[0.5]), "must list names"),
        (lambda: System({"x": "k"}, {"k": "2*u"}, inputs=["u"]), "unknown name"),
    ],
)
def test_bad_inputs_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
