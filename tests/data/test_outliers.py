"""Spikes and dropouts about an operating point of 20. The plants are from scipy.signal."""

import numpy as np
import pytest
from scipy.signal import lsim

import sanode
from sanode import SanodeWarning, Trajectories
from sanode.data.noise import estimate_noise
from sanode.data.outliers import wild_cells
from sanode.data.outliers.driven import driven_outliers

T = np.arange(500) / 10
PLANTS = {
    "lag": ([1], [1, 1]),
    "slow": ([1], [16, 8, 1]),
    "resonant": ([4], [1, 0.4, 4]),
    "fast": ([1], [0.02, 1]),
    "direct": ([0.8, 1], [1, 1]),
}
INPUTS = {
    "steps": lambda rng: np.repeat(rng.uniform(-2, 2, 50), 10),
    "white": lambda rng: rng.uniform(-1, 1, len(T)),
    "sines": lambda rng: np.sin(np.outer(T, rng.uniform(0.2, 3, 5))).sum(axis=1),
}


def response(plant, u, rng, noise, late=0):
    acting = np.r_[np.zeros(late), u - 20][: len(T)]
    return 20 + lsim(PLANTS[plant], acting, T, interp=False)[1] + noise * rng.normal(size=len(T))


def left_out(y, u):
    data = Trajectories(T, y, inputs=u)
    found = driven_outliers(data.measured, data.signals, estimate_noise(data))
    return tuple(np.flatnonzero(cells).tolist() for (cells,) in found)


@pytest.fixture(params=[(plant, kind) for plant in PLANTS for kind in INPUTS], ids=str)
def case(request):
    (plant, kind), noise = request.param, 0.02 * (request.param_index % 4 > 0)
    rng = np.random.default_rng(request.param_index)
    u, row = 20 + INPUTS[kind](rng), int(rng.integers(50, 400))
    return u, row, lambda u, late=0: response(plant, u, rng, noise, late)


def test_dropouts_and_spikes_of_an_output_are_left_out(case):
    u, row, output = case
    assert left_out(output(u), u) == ([], [])
    for rows, value in [([row], 100), (range(row, row + 4), 0), (range(row, row + 40), -999)]:
        y = output(u)
        y[rows] = value
        outputs, inputs = left_out(y, u)
        assert set(rows) <= set(outputs) and len(outputs) <= len(rows) + 3 and not inputs


def test_an_input_to_which_nothing_responds_is_left_out(case):
    u, row, output = case
    for rows, value in [([row], 100), (range(row, row + 6), -999)]:
        recorded = u.copy()
        recorded[rows] = value
        assert left_out(output(u), recorded) == ([], [*rows])


@pytest.mark.parametrize("late", [0, 35])
def test_a_real_pulse_stays(case, late):
    u, row, output = case
    for rows, value in [([row], 100), (range(row, row + 4), 0)]:
        pulsed = u.copy()
        pulsed[rows] = value
        outputs, inputs = left_out(output(pulsed, late), pulsed)
        assert inputs == [] and (late or outputs == [])


def test_doses_and_a_saturating_actuator_keep_their_pulses():
    rng = np.random.default_rng(0)
    doses = np.where(np.arange(len(T)) % 120 == 30, 100.0, 20)
    assert left_out(response("lag", doses, rng, 0.02), doses) == ([], [])
    u = 20 + INPUTS["steps"](rng)
    u[205] = 100
    assert left_out(response("lag", np.minimum(u, 28), rng, 0.02), u) == ([], [])


def test_rows_of_zeros_in_every_column_are_left_out():
    rng = np.random.default_rng(0)
    u = 20 + INPUTS["steps"](rng)
    y = response("lag", u, rng, 0.02)
    y[203:207] = u[203:207] = 0
    assert left_out(y, u) == ([203, 204, 205, 206],) * 2


@pytest.mark.parametrize(
    ("level", "rows"),
    [(20, range(6)), (20, range(490, 500)), (20, range(5, 500, 12)), (0, range(72, 84))],
)
def test_zeros_are_found_at_the_ends_scattered_and_within_the_range(level, rows):
    x = level + np.sin(T) + 0.01 * np.random.default_rng(0).normal(size=len(T))
    x[rows] = 0
    assert np.flatnonzero(wild_cells(T, x[:, None], np.array([0.01]))).tolist() == [*rows]


@pytest.mark.parametrize(
    "x",
    [
        np.clip(3 * np.sin(3 * T), -1, 1),
        np.round(4 * np.sin(T)),
        np.exp(-(T % 20)),
        np.exp(-5 * T),
        np.sin(T) / 9 + 5 * (T % 10 < 1),
        np.sin(T) / 9 + 5 * (T > 47),
        np.maximum(np.sin(T), 0) ** 20,
    ],
    ids=["clipped", "rounded", "kicked", "transient", "square", "step", "peaks"],
)
def test_a_signal_keeps_its_own_jumps_and_plateaus(x):
    noise = estimate_noise(Trajectories(T, x))
    assert not wild_cells(T, x[:, None], noise).any()


def test_a_fit_names_the_values_and_finds_the_gain():
    rng = np.random.default_rng(0)
    u = 20 + INPUTS["steps"](rng)
    y = response("lag", u, rng, 0.01)
    y[100:104], u[255] = 0, 100
    data = Trajectories(T[:300], y[:300], ["y"], inputs=u[:300], input_names=["u"])
    with pytest.warns(SanodeWarning) as caught:
        model = sanode.fit(data, hidden=0, between="hold", dead_time=0)
    said = " ".join(str(warning.message) for warning in caught)
    assert "'y' = 0 in row 100 (t = 10) and the next 3" in said and "'u' = 100 in row 255" in said
    low, high = (model.predict([20], [0, 10], level)[-1, 0] for level in (19.5, 20.5))
    assert high - low == pytest.approx(1, abs=0.01)
