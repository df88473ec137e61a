"""Tables with one value a row. In the inputs, ' / ' ends a line."""

import pytest

from sanode.errors import InputError

ONE_RUN = [[[0, 9, 2], [1, 7, 4], [2, 8, 3]]]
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
def test_a_long_table_is_one_run_of_several_states(check, text):
    check(text, "prey|predator", ONE_RUN)
    check(text, "predator", [[[0, 2], [1, 4], [2, 3]]], columns="predator")


@pytest.mark.parametrize("column", ["run", "subject", "pond"])
def test_a_long_table_may_hold_runs(check, column):
    rows = " / ".join(f"{pond},{row}" for row in LONG.split(" / ") for pond in ("north", "south"))
    check(f"{column},time,variable,value / {rows}", "prey|predator", ONE_RUN * 2)


def test_a_variable_that_is_spelled_in_two_ways_is_refused(parse, check):
    with pytest.raises(InputError, match="'Prey' and 'prey' may be one variable"):
        parse(f"t,variable,value / {LONG.replace('prey', 'Prey', 1)}")
    check(f"t,variable,value / {LONG.replace('predator', 'PREY')}", "prey|PREY", ONE_RUN)


@pytest.mark.parametrize("header", ["t,name,y / ", "t,what,value / ", ""])
def test_labels_in_doubt_are_runs_with_a_note_on_the_other_reading(parse, check, measured, header):
    data = parse(header + LONG)
    assert measured(data) == [[[0, 9], [1, 7], [2, 8]], [[0, 2], [1, 4], [2, 3]]]
    assert "(--layout) as 'long'" in " ".join(data.notes)
    check(header + LONG, "prey|predator", ONE_RUN, layout="long")


def test_labels_of_subjects_are_still_runs(check):
    runs = [[[0, 9], [1, 7], [2, 8]], [[0, 2], [1, 4], [2, 3]]]
    check(f"t,mouse,value / {LONG}", "value", runs)
    check(f"t,variable,value / {LONG}", "value", runs, run="variable")
    check(f"t,g,value / {LONG}".replace("prey", "A").replace("predator", "B"), "value", runs)


def test_id_names_the_runs_of_a_long_table(check):
    rows = [f"{i},{int(r[0]) + 5 * i}{r[1:]}" for i in (4, 9) for r in LONG.split(" / ")]
    runs = [[[t + 5 * i, *x] for t, *x in ONE_RUN[0]] for i in (4, 9)]
    check(" / ".join(["ID,time,variable,value", *rows]), "prey|predator", runs)


@pytest.mark.parametrize("word", ["unavailable", "Unknown", "no data"])
def test_a_sensor_may_say_in_words_that_it_has_no_value(check, word):
    text = f"t,entity_id,state / {LONG.replace('prey,7', f'prey,{word}')}"
    check(text, "prey|predator", [[[0, 9, 2], [1, None, 4], [2, 8, 3]]])
