"""Models as subjects of `simulate` and `find_orbit`."""

import numpy as np
import pytest

from sanode import SANODE, InputError, find_orbit, simulate
from sanode.models.composite import CompositeModel
from sanode.models.cycle import CycleModel


def cycle_model(encoding, names):
    """Each component relaxes towards a forcing of period 2, on a clock that starts at 100.5."""
    features = {"periodic": 2, "linear": 1}[encoding]
    weights = [np.ones((1, 2)), -np.eye(2)[None], np.ones((1, 2, features)), np.zeros((1, 2))]
    period = 2.0 if encoding == "periodic" else None
    field = SANODE.from_weights(*weights, activation="tanh", encoding=encoding, period=period)
    untrained = dict.fromkeys(["record", "data_cycle", "delay", "report"])
    return CycleModel([field], [100.5], names, "t", point=np.zeros(2), period=2.0, **untrained)


def test_a_cycle_model_brings_its_own_guess_and_clock(backend):
    model = cycle_model("periodic", ["a", "b"])
    orbit = find_orbit(model, backend=backend)
    assert (orbit.period, orbit.names, orbit.stability) == (2.0, ("a", "b"), "stable")
    t = np.linspace(100.5, 102.5, 5)
    states = simulate(model, orbit.point, t, backend).x[0]
    assert states[-1] == pytest.approx(orbit.point, abs=1e-10)
    on_its_own_clock = simulate(model.fields[0], orbit.point, t - 100.5, backend).x[0]
    assert states == pytest.approx(on_its_own_clock, abs=1e-10)


def test_delay_coordinates_are_named_after_their_channel():
    orbit = find_orbit(cycle_model("periodic", ["volts"]), backend="scipy")
    assert orbit.names == ("volts", "volts lag 1")


def test_models_that_are_not_one_field_are_sent_to_predict():
    reset_each_period = cycle_model("linear", ["a", "b"])
    windows = object.__new__(CompositeModel)  # it is refused by its type alone
    for model in (reset_each_period, windows):
        with pytest.raises(InputError, match="with `predict`"):
            find_orbit(model)
