"""Fields of terms, in every form, against their own equations at 50 digits."""

import ctypes
from dataclasses import replace

import casadi
import fmpy
import mpmath
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import sanode
from sanode.fields.field import Field
from sanode.fields.maps import Map
from sanode.fields.terms import Terms
from sanode.forecasting.observer import Observer
from sanode.network.drive import Timing
from sanode.systems.tape import FUNCTIONS, TapeBuilder

INPUTS = ("pump", "tap")
LORENZ = {"x": "10*y - 10*x", "y": "28*x - y - x*z", "z": "x*y - 2.5*z"}
EXACTLY = {name: getattr(mpmath, name, None) for name in FUNCTIONS}
EXACTLY |= {"abs": abs, "min": min, "max": max, "pi": mpmath.pi}


def terms_of(equations, size=None):
    whole, builder = sanode.System(equations, inputs=INPUTS).tape, TapeBuilder()
    moved = builder.include(whole)
    tape = builder.finish([moved[node] for node in whole.outputs[: len(equations)]])
    count, size = len(equations) + len(INPUTS), size or len(equations)
    terms = Terms(tape, np.column_stack([np.arange(size)] * 2), count)
    return Map(np.ones(size), size, terms, np.zeros(count), np.ones(count))


@pytest.fixture
def with_field(fitted):
    """The driven model with another field, of which the first state is measured."""

    def with_field(rate, output=None, start=0.0, step=0.01, stepper="rk4", encoding="autonomous"):
        kept = ("starts", "names", "time_name", "record", "end", "report")
        return sanode.FieldModel(
            [Field(rate, output, encoding)],
            *(getattr(fitted, name) for name in kept),
            replace(fitted.fitted, states=np.full((len(fitted.fitted.t), rate.size), start)),
            replace(fitted._inputs, timing=Timing("linear", (0.0, 0.0))),
            Observer(np.ones(1), np.ones(rate.size), 1.0, 1.0, 1.0, step, stepper),
            fitted.coverage,
        )

    return with_field


@pytest.fixture
def forms(imported, compiled, unpacked, tmp_path):
    """For each form, a function of (x, u) that gives the slope, the Jacobian and the outputs."""
    instances = []

    def forms(model):
        module, c, (f, outputs, _) = imported(model), compiled(model), unpacked(model)
        x, u = casadi.SX.sym("x", model.dim), casadi.SX.sym("u", 2)
        by_x = casadi.jacobian(f(0, x, u), x)
        symbolic = casadi.Function("all", [x, u], [f(0, x, u), by_x, outputs(0, x, u)])
        path = str(*sanode.export(model, tmp_path / "plant.fmu"))
        folder, described = fmpy.extract(path, tmp_path / "fmu"), fmpy.read_model_description(path)
        instances.append(fmu := fmpy.instantiate_fmu(folder, described, "ModelExchange"))

        def by_casadi(x, u):
            slope, jacobian, y = (part.full() for part in symbolic(x, u))
            return slope.ravel(), jacobian, y.ravel()

        def by_fmu(x, u):
            d = len(x)
            fmu.setReal([*range(d), 2 * d, 2 * d + 1], [*x, *u])
            return fmu.getReal(list(range(d, 2 * d))), None, fmu.getReal([2 * d + 2])

        return [
            lambda x, u: [module[name](0.0, x, u) for name in ("rhs", "jacobian", "outputs")],
            lambda x, u: [call(0.0, x, u) for call in (c.slope, c.jacobian, c.outputs)],
            by_casadi,
            by_fmu,
        ]

    yield forms
    for instance in instances:
        instance.freeInstance()


def exactly(equations, x, u):
    """The slope and its Jacobian, by mpmath."""

    def slope(text, values):
        return eval(text, EXACTLY | dict(zip([*equations, *INPUTS], values, strict=True)))

    with mpmath.workdps(50):
        at, h = np.array([mpmath.mpf(value) for value in (*x, *u)]), mpmath.mpf("1e-20")
        nudges = h * np.eye(len(at))[: len(x)]
        texts = equations.values()
        rows = [[(slope(f, at + d) - slope(f, at - d)) / (2 * h) for d in nudges] for f in texts]
        return np.array([slope(text, at) for text in texts], float), np.array(rows, float)


def check(forms, equations, points, tolerance=2e-14):
    for point in points:
        x, u = np.array(point[:-2], float), np.array(point[-2:], float)
        truths = exactly(equations, x, u)
        for form in forms:
            for found, truth in zip(form(x, u), truths, strict=False):
                if found is not None:
                    np.testing.assert_allclose(found, truth, rtol=tolerance, atol=1e-25)


def test_a_sparse_law_is_readable_and_exact_far_from_the_data(with_field, forms, tmp_path):
    model = with_field(terms_of(LORENZ))
    check(forms(model), LORENZ, 30 * 50 * np.random.default_rng(0).uniform(-1, 1, (5, 5)))
    for ending, end in ((".py", "\n"), (".c", ";\n")):
        text = sanode.export(model, tmp_path / f"lorenz{ending}")[0].read_text(encoding="utf-8")
        assert f"dx[1] = 28.0 * x[0] - x[1] - x[0] * x[2]{end}" in text
        assert "tanh" not in text and "neuron" not in text


def test_a_law_that_was_fitted_holds_at_30_times_the_datas_reach(imported, compiled, unpacked):
    cubic, t = sanode.System({"x": "x - x**3"}), np.linspace(0, 3, 151)
    model = sanode.fit_field(sanode.simulate(cubic, [[2], [-2], [0.1]], t, "scipy"), hidden=0)
    own = model._field(0).rhs(0.0, x := np.array([60.0]))
    assert own == pytest.approx(60 - 60**3, rel=1e-4)
    for slope in (imported(model)["rhs"], compiled(model).slope, unpacked(model)[0]):
        np.testing.assert_allclose(np.array(slope(0.0, x, np.empty(0))).ravel(), own, rtol=1e-14)
    assert "fields" not in vars(model), "an export needs no SA-NODE in place of the terms"


def test_terms_read_the_datas_own_time(with_field, imported, compiled, unpacked):
    # The second argument stands for the time. The data begin at 3.
    model = with_field(terms_of({"x": "x*cos(s) + tap", "s": "0"}, size=1), encoding="linear")
    for slope in (imported(model)["rhs"], compiled(model).slope, unpacked(model)[0]):
        found = np.array(slope(5.0, np.array([2.0]), np.array([0.0, 1.0]))).ravel()
        np.testing.assert_allclose(found, 2 * np.cos(5) + 1, rtol=1e-14)


def test_every_function_and_operator_of_the_language(with_field, forms):
    calls = [f"{name}({', '.join(['a', '-b*tap'][:count])})" for name, count in FUNCTIONS.items()]
    powers = ["b**3", "-b**2", "(-b)**7", "(a + b)**2", "b**-3", "a**b", "a**(1/3)", "2**-b"]
    others = ["1/2", "pi*pump", "a/(b*a*a)", "a/b**2", "a - (b - tap)", "-(a - b)*-b", "0"]
    texts = ["abs(b)", "sign(b)", *calls, *powers, *others]
    equations = dict(zip(["a", "b", *(f"s{k}" for k in range(99))], texts, strict=False))
    rest = [0.0] * (len(equations) - 2)
    points = [[0.3, -1.7, *rest, 0.4, 0.9], [1.1, 2.3, *rest, -5.0, -0.2], [4.0, 7, *rest, 1, 2]]
    check(forms(with_field(terms_of(equations))), equations, points, 1e-12)


def test_a_removable_zero_a_kink_and_a_value_outside_the_domain(with_field, forms):
    equations = {"v": "v/(1 - exp(-v))", "a": "max(a, 0) + abs(a)", "b": "min(1, sqrt(b))"}
    exported = forms(with_field(terms_of(equations)))
    check(exported, equations, [[v, 1, 4, 0, 0] for v in (1e-9, 0.49, -0.51, 30)])
    for form in exported:
        with np.errstate(invalid="ignore"):
            slope, jacobian, _ = form(np.array([0.0, 0.0, -1.0]), np.zeros(2))
        np.testing.assert_array_equal(slope, [1, 0, np.nan])
        assert jacobian is None or (jacobian[0, 0], jacobian[1, 1]) == (0.5, 0.5)


def test_brackets_that_save_digits_are_kept_and_repeats_are_not(with_field, forms, tmp_path):
    equations = {"x": "y + (x - 1e9)", "y": "sin(" * 60 + "y" + ")" * 60, "z": "z"}
    for _ in range(5):
        equations["z"] = f"cos({equations['z']})*({equations['z']} + 1)"
    model = with_field(terms_of(equations))
    check(forms(model), equations, [[1e9 + 0.5, 0.1, 0.2, 0, 0]], 1e-13)
    text = sanode.export(model, tmp_path / "deep.py")[0].read_text()
    assert len(text.partition("class Estimator")[0]) < 15_000


def test_terms_and_a_network_add_up_in_the_field_and_the_output_map(with_field, forms, tmp_path):
    rng, origin = np.random.default_rng(0), np.array([5.0, -3, 20, 1, 0])
    inner, outer, bent = rng.normal(size=(6, 4)), rng.normal(size=(3, 4)), rng.normal(size=(6, 2))
    bent[3:5] = 0
    rate = replace(terms_of(LORENZ), origin=origin).with_layer(inner, outer)
    shown = terms_of(LORENZ | {"x": "x*z + tap"}, size=1)
    output = replace(shown, origin=origin, activation="relu").with_layer(bent, np.ones((1, 2)))
    exported = forms(with_field(rate, output))
    for point in origin + rng.normal(size=(4, 5)):
        x, u, z = point[:3], point[3:], np.append(point - origin, 1)
        slope, jacobian = exactly(LORENZ, x, u)
        truths = (
            slope + outer @ np.tanh(z @ inner),
            jacobian + (outer / np.cosh(z @ inner) ** 2) @ inner[:3].T,
            [x[0] * x[2] + u[1] + np.maximum(z @ bent, 0).sum()],
        )
        for form in exported:
            for found, truth in zip(form(x, u), truths, strict=True):
                assert found is None or np.allclose(found, truth, rtol=1e-13, atol=0)
    (level,) = fmpy.read_model_description(str(tmp_path / "plant.fmu")).outputs
    assert [each.name for each in level.dependencies if each.causality == "input"] == ["tap"]


def solved(equations, x0, t, inputs=lambda t: [0, 0]):
    slope = eval(f"lambda {', '.join([*equations, *INPUTS])}: [{', '.join(equations.values())}]")
    options = {"t_eval": t, "rtol": 1e-11, "atol": 1e-14}
    return solve_ivp(lambda t, x: slope(*x, *inputs(t)), (0, t[-1]), x0, "LSODA", **options).y.T


def test_an_fmu_follows_robertsons_stiff_kinetics(with_field, tmp_path):
    kinetics = {"a": "1e4*b*c - 0.04*a", "b": "0.04*a - 1e4*b*c - 3e7*b*b", "c": "3e7*b*b"}
    model = with_field(terms_of(kinetics), start=[1.0, 0, 0], step=1e-6, stepper="rosenbrock")
    states, t = [f"state[{i}]" for i in range(3)], np.linspace(0, 1e5, 5)
    result = fmpy.simulate_fmu(
        str(*sanode.export(model, tmp_path / "kinetics.fmu")),
        fmi_type="CoSimulation",
        start_time=0,
        stop_time=t[-1],
        output_interval=t[1],
        output=states,
    )
    found = np.column_stack([result[name] for name in states])
    np.testing.assert_allclose(found, solved(kinetics, [1, 0, 0], t), rtol=1e-4)


def test_the_implicit_step_has_order_three_under_a_ramp(with_field, compiled):
    # The second row outweighs the first, so the linear solve must pivot at the longer step.
    equations = {"x": "y*pump - x*x", "y": "-30*x - y"}
    c = compiled(with_field(terms_of(equations), stepper="rosenbrock"))
    truth = solved(equations, [1, 0], [0, 1.0], lambda t: [t, 0])[-1]

    def error(steps):
        x, h = np.array([1.0, 0]), 1 / steps
        for t in np.arange(steps) * h:
            x = c.step(t, h, x, np.array([t, 0]), np.array([t + h, 0]))
        return np.abs(x - truth).max()

    assert 2.7 < np.log(error(10) / error(80)) / np.log(8) < 3.3


@pytest.mark.parametrize("fast", [40, 1e6])
def test_a_linear_fields_fast_mode_is_stable_at_the_longest_step(with_field, compiled, fast):
    equations = {"x": "y - x", "y": f"{fast}*(pump - y)"}
    c = compiled(with_field(terms_of(equations), step=np.inf, stepper="exact"))
    h, x = c.constant("longest_step", ctypes.c_double).value, np.zeros(2)
    assert 0.01 < h <= 0.25
    for _ in range(steps := round(1 / h)):
        x = c.step(0.0, h, x, np.array([1.0, 0]))
    np.testing.assert_allclose(x, solved(equations, [0, 0], [steps * h], lambda t: [1, 0])[0], 1e-3)
