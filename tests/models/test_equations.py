"""A model's equations, as text that `System` reads back, and as they are shown."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import sanode
from sanode import InputError
from sanode.cli import main
from sanode.fields.field import Field
from sanode.fields.terms import Terms
from sanode.systems.tape import TapeBuilder

SAVED = Path(__file__).parent / "saved"
LORENZ = [{"x": -10, "y": 10}, {"x": 28, "y": -1, "x*z": -1}, {"z": -8 / 3, "x*y": 1}]


def saved(name):
    return sanode.load(SAVED / f"{name}.safetensors")


def test_a_short_law_prints_rounded_and_stands_in_the_model(write, make):
    model = make(write(LORENZ, "xyz"))
    law = model.equations()
    assert law["z"] == "-2.6666666666666665*z + x*y" and list(law) == ["x", "y", "z"]
    assert "z'  = -2.667*z + x*y" in str(law) == repr(law)
    assert "z' = -2.667*z + x*y" in str(model)
    assert r"z' &= -2.667 \, z + x \, y" in law.latex() in law._repr_latex_()
    assert law.coefficients["y"] == {"x": 28, "y": -1, "x*z": -1} and law.standard_errors is None


@pytest.mark.parametrize(
    ("names", "inputs", "safe"),
    [
        (["θ", "y"], ["u"], ["θ", "y", "u"]),
        (["level (m)", "level"], ["level [V]"], ["level_2", "level", "level_3"]),
        (["t", "2nd tank"], ["sin"], ["t_2", "v2nd_tank", "sin_2"]),
        (["$\\input{x}$\x1b", "%"], ["net"], ["input_x", "v", "net_2"]),
    ],
)
def test_its_system_is_its_field_whatever_the_names(write, make, names, inputs, safe):
    rows = [{"sin(a*x)": 1 / 3, "(y - 0.1)*u": -1e-7}, {"exp(-b*y)/(3 + x)": np.pi, "1": -2}]
    rate = write(rows, constants=[-0.7, 1 / 7])
    law = make(rate, names=names, inputs=inputs).equations()
    assert [*law, *law.inputs] == safe
    assert law.key == {
        new: old for new, old in zip(safe, names + inputs, strict=True) if new != old
    }
    system = sanode.System(dict(law), inputs=law.inputs).at(**{safe[2]: 0.4})
    np.testing.assert_allclose(system.rhs(0, [1, 2]), rate(np.array([[1, 2, 0.4]]))[0], rtol=1e-14)
    assert "\x1b" not in str(law) + law.latex() and "\\input" not in law.latex()
    assert law.latex().count("$") == law.latex().count("\\$")


def test_it_shows_the_network_the_output_map_and_the_dead_time(mixed):
    law = mixed.equations()
    assert law["x1"] == "x2 + net(x1, x2, u)"
    assert law.outputs == {"level": "2*x1 + 0.5*u + 0.1*x1*x2 + net(x1, x2, u)"}
    assert law.dead_times == {"u": 0.25}
    for shown in (str(law), str(mixed)):
        assert "is delayed by 0.25" in shown and "is 'level (m)'" in shown


def test_each_standard_error_is_that_of_its_own_coefficient(mixed):
    """The fixture's weight k has the error (k + 1)/1000."""
    law, theta = mixed.equations(), mixed._field(0).theta
    assert list(law.standard_errors["x2"])[:2] == ["sin(0.7*x1)", "the 0.7 in sin(0.7*x1)"]
    for name, errors in law.standard_errors.items():
        places = [round(1000 * error) - 1 for error in errors.values()]
        assert places and theta[places].tolist() == list(law.coefficients[name].values())
    assert "0.023 for u" in str(law)


@pytest.mark.parametrize(
    ("name", "states", "note"),
    [
        ("cycle_v2", ["x", "y"], "is 'x ($)'"),
        ("delay_v1", ["x", "x_lag_1"], "earlier"),
        ("field_v2", ["x", "h1"], "is hidden"),
        ("driven_v2", ["z1"], "is delayed by 0.3"),
        ("windows_v2", ["x", "y"], "in window 0 of 2"),
        ("reduced_v2", ["component_1", "component_2"], "is 'component 1'"),
    ],
)
def test_every_kind_of_model_has_equations(name, states, note):
    law = saved(name).equations()
    assert list(law) == states and note in str(law)
    assert all(text.startswith("net(") for text in law.values())


def test_a_window_counts_time_from_its_own_start(write):
    model = saved("windows_v2")
    model._trained = (Field(write([{"u": 2}, {"x": 1}]), None, "linear"),) * 2
    system = sanode.System(dict(model.equations(1)))
    assert system.rhs(model.starts[1] + 0.5, [3, 0]) == pytest.approx([1, 3])
    with pytest.raises(InputError, match="window"):
        model.equations(2)


def test_text_that_would_fill_the_memory_is_refused(write, make):
    builder, rate = TapeBuilder(), write([{"x": 1}], "x")
    node = builder.add("state", 0)
    for _ in range(80):
        node = builder.add("min", node, builder.add("sin", node))
    model = make(replace(rate, terms=Terms(builder.finish([node]), rate.terms.table, 1)))
    assert "equations" not in str(model)
    with pytest.raises(InputError, match="too long"):
        dict(model.equations())


def test_the_report_command_shows_them(mixed, tmp_path, capsys):
    mixed.save(path := str(tmp_path / "model"))
    assert main(["report", path]) == 0 and "standard errors" in capsys.readouterr().out
    assert main(["report", path, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["equations"] == dict(mixed.equations())
