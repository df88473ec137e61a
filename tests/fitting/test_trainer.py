"""The one trainer, against finite differences and linear least squares in closed form."""

from dataclasses import replace

import numpy as np
import pytest

from sanode.fields.field import Field
from sanode.fields.maps import Map
from sanode.fields.terms import Terms
from sanode.fitting.estimate import Estimate
from sanode.fitting.frame import Frame
from sanode.fitting.step_control import with_fine_steps
from sanode.fitting.trainer import Stage, linearized, train, with_covariance
from sanode.fitting.training_data import TrainingData
from sanode.network.drive import Timing


def go_on(*_):
    return True


def affine(matrix, pattern, scale):
    terms = Terms.affine(np.zeros(len(scale)), np.array(pattern, bool))
    return Map.zero(len(pattern), np.zeros(len(scale)), np.array(scale)).with_terms(terms, matrix)


def free_data(t, x, scale=1.0):
    frame = Frame(np.zeros(1), np.full(1, scale), 1.0)
    return TrainingData([(t, x[:, None])], [(t[:1], np.empty((1, 0)))], frame, np.zeros(1))


@pytest.mark.parametrize("with_gain", [False, True])
def test_the_gradient_with_free_starts_hidden_states_and_missing_values(with_gain):
    rng, t = np.random.default_rng(0), np.linspace(0, 3, 31)
    x = np.where(rng.random((31, 1)) < 0.2, np.nan, 20 * rng.normal(size=(31, 1)))
    frame = Frame(np.zeros(2), np.array([100.0, 1.0]), 1.0)
    data = TrainingData([(t, x)], [(t, rng.normal(size=(31, 1)))], frame, np.zeros(1))
    scale = [100.0, 0.01, 1.0]
    body = affine([-0.5, 1e4, 30, -1e-4, -0.3, 2e-3], [[1, 1, 1, 0]] * 2, scale)
    body = body.with_neurons(rng.normal(size=(4, 2)) / np.append(scale, 1)[:, None])
    output = affine([0.9, 20.0], [[1, 0, 1, 0]], scale)
    gain = np.array([[0.2], [1e-5]]) if with_gain else np.empty((0, 0))
    timing = Timing("linear", (0.03,))
    start = Estimate(Field(body, output), np.zeros((31, 2)), timing, gain, misfit=1e-7)
    start = with_fine_steps(replace(start.believing(data), length=0.8, continuity=3.0), data, 1e-5)
    unknowns, direction = start.unknowns(), rng.normal(size=start.field.theta.size + gain.size)

    def cost(share):
        moved = unknowns.with_weights(unknowns.theta + share * direction)
        return linearized(replace(start, field=moved.field, gain=moved.gain), data).cost

    slope = 2 * linearized(start, data).gradient @ direction
    assert slope == pytest.approx((cost(1e-5) - cost(-1e-5)) / 2e-5, rel=1e-4)


@pytest.mark.parametrize("scale", [1.0, 1e-120, 1e120])
def test_a_constant_rate_and_its_variance_are_those_of_a_straight_line(scale):
    t = np.linspace(0, 10, 200)
    x = 3 + 0.7 * t + 0.1 * np.random.default_rng(1).normal(size=200)
    data, body = free_data(t, scale * x, scale), affine([0.0], [[0, 1]], [scale])
    start = Estimate(Field(body), scale * x[:, None], Timing("linear", ())).believing(data)
    found = with_covariance(train(start, data, [Stage(10.0)], go_on), data)
    (slope, _), covariance = np.polyfit(t, x, 1, cov=True)
    assert found.field.theta / scale == pytest.approx([slope], rel=1e-6)
    expected = covariance[0, 0] * found.redundancy
    assert found.covariance[0, 0] / scale**2 == pytest.approx(expected, rel=0.02)


def test_a_weight_stops_at_its_bound_and_the_others_go_on():
    t = np.linspace(0, 2, 40)
    data, body = free_data(t, np.exp(t)), affine([-0.5, 0.0], [[1, 1]], [1.0])
    start = Estimate(Field(body), data.x, Timing("linear", ())).believing(data, terms=1e3)
    start = replace(start, belief=replace(start.belief, upper=np.array([0, np.inf])))
    found = train(start, data, [Stage(2.0, least_gain=1e-6)], go_on)
    assert found.field.theta == pytest.approx([0, np.polyfit(t, np.exp(t), 1)[0]], rel=1e-4)
