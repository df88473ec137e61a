"""Tables with one variable a row. In the inputs, ' / ' ends a line."""

import numpy as np
import pytest

from sanode.tables.reading import read

_ = None
ONE_RUN = [[[0, 9, 2], [1, 7, 4], [2, 8, 3]]]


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
def test_a_transposed_table_is_turned_with_a_note(check, text, options):
    assert "transposed" in check(text, "a|b", ONE_RUN, **options).notes[0]


def test_a_gap_in_a_transposed_tables_first_sample_costs_no_other_value(check):
    check("t,0,1,2 / a,,7,8 / b,2,4,3", "a|b", [[[0, _, 2], *ONE_RUN[0][1:]]])


def test_a_transposed_table_may_have_more_variables_than_times(parse):
    x = np.random.default_rng(1).normal(size=(8, 5))
    rows = (",".join([f"g{k}", *map(repr, row)]) for k, row in enumerate(x.tolist()))
    data = parse(" / ".join(["gene,0,2,4,8,12", *rows]))
    assert data.t[0].tolist() == [0, 2, 4, 8, 12] and np.array_equal(data.x[0], x.T)


@pytest.mark.parametrize("count", [6, 300, 20_000])
def test_numbers_with_one_variable_a_row(parse, count):
    t = np.arange(count) / 8
    rows = np.array([t, np.cos(t), np.sin(t)])
    text = " / ".join(",".join(map(repr, row)) for row in rows.tolist())
    for data in (parse(text), read(rows)):
        assert np.array_equal(np.column_stack([*data.t, *data.x]), rows.T)
