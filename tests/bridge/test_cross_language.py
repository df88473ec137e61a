"""Julia and Python must give the same fields, trajectories, return maps and spectra."""

import numpy as np
import pytest

from sanode import SANODE, InputError, System, find_orbit, simulate, systems
from sanode.bridge import session
from sanode.dynamics.returns import return_map
from sanode.dynamics.subject import resolve
from sanode.systems.catalogue import BUILT_IN

pytestmark = pytest.mark.julia

EVERY_OPERATION = System(
    {
        "u": "sin(u*t) - cos(v)/(2 + u**2) + pi*tanh(v)**3/10",
        "v": "-log(1 + u**2) + sqrt(2 + sin(v)) - exp(-u**2) + (1 + v**2)**(-0.3*cos(u))",
    }
)


def random_network(activation, encoding):
    random, features = np.random.default_rng(1), {"autonomous": 0, "linear": 1, "periodic": 2}
    shapes = [(5, 3), (5, 3, 3), (5, 3, features[encoding]), (5, 3)]
    period = 2.5 if encoding == "periodic" else None
    weights = [0.5 * random.standard_normal(shape) for shape in shapes]
    return SANODE.from_weights(*weights, activation=activation, encoding=encoding, period=period)


def oscillating_network():
    """x' = tanh(1.5x - y) - x and y' = tanh(x + 1.5y) - y, nearly, which has a stable cycle."""
    inputs = np.array([[[1.5, -1], [1, 1.5]], 0.1 * np.eye(2)])
    outputs = np.array([[1.0, 1.0], [-10.0, -10.0]])
    no_time, no_bias = np.zeros((2, 2, 0)), np.zeros((2, 2))
    return SANODE.from_weights(
        outputs, inputs, no_time, no_bias, activation="tanh", encoding="autonomous"
    )


SUBJECTS = {name: make() for name, make in BUILT_IN.items()} | {
    "every operation": EVERY_OPERATION,
    "tanh, linear": random_network("tanh", "linear"),
    "tanh, autonomous": random_network("tanh", "autonomous"),
    "sigmoid, periodic": random_network("sigmoid", "periodic"),
}


@pytest.mark.parametrize("name", SUBJECTS)
def test_fields_jacobians_and_trajectories_agree(name):
    field = resolve(SUBJECTS[name])
    x = np.random.default_rng(2).uniform(0.2, 1, field.dim)
    reply = session.call("evaluate", field.message() | {"t": 0.7, "x": x})
    assert reply["value"] == pytest.approx(field.rhs(0.7, x), abs=1e-13)
    assert reply["jacobian"] == pytest.approx(field.jacobian(0.7, x), abs=1e-13)

    t = np.linspace(7, 10, 13)
    julia, scipy = (simulate(field, x, t, backend).x[0] for backend in ("julia", "scipy"))
    assert julia == pytest.approx(scipy, abs=1e-9)


@pytest.mark.parametrize(
    ("subject", "x0"),
    [
        (systems.fitzhugh_nagumo(), [0, 0]),
        (systems.rossler(c=2.5), [0, -4, 0]),
        (systems.duffing(), [1, 0]),
        (oscillating_network(), [0.3, 0]),
    ],
    ids=["FitzHugh-Nagumo", "Rossler", "Duffing", "network"],
)
def test_orbits_spectra_and_return_maps_agree(subject, x0):
    julia, scipy = (find_orbit(subject, x0, backend=backend) for backend in ("julia", "scipy"))
    for quantity in ("period", "point", "monodromy", "multipliers"):
        assert getattr(julia, quantity) == pytest.approx(getattr(scipy, quantity), abs=1e-9)

    starts = julia.point + np.array([[0.0], [0.01]])
    there, here = (return_map(subject, starts, julia.point, backend=b) for b in ("julia", "scipy"))
    assert there.points == pytest.approx(here.points, abs=1e-9)
    assert there.times == pytest.approx(here.times, abs=1e-9)
    if julia.autonomous:
        assert there.times[0] == pytest.approx(julia.period, abs=1e-9)


def test_a_saturated_neuron_still_switches():
    # x' = tanh(1000 (t - 1)), which is exactly -1 in float64 for most of the way.
    switch = SANODE.from_weights(
        [[1.0]], [[[0.0]]], [[[1000.0]]], [[-1000.0]], activation="tanh", encoding="linear"
    )
    assert simulate(switch, [0], [0, 3], "julia").x[0][1] == pytest.approx([1], abs=1e-10)


def test_relu_networks_go_to_scipy_unless_julia_is_demanded():
    # relu(u) - relu(-u) = u, so this is the rotation x' = -y, y' = x.
    rotation = np.array([[0.0, -1], [1, 0]])
    weights = [[[1.0, 1], [-1, -1]], [rotation, -rotation], np.zeros((2, 2, 0)), np.zeros((2, 2))]
    field = SANODE.from_weights(*map(np.array, weights), activation="relu", encoding="autonomous")
    orbit = find_orbit(field, [1, 0])
    assert orbit.solver.startswith("SciPy") and orbit.period == pytest.approx(2 * np.pi, abs=1e-8)
    assert find_orbit(oscillating_network(), [0.3, 0]).solver.startswith("Julia")
    with pytest.raises(InputError, match="ReLU has kinks"):
        simulate(field, [1, 0], [0, 1], backend="julia")
