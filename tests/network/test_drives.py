"""Inputs, as the steps and the exact flow of a network see them."""

import numpy as np
import pytest
import torch
from scipy.integrate import quad

import sanode
from sanode.network.arrays import FieldArrays
from sanode.network.drive import Drive, Timing
from sanode.network.flow import flow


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
    drive = Drive(np.array([0, 5, 5.01, 9]), np.array([[0.0], [1], [0], [0]]), Timing("hold", (1,)))
    # x' = u − x, by one neuron with tiny inner weights.
    theta = np.array([-1e-6, 1e-6, 0, 1e6]).reshape(1, 4, 1)
    field = FieldArrays(theta, "tanh", "autonomous", None, np.full(1, 0.01))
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
