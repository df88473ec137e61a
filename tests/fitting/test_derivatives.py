"""Every derivative that the trainer uses, against finite differences or autograd."""

import numpy as np
import pytest

from sanode import SANODE
from sanode.dynamics.orbits import network_orbits
from sanode.fitting.adam import barron_gradient
from sanode.fitting.frame import Frame
from sanode.fitting.segments import cut, pack
from sanode.fitting.shooting import Shooting
from sanode.strategies.floquet import made_up_motion
from sanode.strategies.floquet.stability_loss import Monodromy, SpectralHinge


def field_of(encoding, dim=3, seed=0):
    period = 2.0 if encoding == "periodic" else None
    field = SANODE(dim, 5, encoding=encoding, period=period, seed=seed).arrays()
    return field.with_weights(np.random.default_rng(seed).normal(0, 0.5, field.theta.shape))


def along(function, field, nudge=1e-6):
    direction = np.random.default_rng(9).normal(size=field.theta.size)
    ahead, behind = (
        field.with_weights(field.theta.ravel() + h * direction) for h in (nudge, -nudge)
    )
    return direction, (function(ahead) - function(behind)) / (2 * nudge)


def problem_of(field, continuity, samples_each, noise):
    run = network_orbits.traced(field, np.ones(3), 3.0, 240)
    x = run.x + np.random.default_rng(1).normal(0, noise, run.x.shape)
    blocks = pack(cut([(run.t, x)], 0.3, np.inf), 0.01, samples_each, continuity is not None)
    weights = np.array([1.0, 0.5, 2.0])
    return Shooting(blocks, weights, "rk4", continuity and continuity * weights)


@pytest.mark.parametrize("continuity", [None, 5.0])
@pytest.mark.parametrize("samples_each", [40, 1000])
def test_normal_equations_give_the_costs_slope_and_curvature(continuity, samples_each):
    field = field_of("linear")
    noisy = problem_of(field, continuity, samples_each, 1e-3)
    direction, slope = along(lambda f: noisy.evaluate(f).cost, field)
    gradient = noisy.normal_equations(noisy.evaluate(field))[1]
    assert 2 * gradient @ direction == pytest.approx(slope, rel=1e-4)

    exact = problem_of(field, continuity, samples_each, 0.0)
    normal = exact.normal_equations(exact.evaluate(field))[0]
    cost = exact.evaluate(field.with_weights(field.theta.ravel() + 1e-5 * direction)).cost
    assert direction @ normal @ direction == pytest.approx(cost / 1e-10, rel=1e-3)


@pytest.mark.parametrize("encoding", ["autonomous", "periodic"])
@pytest.mark.parametrize("seed", range(3))
def test_spectral_gradients_match_finite_differences(encoding, seed):
    field = field_of(encoding, seed=seed)
    loop = network_orbits.traced(field, np.ones(3), 2.0)
    hinge = SpectralHinge(0.01, lambda field: (loop, True))
    funnel = made_up_motion.funnel(loop, loop.x[:-1], 0.1, encoding == "autonomous")
    for constraint in (hinge, funnel):
        constraint.refresh(field, 0)
        direction, slopes = along(constraint.residuals, field)
        np.testing.assert_allclose(constraint.jacobian(field) @ direction, slopes, atol=1e-4)

    monodromy = Monodromy(field, loop)
    direction, slopes = along(lambda f: monodromy.log_multipliers(f)[0], field)
    np.testing.assert_allclose(monodromy.log_multipliers(field)[1] @ direction, slopes, atol=1e-5)


def test_barron_gradient_matches_autograd():
    module = SANODE(3, 5, seed=0)
    module.barron_norm().backward()
    np.testing.assert_allclose(barron_gradient(module.arrays()), module.theta.grad, atol=1e-14)


@pytest.mark.parametrize("encoding", ["autonomous", "periodic", "linear"])
def test_a_frame_folds_into_the_weights_exactly(encoding):
    frame = Frame(np.array([5.0, -2e3, 0.0]), np.array([1e-3, 40.0, 2.0]), 7.0)
    field, y = field_of(encoding), np.array([0.3, -0.8, 1.1])
    outside = frame.field_out(field)
    expected = frame.scale / frame.unit * field.rhs(0.4, y)
    np.testing.assert_allclose(outside.rhs(0.4 * 7, frame.states_out(y)), expected, rtol=1e-9)
    np.testing.assert_allclose(frame.field_in(outside).theta, field.theta, atol=1e-9)
