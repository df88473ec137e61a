"""Reference trajectories against closed forms, on both backends."""

import math

import numpy as np
import pytest

from sanode import InputError, NumericalError, System, simulate, systems


def test_runs_follow_the_closed_form_and_name_their_solver(backend):
    t, radii = np.linspace(3, 23, 41), np.array([[0.05], [1.0]])
    data = simulate(systems.stuart_landau(), radii * [1, 0], t, backend)
    r = np.sqrt(0.1 / (1 + (0.1 / radii**2 - 1) * np.exp(-0.2 * (t - 3))))
    exact = np.stack([r * np.cos(t - 3), r * np.sin(t - 3)], axis=-1)
    assert np.array(data.x) == pytest.approx(exact, abs=1e-11)
    assert data.names == ("x", "y") and np.array_equal(data.t[1], t)
    assert data.notes[0].lower().startswith(f"measured by {backend}")


@pytest.mark.parametrize(
    ("equations", "x0", "span", "expected"),
    [
        ({"x": "cos(t)"}, [0], (10, 13), math.sin(13) - math.sin(10)),
        ({"x": "-x"}, [1], (1.7e9, 1.7e9 + 2), math.exp(-2)),
        ({"x": "y", "y": "-1e18*x"}, [1e-6, 0], (0, 2e-8), 1e-6 * math.cos(20)),
        ({"x": "t**29"}, [0], (0, 1), 1 / 30),
        ({"x": "exp(-(t - 50)**2)"}, [0], (0, 100), math.sqrt(math.pi)),
        ({"x": "tanh(1000*y)", "y": "1"}, [0, -1], (0, 3), 1),
        ({"x": "sqrt(y**2)", "y": "1"}, [0, -1], (0, 2), 1),
        ({"x": "cos(y)", "y": "1"}, [0, 0], (0, 50), math.sin(50)),
        ({"x": "0"}, [4], (0, 1), 4),
    ],
    ids=[
        "clock",
        "epoch",
        "units",
        "flat start",
        "pulse",
        "switch",
        "kink",
        "no time scale",
        "rest",
    ],
)
def test_awkward_problems_keep_their_accuracy(equations, x0, span, expected, backend):
    end = simulate(System(equations), x0, span, backend).x[0][-1, 0]
    assert end == pytest.approx(expected, rel=1e-9, abs=0)


@pytest.mark.parametrize(("rate", "when"), [("x**2", "6"), ("-sqrt(x)", "7"), ("-x**0.5", "7")])
def test_a_trajectory_that_ends_says_when(rate, when, backend):
    with pytest.raises(NumericalError, match="diverges near t = ") as caught:
        simulate(System({"x": rate}), [1], [5, 9], backend)
    assert caught.value.time == pytest.approx(float(when), abs=1e-4)


def test_stiff_equations_go_to_an_implicit_solver():
    t = np.array([0, 1, 5])
    data = simulate(System({"x": "-1e8*(x - y)", "y": "-y"}), [2, 1], t)
    assert data.x[0][1:, 0] == pytest.approx(np.exp(-t[1:]) / (1 - 1e-8), abs=1e-10)
    assert "LSODA" in data.notes[0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((systems.van_der_pol, [1, 0], [0, 1]), "Call it first"),
        ((systems.pendulum(), [1, 0, 0], [0, 1]), "2 components"),
        ((systems.pendulum(), [1, 0], [1, 0]), "must increase"),
        ((systems.pendulum(), [1, 0], [0]), "one time"),
        ((systems.pendulum(), np.ones((5000, 2)), np.arange(5000)), "exceed the limit"),
        ((systems.pendulum(), [1, 0], [0, 1], "Julia"), "Did you mean 'julia'"),
    ],
)
def test_bad_arguments_are_refused_with_their_cause(arguments, message):
    with pytest.raises(InputError, match=message):
        simulate(*arguments)
