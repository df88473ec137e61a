"""The trainer's form of a field, against NumPy, finite differences and its SA-NODE."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.integrate import quad, solve_ivp

import sanode
from sanode.fitting.segments import one_block
from sanode.network.compact import CompactField, CompactRollout
from sanode.network.drive import Drive, Timing
from sanode.network.expansion import expanded
from sanode.network.flow import flow

STAGES = np.array([0, 0.5, 0.5, 1])


def random_field(rng, dim, inputs, degree, width, activation="tanh"):
    field = CompactField.zero(dim, dim + inputs, activation, degree)
    field = field.with_units(rng.normal(size=(dim + inputs + 1, width)))
    theta = 0.3 * rng.normal(size=field.theta.size)
    return replace(field, theta=theta, origin=0.3 * rng.normal(size=dim + inputs))


def slope(field, x, u):
    arguments = np.r_[x, u]
    factors = np.r_[arguments - field.origin, 1]
    z = np.r_[arguments, 1] @ field.inner
    values = {"tanh": np.tanh(z), "sigmoid": 1 / (1 + np.exp(-z)), "relu": np.maximum(z, 0)}
    monomials = field.coefficients * factors[field.terms[:, 1:]].prod(axis=1)
    polynomial = np.bincount(field.terms[:, 0], monomials, field.dim)
    return field.outer @ values[field.activation] + polynomial


@pytest.mark.parametrize(("dim", "inputs", "degree"), [(1, 0, 3), (3, 0, 2), (2, 2, 4)])
def test_a_rollout_follows_scipy(dim, inputs, degree):
    rng = np.random.default_rng(dim)
    field, u = random_field(rng, dim, inputs, degree, 3), 0.5 * rng.normal(size=inputs)
    # More segments than lanes, of unequal lengths.
    marks = [np.linspace(0, 0.01 * n, n + 1) for n in range(20, 31)]
    block = one_block([(t, np.zeros((len(t), dim))) for t in marks], 1.0)
    starts = 0.3 * rng.normal(size=(len(marks), dim))
    drive = np.tile(u, (len(block.times), 4, 1))
    states = CompactRollout(field, block.times, block.offsets, starts, drive=drive).states
    for t, x0, end in zip(marks, starts, block.offsets[1:], strict=True):
        exact = solve_ivp(lambda _, x: slope(field, x, u), t[[0, -1]], x0, rtol=1e-12, atol=1e-12)
        np.testing.assert_allclose(states[end - 1], exact.y[:, -1], atol=1e-8)


@pytest.mark.parametrize(
    ("activation", "degree"),
    [*(("tanh", n) for n in (1, 2, 3, 4)), ("sigmoid", 1), ("sigmoid", 3), ("relu", 1)],
)
def test_its_sanode_is_the_same_function(activation, degree):
    rng = np.random.default_rng(degree)
    field = random_field(rng, 2, 1, degree, 2, activation)
    network = sanode.SANODE._from_arrays(expanded(field, np.full(3, 2.5)))
    points = rng.uniform(-2.5, 2.5, (50, 3))
    exact = np.array([slope(field, point[:2], point[2:]) for point in points])
    found = network(0.0, torch.tensor(points[:, :2]), torch.tensor(points[:, 2:])).detach()
    np.testing.assert_allclose(found, exact, atol=2e-7 * np.abs(exact).max())


@pytest.mark.parametrize("between", ["linear", "hold"])
def test_a_step_sees_the_mean_and_the_trend_of_its_inputs(between):
    rng = np.random.default_rng(0)
    t, u = np.cumsum(rng.uniform(0.1, 1, 12)), rng.normal(size=12)
    times = np.sort(np.r_[rng.uniform(-1, t[-1] + 1, 6), t[3:6] + 0.25])

    def signal(s):
        held = u[max(np.searchsorted(t, s - 0.25, side="right") - 1, 0)]
        return np.interp(s - 0.25, t, u) if between == "linear" else held

    def integral(weight, a, b):
        return quad(lambda s: signal(s) * weight(s), a, b, points=t + 0.25)[0]

    ends = Drive(t, u[:, None], Timing(between, (0.25,))).on_steps(times, np.array([0.0, 1.0]))
    for a, b, (first, last) in zip(times, times[1:], ends[..., 0], strict=False):
        middle = (a + b) / 2
        mean = integral(lambda s: 1, a, b) / (b - a)
        rise = 12 * integral(lambda s, middle=middle: s - middle, a, b) / (b - a) ** 2
        assert ((first + last) / 2, last - first) == pytest.approx((mean, rise), abs=1e-9)


def test_the_exact_flow_meets_a_late_pulse_between_its_output_times():
    lag = CompactField.zero(1, 2, "tanh", 1).with_weights(np.array([-1.0, 1.0, 0.0]))
    drive = Drive(np.array([0, 5, 5.01, 9]), np.array([[0.0], [1], [0], [0]]), Timing("hold", (1,)))
    field = replace(expanded(lag, np.ones(2)), spreads=np.full(1, 0.01))
    end = flow(field, np.zeros(1), np.array([0.0, 8.0]), drive=drive)[-1, 0]
    assert end == pytest.approx((1 - np.exp(-0.01)) * np.exp(-1.99), rel=1e-6)


def test_a_network_with_inputs_never_runs_without_them():
    field = sanode.SANODE(2, 3, encoding="autonomous", inputs=1, seed=0)
    same = sanode.SANODE.from_weights(**field.weights(), inputs=1)
    assert same.encoding == "autonomous" and torch.equal(same.theta, field.theta)
    for call in (
        lambda: field(0.0, torch.zeros(2)),
        lambda: sanode.integrate(field, [0, 0], [0, 1]),
        lambda: sanode.find_orbit(field, [1, 0], backend="scipy"),
    ):
        with pytest.raises(sanode.InputError, match="has inputs"):
            call()
