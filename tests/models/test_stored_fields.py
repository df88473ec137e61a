"""A model keeps its field as it was trained, and shows it as SA-NODEs on demand."""

import copy

import numpy as np
import pytest
import torch

import sanode
from sanode import InputError
from sanode.models.container import read_container, write_container

T = np.linspace(0, 3, 13)
pytestmark = pytest.mark.filterwarnings("ignore::sanode.SanodeWarning")


def seen(network, points, dim):
    x, u = torch.tensor(points[:, :dim]), torch.tensor(points[:, dim:])
    return network(0.0, x, u if network.inputs else None).detach().numpy()


def test_a_law_holds_far_beyond_its_data_even_after_a_look_at_its_view(write, make):
    model = make(write([{"x**3": -1}], "x"))
    exact = 60 / np.sqrt(1 + 7200 * T)
    np.testing.assert_allclose(model.predict([60], T)[:, 0], exact, rtol=1e-9)
    assert model.fields[0].width > 1 and model.readout is None
    np.testing.assert_allclose(model.predict([60], T)[:, 0], exact, rtol=1e-9)


def test_holding_an_input_keeps_the_field_and_the_output_map(mixed):
    held = mixed.at(u=0.4).predict([1, 0.5], T)
    np.testing.assert_allclose(held, mixed.predict([1, 0.5], T, [0.4]), atol=1e-7)


@pytest.mark.parametrize(
    ("activation", "row", "error"),
    [
        ("tanh", {}, 1e-14),
        ("relu", {"x - 5": 2, "u": 1, "1": 3}, 1e-14),
        ("tanh", {"(x - 1)*y": 2, "x*y**2*u": -1, "y/4": 3}, 1e-6),
        ("sigmoid", {"x**3 + x*y": 2, "1": 1}, 1e-6),
        ("tanh", {"sin(3*x) + x*y": 2, "u/(3 + y)": 1, "x**6": 0.1}, 1e-5),
        ("sigmoid", {"exp(x)*y": 1}, 1e-4),
        ("tanh", {"abs(x)*x": 1, "log(2.001 + y)": 1}, 2e-2),
        ("relu", {"x*y": 1}, 2e-2),
    ],
)
def test_the_view_agrees_where_the_data_lie(write, make, activation, row, error):
    rate = write([{"y": 1} if row else {}, row], width=2, activation=activation)
    model = make(rate)
    points = np.random.default_rng(1).uniform(-1.8, 1.8, (300, 3))
    assert model.fields[0].activation == activation
    missed = seen(model.fields[0], points, 2) - rate(points)
    assert np.abs(missed).max() < error * np.abs(rate(points)).max()


def test_the_view_has_the_width_that_was_asked_for(write, make):
    assert make(write([{"x": -1}], "x", width=2), width=9).fields[0].width == 9


def test_the_readout_is_the_output_map_less_the_state(mixed):
    points = np.random.default_rng(1).uniform(-2, 2, (50, 3))
    shown = points[:, 0] + seen(mixed.readout, points, 2)[:, 0]
    np.testing.assert_allclose(shown, mixed._field(0).output(points)[:, 0], atol=1e-6)


@pytest.mark.parametrize("view", ["field", "readout"])
def test_a_changed_view_is_the_model_and_is_saved(mixed, view, tmp_path):
    given = [1, 0.5], T, [0.4]
    before, network = mixed.predict(*given), mixed.readout if view == "readout" else mixed.fields[0]
    assert np.array_equal(mixed.predict(*given), before) and mixed.covariance is not None
    network.W.detach()[0] += 0.5
    after = mixed.predict(*given)
    assert np.abs(after - before).max() > 0.01 and mixed.covariance is None
    mixed.save(tmp_path / "model")
    np.testing.assert_allclose(sanode.load(tmp_path / "model").predict(*given), after, atol=1e-9)


def test_a_saved_field_comes_back_whole(mixed, tmp_path):
    assert mixed.fields and mixed.readout
    mixed.save(tmp_path / "model")
    loaded = sanode.load(tmp_path / "model")
    assert np.array_equal(loaded._field(0).theta, mixed._field(0).theta)
    assert np.array_equal(loaded.covariance, mixed.covariance)
    assert np.array_equal(loaded.predict([9, 1], T, [0.4]), mixed.predict([9, 1], T, [0.4]))


@pytest.mark.parametrize(
    ("place", "value"),
    [
        ("rate nodes 0", ["state", 3, -1]),
        ("rate nodes 0", ["state", -1, -1]),
        ("rate nodes 0", ["parameter", 1, -1]),
        ("rate nodes 0", ["time", -1, -1]),
        ("rate nodes 0", ["sin", 0, -1]),
        ("rate nodes -1", ["add", 0, -1]),
        ("rate nodes -1", ["sin", 0, 0]),
        ("rate nodes -1", ["sin", 0.5, -1]),
        ("rate nodes -1", ["system", 0, -1]),
        ("rate terms 0", [2, 0]),
        ("rate terms 0", [0, 99]),
        ("rate terms", []),
        ("rate literals", ["1e999999999"]),
        ("rate constants", 2),
        ("rate size", 1),
        ("rate activation", "step"),
        ("output size", 3),
        ("encoding", "linear"),
        ("observer stepper", "leapfrog"),
        ("observer step", 0.0),
        ("observer scales", [1.0, 2.0]),
        ("observer gain", [1.0, 2.0, 3.0]),
        ("fields.0.rate.scale", np.ones(2)),
        ("fields.0.output.origin", np.full(3, np.nan)),
        ("covariance", np.eye(2)),
    ],
)
def test_a_field_that_the_kernels_could_not_run_is_refused(mixed, place, value, tmp_path):
    mixed.save(tmp_path / "model")
    description, arrays = copy.deepcopy(read_container(tmp_path / "model"))
    *path, last = (int(key) if key[-1].isdigit() else key for key in place.split())
    holder = arrays if place in arrays else description["fields"][0]
    holder = description if "observer" in place else holder
    for key in path:
        holder = holder[key]
    holder[last] = value
    write_container(tmp_path / "model", description, arrays)
    with pytest.raises(InputError, match="is damaged"):
        sanode.load(tmp_path / "model")
