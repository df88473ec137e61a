"""Which name belongs to which column. In the inputs, ' / ' ends a line."""

import pytest

TWO_RUNS = [[[0, 1], [1, 3], [2, 2]], [[0, 2], [2, 5]]]
ONE_RUN = [[[0, 9, 2], [1, 7, 4], [2, 8, 3]]]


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
        ("#t,INF,b / 0,9,2 / 1,7,4 / 2,8,3", "INF|b"),
        ("t,340nm,2nd / 0,9,2 / 1,7,4 / 2,8,3", "340nm|2nd"),
    ],
)  # fmt: skip
def test_names_are_matched_to_their_columns(check, text, names):
    check(text, names, ONE_RUN)


@pytest.mark.parametrize("header", ["flow time lift force drag", "time force", "# flow time a b c"])
def test_names_that_cannot_be_matched_are_reported(check, header):
    data = check(f"{header} / 0 9 2 / 1 7 4 / 2 8 3", "x1|x2", ONE_RUN)
    assert "line 1 could not be matched to the 3 columns" in data.notes[0]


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
def test_vectors_in_brackets(check, header, row, names):
    check(header + " / ".join(row.format(*values) for values in ONE_RUN[0]), names, ONE_RUN)


def test_a_later_header_may_order_its_columns_otherwise(check):
    check("t,x / 0,1 / 1,3 / 2,2 / x,t / 2,0 / 5,2", "x", TWO_RUNS)
    check("t,x / 0,1 / 1,3 / 2,2 / T,X / 0,2 / 2,5", "x", TWO_RUNS)


@pytest.mark.parametrize(
    "top",
    [
        ",a,b / ,Analog,Analog / hh:mm,[Wh],[Wh]",
        ",a,b / time,level,level",
        'logger,7 / TIMESTAMP,a,b / TS,"Deg C", / ,Avg,Avg',
        "TIMESTAMP,a,b / TS,, / ,Avg,Smp",
        "pos,a,b / -,Mean,Mean",
    ],
)
def test_of_several_header_rows_the_one_with_distinct_names_is_taken(check, top):
    check(f"{top} / 0:00:00,9,2 / 0:00:01,7,4 / 0:00:02,8,3", "a|b", ONE_RUN)


def test_a_title_does_not_replace_a_header_that_repeats_a_name(check):
    check("Exported,by,logger / t,x,x / 0,9,2 / 1,7,4 / 2,8,3", "x|x_2", ONE_RUN)


@pytest.mark.parametrize("first", [12, 21])
def test_aligned_names_that_nearly_touch_are_not_split_at_their_commas(check, first):
    header = f"{'% Time (s)':{first}}Speed (m/s), Point 1 Level (m), Point 2"
    text = " / ".join([header, *(f"{t:<{first}}{a:<21}{b}" for t, a, b in ONE_RUN[0])])
    check(text, "Speed (m/s), Point 1|Level (m), Point 2", ONE_RUN)
    data = check(f"{header} / 0 9 2 / 1 7 4 / 2 8 3", "x1|x2", ONE_RUN)
    assert "could not be matched" in data.notes[0]
