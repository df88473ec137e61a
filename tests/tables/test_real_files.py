"""Other people's files, against what their sources say. They are not part of the project."""

from pathlib import Path

import numpy as np
import pytest

from sanode.data.period import estimate_period
from sanode.data.trajectories import Trajectories
from sanode.tables.reading import read

FOLDER = Path(__file__).resolve().parents[3] / "shared" / "data"
pytestmark = pytest.mark.skipif(not FOLDER.is_dir(), reason="../shared/data is absent")


@pytest.mark.parametrize(
    ("name", "dt", "shape", "first"),
    [
        ("vonKarman_a.dat", None, (3000, 9), [0, -0.000046, 0.000018]),
        ("hudson-bay-lynx-hare.csv", None, (21, 2), [1900, 4, 30]),
        ("blasius_C1.csv", None, (358, 5), [0.95, 0.83, 5.42]),
        ("heartpy_ppg.csv", 0.01, (2483, 1), [0, 530]),
        ("electrochemical_13.csv", 1, (10010, 1), [0, 0.15840627]),
        ("rigol_DS1102E-D.csv", None, (600, 2), [-5.9999997e-4, -1.28, 5.4]),
        ("openfoam_probes_p", None, (260, 2), [0.2508, 0.100446803534, 3.07026712666e-06]),
        ("rigol_DS2072A-1.csv", None, (1400, 2), [-3.5e-3, 0.024, 0.008]),
        ("labview_two_clocks.lvm", None, (3, 2), [0, -0.035229, 0.532608]),
        ("petab_Boehm.tsv", None, (16, 3), [0, 7.90107299873911, 4.59653334288927]),
        ("dymola_pendulum.mat", None, (501, 4), [0, 0, 33.411460876464844]),
    ],
)
def test_each_file_reads_with_no_option_but_dt(name, dt, shape, first):
    data = read(FOLDER / name, dt=dt)
    assert (len(data), data.x[0].shape) == (1, shape)
    assert np.r_[data.t[0][0], data.x[0][0, :2]].tolist() == first


@pytest.mark.parametrize(
    ("name", "step", "names"),
    [
        ("rigol_DS2072A-1.csv", 5e-6, ("CH1", "CH2")),
        ("labview_two_clocks.lvm", 1.953125e-5, ("Voltage", "Acceleration")),
        ("dymola_pendulum.mat", 0.006, tuple(f"revolute{k}.{q}" for k in "21" for q in "wa")),
    ],
)
def test_exports_have_their_true_step_and_names(name, step, names):
    data = read(FOLDER / name)
    assert (np.diff(data.t[0]), data.names) == (pytest.approx(step, rel=1e-4), names)


@pytest.mark.parametrize("columns", [[1, 2, 9], None])
def test_the_wake_settles_on_a_clean_cycle(columns):
    data = read(FOLDER / "vonKarman_a.dat", columns=columns)
    found = estimate_period(Trajectories(data.t[0][:2000], data.x[0][:2000]))
    assert (found.period, found.repeats) == (pytest.approx(5.585, abs=1e-4), "clean")


@pytest.mark.parametrize(
    ("name", "options", "period", "verdicts"),
    [
        ("heartpy_ppg.csv", {"dt": 0.01}, pytest.approx(1.018, rel=0.01), ["rough"]),
        ("hudson-bay-lynx-hare.csv", {}, pytest.approx(10, rel=0.1), ["rough"]),
        ("blasius_C1.csv", {"columns": [1, 2]}, pytest.approx(7, rel=0.1), ["rough", "poor"]),
    ],
)
def test_living_rhythms_have_their_period_but_are_not_clean(name, options, period, verdicts):
    found = estimate_period(read(FOLDER / name, **options))
    assert found.period == period
    assert found.repeats in verdicts


def test_the_chaotic_record_repeats_poorly():
    assert estimate_period(read(FOLDER / "electrochemical_13.csv", dt=1)).repeats == "poor"
