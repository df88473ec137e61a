"""A field of terms that becomes a cycle model keeps its terms."""

import numpy as np
import pytest

import sanode
from sanode.strategies.data_checks import trainable
from sanode.strategies.floquet.fit import as_cycle

# r' = r(1 − r²)/4 and θ' = 1, so the unit circle has the multiplier exp(−π).
HOPF = [
    {"x": 0.25, "y": -1, "x*(x**2 + y**2)": -0.25},
    {"x": 1, "y": 0.25, "y*(x**2 + y**2)": -0.25},
]


def radius(start, t):
    return (1 + (start**-2 - 1) * np.exp(-t / 2)) ** -0.5


@pytest.fixture
def data():
    t = np.linspace(0, 40, 401)
    return trainable(sanode.Trajectories(t, radius(0.5, t)[:, None] * np.c_[np.cos(t), np.sin(t)]))


@pytest.fixture
def cycle(write, make, data):
    return as_cycle(make(write(HOPF, "xy"), covariance=1e-6 * np.eye(6)), data, None)


@pytest.mark.filterwarnings("ignore::sanode.SanodeWarning")
def test_it_is_the_law_even_far_away_and_after_saving(cycle, tmp_path):
    cycle.save(tmp_path / "cycle")
    model, t = sanode.load(tmp_path / "cycle"), np.linspace(0, 2, 5)
    assert model.equations()["x0"] == "0.25*x0 - x1 - 0.25*x0*(x0**2 + x1**2)"
    assert model.equations().standard_errors["x1"]["x0"] == pytest.approx(1e-3)
    assert np.hypot(*model.predict([200, 0], t).T) == pytest.approx(radius(200.0, t), rel=1e-9)
    assert model.period == pytest.approx(2 * np.pi, rel=1e-9) and model.report.success
    assert model.report.multipliers == pytest.approx([np.exp(-np.pi)], rel=1e-7)


def test_it_is_measured_and_drawn(cycle, data):
    orbit = sanode.find_orbit(cycle, backend="scipy")
    assert orbit.period == pytest.approx(2 * np.pi, rel=1e-8)
    assert sanode.analysis.oscillation(cycle) == 0
    assert "cycle" in str(sanode.analysis.guarantees(cycle))
    texts = [text.get_text() for text in sanode.plots.page(cycle, data).findobj() if is_text(text)]
    assert any("0.25*x0 - x1" in text for text in texts)


def is_text(artist):
    return hasattr(artist, "get_text")


def test_a_law_without_that_cycle_makes_none(write, make, data):
    assert as_cycle(make(write([{"x": -0.1, "y": -1}, {"x": 1}], "xy")), data, None) is None
    shown = make(write(HOPF, "xy"), write([{"x": 2}, {"y": 2}], "xy"))
    assert as_cycle(shown, data, None) is None
