"""Which column is time. In the inputs, ' / ' ends a line."""

import numpy as np
import pytest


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
def test_physical_time_beats_a_counter(check, text, start, step):
    check(text, "CH1", [[[round(start + k * step, 12), x] for k, x in enumerate([1, 5, 2])]])


def test_a_solvers_uneven_time_beats_its_counter_and_its_step(parse):
    data = parse("cycle,dt,sim_t,E / 0,0.1,0,9 / 1,0.2,0.1,7 / 2,0.3,0.3,8 / 3,0.4,0.6,5")
    assert (data.time_name, data.names) == ("sim_t", ("dt", "E"))


@pytest.mark.parametrize("top", ["", "# dt = 1 / "])
@pytest.mark.parametrize("rate", [0.5, 1, -2])
def test_a_linear_state_beside_a_count_of_steps_is_kept(check, top, rate):
    rows = [[i, 5 + rate * i, i * i % 7] for i in range(12)]
    text = " / ".join([f"{top}step,x,y", *(",".join(map(str, row)) for row in rows)])
    assert ("--time" in " ".join(check(text, "x|y", [rows]).notes)) == (rate > 0)


@pytest.mark.parametrize(("name", "stamp"), [("time (s)", "{}"), ("when", "00:00:{:02}")])
def test_every_row_under_a_clock_of_whole_seconds_is_kept(parse, name, stamp):
    x = np.random.default_rng(0).normal(size=24).tolist()
    data = parse(" / ".join([f"{name},x", *(f"{stamp.format(i // 4)},{x[i]}" for i in range(24))]))
    assert (data.t[0].tolist(), data.x[0][:, 0].tolist()) == ([i / 4 for i in range(24)], x)


def test_a_given_step_replaces_a_coarse_clock(parse):
    data = parse(" / ".join(["time,x", *(f"{i // 4},{i * i % 7}" for i in range(24))]), dt=0.25)
    assert (data.names, data.t[0].tolist()) == (("x",), [i / 4 for i in range(24)])


@pytest.mark.parametrize(
    "names",
    [
        "T1|T2|Q1|Q2",
        "Buy T1|Buy T2|Sell T1|Sell T2",
        "t1|a|t2|b",
        "t|t_in|t_out|b",
        "burner time A|gas A|burner time B|gas B",
    ],
)
@pytest.mark.parametrize("dates_first", [True, False])
def test_dates_beat_any_pattern_in_the_names(check, names, dates_first):
    x = [[1.5, 2, 3, 4], [1.6, 2.9, 3.1, 4.5], [2.8, 3, 3.5, 4.6], [2.9, 3.4, 4.9, 6]]
    rows = [["time", *names.split("|")], *([f"2023-07-0{i + 1}", *x[i]] for i in range(4))]
    text = " / ".join(",".join(map(str, r if dates_first else [*r[1:], r[0]])) for r in rows)
    check(text, names, [[[86400 * i, *x[i]] for i in range(4)]])


def test_elapsed_time_that_agrees_with_the_dates_is_preferred(check):
    rows = (f"2023-07-01 10:00:{int(t):02},{t},{i % 2}" for i, t in enumerate([0.2, 9.3, 50.1]))
    text = " / ".join(["timestamp,test time (s),x", *rows])
    check(text, "x", [[[0.2, 0], [9.3, 1], [50.1, 0]]])


@pytest.mark.parametrize(
    "header",
    ["Step,Total Time,Step Time,V", "Step Time,Total Time,V,Step", "Total Time,V,Lap Time"],
)
def test_the_time_within_a_stage_is_neither_time_nor_a_state(check, header):
    def row(i):
        cells = {"Step": 1 + i // 5, "Total Time": i / 2, "V": i % 3}
        return ",".join(str(cells.get(name, i % 5 / 2)) for name in header.split(","))

    check(" / ".join([header, *map(row, range(12))]), "V", [[[i / 2, i % 3] for i in range(12)]])


@pytest.mark.parametrize("times", [(0, 60, 120, 180), (0, 5, 15, 60)])
def test_an_unnamed_first_column_is_time_unless_it_numbers_the_rows(check, times):
    rows = [[t, a, b] for t, a, b in zip(times, (9, 5, 3, 2.5), (1, 3, 2, 4), strict=True)]
    check(" / ".join([",a,b", *(",".join(map(str, row)) for row in rows)]), "a|b", [rows])


def test_a_date_and_a_time_of_day_beat_numbered_temperatures(parse):
    rows = (f"2023-07-01,10:0{i}:00,{20 + i * i},{i % 2},{30 + i * i},{i % 3}" for i in range(4))
    assert parse(" / ".join(["Date,Time,T1,P1,T2,P2", *rows])).names == ("T1", "P1", "T2", "P2")
