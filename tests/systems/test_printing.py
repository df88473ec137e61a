"""Tapes back to text and to LaTeX, and tapes with parameters as leaves."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sanode import InputError, System, systems
from sanode.systems.derivative import jacobian_tape
from sanode.systems.evaluation import Evaluator
from sanode.systems.parser import parse
from sanode.systems.printing import as_latex, as_text, latex_name
from sanode.systems.system import parametric_tape
from sanode.systems.tape import TapeBuilder, with_values

UNARY = "-({}) sin({}) atan({}) abs({}) ({})**2 ({})**3 (2+cos({}))**-2 sqrt(1+({})**2) 1*({})"
UNARY += " tan(tanh({})) sinh(cos({})) cosh(sin({})) (exp(sin({0}))-1)/sin({0}) (2+sin({}))**-0.5"
BINARY = "({})+({}) ({})-({}) ({})*({}) ({})/(2+sin({})) ({})/-(3/(2+sin({}))) min({},{})"
BINARY += " max({},{}) ((2+cos({}))**1.5)**-sin({})"
expressions = st.recursive(
    st.sampled_from(["x", "y", "t", "pi", "1"]) | st.floats(0.1, 2).map(repr),
    lambda parts: (
        st.builds(str.format, st.sampled_from(UNARY.split()), parts)
        | st.builds(str.format, st.sampled_from(BINARY.split()), parts, parts)
    ),
    max_leaves=8,
)


def tape_of(text):
    return System({"x": text, "y": "0"}).tape


@settings(derandomize=True, deadline=None, database=None, max_examples=300)
@given(expressions)
def test_the_exact_text_gives_the_same_function(text):
    try:
        system = System({"x": text, "y": "0"})
    except InputError:  # a constant 0/0
        return
    again = System(dict(zip("xy", as_text(system.tape, "xy"), strict=True)))
    t, *x = np.random.default_rng(0).uniform(-1.5, 1.5, (3, 10))
    expected = system.rhs(t, np.transpose(x))
    assert again.rhs(t, np.transpose(x)) == pytest.approx(expected, rel=1e-9, abs=1e-11)


@pytest.mark.parametrize(
    ("text", "exact"),
    [
        ("y + -2*x", "y - 2*x"),
        ("y - (-2.0)*(x*y)", "y + 2*x*y"),
        ("y + (-x + 1)", "y - x + 1"),
        ("y - (x + 1)", "y - (x + 1)"),
        ("((x*x)*x)", "x**3"),
        ("(-x)**7 - x**2", "(-x)**7 - x**2"),
        ("(x**2)**3/(2*y)", "x**6/(2*y)"),
        ("-1*(x + y)", "-(x + y)"),
        ("x**-1.5", "x**(-1.5)"),
        ("max(x, -y)*0.30000000000000004", "max(x, -y)*0.30000000000000004"),
    ],
)
def test_text_is_written_as_a_person_would(text, exact):
    assert as_text(tape_of(text), "xy")[0] == exact


def test_a_removable_zero_is_still_removed_in_the_text():
    system = systems.hodgkin_huxley()
    again = System(dict(zip(system.names, as_text(system.tape, system.names), strict=True)))
    for state in ([-40, 0.1, 0.2, 0.3], [-55, 0.1, 0.2, 0.3]):
        assert again.rhs(0.0, state) == pytest.approx(system.rhs(0.0, state), rel=1e-14)


def test_rounding_leaves_whole_powers_alone():
    tape = tape_of("0.99999*y - 2.66667*x**123 + 1.23456e-7")
    assert as_text(tape, "xy", digits=2)[0] == "y - 2.7*x**123 + 1.2e-07"


def test_latex_is_mathematics_and_names_stay_text():
    tape = tape_of("-2.5e-7*abs(x)**3/(1 + y) + sqrt(y)*2")
    assert as_latex(tape, ["theta", "x1"])[0] == (
        r"-\frac{2.5 \times 10^{-7} \, \left|\theta\right|^{3}}{1 + x_{1}} + \sqrt{x_{1}} \cdot 2"
    )
    assert latex_name(r"a_b$\x{<") == r"\mathrm{a\_b\$\backslash{}x\{\lt{}}"


def test_parameters_are_leaves_until_they_get_values():
    system = System({"x": "b*x**n + c"}, {"a": 1, "b": "2*a", "c": 5, "n": 2})
    tape = parametric_tape(system, ["n", "a"])
    assert as_text(tape, "x", "na") == ["2*a*x**n + 5"]
    assert as_text(with_values(tape, [3.0, -0.25]), "x") == ["-2*0.25*x**3 + 5"]
    for x in (np.array([2.0]), np.array([[2.0]])):
        assert Evaluator(tape, 1)(0.0, x, [3, -0.25]).item() == 1
        slopes = Evaluator(jacobian_tape(tape, "parameter", 2), 1)(0.0, x, [3, -0.25])
        assert slopes.ravel() == pytest.approx([-4 * np.log(2), 16])
    with pytest.raises(InputError, match="no parameter"):
        parametric_tape(system, ["x"])


def test_a_caller_can_offer_functions_of_its_own():
    builder = TapeBuilder()
    names = {"x": builder.add("state", 0), "net": builder.literal("7")}

    def last(arguments):
        if not arguments:
            raise InputError("net needs an argument.")
        return arguments[-1]

    node = parse("net(1, 2, x + net)*2", names, builder, "the law", {"net": last})
    assert as_text(builder.finish([node]), "x") == ["(x + 7)*2"]
    with pytest.raises(InputError, match="In the law, at character 3: net needs an argument"):
        parse("1+net()", names, builder, "the law", {"net": last})
