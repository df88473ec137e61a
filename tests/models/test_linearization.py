"""Equilibria and linearizations, against closed forms."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import sanode
from sanode.models.operating_point import response_of

SAVED = Path(__file__).parent / "saved"
DOUBLE_WELL = [{"y": 1}, {"x": 1, "x**3": -1, "y": -0.5, "u": 1}]


def transfer(system, s):
    return system.C @ np.linalg.solve(s * np.eye(len(system.A)) - system.A, system.B) + system.D


def test_a_double_well_has_two_foci_and_a_saddle(write, make):
    model = make(write(DOUBLE_WELL))
    *wells, saddle = model.equilibria([0.0])
    assert sorted(well.point[0] for well in wells) == pytest.approx([-1, 1])
    assert [well.stable for well in wells] == [True, True] and not saddle.stable
    assert wells[0].eigenvalues == pytest.approx(np.roots([1, 0.5, 2]))
    assert saddle.eigenvalues == pytest.approx(np.sort(np.roots([1, 0.5, -1]))[::-1])
    with pytest.warns(sanode.SanodeWarning, match="2 equilibria"):
        np.testing.assert_allclose(model.linearize([0.0]).A, [[0, 1], [-2, -0.5]])
    np.testing.assert_allclose(model.linearize([0.0], saddle).A, [[0, 1], [1, -0.5]], atol=1e-12)
    (only,) = model.equilibria({"u": 1.875})
    assert only.point == pytest.approx([1.5, 0])


def test_hidden_states_an_output_map_and_a_dead_time(write, make):
    rate = write([{"x": -0.5, "y": 0.5}, {"y": -0.1, "u": 0.3}])
    model = make(rate, write([{"x**2": 1, "u": 0.25}]), dead_times=(1.5,))
    assert model.equilibria([0.5])[0].outputs == pytest.approx([1.5**2 + 0.125])
    system = model.linearize([0.5])
    for s in (0, 0.2j, 1j):
        exact = (3 * 3 / (2 * s + 1) / (10 * s + 1) + 0.25) * np.exp(-1.5 * s)
        assert transfer(system, s)[0, 0] == pytest.approx(exact, rel=1e-5)
    response = response_of(model)
    assert response.time_constants == pytest.approx((10, 2))
    assert response.gains == {"x": {"u": pytest.approx(18 * response.inputs["u"] + 0.25)}}


def test_an_integrator_has_a_linearization_but_rests_only_without_input(write, make, tmp_path):
    model = make(write([{"y": 1}, {"y": -4, "u": -2}]))
    assert model.equilibria([1.0]) == []
    (line,) = model.equilibria([0.0])
    assert line.eigenvalues == pytest.approx([0, -4]) and not line.stable
    np.testing.assert_allclose(model.linearize([1.0]).B, [[0], [-2]])
    model.report = replace(model.report, response=response_of(model))
    model.save(tmp_path / "model")
    report = sanode.load(tmp_path / "model").report
    assert report.response.gains == {"x": {"u": -np.inf}, "y": {"u": pytest.approx(-0.5, 1e-5)}}
    assert "an integrator" in str(report) and "0.25" in str(report)


def test_a_line_of_equilibria_is_given_once(write, make):
    assert len(make(write([{"y": 1}, {"y": -1, "y**3": -1}], "xy")).equilibria()) == 1


def test_a_cycle_surrounds_an_unstable_equilibrium(write, make):
    model = make(write([{"y": 1}, {"y": 1, "x**2*y": -1, "x": -1}], "xy"))
    with pytest.raises(sanode.NumericalError, match=r"No stable equilibrium.*equilibria"):
        model.linearize()
    system = model.linearize(x=model.equilibria()[0])
    np.testing.assert_allclose(system.A, [[0, 1], [-1, 1]], atol=1e-12)
    assert system.B.shape == (2, 0)


@pytest.mark.parametrize("name", ["cycle_v2", "delay_v1", "reduced_v2"])
@pytest.mark.filterwarnings("ignore::sanode.SanodeWarning")
def test_a_saved_model_rests_at_its_equilibria(name):
    model = sanode.load(SAVED / f"{name}.safetensors")
    latent, rest = getattr(model, "latent", model), model.equilibria()[0]
    t, lift = [0, latent.observer.unit], getattr(model, "lift", np.asarray)
    assert lift(latent.predict(rest.point, t))[-1] == pytest.approx(rest.outputs, abs=1e-6)
    system, nudge = model.linearize(x=rest), 1e-5 * latent.observer.spreads
    ends = [lift(latent.predict(rest.point + side * nudge, t))[0] for side in (1, -1)]
    assert (ends[0] - ends[1]) / 2 == pytest.approx(system.C @ nudge, rel=1e-5, abs=1e-12)


def test_what_cannot_be_linearized_is_refused(write, make):
    with pytest.raises(sanode.InputError, match="depends on time"):
        sanode.load(SAVED / "windows_v2.safetensors").equilibria()
    model = make(write(DOUBLE_WELL))
    with pytest.raises(sanode.InputError, match="one constant for each"):
        model.linearize([1, 2])
    with pytest.raises(sanode.InputError, match="whole state"):
        model.linearize(x=[1])
    with pytest.raises(sanode.InputError, match="no inputs"):
        model.at(u=0).equilibria([1])
