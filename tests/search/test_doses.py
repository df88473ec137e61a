"""Inputs that are amounts given at once, against the closed form of one compartment."""

import numpy as np
import pytest

import sanode
from sanode.data.signals import InputTable
from sanode.errors import InputError
from sanode.exports.description import describe
from sanode.network.drive import Drive, Timing

T = np.linspace(0, 12, 61)
DOSES = {0.0: 100.0, 3.0: 50.0, 5.0: 80.0, 9.6: 60.0}


def amounts(t, doses=DOSES):
    return sum(amount * np.isclose(t, when) for when, amount in doses.items())


def level(t, doses=DOSES):
    return sum(a / 20 * np.exp((when - t) / 2) * (t > when + 1e-9) for when, a in doses.items())


def run(t):
    return sanode.Trajectories(t, level(t), ["c"], inputs=amounts(t), input_names=["dose"])


@pytest.fixture(scope="module")
def model():
    return sanode.fit(run(T), between="impulse")


@pytest.mark.parametrize("origin", [0.0, -7.3, 1.7e9])
@pytest.mark.parametrize("late", [0.0, 0.37])
def test_steps_carry_the_whole_amount_however_large_the_times(origin, late):
    t, u = origin + T, np.column_stack([np.arange(61.0) * (T < 11), amounts(T)])
    drive = Drive(t, u, Timing("impulse", (late, 0.0)))
    times = np.union1d(t[[0, -1]], drive.corners_between(t[[0, -1]]))
    rates = drive.on_steps(times, np.array([0.5]))[:-1, 0]
    assert np.diff(times) @ rates == pytest.approx(u.sum(axis=0), rel=1e-12)
    assert np.diff(times) @ drive.lines(times)[:-1, 0] == pytest.approx(u.sum(axis=0), rel=1e-12)
    assert np.diff(times)[rates.any(axis=1)].max() < 1e-5 and not drive.at(t).any()


@pytest.mark.parametrize("t", [T, np.array([0, 3, 5, 9.6, 12])])
def test_a_simulation_does_not_depend_on_the_grid(t, backend):
    body = sanode.System({"c": "dose/20 - c/2"}, inputs=["dose"])
    data = sanode.simulate(body, [0], t, backend, inputs=amounts(t), between="impulse")
    assert data.x[0][:, 0] == pytest.approx(level(t), abs=1e-6)
    assert np.array_equal(data.inputs[0][:, 0], amounts(t))


@pytest.mark.parametrize("origin", [0.0, 1.7e9])
def test_a_saved_model_predicts_on_any_grid(model, origin, tmp_path):
    model.save(tmp_path / "model.safetensors")
    loaded, doses = sanode.load(tmp_path / "model.safetensors"), {0.0: 70.0, 1.5: 90.0}
    assert loaded.report.success and "amounts given at once" in str(loaded.report)
    for t in np.array([0, 1.5, 4]), np.linspace(0, 3, 601):
        found = loaded.predict([0], origin + t, inputs=amounts(t, doses))
        assert found[:, 0] == pytest.approx(level(t, doses), abs=1e-4)


def test_a_table_of_doses_needs_no_other_rows(model):
    table = InputTable(np.array([*DOSES]), np.array([*DOSES.values()])[:, None], None)
    t = np.linspace(0, 11, 8)
    assert model.predict([0], t, inputs=table)[:, 0] == pytest.approx(level(t), abs=1e-5)


@pytest.mark.parametrize("repeated", [False, True])
def test_a_dose_at_the_end_of_a_history_is_given_once(model, repeated):
    t = T[15:40]
    found = model.forecast(run(T[:16]), t, inputs=amounts(t) * ((t > t[0]) | repeated))
    assert found[:, 0] == pytest.approx(level(t), abs=1e-5)
    assert model.score(run(T)).errors.max() < 1e-5


def test_what_cannot_be_a_dose_is_refused(model):
    with pytest.raises(InputError, match="a dose at every time"):
        model.predict([0], T, inputs=5.0)
    with pytest.raises(InputError, match=r"model\.at"):
        describe(model)
    assert not describe(model.at(dose=0)).inputs
    steady = sanode.Trajectories(T, level(T), inputs=np.full(61, 70.0), input_names=["weight"])
    with pytest.raises(InputError, match="'weight' is the same in all rows"):
        sanode.fit(steady, between="impulse")
