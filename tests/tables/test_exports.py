"""The shapes that instruments and solvers give their tables. In the inputs, ' / ' ends a line."""

import io

import numpy as np
import pytest

from sanode.errors import InputError
from sanode.tables.reading import read

_ = None


def parse(text, **options):
    return read(io.BytesIO(f"{text} / ".replace(" / ", "\n").encode()), **options)


def measured(data):
    """Each run as rows of time and states, with None for a cell that was not measured."""
    runs = [np.round(np.column_stack(pair), 12).tolist() for pair in data.measured]
    return [[[_ if np.isnan(v) else v for v in row] for row in run] for run in runs]


def check(text, names, runs, **options):
    data = parse(text, **options)
    assert (data.names, measured(data)) == (tuple(names.split("|")), runs)
    return data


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
def test_channels_side_by_side_keep_their_own_times(header):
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
def test_channels_with_their_own_times_in_other_arrangements(text):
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
def test_one_quantity_in_several_groups_is_several_runs(header):
    for options in ({}, {"columns": ["pos"]}):
        check(f"{header} / 0,1,0,2 / 1,3,2,5 / 2,2,,", "pos", TWO_RUNS, **options)
    check(f"{header} / 0,2,0,1 / 2,5,1,3 / ,,2,2", "pos", TWO_RUNS[::-1])


def test_a_shorter_group_may_be_padded_with_zeros():
    check("t,x,t,x / 0,1,0,2 / 1,3,2,5 / 2,2,0,0", "x", TWO_RUNS)


def test_titles_over_repeated_names_may_number_runs():
    rows = "0,9,2,1,1 / 1,7,4,2,3 / 2,8,3,1,2"
    second = [[0, 1, 1], [1, 2, 3], [2, 1, 2]]
    check(f",Trial 1,,Trial 2, / t,a,b,a,b / {rows}", "a|b", [*ONE_RUN, second])


def test_runs_on_one_clock_and_groups_chosen_by_their_columns():
    check("t,x run 1,x run 2 / 0,1,2 / 1,3, / 2,2,5", "x", TWO_RUNS)
    check(
        "t,u,v / 0,1,2 / 1,3,4 / 2,2,5", "u", [TWO_RUNS[0], [[0, 2], [1, 4], [2, 5]]], layout="runs"
    )
    check("t,a,t,b / 0,1,0,2 / 1,3,2,5 / 2,2,,", "b", TWO_RUNS[1:], columns="b")
    check("t,x,t,x / 0,1,0,2 / 1,3,2,5 / 2,2,4,3", "x|x_2", CHANNELS, layout="channels")


@pytest.mark.parametrize("header", ["t (s),a,t (ms),b", "time,a,wall time,b", "t_s,a,t_ms,b"])
def test_a_second_measure_of_one_time_makes_no_groups(header):
    check(f"{header} / 0,9,0,2 / 1,7,1000,4 / 2,8,2000,3", "a|b", ONE_RUN)


@pytest.mark.parametrize(
    ("text", "start", "step"),
    [
        ("X,CH1,Start,Increment, / Sequence,Volt,-1.0e-03,2.0e-06,"
         " / 0,1, / 1,5, / 2,2,", -1e-3, 2e-6),
        ("X,CH1,Start,Increment / Sequence,Volt,1,0.5 / 22,1 / 23,5 / 24,2", 12, 0.5),
        ("Sample rate: 2 kHz / n,CH1 / 0,1 / 1,5 / 2,2", 0, 5e-4),
        ("# Sampling interval = 4 ms / CH1 / 1 / 5 / 2", 0, 4e-3),
        ('"Sampling Frequency (Hz)=",500, / Sample,CH1 / 0,1 / 1,5 / 2,2', 0, 2e-3),
        ("# dt = 0.01, x0 = 3 / step,CH1 / 0,1 / 10,5 / 20,2", 0, 0.1),
        ("# dt = 0.01 / t,CH1 / 0,1 / 1,5 / 2,2", 0, 1),
        ("Time Step,CH1,flow-time / 1,1,0.5 / 2,5,1 / 3,2,1.5", 0.5, 0.5),
        ("t,time_s,CH1 / 0,0.5,1 / 1,1,5 / 2,1.5,2", 0.5, 0.5),
        ("Time interval:,2.00uS / index,CH1 / 1,1 / 2,5 / 3,2", 2e-6, 2e-6),
        ("timestep,tau,CH1 / 100,0.5,1 / 200,1,5 / 300,1.5,2", 0.5, 0.5),
        ("Samples\t3\t / X0\t2,0E+0\t / Delta_X\t2,5E-1\t / ***End_of_Header***\t\t"
         " / X_Value\tCH1\tComment / \t1,0 / \t5,0 / \t2,0", 2, 0.25),
        ("Samples\t3\t / Delta_X\t1\t / X_Value\tCH1\tComment / 0\t1 / 0.5\t5 / 1\t2", 0, 0.5),
    ],
)  # fmt: skip
def test_physical_time_beats_a_counter(text, start, step):
    check(text, "CH1", [[[round(start + k * step, 12), x] for k, x in enumerate([1, 5, 2])]])


def test_a_solvers_uneven_time_beats_its_counter_and_its_step():
    data = parse("cycle,dt,sim_t,E / 0,0.1,0,9 / 1,0.2,0.1,7 / 2,0.3,0.3,8 / 3,0.4,0.6,5")
    assert (data.time_name, data.names) == ("sim_t", ("dt", "E"))


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ('"lift-rfile" / "Time Step" "lift etc.." / ("Time Step" "flow-time" "lift" "drag")'
         " / 1 0 9 2 / 2 1 7 4 / 3 2 8 3", "lift|drag"),
        ('VARIABLES = "t", "a b", "c" / ZONE T="one" / 0 9 2 / 1 7 4 / 2 8 3', "a b|c"),
        ("t, lift force, drag / 0 9 2 / 1 7 4 / 2 8 3", "lift force|drag"),
        ("% Time (s)   T (K), Point: (0, 1)   p (Pa) / 0 9 2 / 1 7 4 / 2 8 3",
         "T (K), Point: (0, 1)|p (Pa)"),
        ("flow time lift coef drag coef /       0.0       9.0       2.0"
         " /       1.0       7.0       4.0 /       2.0       8.0       3.0", "lift coef|drag coef"),
        ("flow time lift coef drag coef / 0.0       9.0       2.0"
         " / 1.0       7.0       4.0 / 2.0       8.0       3.0", "lift coef|drag coef"),
        ("     t  a  b / 0  0.0  9  2 / 1  1.0  7  4 / 2  2.0  8  3", "a|b"),
        ("t\tv(a, b)\ti (mA) / 0 9 2 / 1 7 4 / 2 8 3", "v(a, b)|i (mA)"),
        ("t,v(a,b),m[1,2] / 0,9,2 / 1,7,4 / 2,8,3", "v(a,b)|m[1,2]"),
        ("t,T, K,p, Pa / 0,9,2 / 1,7,4 / 2,8,3", "T, K|p, Pa"),
        ("t a b / (s) (m) (m) / 0 9 2 / 1 7 4 / 2 8 3", "a|b"),
        ("#! FIELDS time a b / #! SET max_a pi / 0 9 2 / 1 7 4 / 2 8 3", "a|b"),
        ("# 1:time 2:x pos 3:y pos / 0 9 2 / 1 7 4 / 2 8 3", "2:x pos|3:y pos"),
        ("t,340nm,2nd / 0,9,2 / 1,7,4 / 2,8,3", "340nm|2nd"),
    ],
)  # fmt: skip
def test_names_are_matched_to_their_columns(text, names):
    check(text, names, ONE_RUN)


@pytest.mark.parametrize("header", ["flow time lift force drag", "time force", "# flow time a b c"])
def test_names_that_cannot_be_matched_are_reported(header):
    data = check(f"{header} / 0 9 2 / 1 7 4 / 2 8 3", "x1|x2", ONE_RUN)
    assert "line 1 could not be matched to the 3 columns" in data.notes[0]


LONG = "0,prey,9 / 0,predator,2 / 1,prey,7 / 1,predator,4 / 2,prey,8 / 2,predator,3"


@pytest.mark.parametrize(
    "text",
    [
        f"time,variable,value / {LONG}",
        f"year,species,biomass / {LONG}",
        f"t,name,value / {LONG}",
        "value,key,t / 7,prey,1 / 3,predator,2 / 9,prey,0 / 2,predator,0 / 8,prey,2 / 4,predator,1",
        "t,analyte,value,sd,unit / "
        + " / ".join(f"{r},0.{i},g" for i, r in enumerate(LONG.split(" / "))),
    ],
)
def test_a_long_table_is_one_run_of_several_states(text):
    check(text, "prey|predator", ONE_RUN)
    check(text, "predator", [[[0, 2], [1, 4], [2, 3]]], columns="predator")


@pytest.mark.parametrize("column", ["run", "subject", "pond"])
def test_a_long_table_may_hold_runs(column):
    rows = " / ".join(f"{pond},{row}" for row in LONG.split(" / ") for pond in ("north", "south"))
    check(f"{column},time,variable,value / {rows}", "prey|predator", ONE_RUN * 2)


def test_a_variable_that_is_spelled_in_two_ways_is_refused():
    with pytest.raises(InputError, match="'Prey' and 'prey' may be one variable"):
        parse(f"t,variable,value / {LONG.replace('prey', 'Prey', 1)}")
    check(f"t,variable,value / {LONG.replace('predator', 'PREY')}", "prey|PREY", ONE_RUN)


@pytest.mark.parametrize("header", ["t,name,y / ", "t,what,value / ", ""])
def test_labels_in_doubt_are_runs_with_a_note_on_the_other_reading(header):
    data = parse(header + LONG)
    assert measured(data) == [[[0, 9], [1, 7], [2, 8]], [[0, 2], [1, 4], [2, 3]]]
    assert "(--layout) as 'long'" in " ".join(data.notes)
    check(header + LONG, "prey|predator", ONE_RUN, layout="long")


def test_clocks_in_doubt_that_keep_pace_are_one_time_with_a_note():
    data = check("sim time,a,wall time,b / 0,9,0,2 / 1,7,3,4 / 2,8,6,3", "a|b", ONE_RUN)
    assert "--layout" in data.notes[0]


@pytest.mark.parametrize("top", ["", "# dt = 1 / "])
@pytest.mark.parametrize("rate", [0.5, 1, -2])
def test_a_linear_state_beside_a_count_of_steps_is_kept(top, rate):
    rows = [[i, 5 + rate * i, i * i % 7] for i in range(12)]
    text = " / ".join([f"{top}step,x,y", *(",".join(map(str, row)) for row in rows)])
    assert ("--time" in " ".join(check(text, "x|y", [rows]).notes)) == (rate > 0)


@pytest.mark.parametrize("row", ["Total,12,11,14", "both,11,12,11"])
def test_a_total_among_the_states_gets_a_note(row):
    data = parse(f"t,0,1,2 / a,9,8,8 / b,2,4,3 / {row}")
    assert f"'{data.names[2]}' may only sum up" in data.notes[-1]


def test_labels_of_subjects_are_still_runs():
    runs = [[[0, 9], [1, 7], [2, 8]], [[0, 2], [1, 4], [2, 3]]]
    check(f"t,mouse,value / {LONG}", "value", runs)
    check(f"t,variable,value / {LONG}", "value", runs, run="variable")
    check(f"t,g,value / {LONG}".replace("prey", "A").replace("predator", "B"), "value", runs)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("t,0,1,2 / a,9,7,8 / b,2,4,3", {}),
        ("Trial 4 / a;9,0;7;8 / Time (s);0;1;2 / b;2;4;3", {}),
        ("Year,unit,0,1,2 / a,kg,9,7,8 / b,kg,2,4,3", {}),
        ("species,Day 0,Day 1,Day 2 / a,9,7,8 / b,2,4,3", {}),
        ("gene,0h,1h,2h / a,9,7,8 / b,2,4,3", {}),
        ("a 9 7 8 / b 2 4 3", {"dt": 1}),
        (",0,1,2 / a,9,7,8 / b,2,4,3", {"layout": "transposed"}),
    ],
)
def test_a_transposed_table_is_turned_with_a_note(text, options):
    assert "transposed" in check(text, "a|b", ONE_RUN, **options).notes[0]


def test_a_gap_in_a_transposed_tables_first_sample_costs_no_other_value():
    check("t,0,1,2 / a,,7,8 / b,2,4,3", "a|b", [[[0, _, 2], *ONE_RUN[0][1:]]])


def test_a_transposed_table_may_have_more_variables_than_times():
    x = np.random.default_rng(1).normal(size=(8, 5))
    rows = (",".join([f"g{k}", *map(repr, row)]) for k, row in enumerate(x.tolist()))
    data = parse(" / ".join(["gene,0,2,4,8,12", *rows]))
    assert data.t[0].tolist() == [0, 2, 4, 8, 12] and np.array_equal(data.x[0], x.T)


@pytest.mark.parametrize("count", [6, 300, 20_000])
def test_numbers_with_one_variable_a_row(count):
    t = np.arange(count) / 8
    rows = np.array([t, np.cos(t), np.sin(t)])
    text = " / ".join(",".join(map(repr, row)) for row in rows.tolist())
    for data in (parse(text), read(rows)):
        assert np.array_equal(np.column_stack([*data.t, *data.x]), rows.T)


@pytest.mark.parametrize(
    ("header", "cells", "steps"),
    [
        ("time", "105955 110000 110005", [5, 5]),
        ("time", "095959.5 100000.0 100000.5", [0.5, 0.5]),
        ("time", "235950 235955 000000 000005", [5, 5, 5]),
        ("date", "240130 240131 240201", [86400, 86400]),
        ("month", "202311 202312 202401", [30 * 86400, 31 * 86400]),
        ("stamp", "202401312350 202402010000 202402010010", [600, 600]),
        ("time", "2024013122 2024013123 2024020100", [3600, 3600]),
        ("day", "2023364 2023365 2024001", [86400, 86400]),
        ("date,time", "20240131,235955 20240201,0 20240201,5", [5, 5]),
        ("year,month,day", "2024,2,28 2024,2,29 2024,3,1", [86400, 86400]),
        ("YY,MM,DD,hh,mm", "23,12,31,23,50 24,1,1,0,0 24,1,1,0,10", [600, 600]),
        ("Year,Day,HHMM", "2020,100,2330 2020,100,2400 2020,101,30", [1800, 1800]),
        ("YYYYMMDD,HH", "20200131,23 20200131,24 20200201,2", [3600, 7200]),
        ("date,hour", "2020-01-31,20 2020-01-31,23 2020-02-01,1", [10800, 7200]),
        ("date,time", "2020-01-31,2300 2020-01-31,2345 2020-02-01,0015", [2700, 1800]),
        ("Year,Month", "2023,Nov 2023,Dec 2024,Jan", [30 * 86400, 31 * 86400]),
        ("time (hhmm)", "0950 1000 1005", [600, 300]),
        ("time (mm:ss)", "0:00 0:30 1:00", [30, 30]),
        ("time", "20240101105959750 20240101110000000 20240101110000250", [0.25, 0.25]),
        ("h,min,s", "10,59,58 10,59,59.5 11,0,1", [1.5, 1.5]),
        ("sec,nanosec", "7,500000000 7,750000000 8,0", [0.25, 0.25]),
        ("time", "105900 105950 106000 106050", [50, 50, 50]),
        ("time", "100000 100100 100200 100300", [100, 100, 100]),
        ("time", "0 10 20 30 40 50 100 150 200", [10] * 5 + [50] * 3),
    ],
)
def test_packed_and_split_times(header, cells, steps):
    data = parse(
        " / ".join([f"{header},x", *(f"{c},{i % 2}" for i, c in enumerate(cells.split()))])
    )
    assert (np.diff(data.t[0]).tolist(), data.names) == (steps, ("x",))


@pytest.mark.parametrize(
    ("cells", "time_format", "step"),
    [
        ("1050 1055 1100 1105", "%H%M", 300),
        ("1050 1055 1100 1105", "%M%S", 5),
        ("23-12-30 23-12-31 24-01-01", "%y-%m-%d", 86400),
        ("130124 140124 150124", "%d%m%y", 86400),
        ("080000 090000 100000", "%H%M%S", 3600),
        ("95959500 95959750 100000000 100000250", "%H%M%S%f", 0.25),
        ("0130 0131 0201 0202", "%m%d", 86400),
        ("1.40 1.50 2.00 2.10", "%M.%S", 10),
        ("2023.12 2024.01 2024.02", "%Y.%m", 31 * 86400),
        ("59:00 59:30 60:00", "%M:%S", 30),
    ],
)
def test_a_time_in_doubt_is_refused_until_its_format_is_given(cells, time_format, step):
    text = " / ".join(["date,x", *(f"{cell},{i % 2}" for i, cell in enumerate(cells.split()))])
    with pytest.raises(InputError, match="--time-format"):
        parse(text)
    assert set(np.diff(parse(text, time_format=time_format).t[0])) == {step}


def test_unnamed_year_month_and_day_are_one_time():
    check("2024 2 28 1 / 2024 2 29 3 / 2024 3 1 2", "x3", [[[0, 1], [86400, 3], [172800, 2]]])


def test_a_format_can_also_say_that_times_are_numbers_or_minutes():
    assert parse("t,x / 105955,1 / 110000,0 / 110005,1", time_format="number").t[0][1] == 110000
    assert parse("t,x / 00:58,1 / 01:02,0", time_format="%M:%S").t[0].tolist() == [58, 62]


@pytest.mark.parametrize(("name", "stamp"), [("time (s)", "{}"), ("when", "00:00:{:02}")])
def test_every_row_under_a_clock_of_whole_seconds_is_kept(name, stamp):
    x = np.random.default_rng(0).normal(size=24).tolist()
    data = parse(" / ".join([f"{name},x", *(f"{stamp.format(i // 4)},{x[i]}" for i in range(24))]))
    assert (data.t[0].tolist(), data.x[0][:, 0].tolist()) == ([i / 4 for i in range(24)], x)


def test_a_given_step_replaces_a_coarse_clock():
    data = parse(" / ".join(["time,x", *(f"{i // 4},{i * i % 7}" for i in range(24))]), dt=0.25)
    assert (data.names, data.t[0].tolist()) == (("x",), [i / 4 for i in range(24)])


def test_counters_are_no_states():
    check("t,RECORD,a,b / 0,10,9,2 / 1,11,7,4 / 2,13,8,3", "a|b", ONE_RUN)
    rows = " / ".join(f"{i / 2},{(240 + i) % 256},{i % 3}" for i in range(40))
    assert parse(f"t,pkt,x / {rows}").names == ("x",)


@pytest.mark.parametrize("header", [",t,x / ", "Unnamed: 0,t,x / ", ""])
@pytest.mark.parametrize("restart", [True, False])
def test_an_unnamed_column_that_numbers_trials_gives_runs(header, restart):
    rows = [(1 + i // 3, (i % 3 if restart else i) / 2, i * i % 7) for i in range(6)]
    data = parse(header + " / ".join(",".join(map(str, row)) for row in rows))
    assert measured(data) == [[list(row[1:]) for row in rows[k : k + 3]] for k in (0, 3)]


@pytest.mark.parametrize("settings", [2, 3])
def test_settings_beside_the_samples_are_no_columns(settings):
    beside = [*["Record Length,40", "Source,CH1", "Vertical Scale,0.5"][:settings], ","]
    rows = [f"{a},,{b}," for a, b in zip(beside, ["0.0,9,2", "1.0,7,4", "2.0,8,3"], strict=False)]
    tail = " / ,,,3.0,1,1," * (settings == 3)
    check(" / ".join(rows) + tail, "x4|x5", [ONE_RUN[0] + [[3, 1, 1]] * (settings == 3)])


@pytest.mark.parametrize(
    ("header", "row", "names"),
    [
        ("", "{} ({} {})", "x1|x2"),
        ("# Time U / ", "{}\t({} {})", "U_0|U_1"),
        ("# Time \t(f_x f_y) / ", "{} \t({:e} {:e})", "f_x|f_y"),
        ("# Time f(p v) / ", "{} (({}) ({}))", "f p|f v"),
        ("t,q / ", '{},"[{}, {}]"', "q_0|q_1"),
        ("t,q / ", "{},[{:.1f},{:.1f}]", "q_0|q_1"),
        ("t;a;b / ", "{};({},0 {},0)", "a|b"),
    ],
)
def test_vectors_in_brackets(header, row, names):
    check(header + " / ".join(row.format(*values) for values in ONE_RUN[0]), names, ONE_RUN)


@pytest.mark.parametrize("separator", [",", " "])
@pytest.mark.parametrize(
    "between",
    ["t,x", "", "Run 2", "# next", "2nd try", "-----", "Mean,2 /  / Step 2 / t,x", "NaN,NaN"],
)
def test_time_that_starts_again_after_a_break_begins_a_run(between, separator):
    body = f"0,1 / 1,3 / 2,2 / {between} / 0,2 / 2,5".replace(",", separator)
    check(f"t{separator}x / {body}", "x", TWO_RUNS)
    if "t,x" not in between:
        check(body.replace("0", "0.0"), "x1", TWO_RUNS)


def test_settings_may_stand_above_each_block():
    top = "Samples,3, / X0,0, / Delta_X,1, / X_Value,x,Comment"
    check(f"{top} / 0,1 / 1,3 / 2,2 / {top} / 0,2 / 2,5", "x", TWO_RUNS)
    with pytest.raises(InputError, match=r"steps of 0\.1 .* and 0\.05"):
        parse("fs,10 / n,x / 0,1 / 1,3 / 2,2 / fs,20 / n,x / 0,2 / 1,5 / 2,3")


def test_blocks_without_time_are_runs_on_request():
    runs = [TWO_RUNS[0], [[0, 2], [1, 5]]]
    check("x / 1 / 3 / 2 / x / 2 / 5", "x", runs, dt=1, layout="runs")


def test_numbers_among_settings_beside_a_short_record_are_no_state():
    check("Setting,Value,t,a,b / gain,10,0,9,2 / offset,0.5,1,7,4 / ,,2,8,3", "a|b", ONE_RUN)


def test_a_slow_channel_is_a_state_but_a_few_marks_are_not():
    rows = (f"{i},{i % 3},{i * i if i % 5 == 0 else ''},{i if i < 3 else ''}" for i in range(21))
    data = parse(" / ".join(["t,fast,slow,mark", *rows]))
    slow = data.measured[0][1][:, -1]
    assert (data.names, slow[~np.isnan(slow)].tolist()) == (
        ("fast", "slow"),
        [0, 25, 100, 225, 400],
    )


def test_a_later_header_may_order_its_columns_otherwise():
    check("t,x / 0,1 / 1,3 / 2,2 / x,t / 2,0 / 5,2", "x", TWO_RUNS)
    check("t,x / 0,1 / 1,3 / 2,2 / T,X / 0,2 / 2,5", "x", TWO_RUNS)


def test_stray_zero_bytes_and_labels_that_begin_with_digits():
    data = check("t,a,b / 0,9\0,2 / \0\x001,7,4 / 2,8,3", "a|b", ONE_RUN)
    assert data.notes == ("Skipped 3 NUL bytes, the first at line 2.",)
    for labels in (["1A", "2B", "3C"], ["1st try", "2nd try", "3rd try"], ["10.0.0.1"] * 3):
        rows = (f"{t},{label},{a},{b}" for label, (t, a, b) in zip(labels, ONE_RUN[0], strict=True))
        check(" / ".join(["t,what,a,b", *rows]), "a|b", ONE_RUN)


def test_channels_sampled_in_turn():
    data = check("t,a,b / 0,,1 / 1,2, / 2,,3", "a|b", [[[0, _, 1], [1, 2, _], [2, _, 3]]])
    assert data.x[0].tolist() == [[2, 1], [2, 2], [2, 3]]
    check("0,,1 / 1,2, / 2,,3", "x1|x2", measured(data))


@pytest.mark.parametrize(
    ("text", "cure", "options", "shapes"),
    [
        ("t1,x1,t2,x2 / 0,1,0,2 / 1,3,2,5", "--layout", {"layout": "runs"}, [(2, 1)] * 2),
        ("0,1,0,2 / 1,3,2,5 / 2,2,,", "--layout", {"layout": "channels"}, [(2, 2)]),
        ("sim time,a,wall time,b / 0,1,0,2 / 1,3,2,5", "--layout", {"layout": "wide"}, [(2, 3)]),
        (
            "flow,,level, / X,Y,X,Y / 0,1,0,2 / 1,3,2,5 / 3,2,3,1",
            "--layout",
            {"layout": "channels"},
            [(2, 2)],
        ),
        ("mouse,0,1,2,3 / m1,9,7,8,5 / m2,2,4,3,1", "--layout", {"layout": "runs"}, [(4, 1)] * 2),
        ("t,x / 0,1 / 1,3 / 2,2 / 0,2 / 2,5", "--layout", {"layout": "runs"}, [(3, 1), (2, 1)]),
        ("# dt = 0.1 / 0,1 / 1,3 / 2,2", "--time.*--dt", {"time": 0}, [(3, 1)]),
        ("Rate,2 / fs,10 / Interval,1 / x / 1 / 3 / 2", "--dt", {"dt": 1}, [(3, 1)]),
        (
            " / ".join(["3,1," * 9 + "2", "1,3," * 9 + "1"]),
            "--layout",
            {"layout": "transposed", "dt": 1},
            [(19, 2)],
        ),
    ],
)
def test_what_can_mean_two_things_is_refused_and_an_option_reads_it(text, cure, options, shapes):
    with pytest.raises(InputError, match=cure):
        parse(text)
    assert [x.shape for x in parse(text, **options).x] == shapes


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,x / 0,1 / 1,3\0\0\x005 / 2,2", "within a number at line 3"),
        ("t,x / 0,1 / one,3 / 2,2", "'one' at line 3"),
        ("t,x / 0,<0.5 / 1,<0.5 / 2,2", "'<0.5' at line 2"),
        (
            "t,a,t,b / 0,1,0,2 / 1,3,2,5 / 2,2,1,3 / 3,1,4,1 / 4,2,5,2",
            "turns back from 2 at line 3",
        ),
    ],
)
def test_damage_is_not_taken_for_a_form(text, message):
    with pytest.raises(InputError, match=message):
        parse(text)
