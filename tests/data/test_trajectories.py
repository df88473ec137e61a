import io
import pickle

import numpy as np
import pandas as pd
import pytest
import torch

from sanode.data.trajectories import Trajectories
from sanode.errors import InputError, SanodeWarning
from sanode.tables.reading import read

T = np.arange(8.0)
X = np.column_stack([np.cos(T), np.sin(T)])


@pytest.mark.parametrize(
    ("t", "x", "shapes"),
    [
        (T, X[:, 0], [(8, 1)]),
        (T.tolist(), X.tolist(), [(8, 2)]),
        (T, np.stack([X, X, X]), [(8, 2)] * 3),
        (T, [X, X], [(8, 2)] * 2),
        ([T, T[:3]], [X, X[:3]], [(8, 2), (3, 2)]),
        (np.stack([T, T]), X.T, [(8, 1)] * 2),
    ],
)
def test_every_documented_shape_gives_runs_of_rows(t, x, shapes):
    assert [run.shape for run in Trajectories(t, x).x] == shapes


@pytest.mark.parametrize("dtype", [torch.float64, torch.float32, torch.float16, torch.bfloat16])
def test_tensors_serve_as_arrays_even_with_a_gradient(dtype):
    t, x = (torch.tensor(values, dtype=dtype, requires_grad=True) for values in (T, X))
    expected = x.detach().double().numpy()
    for data in (
        Trajectories(t, x),
        Trajectories(list(t), list(x)),
        Trajectories(torch.arange(8), torch.stack([-x, x])),
        Trajectories([t[:3], t], [x[:3], x]),
        read(torch.column_stack([t, x])),
    ):
        assert np.array_equal(data.t[-1], T) and np.array_equal(data.x[-1], expected)


def test_the_arrays_are_read_only_copies():
    x = X.copy()
    data = Trajectories(T, x)
    x[0] = 9
    assert data.x[0][0, 0] == 1
    with pytest.raises(ValueError, match="read-only"):
        data.t[0][0] = 5


def test_a_frame_gives_its_names_and_dates_give_seconds():
    dates = pd.date_range("2024-03-31", periods=8, freq="h", tz="Europe/Berlin")
    data = Trajectories(dates, pd.DataFrame(X, columns=["u", "v"]))
    assert data.names == ("u", "v")
    assert data.t[0].tolist() == (3600 * T).tolist()


def test_backward_time_nan_and_replicates_are_mended_with_notes():
    data = Trajectories([3, 2, 2, 1, 0], [30, 19, 21, np.nan, 0])
    assert data.t[0].tolist() == [0, 2, 3]
    assert data.x[0][:, 0].tolist() == [0, 20, 30]
    assert [note.split()[0] for note in data.notes] == ["Dropped", "Time", "Averaged"]


def test_noisy_replicates_at_every_stamp_are_averaged():
    t = np.repeat(np.arange(50.0), 3)
    x = np.sin(t / 5) + 0.1 * np.random.default_rng(0).normal(size=150)
    assert np.allclose(Trajectories(t, x).x[0][:, 0], x.reshape(50, 3).mean(axis=1))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.tile(T, 2), np.tile(T, 2)), "from 7 at row 7 to 0 at row 8"),
        ((np.repeat(T, 2), np.column_stack([T, T + 3]).ravel()), "rows 0, 1.*several runs"),
        (([0, 1], [0, np.inf]), "infinite at row 1"),
        ((T, X.T), "Transpose"),
        (([0], [1]), "2 or more"),
        (([T, T], [X, X[:, :1]]), "same columns"),
        ((T, X, ["a"]), "one name a column"),
        ((T, X, ["a", "a"]), "twice"),
        ((T, X * 1j), "complex"),
        ((T, np.broadcast_to(0.0, (8, 10**6 + 1))), "1 to 1,000,000"),
    ],
)
def test_faults_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        Trajectories(*arguments)


def test_the_summary_cannot_steer_a_terminal():
    text = str(Trajectories(T, X, ["\x1b[31mred", "v"]))
    assert "\x1b" not in text
    assert "from 0 to 7, step 1" in text


def by_every_route(t, x):
    text = pd.DataFrame(x, index=pd.Index(t, name="t"), columns=["a", "b"]).to_csv()
    for data in (Trajectories(t, x), read(io.StringIO(text))):
        for copy in (data, pickle.loads(pickle.dumps(data, protocol=4))):
            assert not any(a.flags.writeable for a in (*copy.t, *copy.x, *copy.measured[0]))
            yield copy


def test_with_nothing_missing_the_measured_arrays_are_the_samples():
    for data in by_every_route(T, X):
        assert data.measured[0][0] is data.t[0] and data.measured[0][1] is data.x[0]


def test_an_incomplete_row_is_measured_but_is_no_sample():
    x = X.copy()
    x[2, 0] = x[5] = np.nan
    for data in by_every_route(T, x):
        assert data.t[0].tolist() == [0, 1, 3, 4, 6, 7]
        assert data.measured[0][0].tolist() == [0, 1, 2, 3, 4, 6, 7]
        assert np.array_equal(data.measured[0][1], np.delete(x, 5, axis=0), equal_nan=True)


def test_channels_sampled_in_turn_are_interpolated_with_a_note():
    x = [[np.nan, 1], [2, np.nan], [np.nan, 3], [6, np.nan]]
    for data in by_every_route([0.0, 1, 2, 3], x):
        assert data.x[0].tolist() == [[2, 1], [2, 2], [4, 3], [6, 3]]
        assert np.array_equal(data.measured[0][1], x, equal_nan=True)
        assert "interpolated" in data.notes[-1]


def test_parts_of_one_sample_are_joined():
    x = np.r_[X * [1, np.nan], X * [np.nan, 1]]
    for data in by_every_route(np.tile(T, 2), x):
        assert (data.x[0].tolist(), data.notes) == (X.tolist(), ())


@pytest.mark.parametrize(
    ("rate", "start", "speed", "noise"),
    [(4, 0, 0.3, 0), (4, 3, 0.3, 0.02), (4, 0, 4, 0.01), (2, 0, 1, 0), (2.5, 0, 1, 0)],
)
def test_rows_under_a_coarse_clock_are_all_kept(rate, start, speed, noise):
    t = np.arange(start, 200) / rate
    x = np.sin(speed * t) + noise * np.random.default_rng(0).normal(size=len(t))
    data = Trajectories(np.floor(t), x)
    assert np.array_equal(data.x[0][:, 0], x)
    assert np.abs(data.t[0] - t).max() <= (0 if rate == int(rate) else 0.51 / rate)


def test_replicates_are_never_taken_for_a_coarse_clock():
    for seed in range(200):
        random = np.random.default_rng(seed)
        count, copies = random.integers(8, 40), random.integers(2, 5)
        t = np.repeat(np.arange(count), copies)
        x = np.sin(t / 3) + random.choice([0.001, 0.03, 0.1]) * random.normal(size=len(t))
        assert len(Trajectories(t, x).t[0]) == count, seed


U = np.column_stack([T**2, -T])


@pytest.mark.parametrize(
    ("t", "x", "inputs", "expected", "names"),
    [
        (T, X, None, [U[:, :0]], ()),
        (T, X, U[:, 0].tolist(), [U[:, :1]], ("u0",)),
        (T, X, pd.DataFrame(U, columns=["p", "q"]), [U], ("p", "q")),
        (T, X, pd.Series(U[:, 0], name="p"), [U[:, :1]], ("p",)),
        (T[::-1], X, U, [U[::-1]], ("u0", "u1")),
        (T, np.stack([X, X]), np.stack([U, -U]), [U, -U], ("u0", "u1")),
        ([T, T[:3]], [X, X[:3]], [U, U[:3]], [U, U[:3]], ("u0", "u1")),
    ],
)
def test_inputs_are_shaped_like_states_and_survive_pickling(t, x, inputs, expected, names):
    made = Trajectories(t, x, inputs=inputs)
    for data in (made, pickle.loads(pickle.dumps(made))):
        assert (data.input_names, data.dim) == (names, 2)
        for found in (data.inputs, [u for _, u in data.signals]):
            assert [u.tolist() for u in found] == [u.tolist() for u in expected]
            assert not any(u.flags.writeable for u in found)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"inputs": U[:5]}, r"inputs has shape \(5, 2\).*8 times"),
        ({"inputs": U.T}, "Transpose inputs"),
        ({"inputs": [U, U]}, "1 run, but inputs 2"),
        ({"inputs": U * [1, np.nan]}, "'u1' has no value"),
        ({"inputs": T + np.inf}, "'u0' is infinite"),
        ({"inputs": U, "input_names": "p"}, "one name a column"),
        ({"inputs": U, "input_names": ["p", "p"]}, "'p' stands twice"),
        ({"inputs": T, "input_names": ["x1"]}, "'x1' stands twice"),
        ({"input_names": ["p"]}, "no inputs"),
    ],
)
def test_faults_of_inputs_are_named(options, message):
    with pytest.raises(InputError, match=message):
        Trajectories(T, X, **options)


def test_a_gap_in_an_input_costs_no_sample():
    with pytest.warns(SanodeWarning, match="'u0' is missing .* 1 row"):
        data = Trajectories(T, X, inputs=np.where(T == 3, np.nan, T))
    assert np.array_equal(data.x[0], X) and np.array_equal(data.inputs[0][:, 0], T)


def test_an_input_that_is_sampled_faster_invents_no_state():
    data = Trajectories(T, np.where(T[:, None] % 3, np.nan, X), inputs=U)
    assert np.array_equal(data.x[0], X[::3]) and np.array_equal(data.inputs[0], U[::3])
    assert np.array_equal(data.measured[0][1], X[::3]) and np.array_equal(data.signals[0][1], U)


@pytest.mark.parametrize("feedthrough", [0, 1])
def test_two_rows_of_one_time_are_a_step_of_an_input(feedthrough):
    t, u = np.r_[0:4, 3:8], np.r_[np.zeros(4), np.ones(5)]
    data = Trajectories(t, np.sin(t / 9) + feedthrough * u, inputs=u)
    assert np.array_equal(data.t[0], T) and np.array_equal(data.inputs[0][:, 0], T >= 3)
    assert np.array_equal(data.x[0][:, 0], np.sin(T / 9) + feedthrough * (T >= 3))
    times, signal = data.signals[0]
    assert (np.diff(times) > 0).all()
    assert np.interp([2.999, 3], times, signal[:, 0]).tolist() == [0, 1]


def test_a_coarse_clock_makes_no_steps():
    t = np.arange(200) / 2
    data = Trajectories(np.floor(t), np.sin(t / 9), inputs=np.cos(t / 9))
    np.testing.assert_allclose(data.signals[0][0], t)
