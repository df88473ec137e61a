"""Angles and positive columns: the laws that are found, and what any field must guarantee."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import sanode
from sanode.errors import InputError
from sanode.network.drive import Timing
from sanode.search.evaluation import Meter
from sanode.search.families.constrained import Neurons, Plain
from sanode.search.folds import Portions
from sanode.search.known import knowledge
from sanode.strategies.survey import Surveyed

T = np.linspace(0, 8, 201)


def solved(rate, start):
    return solve_ivp(lambda _, x: rate(*x), T[[0, -1]], start, t_eval=T, rtol=1e-10, atol=1e-12).y.T


def swing(speed):
    return solved(lambda theta, omega: [omega, -9.81 * np.sin(theta) - 0.25 * omega], [0, speed])


def recorded(speeds, turn, rows=slice(None)):
    runs = np.array([swing(speed)[rows] for speed in speeds]) * [turn / math.tau, 1]
    runs[..., 0] %= turn
    return sanode.Trajectories(T[rows], runs, ["theta", "omega"])


@pytest.mark.parametrize("turn", [math.tau, 360.0])
def test_a_wrapped_angle_is_noticed_and_remembered(turn, tmp_path):
    sanode.fit(recorded([9, -7, 4], turn)).save(tmp_path / "model.safetensors")
    model, unit = sanode.load(tmp_path / "model.safetensors"), [turn / math.tau, 1]
    assert model.report.success and any("periodic in 'theta'" in n for n in model.report.notes)
    turns = np.array([40 * turn, 0])
    assert (model.predict(np.add(turns, [0, 8]), T) - turns) / unit == pytest.approx(
        swing(8), abs=1e-3
    )

    new, history = recorded([8], turn), recorded([8], turn, slice(40))
    assert model.score(new).errors.max() < 1e-3
    assert model.replay(new)[0] / unit == pytest.approx(new.x[0] / unit, abs=1e-3)
    onward = model.forecast(history, T[39:]) - history.x[0][-1]
    assert onward / unit == pytest.approx(swing(8)[39:] - swing(8)[39], abs=1e-3)


def test_a_positive_law_has_its_sources_and_sinks():
    runs = [
        solved(lambda a, b: [1 - a * b, a * b - b / 2], x) for x in ([3, 0.1], [0.1, 4], [2, 3])
    ]
    model = sanode.fit(sanode.Trajectories(T, runs, ["a", "b"]), positive=True)
    rates = sanode.System(dict(model.equations())).rhs(0.0, np.array([[0, 7.0], [5, 0], [2, 3]]))
    assert rates == pytest.approx(np.array([[1, -3.5], [1, 0], [-5, 4.5]]), abs=1e-4)
    with pytest.raises(InputError, match="keeps 'b' positive"):
        model.predict([1, -1], T)


def test_a_network_keeps_to_the_domain_though_the_data_would_leave_it():
    runs = [solved(lambda p, a: [2 + np.sin(p) ** 3, np.cos(p) - 1], [p, 11]) for p in (0, 2)]
    data = sanode.Trajectories(T, runs, ["p", "a"])
    surveyed = Surveyed(data, knowledge(data, None, ["p"], True))
    training, watch = Portions(surveyed, None).whole(400).training, Meter(1, 8, math.inf)
    plain = Plain(None, 0, Timing("linear", ()))
    before = plain.fit(training, None, watch)
    after = Neurons(plain, 4, False, 0).fit(training, before, watch)
    assert after.misfit < before.misfit / 2
    points = np.column_stack([np.linspace(-9, 9, 50), np.zeros(50)])
    for rate in before.field.rate, after.field.rate:
        assert rate(points)[:, 1].min() >= 0
        assert rate(np.add(points, [3 * math.tau, 1])) == pytest.approx(
            rate(np.add(points, [0, 1])), abs=1e-9
        )


def test_a_period_comes_from_the_jumps_the_name_or_the_user():
    data = sanode.Trajectories(T, np.column_stack([np.sin(T)] * 3), ["a", "tilt_deg", "hour"])
    assert knowledge(data, None, ["a", "tilt_deg"], False).domain.periods == (math.tau, 360)
    assert knowledge(data, None, {"hour": 24}, False).domain.periods == (24,)
    assert not knowledge(recorded([9], 360), None, [], False).constrains


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"positive": True, "angles": []}, "'omega' is to stay positive, but it is -"),
        ({"angles": ["thet"]}, "'thet' is none"),
        ({"angles": "theta", "positive": ["theta"]}, "both an angle and positive"),
        ({"angles": {"theta": 0}}, "period"),
        ({"angles": ["theta"], "components": 1}, "Principal components mix"),
        ({"angles": ["theta"], "strategy": "mpc"}, "no option 'angles'"),
    ],
)
def test_what_the_data_or_the_options_contradict_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        sanode.fit(recorded([9], math.tau), **options)
