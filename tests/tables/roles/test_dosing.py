"""Tables in the convention of NONMEM. In the inputs, ' / ' ends a line."""

import numpy as np
import pytest

from sanode.errors import InputError

_ = None
ROWS = [(7, 0, 20, 0), (7, 2, 0, 6), (7, 5, 20, 0), (7, 6, 0, 9), (3, 0, 10, 0), (3, 1, 0, 4)]
ROWS += [(3, 3, 0, 2), (3, 8, 0, 0)]
OBSERVED = [[[2, 6], [6, 9]], [[1, 4], [3, 2], [8, 0]]]


def signals(data):
    return [np.column_stack(pair).tolist() for pair in data.signals]


@pytest.mark.parametrize("none", ["0", ".", ""])
@pytest.mark.parametrize(
    "header",
    ["ID,TIME,AMT,DV,EVID", "#ID,TIME,AMT,DV,MDV", "id,time,amt,dv", "subject,t,dose,conc"],
)
def test_the_value_in_a_doses_row_is_missing(check, header, none):
    names = header.split(",")
    rows = [[i, t, amt or none, none if amt else dv, int(amt > 0)] for i, t, amt, dv in ROWS]
    text = " / ".join([header, *(",".join(map(str, row[: len(names)])) for row in rows)])
    notes = " ".join(check(text, names[3], OBSERVED).notes)
    assert "--inputs" in notes and ("as missing in 3 rows" in notes) == (none == "0")
    doses = [[[t, amt] for i, t, amt, _ in ROWS if i == subject] for subject in (7, 3)]
    assert signals(check(text, names[3], OBSERVED, inputs=names[2])) == doses


@pytest.mark.parametrize("order", [1, -1])
def test_an_observation_at_the_time_of_a_dose_changes_neither(check, order):
    both = " / ".join(["1,4,0,3,70,0", "1,4,50,0,70,1", "1,4,5,0,70,1"][::order])
    text = f"ID,TIME,AMT,DV,WT,EVID / 1,0,50,0,70,1 / 1,1,0,8,70,0 / {both} / 1,5,0,9,70,0"
    data = check(text, "DV", [[[1, 8], [4, 3], [5, 9]]], inputs="AMT")
    assert signals(data) == [[[0, 50], [1, 0], [4, 55], [5, 0]]]


@pytest.mark.parametrize(
    ("column", "labels", "names"),
    [
        ("CMT", "1 2 3", "CMT 2|CMT 3"),
        ("DVID", ". 1 2", "DVID 1|DVID 2"),
        ("cmt", "gut a b", "a|b"),
        ("analyte", ". a b", "a|b"),
    ],
)
def test_each_observed_compartment_is_a_state(check, column, labels, names):
    dose, a, b = labels.split()
    rows = [f"0,9,0,1,{dose}", f"0,0,5,0,{b}", f"1,0,4,0,{a}", f"2,0,3,0,{a}", f"2,0,6,0,{b}"]
    text = " / ".join([f"ID,TIME,AMT,DV,MDV,{column}", *(f"{i},{r}" for i in "12" for r in rows)])
    runs = [[[0, _, 5], [1, 4, _], [2, 3, 6]]] * 2
    data = check(text, names, runs, inputs="AMT", columns=names.split("|"))
    assert signals(data) == [[[0, 9], [1, 0], [2, 0]]] * 2


def test_a_reset_begins_a_run(check):
    text = "ID,TIME,AMT,DV,EVID / 1,0,9,0,1 / 1,1,0,5,0 / 1,2,0,3,0"
    text += " / 1,0,4,0,4 / 1,1,0,2,0 / 1,3,0,1,0"
    data = check(text, "DV", [[[1, 5], [2, 3]], [[1, 2], [3, 1]]], inputs="AMT")
    assert [run[0] for run in signals(data)] == [[0, 9], [0, 4]]


def test_a_dose_in_every_row_is_a_parameter_and_zeros_stay(check):
    text = "subject,t,dose,conc / 1,0,4,0 / 1,1,4,3 / 2,0,0,0 / 2,1,0,1"
    data = check(text, "conc", [[[0, 0], [1, 3]], [[0, 0], [1, 1]]], inputs="dose")
    assert signals(data) == [[[0, 4], [1, 4]], [[0, 0], [1, 0]]]


@pytest.mark.parametrize("item", ["ADDL", "SS", "RATE"])
def test_doses_that_are_only_implied_are_refused(parse, item):
    with pytest.raises(InputError, match=item):
        parse(f"ID,TIME,AMT,DV,{item} / 1,0,9,0,1 / 1,1,0,5,0 / 1,2,0,3,0", inputs="AMT")


def test_a_dose_that_is_held_is_an_ordinary_signal(check):
    check("t,dose,y / 0,0,1 / 1,5,0 / 2,5,3", "dose|y", [[[0, 0, 1], [1, 5, 0], [2, 5, 3]]])
