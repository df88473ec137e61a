import copy
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import sanode
from sanode import SANODE, InputError, NumericalError, SanodeWarning, Trajectories


@pytest.fixture
def model():
    return sanode.load(Path(__file__).parent / "saved" / "cycle_v1.safetensors")


def test_shapes_follow_the_start(model):
    t = np.linspace(0, 1, 5)
    many = model.predict([[1, 0], [0, 1], [1, 0]], t)
    assert many.shape == (3, 5, 2) and model.predict([1, 0], [3.0]).tolist() == [[1, 0]]
    assert np.array_equal(many[2], model.predict([1, 0], t))


def test_without_a_start_the_training_run_carries_on(model):
    t = np.linspace(100, 110, 7)
    np.testing.assert_allclose(model.predict(None, t)[:, 0], np.cos(t), atol=1e-2)


def test_an_autonomous_model_of_epoch_times_loses_no_digits_near_time_zero(model):
    t = np.linspace(0, 5, 12)
    expected = model.predict([1, 0], t)
    model.starts += 1.7e13
    np.testing.assert_allclose(model.predict([1, 0], t), expected, atol=1e-9)


def test_copies_and_pickles_predict_the_same(model):
    t = np.linspace(0, 5, 12)
    for twin in (copy.deepcopy(model), pickle.loads(pickle.dumps(model))):
        assert np.array_equal(twin.predict(None, t), model.predict(None, t))


def test_replay_refuses_swapped_columns_and_endless_runs(model):
    with pytest.raises(InputError, match="training data's order"):
        model.replay(Trajectories([0, 1], np.eye(2), model.names[::-1]))
    with pytest.raises(InputError, match="Check the unit of time"):
        model.replay(Trajectories([0, 1e12], np.eye(2)), reset=True)


def test_divergence_says_when(model):
    growth = [[[1, 0], [0, 1]]]
    model.fields = (SANODE.from_weights([[1, 1]], growth, None, [[0, 0]], "relu"),)
    with pytest.warns(SanodeWarning, match="at t = 4 it is more than 10 times"):
        model.predict([1, 0], np.arange(6))
    with pytest.raises(NumericalError, match="between t = 700 and 800"):
        model.predict([1, 0], np.arange(0, 1000, 100))


@pytest.mark.parametrize(
    ("x0", "t", "message"),
    [
        ([1, 0, 0], [0, 1], "a state has 2 components"),
        ([np.nan, 0], [0, 1], "x0 holds NaN"),
        ([1, 0], [0, 2, 1], "t must increase"),
        ([1, 0], [], "Give a list of times"),
        ([1, 0], [0, 1e12], "Check the unit of time"),
        (np.ones((10_000, 2)), np.arange(10_000), "rows of output"),
    ],
)
def test_bad_input_names_the_cure(model, x0, t, message):
    with pytest.raises(InputError, match=message):
        model.predict(x0, t)


@pytest.mark.parametrize("name", ["cycle_v1", "driven_v2", "field_v2", "windows_v2"])
def test_a_saved_model_predicts_without_loading_torch(name):
    program = (
        "import sys, sanode; model = sanode.load(sys.argv[1]); "
        "model.predict(None, model.record.t[:3], [0.0] * len(model.input_names) or None); "
        "sys.exit(' '.join({'torch', 'scipy.interpolate', 'scipy.signal'} & set(sys.modules)) or 0)"
    )
    path = Path(__file__).parent / "saved" / f"{name}.safetensors"
    subprocess.run([sys.executable, "-c", program, str(path)], check=True)
