"""Which columns are states. In the inputs, ' / ' ends a line."""

import numpy as np
import pytest

_ = None
ONE_RUN = [[[0, 9, 2], [1, 7, 4], [2, 8, 3]]]


@pytest.mark.parametrize("row", ["Total,12,11,14", "both,11,12,11"])
def test_a_total_among_the_states_gets_a_note(parse, row):
    data = parse(f"t,0,1,2 / a,9,8,8 / b,2,4,3 / {row}")
    assert f"'{data.names[2]}' may only sum up" in data.notes[-1]


def test_counters_are_no_states(parse, check):
    check("t,RECORD,a,b / 0,10,9,2 / 1,11,7,4 / 2,13,8,3", "a|b", ONE_RUN)
    rows = " / ".join(f"{i / 2},{(240 + i) % 256},{i % 3}" for i in range(40))
    assert parse(f"t,pkt,x / {rows}").names == ("x",)


@pytest.mark.parametrize("settings", [2, 3])
def test_settings_beside_the_samples_are_no_columns(check, settings):
    beside = [*["Record Length,40", "Source,CH1", "Vertical Scale,0.5"][:settings], ","]
    rows = [f"{a},,{b}," for a, b in zip(beside, ["0.0,9,2", "1.0,7,4", "2.0,8,3"], strict=False)]
    tail = " / ,,,3.0,1,1," * (settings == 3)
    check(" / ".join(rows) + tail, "x4|x5", [ONE_RUN[0] + [[3, 1, 1]] * (settings == 3)])


def test_numbers_among_settings_beside_a_short_record_are_no_state(check):
    check("Setting,Value,t,a,b / gain,10,0,9,2 / offset,0.5,1,7,4 / ,,2,8,3", "a|b", ONE_RUN)


def test_a_slow_channel_is_a_state_but_a_few_marks_are_not(parse):
    rows = (f"{i},{i % 3},{i * i if i % 5 == 0 else ''},{i if i < 3 else ''}" for i in range(21))
    data = parse(" / ".join(["t,fast,slow,mark", *rows]))
    slow = data.measured[0][1][:, -1]
    assert (data.names, slow[~np.isnan(slow)].tolist()) == (
        ("fast", "slow"),
        [0, 25, 100, 225, 400],
    )


def test_stray_zero_bytes_and_labels_that_begin_with_digits(check):
    data = check("t,a,b / 0,9\0,2 / \0\x001,7,4 / 2,8,3", "a|b", ONE_RUN)
    assert data.notes == ("Skipped 3 NUL bytes, the first at line 2.",)
    for labels in (["1A", "2B", "3C"], ["1st try", "2nd try", "3rd try"], ["10.0.0.1"] * 3):
        rows = (f"{t},{label},{a},{b}" for label, (t, a, b) in zip(labels, ONE_RUN[0], strict=True))
        check(" / ".join(["t,what,a,b", *rows]), "a|b", ONE_RUN)


def test_channels_sampled_in_turn(check, measured):
    data = check("t,a,b / 0,,1 / 1,2, / 2,,3", "a|b", [[[0, _, 1], [1, 2, _], [2, _, 3]]])
    assert data.x[0].tolist() == [[2, 1], [2, 2], [2, 3]]
    check("0,,1 / 1,2, / 2,,3", "x1|x2", measured(data))
