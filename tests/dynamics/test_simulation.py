"""Reference trajectories against closed forms, on both backends."""

import math

import numpy as np
import pytest

from sanode import SANODE, InputError, NumericalError, System, simulate, systems
from sanode.dynamics.subject import resolve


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


def test_a_dose_is_found_wherever_it_lies(backend):
    for c in [503, *np.random.default_rng(0).uniform(5, 990, 39)]:
        system = System({"x": "(tanh(100*(t - c)) - tanh(100*(t - c - 1)))/2"}, {"c": c})
        assert simulate(system, [0], [0, 1000], backend).x[0][-1, 0] == pytest.approx(1, abs=1e-10)


@pytest.mark.parametrize("clock", ["t", "y"])
@pytest.mark.parametrize(
    ("pulse", "area"),
    [
        ("(tanh(100*s) - tanh(100*(s - 1)))/2", 1),
        ("1/(1 + exp(-s/2)) - 1/(1 + exp(-(s - 1)/2))", 1),
        ("exp(-(100*s)**2)", math.sqrt(math.pi) / 100),
        ("1/(1 + (1e4*s)**2)", (math.atan(503e4) + math.atan(497e4)) / 1e4),
        ("1/(1 + s**40)", math.pi / 20 / math.sin(math.pi / 40)),
    ],
    ids=["tanh", "logistic", "bell", "narrow peak", "steep power"],
)
def test_a_brief_event_of_any_form_is_found_on_a_clock_or_a_state(pulse, area, clock, backend):
    system = System({"x": pulse.replace("s", f"({clock} - 503)"), "y": "1"})
    end = simulate(system, [1, 0], [0, 1000], backend).x[0][-1, 0]
    assert end - 1 == pytest.approx(area, rel=1e-9)


def test_each_copy_in_a_stack_finds_its_own_dose():
    system = System({"x": "(tanh(100*y) - tanh(100*(y - 1)))/2", "y": "1"})
    starts = np.array([[0, -503], [2, -77], [4, -2000]])
    ends = simulate(resolve(system).stacked(3), starts.ravel(), [0, 1000], "scipy").x[0][-1]
    assert ends[::2] == pytest.approx([1, 3, 4], abs=1e-10)


def test_a_dose_made_of_kinks_is_found():
    system = System({"x": "1 - sqrt((t - 503)**2) + sqrt((1 - sqrt((t - 503)**2))**2)"})
    assert simulate(system, [0], [0, 1000], "scipy").x[0][-1, 0] == pytest.approx(2, rel=1e-9)


@pytest.mark.parametrize(
    ("activation", "outer", "shifts", "backend"),
    [
        ("tanh", [0.5, -0.5], [0, 1], "scipy"),
        ("sigmoid", [1, -1], [0, 1], "scipy"),
        ("relu", [0.01, -0.02, 0.01], [0, 1, 2], "scipy"),
        pytest.param("tanh", [0.5, -0.5], [0, 1], "julia", marks=pytest.mark.julia),
    ],
)
def test_a_dose_in_a_network_is_found(activation, outer, shifts, backend):
    width, biases = len(outer), -100.0 * (503 + np.array(shifts))
    weights = {
        "W": np.reshape(outer, (width, 1)),
        "A": np.zeros((width, 1, 1)),
        "C": np.full((width, 1, 1), 100.0),
        "B": biases.reshape(width, 1),
    }
    field = SANODE.from_weights(**weights, activation=activation, encoding="linear")
    assert simulate(field, [0], [0, 1000], backend).x[0][-1, 0] == pytest.approx(1, rel=1e-8)
    pair = simulate(resolve(field).stacked(2), [0, 1], [0, 1000], "scipy")
    assert pair.x[0][-1] == pytest.approx([1, 2], rel=1e-8)


@pytest.mark.parametrize("depth", [10, 30])
def test_a_component_keeps_its_digits_through_a_dip(depth, backend):
    t = np.linspace(0, 2 * depth, 21)
    data = simulate(System({"x": "y*x", "y": "1"}), [1, -depth], t, backend)
    assert data.x[0][:, 0] == pytest.approx(np.exp(t * (t / 2 - depth)), rel=1e-9, abs=0)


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
