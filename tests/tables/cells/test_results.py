"""Plate readers' tables, with results below. In the inputs, ' / ' ends a line."""

import pytest

from sanode.errors import InputError

KINETIC = "Time,B1,B2 / 0:00:10,1,2 / 0:10:10,3,3 / 0:20:10,4,7"
RUN = [[10, 1, 2], [610, 3, 3], [1210, 4, 7]]
RESULTS = [
    "Results /  / Well,Max V,Lag / B1,0.5,0:05:00 / B2,0.7,0:09:00",
    "Well,Max V,R2,t at Max V,Lag / 1,2,1,0:10:10,0:01:00 / 2,3,1,0:20:10,0:02:00",
    "Results / ,1,2,3,4,5, / B,4,5,1,2,3,Max V / ,0:10:10,0:20:10,?????,?????,?????,t at Max V",
]


@pytest.mark.parametrize("padding", ["", "0:00:00 / ", "0:00:00,, / " * 5])
@pytest.mark.parametrize("results", RESULTS)
def test_results_and_padding_are_skipped_with_a_note(check, padding, results):
    text = f"Date,1/2/2024 / Time,9:15:00 AM /  / {KINETIC} / {padding} / {results}"
    assert "results (lines" in " ".join(check(text, "B1|B2", [RUN]).notes)


def test_a_long_record_with_times_in_seconds_may_have_results_too(parse):
    rows = (f"{i + 1},{30 * i},{i % 7}" for i in range(4100))
    data = parse(" / ".join(["Cycle,Time [s],B1", *rows, "", RESULTS[0]]), columns="B1")
    assert data.t[0].tolist() == [30 * i for i in range(4100)]


def test_later_samples_are_never_taken_for_results(check, parse):
    again = KINETIC.replace("Time,B1,B2", "Second read")
    check(f"{KINETIC} / 0:00:00 /  / {again} /  / {RESULTS[0]}", "B1|B2", [RUN, RUN])
    with pytest.raises(InputError, match="line 7"):
        parse(f"{KINETIC} /  / Continued / 0:3O:10,5,8 / 0:40:10,6,9")


def test_each_plate_may_have_its_results(check):
    plate = f"Plate,1 / Time,9:15:00 AM /  / {KINETIC} /  / {RESULTS[2]}"
    check(f"{plate} /  / {plate}", "B1|B2", [RUN, RUN])


def test_a_later_block_with_fewer_columns_keeps_its_own_names(check):
    first = "Time,T,B1,B2 / 0:00:10,,1,2 / 0:10:10,,3,3 / 0:20:10,,4,7"
    check(f"{first} /  / Blanked /  / {KINETIC} /  / {RESULTS[0]}", "B1|B2", [RUN, RUN])
