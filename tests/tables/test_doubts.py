"""What is ambiguous or damaged is refused. In the inputs, ' / ' ends a line."""

import pytest

from sanode.errors import InputError


@pytest.mark.parametrize(
    ("text", "cure", "options", "shapes"),
    [
        ("t1,x1,t2,x2 / 0,1,0,2 / 1,3,2,5", "--layout", {"layout": "runs"}, [(2, 1)] * 2),
        ("T1,a,T2,b / 0,1,0,2 / 1,3,2,5", "--layout", {"layout": "channels"}, [(3, 2)]),
        ("t,x,t,x,t,y / 0,1,0,2,0,3 / 1,3,1,5,1,4", "--layout", {"layout": "runs"}, [(2, 1)] * 3),
        (",a,b / 0,9,1 / 1,5,2 / 2,3,1 / 3,2,4", "--dt", {"dt": 1}, [(4, 2)]),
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
def test_what_can_mean_two_things_is_refused_and_an_option_reads_it(
    parse, text, cure, options, shapes
):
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
def test_damage_is_not_taken_for_a_form(parse, text, message):
    with pytest.raises(InputError, match=message):
        parse(text)
