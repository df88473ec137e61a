import numpy as np
import pytest
import torch
import torchdiffeq
import torchode
from scipy.linalg import expm

import sanode
from sanode import SANODE, InputError

ACTIVATIONS = {
    "tanh": np.tanh,
    "relu": lambda z: np.maximum(z, 0),
    "sigmoid": lambda z: 1 / (1 + np.exp(-z)),
}
FEATURES = {
    "linear": lambda t: [t],
    "periodic": lambda t: [np.sin(2 * np.pi * t / 1.7), np.cos(2 * np.pi * t / 1.7)],
    "autonomous": lambda t: [],
}
every_field = pytest.mark.parametrize(
    ("activation", "encoding"), [(a, e) for a in ACTIVATIONS for e in FEATURES]
)


@every_field
def test_field_is_the_stated_sum(random_field, activation, encoding):
    field = random_field(0, 3, 5, activation, encoding)
    w, t, x = field.weights(), 0.3, np.array([0.2, -1.0, 0.7])
    z = w["A"] @ x + w["C"] @ np.array(FEATURES[encoding](t)) + w["B"]
    expected = (w["W"] * ACTIVATIONS[activation](z)).sum(0)
    np.testing.assert_allclose(field(t, torch.tensor(x)).detach(), expected, atol=1e-14)
    np.testing.assert_allclose(field.arrays().rhs(t, x), expected, atol=1e-14)


@every_field
def test_jacobian_and_divergence_match_autograd(random_field, activation, encoding):
    field = random_field(1, 3, 9, activation, encoding)
    x = torch.tensor([0.4, -0.3, 1.1], dtype=torch.float64)
    expected = torch.autograd.functional.jacobian(lambda x: field(0.8, x), x)
    torch.testing.assert_close(field.jacobian(0.8, x), expected, atol=1e-13, rtol=0)
    torch.testing.assert_close(field.divergence(0.8, x), expected.trace(), atol=1e-13, rtol=0)
    np.testing.assert_allclose(field.arrays().jacobian(0.8, x.numpy()), expected, atol=1e-13)
    assert torch.linalg.matrix_norm(expected, 2) <= field.lipschitz_bound()


def test_norms_of_one_unit_have_closed_forms():
    field = SANODE.from_weights([[3, 4]], [[[1, 0], [0, 1]]], None, [[0, 0]], "sigmoid")
    assert field.barron_norm().item() == pytest.approx(5 * np.sqrt(2))
    assert field.lipschitz_bound().item() == pytest.approx(5 / 4)


@pytest.mark.parametrize(("encoding", "period", "extra"), [("linear", None, 3), ("periodic", 1, 4)])
def test_parameter_counts_are_the_papers(encoding, period, extra):
    field = SANODE(3, 7, encoding=encoding, period=period)
    assert sum(p.numel() for p in field.parameters()) == 7 * 3 * (3 + extra)


def test_relu_holds_a_linear_system_at_width_two():
    L = np.array([[0.1, 1.0], [-2.0, -0.3]])
    field = SANODE.from_weights([[1, 1], [-1, -1]], [L, -L], None, np.zeros((2, 2)), "relu")
    x = sanode.integrate(field, [1.0, 0.5], np.linspace(0, 2, 401))
    np.testing.assert_allclose(x[-1].detach(), expm(2 * L) @ [1.0, 0.5], atol=1e-9)


def test_torchdiffeq_and_torchode_take_the_field_as_it_is(random_field):
    field = random_field(2, 2, 8, "tanh", "periodic")
    x0 = torch.tensor([[0.1, 0.2], [-0.5, 0.3]], dtype=torch.float64)
    t = torch.linspace(0, 1, 201, dtype=torch.float64)
    ours = sanode.integrate(field, x0, t)
    theirs = torchdiffeq.odeint(field, x0, t, rtol=1e-10, atol=1e-10)
    torch.testing.assert_close(ours, theirs, atol=1e-7, rtol=0)
    controller = torchode.IntegralController(1e-10, 1e-10, term=torchode.ODETerm(field))
    batched = torchode.solve_ivp(field, x0, t.expand(2, -1), controller=controller)
    torch.testing.assert_close(ours, batched.ys.transpose(0, 1), atol=1e-6, rtol=0)


def test_loading_weights_leaves_torchs_generator_alone():
    weights = SANODE(2, 4, seed=1).weights()
    before = torch.get_rng_state()
    again = SANODE.from_weights(**weights).weights()
    assert torch.equal(before, torch.get_rng_state())
    assert all(np.array_equal(weights[name], again[name]) for name in "WACB")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: SANODE(2, 0), "width must be a whole number"),
        (lambda: SANODE(2, 10**9), "from 1 to 16384"),
        (lambda: SANODE(256, 16384), "Choose a smaller width"),
        (lambda: SANODE(2, 4, activation="tnah"), "Did you mean 'tanh'"),
        (lambda: SANODE(2, 4, encoding="periodic"), "period=T"),
        (lambda: SANODE.from_weights([[1]], [[1]], None, [[0]]), r"give it shape \(1, 1, 1\)"),
        (lambda: SANODE.from_weights([[np.nan]], [[[1]]], None, [[0]]), "W holds NaN"),
        (lambda: SANODE(2, 4)(0.0, torch.zeros(3)), "a state has 2 components"),
        (lambda: sanode.integrate(SANODE(2, 4), [0, 0], [0, 1], "rk5"), "Did you mean 'rk4'"),
        (lambda: sanode.integrate(SANODE(2, 4), [0, 0, 0], [0, 1]), r"Give \(2,\)"),
        (lambda: sanode.integrate(SANODE(2, 4), [0, 0], 1.0), "Give a list of times"),
    ],
)
def test_bad_arguments_name_the_cure(call, message):
    with pytest.raises(InputError, match=message):
        call()
