"""Every derivative that the trainer uses, against finite differences or autograd."""

from functools import partial

import numpy as np
import pytest

from sanode import SANODE
from sanode.dynamics.orbits import network_orbits
from sanode.fields.field import Field
from sanode.fields.maps import Map
from sanode.fields.terms import Terms
from sanode.fields.variations import Variations
from sanode.fitting.adam import barron_gradient
from sanode.fitting.frame import Frame
from sanode.fitting.segments import cut, one_block
from sanode.fitting.shooting import Shooting
from sanode.strategies.floquet import made_up_motion
from sanode.strategies.floquet.stability_loss import Monodromy, SpectralHinge
from sanode.systems.tape import TapeBuilder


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
    segments, weights = cut([(run.t, x)], 0.3, np.inf), np.array([1.0, 0.5, 2.0])
    each = samples_each // 20
    blocks = [one_block(segments[k : k + each], 0.01) for k in range(0, len(segments), each)]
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


def with_terms(network, curved):
    """The network, plus affine terms or else products of neighbouring arguments."""
    rate, builder, rng = Map.of_network(network), TapeBuilder(), np.random.default_rng(0)
    terms = Terms.affine(rng.normal(size=rate.arguments), np.ones((3, rate.arguments + 1)))
    if curved:
        leaves = [builder.add("state", m) for m in range(rate.arguments)]
        tape = builder.finish([builder.add("mul", leaves[m - 1], leaves[m]) for m in range(3)])
        terms = Terms(tape, np.array([[0, 0], [1, 1], [2, 2]]), rate.arguments)
    body = rate.with_terms(terms, 0.3 * rng.normal(size=len(terms)))
    return Field(body, None, network.encoding, network.period)


KINDS = [Field.of, partial(with_terms, curved=False), partial(with_terms, curved=True)]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("encoding", ["autonomous", "periodic", "linear"])
def test_a_frame_folds_into_the_weights_exactly(encoding, kind):
    frame = Frame(np.array([5.0, -2e3, 0.0]), np.array([1e-3, 40.0, 2.0]), 7.0)
    field, y = kind(field_of(encoding)), np.array([0.3, -0.8, 1.1])
    outside = frame.field_out(field)
    expected = frame.scale / frame.unit * field.rhs(0.4, y)
    np.testing.assert_allclose(outside.rhs(0.4 * 7, frame.states_out(y)), expected, rtol=1e-9)
    np.testing.assert_allclose(frame.field_in(outside).rhs(0.4, y), field.rhs(0.4, y), atol=1e-9)


@pytest.mark.parametrize("kind", KINDS)
def test_variations_match_finite_differences(kind):
    field, times = kind(field_of("linear")), np.r_[0:0.5:6j, 1:1.3:4j]
    starts, nodes = np.array([[0.3, -0.8, 1.1], [1, 0, 0.5]]), np.array([0, 3, 5, 9])

    def run(field, starts=starts):
        return Variations(field, times, np.array([0, 6, 10]), starts, nodes)

    by_starts, by_weights = run(field).by_starts_and_weights()
    direction, slopes = along(lambda f: run(f).states, field)
    np.testing.assert_allclose(by_weights @ direction, slopes, atol=1e-7)
    ahead, behind = (run(field, starts + h * direction[:3]).states for h in (1e-6, -1e-6))
    np.testing.assert_allclose(by_starts @ direction[:3], (ahead - behind) / 2e-6, atol=1e-7)
    np.testing.assert_allclose(run(field).by_starts(), by_starts, atol=1e-14)
