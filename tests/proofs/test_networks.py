"""Certificates of networks, against floats from SciPy."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.spatial import KDTree

from sanode import SANODE, certify, find_orbit, systems

pytestmark = pytest.mark.julia


def fitted(rates, dim, activation="tanh", period=None, width=40, reach=3.0):
    """A least-squares network for `rates(t, x)`. Its weights are large, and cancel."""
    random = np.random.default_rng(0)
    t, x = random.uniform(0, period or 1, 1500), random.uniform(-reach, reach, (1500, dim))
    phase = 2 * np.pi * t / (period or 1)
    features = np.column_stack([np.sin(phase), np.cos(phase)])[:, : 2 if period else 0]
    A = random.normal(0, 1 / reach, (width, dim, dim))
    C = random.normal(0, 0.3, (width, dim, features.shape[1]))
    B = random.normal(0, 0.5, (width, dim))
    inputs = np.einsum("ijm,nm->nij", A, x) + np.einsum("ijk,nk->nij", C, features) + B
    units = np.tanh(inputs) if activation == "tanh" else 1 / (1 + np.exp(-inputs))
    wanted = rates(t, x)
    W = np.column_stack(
        [np.linalg.lstsq(units[:, :, j], wanted[:, j], rcond=1e-7)[0] for j in range(dim)]
    )
    encoding = "periodic" if period else "autonomous"
    return SANODE.from_weights(W, A, C, B, activation=activation, encoding=encoding, period=period)


def flow(field, x0, times):
    span = (0, times[-1])
    return solve_ivp(field.rhs, span, x0, "DOP853", times, rtol=1e-10, atol=1e-11).y.T


def assert_basin_holds(network, proof, directions):
    field, point, period = network.arrays(), np.mean(proof.point, axis=1), np.mean(proof.period)
    orbit = KDTree(flow(field, point, np.linspace(0, period, 20_000)))
    times = period * np.arange(120) / 40
    for direction in directions:
        start = point + proof.basin_radius * np.array(direction) / np.linalg.norm(direction)
        allowed = proof.basin_constant * proof.basin_rate ** (np.arange(120) // 40)
        assert (orbit.query(flow(field, start, times))[0] <= allowed * proof.basin_radius).all()


@pytest.mark.parametrize("activation", ["tanh", "sigmoid"])
def test_a_learned_van_der_pol_cycle_is_proved_with_a_basin_and_a_distance(activation):
    system = systems.van_der_pol()
    network = fitted(system.rhs, 2, activation)
    assert np.abs(network.weights()["W"]).max() > 100
    proof = certify(network, [2, 0], 6.4, target=system, basin=0.2)
    measured = find_orbit(network, [2, 0], 6.4, backend="scipy")
    assert proof.verdict == "stable"
    assert proof.spectral_radius == pytest.approx((measured.spectral_radius,) * 2, abs=1e-7)
    assert proof.period == pytest.approx((measured.period,) * 2, abs=1e-7)
    assert proof.phase_drift == pytest.approx((measured.period - 6.3806758018,) * 2, abs=1e-7)
    assert proof.basin_radius == 0.2
    along = np.array([-proof.section_normal[1], proof.section_normal[0]])
    assert_basin_holds(network, proof, [along, -along])

    times = np.linspace(0, 6.5, 100_000)
    learned, true = (
        flow(network.arrays(), measured.point, times),
        flow(system, [2.0024879, 0], times),
    )
    sampled = max(KDTree(a).query(b[::50])[0].max() for a, b in [(learned, true), (true, learned)])
    assert sampled - 1e-4 <= proof.distance_to_target <= 1.2 * sampled


def test_a_periodic_network_has_a_basin_in_every_direction():
    def rates(t, x):
        return np.column_stack([x[:, 1], np.cos(2 * t) - x[:, 0] - x[:, 1] - 0.2 * x[:, 0] ** 3])

    network = fitted(rates, 2, period=math.pi, reach=1.5)
    proof = certify(network, [0, 0], basin=0.3)
    assert (proof.verdict, proof.period, proof.basin_radius) == ("stable", (math.pi, math.pi), 0.3)
    assert_basin_holds(network, proof, [(1, 0), (-1, 1), (0, -1)])


def diagonal(rates, forcing):
    """xⱼ' = rateⱼ tanh(xⱼ + forcing · sin 2πt)."""
    d = len(rates)
    C = np.zeros((1, d, 2))
    C[..., 0] = forcing
    return SANODE.from_weights(
        [rates], np.eye(d)[None], C, np.zeros((1, d)), encoding="periodic", period=1.0
    )


def test_a_small_determinant_does_not_pass_for_stability():
    proof = certify(diagonal([0.2, -3.0], 0.1), [0, 0])
    assert np.linalg.det(np.mean(proof.monodromy, axis=2)) < 1 < proof.spectral_radius[0]
    assert proof.verdict == "unstable"


def test_a_constant_solution_is_not_called_a_cycle():
    proof = certify(diagonal([-1.0] * 9, 0.0), np.zeros(9))
    assert proof.moves is False and "may be an equilibrium" in proof.reason
    assert "may be an equilibrium" in str(proof).splitlines()[0]
    assert all(low <= math.exp(-1) <= high for (low, high), _ in proof.multipliers)
    assert len(proof.multipliers) == 9
