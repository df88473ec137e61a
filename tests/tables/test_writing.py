import csv

import numpy as np
import pytest

from sanode.errors import InputError
from sanode.tables import writing
from sanode.tables.reading import read
from sanode.tables.writing import write_table

T = np.arange(20) / 3
X = np.random.default_rng(0).normal(size=(2, 20, 2)) * [1e-300, 1e17]


def test_runs_come_back_bit_for_bit(tmp_path):
    write_table(tmp_path / "out.csv", [T, T[:7]], [X[0], X[1, :7]], ["a", "b"], "phase")
    data = read(tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text().startswith("phase,run,a,b\n")
    assert [t.tolist() for t in data.t] == [T.tolist(), T[:7].tolist()]
    assert [x.tolist() for x in data.x] == [X[0].tolist(), X[1, :7].tolist()]


@pytest.mark.parametrize(
    "name", ["=1+1", "+a", "-b", "@SUM(A1)", "a;=1", "'=x", '"=x', "#n", "a,b"]
)
def test_a_name_never_starts_a_formula_and_reads_back(tmp_path, name):
    path = tmp_path / "out.csv"
    write_table(path, T, X[0], [name, "y"], f"{name} time")
    for delimiter in ",;":
        header = next(csv.reader(path.read_text().splitlines(), delimiter=delimiter))
        assert not any(cell.startswith(tuple("=+-@")) for cell in header)
    data = read(path)
    assert (data.time_name, data.names) == (f"{name} time", (name, "y"))


def test_a_dash_is_standard_output(capsys):
    write_table("-", [0, 0.1], [1, 2], ["x"])
    assert capsys.readouterr().out == "t,x\n0.0,1.0\n0.1,2.0\n"


def test_too_many_rows_leave_the_old_file_alone(tmp_path, monkeypatch):
    monkeypatch.setattr(writing, "MAX_OUTPUT_ROWS", 10)
    (tmp_path / "out.csv").write_text("old")
    with pytest.raises(InputError, match="limit of 10"):
        write_table(tmp_path / "out.csv", T, X[0], None)
    assert (tmp_path / "out.csv").read_text() == "old"
