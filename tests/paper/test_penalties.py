import math

import numpy as np
import pytest
import torch

from sanode import SANODE
from sanode.dynamics.orbits import network_orbits
from sanode.dynamics.orbits.network_orbits import Loop
from sanode.strategies.floquet.paper_penalties import FloquetLoss, OscillationPenalty, relaxed_orbit

PERIOD = 2 * math.pi


def circle(dim=2):
    t = np.linspace(0, PERIOD, 65)
    return Loop(t, np.column_stack([np.cos(t), np.sin(t), 0.3 * np.cos(2 * t)])[:, :dim])


def random_field(dim, activation, encoding):
    period = PERIOD if encoding == "periodic" else None
    field = SANODE(dim, 5, activation, encoding, period, seed=0).arrays()
    return field.with_weights(0.4 * np.random.default_rng(1).normal(size=field.theta.shape))


def finite_differences(loss, field, step=1e-6):
    def at(theta):
        with torch.no_grad():
            return float(loss(SANODE._from_arrays(field.with_weights(theta))))

    flat = field.theta.ravel()
    slopes = [(at(flat + move) - at(flat - move)) / (2 * step) for move in step * np.eye(flat.size)]
    return np.reshape(slopes, field.theta.shape)


def nearly_linear(matrix, forcing=0.0):
    """x' ≈ matrix·x + forcing·(sin t, cos t), from tanh units kept near zero."""
    small = 1e-4
    weights = np.full((1, 2), 1 / small), small * np.array([matrix])
    drive = small * forcing * np.eye(2)[None]
    return SANODE.from_weights(*weights, drive, np.zeros((1, 2)), period=PERIOD).arrays()


@pytest.mark.parametrize(
    ("dim", "activation", "encoding"),
    [(2, "tanh", "periodic"), (3, "sigmoid", "linear"), (2, "relu", "autonomous")],
)
def test_the_floquet_loss_has_the_gradient_of_its_formula(dim, activation, encoding):
    field, data = random_field(dim, activation, encoding), circle(dim)
    t, x = torch.tensor(data.t), torch.tensor(data.x)

    def loss(module):
        return 3 * (torch.trapezoid(module.divergence(t, x), t).exp() - 1e-3).clamp(min=0) ** 2

    expected = finite_differences(loss, field)
    assert np.abs(expected).max() > 1e-3
    gradient = FloquetLoss(data, rho=1e-3, weight=3, refresh=10).gradient(field)
    np.testing.assert_allclose(gradient, expected, atol=1e-7 * np.abs(expected).max())


def test_the_floquet_loss_is_flat_once_the_surrogate_is_below_the_threshold():
    field = nearly_linear(-0.1 * np.eye(2))
    surrogate = math.exp(-0.2 * PERIOD)
    assert not FloquetLoss(circle(), 1.001 * surrogate, 1, 10).gradient(field).any()
    assert FloquetLoss(circle(), 0.999 * surrogate, 1, 10).gradient(field).any()


def test_a_violently_expanding_field_still_has_a_finite_gradient():
    gradient = FloquetLoss(circle(), 0.1, 1, 10).gradient(nearly_linear(100 * np.eye(2)))
    assert 0 < np.abs(gradient).max() < 1e150


def test_relaxation_finds_the_locked_orbit():
    # x' = −x + (sin t, cos t) settles on a circle of radius 1/√2.
    orbit = relaxed_orbit(nearly_linear(-np.eye(2), forcing=1), circle())
    np.testing.assert_allclose(np.linalg.norm(orbit.x, axis=1), math.sqrt(0.5), rtol=1e-6)


@pytest.mark.parametrize(
    "matrix",
    [-np.eye(2), [[-0.03, -1], [1, -0.03]], [[0.1, -1], [1, 0.1]], [[0, -0.5], [0.5, 0]]],
    ids=["collapses", "spirals in", "strays", "does not close"],
)
def test_relaxation_rejects_what_is_no_orbit(matrix):
    assert relaxed_orbit(nearly_linear(matrix), circle()) is None


def test_the_orbit_is_refreshed_on_schedule_and_fallback_epochs_are_counted():
    loss = FloquetLoss(circle(), 0.1, 1, refresh=10)
    collapsing, locked = nearly_linear(-np.eye(2)), nearly_linear(-np.eye(2), forcing=1)
    for epoch in range(40):
        loss.refresh(collapsing if epoch < 13 else locked, epoch)
    assert loss.fallback_steps == 20
    start = network_orbits.relaxed(locked, np.zeros(2), PERIOD, 10)
    np.testing.assert_allclose(loss.anchors.x[0], start, atol=1e-8)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_the_oscillation_penalty_has_the_gradient_of_the_variance_in_phase(dim):
    field, penalty = random_field(dim, "tanh", "periodic"), OscillationPenalty(circle(dim), 0.7)

    def loss(module):
        values = torch.stack([module(t, torch.tensor(penalty.points)) for t in penalty.phases])
        return 0.7 * values.var(dim=0, correction=0).sum(-1).mean()

    np.testing.assert_allclose(penalty.gradient(field), finite_differences(loss, field), atol=1e-8)


def test_the_oscillation_is_penalized_on_both_sides_of_the_cycle():
    radii = np.linalg.norm(OscillationPenalty(circle(), 1).points, axis=1)
    assert set(radii.round(2)) == {0.9, 1.0, 1.1}
