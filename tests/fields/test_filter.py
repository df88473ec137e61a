"""The filter, against the steady-state Kalman filter in closed form."""

import numpy as np
import pytest
from scipy.linalg import expm

from sanode.fields.field import Field
from sanode.fields.maps import Map
from sanode.fields.terms import Terms
from sanode.forecasting.observer import Course, Observer

MATRIX, GAIN, STEP = np.array([[-0.2, 1.0], [-1.0, -0.1]]), np.array([0.6, 0.3]), 0.25


def spring(neurons=0):
    zero, ones = np.zeros(2), np.ones(2)
    terms = Terms.affine(zero, np.ones((2, 3), bool) * [True, True, False])
    body = Map.zero(2, zero, ones).with_terms(terms, MATRIX.ravel())
    return Field(body.with_neurons(np.ones((3, neurons))))


@pytest.mark.parametrize("neurons", [0, 1])
def test_an_innovations_model_is_filtered_by_its_own_gain(neurons):
    rng, x, states, samples = np.random.default_rng(0), np.array([1.0, 0]), [], []
    for error in 0.1 * rng.normal(size=300):
        samples.append([x[0] + error])
        states.append(x + GAIN * error)
        x = expm(STEP * MATRIX) @ states[-1]
    observer = Observer(np.array([0.1]), np.ones(2), 1.0, np.inf, 1.0, 0.02, "rk4", GAIN, STEP)
    course = Course([(spring(neurons), 0.0, np.inf)], np.array(states))
    found = observer.states(course, STEP * np.arange(300), np.array(samples))
    np.testing.assert_allclose(found[100:], states[100:], atol=1e-6)


@pytest.mark.parametrize("neurons", [0, 1])
def test_a_hidden_state_is_found_from_uneven_samples(neurons):
    t = np.cumsum(np.random.default_rng(1).uniform(0.1, 0.3, 40))
    states = np.array([expm(time * MATRIX) @ [1, 0.5] for time in t])
    observer = Observer(np.array([1e-6]), np.ones(2), 1.0, np.inf, 1.0, 0.02)
    course = Course([(spring(neurons), 0.0, np.inf)], -states)
    np.testing.assert_allclose(observer.first_state(course, t, states[:, :1]), states[0], atol=1e-5)
    np.testing.assert_allclose(observer.states(course, t, states[:, :1])[5:], states[5:], atol=1e-5)
