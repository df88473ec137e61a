"""Inputs and parameters in tables. In the texts, ' / ' ends a line."""

import io

import numpy as np
import pytest

from sanode.errors import InputError, SanodeWarning
from sanode.tables.reading import read

RATES = [0.5, 1, 1.5, 2]
T = np.arange(6) / 2
LONG = "t,variable,value / 0,x,1 / 0,u,5 / 1,x,3 / 1,u,7 / 2,x,2 / 2,u,6"


def file(text):
    return io.StringIO(f"{text} / ".replace(" / ", "\n"))


def table(header, rows):
    return file(" / ".join([header, *(",".join(map(str, row)) for row in rows)]))


def decays(form):
    runs = [[(t, k, np.exp(-k * t)) for t in T] for k in RATES]
    rows = [row for run in runs for row in run]
    if form == "files":
        return [table("t,k,y", run) for run in runs]
    if form == "long":
        cells = [(t, k, name, value) for t, k, y in rows for name, value in (("y", y), ("z", -y))]
        return table("t,k,variable,value", cells)
    return table("t,k,y", sorted(rows) if form == "interleaved" else rows)


@pytest.mark.parametrize("run", [None, "k"])
@pytest.mark.parametrize("form", ["stacked", "interleaved", "files", "long"])
def test_a_parameter_is_an_input_or_gets_a_note(form, run):
    data = read(decays(form), inputs=["k"], run=run)
    assert (data.input_names, data.names[0], data.dim) == (("k",), "y", 1 + (form == "long"))
    assert [u.tolist() for u in data.inputs] == [[[k]] * 6 for k in RATES]
    assert np.array_equal([x[:, 0] for x in data.x], np.exp(-np.outer(RATES, T)))
    assert "inputs=" not in str(data.notes)
    assert "inputs=['k']" in " ".join(read(decays(form), run=run).notes)


@pytest.mark.parametrize(("name", "labels"), [("run", (7, 9)), ("pond", (1, 2))])
def test_numbers_of_runs_are_no_parameter(name, labels):
    data = read(table(f"t,{name},y", [(t, k, k * t * t) for k in labels for t in T]))
    assert len(data) == 2 and "inputs=" not in str(data.notes)


def test_fractions_under_the_name_parameter_are_no_variables():
    data = read(table("t,parameter,y", [(t, k, np.exp(-k * t)) for k in RATES for t in T]))
    assert len(data) == 4 and "inputs=['parameter']" in data.notes[-1]


def test_a_grid_of_parameters_gives_a_run_for_each_point():
    points = [(a, b, c) for a in (1, 3) for b in (2, 5) for c in (0.1, 0.2)]
    rows = [(t, *point, np.exp(-sum(point) * t)) for point in points for t in T]
    data = read(table("t,a,b,c,y", rows), inputs=["a", "b", "c"])
    assert [tuple(u[0]) for u in data.inputs] == points


def test_a_switch_does_not_tear_stacked_runs_apart():
    rows = [(t, int((t > 1) == first), t * t + first) for first in (0, 1) for t in T]
    data = read(table("t,u,y", rows), inputs="u", layout="runs")
    assert [u[:, 0].tolist() for u in data.inputs] == [[1, 1, 1, 0, 0, 0], [0, 0, 0, 1, 1, 1]]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("t,u,x / 0,5,1 / 1,7,3 / 2,6,2", {"inputs": "u"}),
        ("t,u,x,z / 0,5,1,4 / 1,7,3,2 / 2,6,2,9", {"inputs": 1, "columns": "x"}),
        ("u,x / 5,1 / 7,3 / 6,2", {"inputs": ["0"], "dt": 1}),
        ("t,x,t,u / 0,1,0,5 / 1,3,1,7 / 2,2,2,6", {"inputs": "u"}),
        ("t,x,t,u / 0,1,0,5 / 1,3,1,7 / 2,2,2,6", {"inputs": "u", "columns": "x"}),
        ("t,0,1,2 / u,5,7,6 / x,1,3,2", {"inputs": "u"}),
        (LONG, {"inputs": "u"}),
        (LONG, {"inputs": "u", "columns": "x"}),
    ],
)
def test_an_input_in_every_shape_of_one_run(text, options):
    data = read(file(text), **options)
    assert (len(data), data.names, data.input_names) == (1, ("x",), ("u",))
    assert np.column_stack([*data.t, *data.x, *data.inputs]).tolist() == [
        [0, 1, 5],
        [1, 3, 7],
        [2, 2, 6],
    ]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("t,u,x,t,u,x / 0,5,1,0,5,2 / 1,7,3,1,7,4", {"inputs": "u"}),
        ("t,u,x,t,u,x / 0,5,1,0,5,2 / 1,7,3,1,7,4", {"inputs": 1}),
        ("t,u,x,t,v,y / 0,5,1,0,5,2 / 1,7,3,1,7,4", {"inputs": "u", "layout": "runs"}),
        ("t,u,x run 1,x run 2 / 0,5,1,2 / 1,7,3,4", {"inputs": "u"}),
        ("t,u,x,y / 0,5,1,2 / 1,7,3,4", {"inputs": "u", "layout": "runs"}),
    ],
)
def test_an_input_of_runs_side_by_side(text, options):
    data = read(file(text), **options)
    assert (data.names, data.input_names) == (("x",), ("u",))
    assert np.array_equal(data.x, [[[1], [3]], [[2], [4]]])
    assert np.array_equal(data.inputs, [[[5], [7]]] * 2)


@pytest.mark.parametrize("name", ["time", "step", "index", "run", "u"])
@pytest.mark.parametrize("rate", [0, 1])
def test_an_input_takes_no_other_role(name, rate):
    rows = [(i * rate, i / 2, i * i % 7) for i in range(12)]
    data = read(table(f"{name},s,x", rows), inputs=name)
    assert (data.time_name, data.names, data.input_names) == ("s", ("x",), (name,))
    assert data.inputs[0][:, 0].tolist() == [row[0] for row in rows]


def test_rows_with_only_an_input_are_signals_but_no_samples():
    data = read(file("t,u,x / 0,5,1 / 1,7, / 2,6, / 3,8, / 4,9,2"), inputs="u")
    assert (data.t[0].tolist(), data.inputs[0].tolist()) == ([0, 4], [[5], [9]])
    assert np.column_stack(data.signals[0]).tolist() == [[0, 5], [1, 7], [2, 6], [3, 8], [4, 9]]


def test_a_gap_in_an_input_is_filled_with_a_warning_at_the_callers_line():
    with pytest.warns(SanodeWarning, match="'u' is missing") as caught:
        data = read(file("t,u,x / 0,5,1 / 1,,3 / 2,6,2"), inputs="u")
    assert (data.inputs[0].tolist(), caught[0].filename) == ([[5], [5.5], [6]], __file__)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("t,u,x / 0,5,1 / 1,7,3", {"columns": ["x", "u"]}, "--columns.*--inputs"),
        ("t,u,x / 0,5,1 / 1,7,3", {"time": "u"}, "--time.*--inputs"),
        ("t,uu,x / 0,5,1 / 1,7,3", {}, "--inputs.*no such column"),
        ("t,u,x / 0,on,1 / 1,off,3", {}, "'u', 'on' is not a number"),
        ("t,u,x / 0,,1 / 1,,3 / 2,,2", {}, "'u' has no value"),
        ("t,u / 0,5 / 1,7", {}, "left for the states"),
        ("t,x,u,t,x / 0,1,5,0,2 / 1,3,7,1,4", {}, "run '2'.*'u' has no value"),
        ("t,x,t,u / 0,1,0,5 / 1,3,1,7", {"layout": "runs"}, "belongs to no run"),
        (LONG, {"columns": ["x", "u"]}, "--columns.*--inputs"),
        (LONG.replace(",u,", ",w,"), {}, "--inputs.*no such column"),
        ("t,variable,value,u / 0,a,1,5 / 0,b,2,6 / 1,a,3,7 / 1,b,4,7", {}, "both 5 and 6"),
    ],
)
def test_a_faulty_input_is_named(text, options, message):
    with pytest.raises(InputError, match=message):
        read(file(text), inputs="u", **options)
