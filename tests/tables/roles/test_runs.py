"""Where one run ends and the next begins. In the inputs, ' / ' ends a line."""

import pytest

from sanode.errors import InputError

TWO_RUNS = [[[0, 1], [1, 3], [2, 2]], [[0, 2], [2, 5]]]


@pytest.mark.parametrize("header", [",t,x / ", "Unnamed: 0,t,x / ", ""])
@pytest.mark.parametrize("restart", [True, False])
def test_an_unnamed_column_that_numbers_trials_gives_runs(parse, measured, header, restart):
    rows = [(1 + i // 3, (i % 3 if restart else i) / 2, i * i % 7) for i in range(6)]
    data = parse(header + " / ".join(",".join(map(str, row)) for row in rows))
    assert measured(data) == [[list(row[1:]) for row in rows[k : k + 3]] for k in (0, 3)]


@pytest.mark.parametrize("separator", [",", " "])
@pytest.mark.parametrize(
    "between",
    ["t,x", "", "Run 2", "# next", "2nd try", "-----", "Mean,2 /  / Step 2 / t,x", "NaN,NaN"],
)
def test_time_that_starts_again_after_a_break_begins_a_run(check, between, separator):
    body = f"0,1 / 1,3 / 2,2 / {between} / 0,2 / 2,5".replace(",", separator)
    check(f"t{separator}x / {body}", "x", TWO_RUNS)
    if "t,x" not in between:
        check(body.replace("0", "0.0"), "x1", TWO_RUNS)


def test_settings_may_stand_above_each_block(parse, check):
    top = "Samples,3, / X0,0, / Delta_X,1, / X_Value,x,Comment"
    check(f"{top} / 0,1 / 1,3 / 2,2 / {top} / 0,2 / 2,5", "x", TWO_RUNS)
    with pytest.raises(InputError, match=r"steps of 0\.1 .* and 0\.05"):
        parse("fs,10 / n,x / 0,1 / 1,3 / 2,2 / fs,20 / n,x / 0,2 / 1,5 / 2,3")


def test_blocks_without_time_are_runs_on_request(check):
    runs = [TWO_RUNS[0], [[0, 2], [1, 5]]]
    check("x / 1 / 3 / 2 / x / 2 / 5", "x", runs, dt=1, layout="runs")


@pytest.mark.parametrize("gap", [0, 30])
def test_unnamed_zeros_and_ones_are_runs_if_time_jumps_and_else_get_a_note(parse, gap):
    data = parse(" / ".join(f"{i // 6},{i / 2 + gap * (i // 6)},{i * i % 7}" for i in range(12)))
    assert (len(data), data.dim, "--run" in " ".join(data.notes)) == (
        (2, 1, False) if gap else (1, 2, True)
    )


def test_a_current_called_id_names_no_runs(parse):
    data = parse(" / ".join(["t,Id,Iq", *(f"{i / 2},{i % 3},{i * i % 7}" for i in range(12))]))
    assert (len(data), data.names) == (1, ("Id", "Iq"))
