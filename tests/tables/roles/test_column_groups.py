"""Runs and channels side by side. In the inputs, ' / ' ends a line."""

import pytest

_ = None
CHANNELS = [[[0, 1, 2], [1, 3, _], [2, 2, 5], [4, _, 3]]]
TWO_RUNS = [[[0, 1], [1, 3], [2, 2]], [[0, 2], [2, 5]]]
ONE_RUN = [[[0, 9, 2], [1, 7, 4], [2, 8, 3]]]


@pytest.mark.parametrize(
    "header",
    [
        "Time (s) Run #1,a,Time (s) Run #2,b",
        "t,a,t,b",
        "X_Value,a,X_Value,b,Comment",
        "time_a,a,time_b,b",
        "t1,a,t2,b",
        "Time,a,Time.1,b",
        "t,a,t2,b",
        "ta,a,tb,b",
        "day a,a,day b,b",
    ],
)
def test_channels_side_by_side_keep_their_own_times(check, header):
    check(f"{header} / 0,1,0,2 / 1,3,2,5 / 2,2,4,3", "a|b", CHANNELS)


@pytest.mark.parametrize(
    "text",
    [
        "a,t,b,t / 1,0,2,0 / 3,1,5,2 / 2,2,3,4",
        "t_a,t_b,a,b / 0,0,1,2 / 1,2,3,5 / 2,4,2,3",
        "t (s),a,t (ms),b / 0,1,0,2 / 1,3,2000,5 / 2,2,4000,3",
        "t,a / 0,1 / 1,3 / 2,2 / t,b / 0,2 / 2,5 / 4,3",
        "# t a / 0 1 / 1 3 / 2 2 /  / # t b / 0 2 / 2 5 / 4 3",
        "t,variable,value / 0,a,1 / 1,a,3 / 2,a,2 / 0,b,2 / 2,b,5 / 4,b,3",
        "t,a,b / 0,1, / 0,,2 / 1,3, / 2,2, / 2,,5 / 4,,3",
    ],
)
def test_channels_with_their_own_times_in_other_arrangements(check, text):
    check(text, "a|b", CHANNELS)


@pytest.mark.parametrize(
    "header",
    [
        "Time (s) Run #1,pos Run #1,Time (s) Run #2,pos Run #2",
        "Run 1: Time (s),Run 1: pos,Latest: Time (s),Latest: pos",
        "t,pos,t,pos",
        "t,pos,t.1,pos.1",
        "t_1,pos_1,t_2,pos_2",
        "time A,pos A,time B,pos B",
        "First,,Second, / t,pos,t,pos",
    ],
)
def test_one_quantity_in_several_groups_is_several_runs(check, header):
    for options in ({}, {"columns": ["pos"]}):
        check(f"{header} / 0,1,0,2 / 1,3,2,5 / 2,2,,", "pos", TWO_RUNS, **options)
    check(f"{header} / 0,2,0,1 / 2,5,1,3 / ,,2,2", "pos", TWO_RUNS[::-1])


def test_a_shorter_group_may_be_padded_with_zeros(check):
    check("t,x,t,x / 0,1,0,2 / 1,3,2,5 / 2,2,0,0", "x", TWO_RUNS)


def test_titles_over_repeated_names_may_number_runs(check):
    rows = "0,9,2,1,1 / 1,7,4,2,3 / 2,8,3,1,2"
    second = [[0, 1, 1], [1, 2, 3], [2, 1, 2]]
    check(f",Trial 1,,Trial 2, / t,a,b,a,b / {rows}", "a|b", [*ONE_RUN, second])


def test_runs_on_one_clock_and_groups_chosen_by_their_columns(check):
    check("t,x run 1,x run 2 / 0,1,2 / 1,3, / 2,2,5", "x", TWO_RUNS)
    check(
        "t,u,v / 0,1,2 / 1,3,4 / 2,2,5", "u", [TWO_RUNS[0], [[0, 2], [1, 4], [2, 5]]], layout="runs"
    )
    check("t,a,t,b / 0,1,0,2 / 1,3,2,5 / 2,2,,", "b", TWO_RUNS[1:], columns="b")
    check("t,x,t,x / 0,1,0,2 / 1,3,2,5 / 2,2,4,3", "x|x_2", CHANNELS, layout="channels")


@pytest.mark.parametrize("header", ["t (s),a,t (ms),b", "time,a,wall time,b", "t_s,a,t_ms,b"])
def test_a_second_measure_of_one_time_makes_no_groups(check, header):
    check(f"{header} / 0,9,0,2 / 1,7,1000,4 / 2,8,2000,3", "a|b", ONE_RUN)


def test_clocks_in_doubt_that_keep_pace_are_one_time_with_a_note(check):
    data = check("sim time,a,wall time,b / 0,9,0,2 / 1,7,3,4 / 2,8,6,3", "a|b", ONE_RUN)
    assert "--layout" in data.notes[0]


@pytest.mark.parametrize("tags", [("wt", "ko", "wt s"), ("low", "high", "10 s pulse")])
def test_a_groups_name_may_share_a_word_with_the_unit(check, tags):
    header = ",".join(f"t (s) {tag},y {tag}" for tag in tags)
    runs = [[[0, 1], [1, 3]], [[0, 2], [1, 5]], [[0, 4], [1, 6]]]
    check(f"{header} / 0,1,0,2,0,4 / 1,3,1,5,1,6", "y", runs)
