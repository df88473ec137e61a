"""Times in one packed number, or in several columns. In the inputs, ' / ' ends a line."""

import numpy as np
import pytest

from sanode.errors import InputError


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
def test_packed_and_split_times(parse, header, cells, steps):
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
def test_a_time_in_doubt_is_refused_until_its_format_is_given(parse, cells, time_format, step):
    text = " / ".join(["date,x", *(f"{cell},{i % 2}" for i, cell in enumerate(cells.split()))])
    with pytest.raises(InputError, match="--time-format"):
        parse(text)
    assert set(np.diff(parse(text, time_format=time_format).t[0])) == {step}


def test_unnamed_year_month_and_day_are_one_time(check):
    check("2024 2 28 1 / 2024 2 29 3 / 2024 3 1 2", "x3", [[[0, 1], [86400, 3], [172800, 2]]])


def test_a_format_can_also_say_that_times_are_numbers_or_minutes(parse):
    assert parse("t,x / 105955,1 / 110000,0 / 110005,1", time_format="number").t[0][1] == 110000
    assert parse("t,x / 00:58,1 / 01:02,0", time_format="%M:%S").t[0].tolist() == [58, 62]
