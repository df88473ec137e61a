"""Equations as text: what they mean, and what is refused."""

import math
import operator
import pickle
from copy import deepcopy
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sanode import InputError, System, limits, systems
from sanode.systems.catalogue import BUILT_IN, by_name

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=150)


def value_of(text, x=0.7, t=0.3, **parameters):
    return System({"x": text}, parameters).rhs(t, [x])[0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x**2", -0.49),
        ("2**3**2", 512),
        ("2**-1", 0.5),
        ("1 - 2 - 3", -4),
        ("8/4/2", 1),
        ("2*-x + +1", -0.4),
        ("x^2 − 1", -0.51),
        ("(-x)**3.0", -0.343),
        ("(-x)**(-4/2)", 1 / 0.49),
        ("x**0", 1),
        ("x**t", 0.7**0.3),
        (".5 + 5. + 1E-1 + 0e999999999", 5.6),
        ("sin(pi/2)\n + t", 1.3),
    ],
)
def test_precedence_and_spellings_are_the_usual_ones(text, expected):
    assert value_of(text) == pytest.approx(expected, rel=1e-15)


def _combined(parts):
    """Pairs of an expression's text and a function that computes it, also on complex numbers."""
    unary = {
        "-({})": np.negative,
        "sin({})": np.sin,
        "cos({})": np.cos,
        "tanh({})": np.tanh,
        "tan(sin({}))": lambda a: np.tan(np.sin(a)),
        "atan({})": np.arctan,
        "sinh(sin({}))": lambda a: np.sinh(np.sin(a)),
        "cosh(sin({}))": lambda a: np.cosh(np.sin(a)),
        "exp(sin({}))": lambda a: np.exp(np.sin(a)),
        "log(2 + cos({}))": lambda a: np.log(2 + np.cos(a)),
        "sqrt(1 + ({})**2)": lambda a: np.sqrt(1 + a * a),
        "sin({})**5": lambda a: np.sin(a) * (np.sin(a) * np.sin(a)) ** 2,
    }
    binary = {
        "({}) + ({})": np.add,
        "({}) - ({})": np.subtract,
        "({}) * ({})": np.multiply,
        "({}) / (2 + sin({}))": lambda a, b: a / (2 + np.sin(b)),
        "(2 + cos({}))**sin({})": lambda a, b: np.exp(np.log(2 + np.cos(a)) * np.sin(b)),
    }

    def apply(operation, *operands):
        form, function = operation
        text = form.format(*(text for text, _ in operands))
        return text, lambda point: function(*(compute(point) for _, compute in operands))

    return st.builds(apply, st.sampled_from(list(unary.items())), parts) | st.builds(
        apply, st.sampled_from(list(binary.items())), parts, parts
    )


leaves = st.sampled_from([(name, lambda p, i=i: p[i]) for i, name in enumerate("xyt")])
numbers = st.floats(0.1, 2).map(lambda value: (repr(value), lambda _: value))
expressions = st.recursive(leaves | numbers, _combined, max_leaves=8)


@seeded
@given(expressions, st.tuples(*[st.floats(-1.5, 1.5)] * 3))
def test_values_and_jacobians_match_a_direct_computation(expression, point):
    text, compute = expression
    system, point = System({"x": text, "y": "x"}), np.array(point)
    by_complex_step = [np.imag(compute(point + 1e-30j * unit)) / 1e-30 for unit in np.eye(3)[:2]]
    assert system.rhs(point[2], point[:2])[0] == pytest.approx(compute(point), rel=1e-10, abs=1e-12)
    assert system.jacobian(point[2], point[:2]) == pytest.approx(
        np.array([by_complex_step, [1, 0]]), rel=1e-9, abs=1e-11
    )


@seeded
@given(st.lists(st.sampled_from([*"x1.e+-*/() ,_'\x00²", "**", "sin", "999", "t"])) | st.text())
def test_any_text_gives_a_system_or_an_input_error(pieces):
    try:
        system = System({"x": "".join(pieces)})
    except InputError as error:
        assert "the equation for x" in str(error)
    else:
        assert system.jacobian(0.0, [0.5]).shape == (1, 1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 + gama*x", "character 5: unknown name 'gama'. Did you mean 'gamma'?"),
        ("sine(x)", "unknown function 'sine'. Did you mean 'sin'?"),
        ("2x", "an operator is missing"),
        ("x*(1 - x", "character 3: this '(' is never closed"),
        ("x)", "closes nothing"),
        ("x +", "found the end"),
        ("", "found the end"),
        ("sin x", "needs brackets"),
        ("max(x)", "max takes two arguments"),
        ("abs(0,5)", "abs takes one argument"),
        ("max", "as in max(x, 0)"),
        ("0,5*x", "decimals with a point"),
        ("x = 1", "only the right-hand side"),
        ("x/(gamma - 1)", "divides by zero"),
        ("x + log(-gamma)", "no finite real number"),
        ("9**9**9**9", "no finite real number"),
        ("1e999", "outside the range"),
        ("__import__('os')", "unknown function"),
        ("x.real", "unexpected '.'"),
        ("(" * 101 + "x" + ")" * 101, "nested more than 100 deep"),
        ("-" * 5000 + "x", "nested more than 100 deep"),
        ("x+" * limits.MAX_EQUATION_LENGTH + "x", "the limit is 20000"),
    ],
    ids=lambda text: text[:20],
)
def test_a_malformed_equation_is_refused_with_its_cause(text, message):
    with pytest.raises(InputError) as caught:
        value_of(text, gamma=1)
    assert message in str(caught.value)


def test_an_error_points_at_the_place_and_cannot_steer_a_terminal():
    with pytest.raises(InputError) as caught:
        value_of("x + \x1b[2J")
    *_, excerpt, pointer = str(caught.value).splitlines()
    assert excerpt[pointer.index("^") :] == r"\x1b[2J"


@pytest.mark.parametrize(
    ("text", "values", "slopes"),
    [
        ("abs(x)", [2, 0, 3], [-1, 0, 1]),
        ("sign(x)", [-1, 0, 1], [0, 0, 0]),
        ("min(x, 2*x)", [-4, 0, 3], [2, 1.5, 1]),
        ("max(x, 2*x)", [-2, 0, 6], [1, 1.5, 2]),
    ],
)
def test_kinks_have_each_sides_value_and_slope_and_keep_a_nan(text, values, slopes):
    system, x = System({"x": text}), np.array([[-2.0], [0], [3], [np.nan]])
    for evaluate, expected in ((system.rhs, values), (system.jacobian, slopes)):
        for found in (evaluate(0.0, x), [evaluate(0.0, state) for state in x]):
            np.testing.assert_array_equal(np.ravel(found), [*expected, np.nan])


def test_a_name_is_a_function_only_where_it_is_called():
    system = System({"max": "max(max, sign)*tan"}, {"sign": 2, "tan": "sign(-3)"})
    assert system.rhs(0.0, [[1], [5]]).tolist() == [[-2], [-5]]


@pytest.mark.parametrize("text", ["x*y/(exp(x*y) - 1)", "(exp(y/x) - 1)/(y/x)"])
def test_a_removable_zero_of_several_factors_takes_its_limit(text):
    system = System({"x": text, "y": "0"})
    assert system.rhs(0.0, [[1, 0], [1, 1e-9]])[:, 0] == pytest.approx(1)


def test_input_at_the_limits_is_accepted():
    assert value_of("(" * 100 + "x" + ")" * 100) == 0.7
    assert System({"x": "x+" * 9_999 + "x"}).jacobian(0.0, [1.0]) == 10_000


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (({},), "must map each state"),
        (({"t": "1"},), "already has a meaning"),
        (({"a b": "1"},), "cannot name"),
        (({"x": None},), "must be text or a finite number"),
        (({"x": "x"}, {"x": 1}), "both a state and a parameter"),
        (({"x": "a"}, {"a": math.nan}), "finite number"),
        (({"x": "a"}, {"a": "x"}), "In the parameter a"),
        (({f"x{i}": "1" for i in range(257)},), "the limit is 256"),
        (({"x": "-x"}, None, 2), "do not use t"),
        (({"x": "sin(t)"}, None, -1), "above 0"),
        (({"x": "sin(t)"}, None, 6.28), "does not repeat"),
    ],
)
def test_a_malformed_system_is_refused_with_its_cause(arguments, message):
    with pytest.raises(InputError, match=message):
        System(*arguments)


def test_constants_reach_the_tape_exactly():
    system = System({"x": "a*x + b + c"}, {"a": 0.1, "b": Fraction(1, 3), "c": np.float64(1e-7)})
    assert set(system.tape.literals) == {"0.1", "1", "3", "1e-07"}
    assert set(systems.lorenz().tape.literals) == {"10", "28", "8", "3"}
    assert "pow" not in {node.op for node in System({"x": "x**n"}, {"n": -7}).tape.nodes}


def test_outside_its_domain_a_field_is_not_finite_and_nothing_is_raised():
    system = System({"x": "log(x)", "y": "1/y", "z": "z**0.5"})
    assert not np.isfinite(system.rhs(0.0, [-1, 0, -1])).any()


@pytest.mark.parametrize(
    "text", ["log(x)**0", "sqrt(x)**(1 - 1)", "(x**0.5)**0", "(1/(x + 1))**0", "1**log(x)"]
)
def test_a_power_that_is_one_keeps_the_domain_of_its_operands(text):
    assert value_of(text, x=2) == 1
    assert math.isnan(value_of(text, x=-1))


@pytest.mark.parametrize(
    "change",
    [
        lambda system: operator.setitem(system.parameters, "mu", -0.5),
        lambda system: operator.ior(system.parameters, {"mu": -0.5}),
        lambda system: system.parameters.update(mu=-0.5),
        lambda system: system.parameters.pop("mu"),
        lambda system: operator.setitem(system.equations, "x", "-y"),
        lambda system: setattr(system, "parameters", {"mu": -0.5}),
        lambda system: setattr(system, "period", 3.0),
        lambda system: delattr(system, "tape"),
    ],
)
def test_neither_a_system_nor_its_copy_can_be_changed(change):
    original = systems.van_der_pol(mu=0.5)
    for system in (original, pickle.loads(pickle.dumps(original)), deepcopy(original)):
        with pytest.raises(InputError, match="Make another"):
            change(system)
        assert str(system) == str(systems.van_der_pol(mu=0.5))
    other = System(original.equations, original.parameters | {"mu": 2})
    assert other.rhs(0.0, [0, 1]).tolist() == [1, 2]


def test_a_parameter_is_shown_as_it_is_solved():
    parameters = {"a": np.float32(0.1)}
    system = System({"x": "a"}, parameters)
    parameters["a"] = 2
    assert float(str(system).split()[-1]) == system.rhs(0.0, [0])[0] == float(np.float32(0.1))


def test_a_batch_gives_what_its_states_give_one_by_one():
    system, random = systems.duffing(), np.random.default_rng(0)
    t, x = random.random(5), random.random((5, 2))
    for evaluate in (system.rhs, system.jacobian):
        assert evaluate(t, x) == pytest.approx(np.array(list(map(evaluate, t, x))), abs=1e-15)


def test_a_used_system_survives_pickling():
    system = systems.duffing()
    expected = system.jacobian(0.5, [1, 2])
    copy = pickle.loads(pickle.dumps(system))
    assert (copy.period, copy.autonomous, copy.names) == (2.0, False, ("x", "y"))
    assert np.array_equal(copy.jacobian(0.5, [1, 2]), expected)


def test_built_in_systems_are_found_by_name():
    assert sorted(BUILT_IN) == systems.__all__
    assert all(make().start is not None for make in BUILT_IN.values())
    assert by_name("Van-der-Pol", {"mu": "3/2"}).rhs(0.0, [2, 1]).tolist() == [1, -6.5]
    with pytest.raises(InputError, match="Did you mean 'lorenz'"):
        by_name("lorentz")
    with pytest.raises(InputError, match="Did you mean 'sigma'"):
        by_name("lorenz", {"sgima": 1})


def test_the_papers_systems_have_its_parameters():
    assert systems.duffing().rhs(1.0, [2, 3]) == pytest.approx([3, 2 - 8 - 0.1])
    assert systems.pendulum().rhs(0.0, [2, 3]) == pytest.approx([3, -math.sin(2)])
    assert systems.stuart_landau().rhs(0.0, [2, 0]) == pytest.approx([2 * (0.1 - 4), 2])
    assert systems.van_der_pol().rhs(0.0, [2, 3]) == pytest.approx([3, -6.5])
