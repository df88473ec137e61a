import mpmath
import numpy as np
import pytest
import torch
from scipy.integrate import solve_ivp

from sanode import SANODE, integrate
from sanode.network.flow import flow
from sanode.network.rollout import Rollout

ACTIVATIONS = ["tanh", "relu", "sigmoid"]
ENCODINGS = ["linear", "periodic", "autonomous"]


def value_and_gradients(field, x0, t, method, fused):
    x0 = torch.tensor(x0, requires_grad=True)
    states = integrate(field, x0, t, method, fused=fused)
    return states, *torch.autograd.grad(states.sin().sum(), [field.theta, x0])


def reference_flow(field, x0, t):
    def rhs(t, x):
        return field(t, torch.tensor(x)).detach().numpy()

    return solve_ivp(rhs, t[[0, -1]], x0, "DOP853", t, rtol=1e-12, atol=1e-12).y.T


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("method", ["euler", "rk4"])
@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("activation", ACTIVATIONS)
def test_kernels_match_the_torch_path(random_field, activation, encoding, method, seed):
    rng = np.random.default_rng([seed, len(activation), len(encoding), len(method)])
    dim, width, runs = rng.integers(1, 7), rng.integers(1, 40), rng.integers(1, 5)
    field = random_field(seed, dim, width, activation, encoding)
    x0 = rng.normal(size=(runs, dim))
    t = rng.uniform(0.01, 0.2, size=(8, runs)).cumsum(0) + rng.normal(size=runs)
    t = t if seed else t[:, 0]
    fused, plain = (value_and_gradients(field, x0, t, method, f) for f in (True, False))
    torch.testing.assert_close(fused, plain, atol=1e-10, rtol=0)


@pytest.mark.parametrize("main_cost", [False, True])
def test_long_ragged_segments_are_pulled_back_as_by_autograd(random_field, main_cost):
    field, rng = random_field(2, 2, 40), np.random.default_rng(2)
    times = [np.sort(rng.uniform(0, 1, nodes)) for nodes in (40, 1, 2, 35, 7, 50)]
    offsets, starts = np.cumsum([0, *map(len, times)]), rng.normal(size=(6, 2))
    rollout = Rollout(field.arrays(), np.concatenate(times), offsets, starts, main_cost=main_cost)
    x0, pulls = torch.tensor(starts, requires_grad=True), rng.normal(size=rollout.states.shape)
    states = torch.cat([integrate(field, x0[k], t, fused=False) for k, t in enumerate(times)])
    np.testing.assert_allclose(rollout.states, states.detach(), atol=1e-12)
    expected = torch.autograd.grad(states, [field.theta, x0], torch.tensor(pulls))
    for found, gradient in zip(rollout.pull_back(pulls), expected, strict=True):
        np.testing.assert_allclose(found, gradient, atol=1e-11)


@pytest.mark.parametrize("method", ["euler", "rk4"])
def test_shooting_jacobians_match_autograd(random_field, method):
    field = random_field(3, 3, 11, "tanh", "periodic")
    rng = np.random.default_rng(3)
    times, starts = np.array([0.0, 0.1, 0.35, 2.0, 2.2]), rng.normal(size=(2, 3))
    nodes, weights = np.array([2, 3, 4]), rng.uniform(1, 2, size=(3, 3))
    rollout = Rollout(field.arrays(), times, np.array([0, 3, 5]), starts, method)
    by_starts, by_theta = rollout.by_starts_and_weights(nodes, weights)
    for row, (segment, t) in enumerate([(0, times[:3]), (1, times[3:4]), (1, times[3:])]):
        x0 = torch.tensor(starts[segment], requires_grad=True)
        end = integrate(field, x0, t, method, fused=False)[-1] * torch.tensor(weights[row])
        for a in range(3):
            expected = torch.autograd.grad(
                end[a], [field.theta, x0], retain_graph=True, materialize_grads=True
            )
            np.testing.assert_allclose(by_theta[row, a], expected[0].detach().flatten(), atol=1e-12)
            np.testing.assert_allclose(by_starts[row, a], expected[1].detach(), atol=1e-12)


@pytest.mark.parametrize(("method", "order"), [("euler", 1), ("rk4", 4)])
def test_orders_of_convergence(random_field, method, order):
    field, x0 = random_field(4, 2, 12, "tanh", "periodic"), np.array([0.3, -0.2])
    exact = reference_flow(field, x0, np.array([0.0, 1.0]))[-1]
    ends = [integrate(field, x0, np.linspace(0, 1, n + 1), method)[-1] for n in (64, 128)]
    coarse, fine = (np.linalg.norm(end.detach().numpy() - exact) for end in ends)
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.1)


@pytest.mark.parametrize(
    ("activation", "exact"),
    [("tanh", mpmath.tanh), ("sigmoid", lambda z: 1 / (1 + mpmath.exp(-z)))],
)
def test_activations_are_good_to_a_few_ulps(activation, exact):
    rng = np.random.default_rng(5)
    z = np.concatenate([rng.uniform(-2, 2, 3000), 10 ** rng.uniform(-300, 2.8, 500), [0, 1e300]])
    z = np.concatenate([z, -z[:-1], rng.uniform(-45, 45, 1000)])
    unit = SANODE.from_weights([[1]], [[[1]]], None, [[0]], activation).arrays()
    with mpmath.workprec(120):
        expected = np.array([float(exact(mpmath.mpf(value))) for value in z])
    ulps = np.abs(unit.rhs(0.0, z[:, None])[:, 0] - expected) / np.spacing(np.abs(expected))
    assert ulps.max() <= 5


def test_overflow_is_seen_as_not_finite():
    growth = SANODE.from_weights([[1e3]], [[[1e3]]], None, [[0]], "relu")
    assert not integrate(growth, [1.0], np.arange(100.0))[-1].isfinite().any()
    states = flow(growth.arrays(), np.ones(1), np.array([0, 1e-6, 1.0]))
    assert states[1, 0] == pytest.approx(np.e) and np.isnan(states[2, 0])


@pytest.mark.parametrize("activation", ACTIVATIONS)
def test_nan_spreads_to_every_component(random_field, activation):
    field = random_field(6, 2, 8, activation)
    assert integrate(field, [np.nan, 0.0], [0.0, 0.1], "euler")[-1].isnan().all()


@pytest.mark.parametrize("openmp", [True, False])
def test_the_number_of_threads_does_not_change_a_bit(random_field, monkeypatch, openmp):
    if not openmp:
        monkeypatch.setattr("sanode.network.team._gomp_parallel", lambda: None)
    field = random_field(7, 2, 64)
    x0, t = np.random.default_rng(7).normal(size=(101, 2)), np.linspace(0, 1, 100)
    threads, results = torch.get_num_threads(), []
    try:
        for count in (1, 2, 3):
            torch.set_num_threads(count)
            results.append(value_and_gradients(field, x0, t, "rk4", True))
    finally:
        torch.set_num_threads(threads)
    for other in results[1:]:
        torch.testing.assert_close(other, results[0], atol=0, rtol=0)
    plain = value_and_gradients(field, x0, t, "rk4", False)
    torch.testing.assert_close(results[0], plain, atol=1e-10, rtol=1e-12)


def test_second_derivatives_pass_through_the_fused_path(random_field):
    field, t = random_field(8, 2, 5), np.linspace(0, 1, 4)

    def curvature(fused):
        middle = integrate(field, [[0.1, 0.2]], t, fused=fused)[-1]
        loss = integrate(field, middle, t, fused=fused).square().sum()
        (gradient,) = torch.autograd.grad(loss, field.theta, create_graph=True)
        return torch.autograd.grad(gradient.square().sum(), field.theta)

    torch.testing.assert_close(curvature(True), curvature(False), atol=1e-10, rtol=1e-10)


def test_single_precision_takes_the_torch_path(random_field):
    field, t = random_field(9, 2, 5), np.linspace(0, 1, 6)
    expected = integrate(field, [0.1, 0.2], t).float()
    torch.testing.assert_close(integrate(field.float(), [0.1, 0.2], t), expected)


@pytest.mark.parametrize("activation", ACTIVATIONS)
def test_flow_is_exact_whatever_the_output_spacing(random_field, activation):
    field, x0 = random_field(10, 3, 10, activation, "periodic"), np.array([0.3, -0.2, 0.1])
    exact = reference_flow(field, x0, np.array([0.5, 4.0]))[-1]
    for points in (2, 1000):
        end = flow(field.arrays(), x0, np.linspace(0.5, 4, points))[-1]
        np.testing.assert_allclose(end, exact, atol=1e-7)
