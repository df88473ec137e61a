"""Fields and their steppers, against SciPy, closed forms and finite differences."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import block_diag
from scipy.signal import lsim

import sanode
from sanode.fields.field import Field
from sanode.fields.flow import flow
from sanode.fields.maps import Map
from sanode.fields.rollout import FieldRollout, Samples
from sanode.fields.steppers import Grid
from sanode.fields.terms import Terms
from sanode.network.drive import Drive, Timing
from sanode.systems.parser import parse
from sanode.systems.tape import TapeBuilder

EVERY_FUNCTION = [
    "sin(a*x) + cos(y)*u",
    "exp(-b*x**2) + log(3 + y**2) + sqrt(2 + u**2)",
    "tanh(a*y) + abs(x - b) + min(x, a*y) + max(u, y)",
    "tan(x/9) + atan(b*y) + sinh(x/3)*cosh(y/3) + sign(u)*x",
    "(2 + x**2)**a/(4 + y**2) + (exp(b*y) - 1)/(b*y)",
]


def written(texts, table, constants=(), names="xyu"):
    builder = TapeBuilder()
    known = {name: builder.add("state", m) for m, name in enumerate(names)}
    known |= {name: builder.add("parameter", k) for k, name in enumerate("ab"[: len(constants)])}
    tape = builder.finish([parse(text, known, builder, "a term") for text in texts])
    terms = Terms(tape, np.array(table), len(names), len(constants))
    blank = Map.zero(terms.table[:, 0].max() + 1, np.zeros(len(names)), np.ones(len(names)))
    return blank.with_terms(terms, np.ones(len(table)), constants)


def mixed(rng, size=2, width=3):
    part = written(EVERY_FUNCTION, [(k % size, k) for k in range(5)], [0.7, 0.4])
    part = part.with_terms(part.terms, 0.3 * rng.normal(size=5), part.constants)
    return part.with_layer(rng.normal(size=(4, width)), 0.3 * rng.normal(size=(size, width)))


def linear(matrix, origin=None, scale=None):
    size = matrix.shape[1] - 1
    origin, scale = (np.zeros(size), np.ones(size)) if origin is None else (origin, scale)
    terms = Terms.affine(origin, matrix != 0)
    return Map.zero(len(matrix), origin, scale).with_terms(terms, matrix[matrix != 0])


def test_every_function_agrees_with_a_system():
    system = sanode.System(
        dict(zip("xyuvw", EVERY_FUNCTION, strict=True)), parameters={"a": 0.7, "b": 0.4}
    )
    own = written(EVERY_FUNCTION, [(k, k) for k in range(5)], [0.7, 0.4])
    points = np.random.default_rng(0).normal(size=(19, 5))
    values, jacobians, _ = own.evaluated(points[:, :3], 3)
    np.testing.assert_allclose(values, system.rhs(0, points), rtol=1e-13)
    np.testing.assert_allclose(jacobians, system.jacobian(0, points)[..., :3], atol=1e-12)


@pytest.mark.parametrize("with_gain", [False, True])
@pytest.mark.parametrize("with_output", [False, True])
@pytest.mark.parametrize("stepper", ["rk4", "dopri5", "rosenbrock", "exact"])
def test_sensitivities_agree_with_finite_differences(stepper, with_output, with_gain):
    rng = np.random.default_rng(1)
    body = linear(rng.normal(size=(2, 4))) if stepper == "exact" else mixed(rng)
    field = Field(body, mixed(rng, 1, 2) if with_output else None)
    gain = 0.2 * rng.normal(size=(2, 1) if with_gain else (0, 0))
    counts = rng.integers(3, 9, 11)
    offsets = np.append(0, np.cumsum(counts))
    times = np.cumsum(rng.choice([0.01, 0.02], offsets[-1]))
    drive = Drive(times, 2 + rng.random((len(times), 1)), Timing("linear", (0.0,)))
    grid, nodes = Grid.along(times, "autonomous", drive, offsets), np.arange(0, len(times), 2)
    values = np.where(rng.random((len(nodes), 1)) < 0.2, np.nan, 1.0)
    samples, starts = Samples(nodes, values, drive.u[nodes]), rng.normal(size=(11, 2))
    weights, size = rng.random(len(nodes) + 22), field.theta.size

    def rolled(change):
        moved = field.with_weights(field.theta + change[2 : 2 + size])
        pull = gain + change[2 + size :].reshape(gain.shape)
        return FieldRollout(moved, stepper, grid, samples, starts + change[:2], pull)

    def found(change):
        rollout = rolled(change)
        return weights * np.append(rollout.shown, rollout.ends)

    scales = rng.uniform(0.5, 2, 2 + size + gain.size)
    expected = np.transpose([(found(e) - found(-e)) / 2e-6 for e in 1e-6 * np.diag(scales)])
    rows = np.arange(len(nodes)), len(nodes) + 2 * np.arange(11)
    own = np.hstack(rolled(0 * scales).sensitivities(*rows, weights, scales))
    # An implicit step's derivative holds its Jacobian fixed, which errs as the step itself does.
    np.testing.assert_allclose(own, expected, atol=2e-4 if stepper == "rosenbrock" else 1e-8)


@pytest.mark.parametrize(("stepper", "order"), [("euler", 1), ("rk4", 4), ("rosenbrock", 3)])
def test_a_stepper_has_its_order(stepper, order):
    field = Field(written(["-x**2*cos(u)"], [(0, 0)], names="xu"), encoding="linear")

    def error(steps):
        grid = Grid.along(np.linspace(0, 1, steps + 1), "linear", None)
        nothing = Samples(np.empty(0, int), np.empty((0, 0)), np.empty((0, 0)))
        end = FieldRollout(field, stepper, grid, nothing, [[1.0]]).ends[0, 0]
        return abs(end - 1 / (1 + np.sin(1)))

    assert np.log2(error(40) / error(80)) == pytest.approx(order, abs=0.2)


@pytest.mark.parametrize("between", ["hold", "linear"])
def test_fast_modes_of_a_linear_field_take_one_step_a_sample(between):
    rng, t = np.random.default_rng(2), 0.5 * np.arange(200)
    matrix = block_diag([[-0.1, 6], [-6, -0.1]], [[-1e5]], [[-2]])
    gains, u = rng.normal(size=(4, 1)) * [[1], [1], [1e5], [1]], rng.normal(size=(200, 1))
    origin, scale = np.array([300, 0, 0, 0, 0.0]), np.array([5, 1e-9, 1, 1, 1])
    whole = np.hstack([matrix, gains]) * scale[:4, None] / scale
    field = Field(linear(np.column_stack([whole, np.zeros(4)]), origin, scale))
    found = flow(field, origin[:4], t, drive=Drive(t, u, Timing(between, (0.0,))))
    system = (matrix, gains, np.eye(4), np.zeros((4, 1)))
    expected = lsim(system, u, t, interp=between == "linear")[2]
    np.testing.assert_allclose((found - origin[:4]) / scale[:4], expected, atol=1e-9)


def test_stiff_kinetics_are_followed_through_ten_decades():
    texts = ["-0.04*x + 1e4*y*u", "0.04*x - 1e4*y*u - 3e7*y**2", "3e7*y**2"]
    field, t = Field(written(texts, [(k, k) for k in range(3)])), np.geomspace(1e-5, 1e5, 11)
    options = {"rtol": 1e-10, "atol": 1e-16, "jac": field.jacobian}
    expected = solve_ivp(field.rhs, t[[0, -1]], [1, 0, 0], "LSODA", t, **options).y.T
    found = flow(field, np.array([1.0, 0, 0]), t, most_steps=100_000)
    np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-20)


def test_a_field_that_slides_along_a_jump_is_followed():
    field = Field(written(["y", "-x - sign(y)/2"], [(0, 0), (1, 1)], names="xy"))
    # Dry friction takes 1 off the amplitude each half swing, and then holds it.
    found = flow(field, np.array([2.2, 0]), np.pi * np.array([0, 1, 2, 5]))
    np.testing.assert_allclose(found[:, 0], [2.2, -1.2, 0.2, 0.2], atol=5e-3)


def test_holding_an_input_and_splitting_the_parts_keep_the_function():
    rng = np.random.default_rng(3)
    field, x = Field(mixed(rng)), rng.normal(size=(5, 2))
    held = field.holding(np.array([0.3]))
    expected = field.rate(np.column_stack([x, np.full(5, 0.3)]))
    np.testing.assert_allclose(held.rhs(0, x), expected, atol=1e-14)
    terms = sanode.systems.evaluation.Evaluator(held.tape(), 2)(0.0, x)
    np.testing.assert_allclose(terms + held.network().rhs(0, x), expected, atol=1e-14)
    t = np.linspace(0, 1, 3)
    path = solve_ivp(held.rhs, (0, 1), x[0], "DOP853", t, rtol=1e-11, atol=1e-11).y.T
    np.testing.assert_allclose(flow(held, x[0], t), path, atol=1e-8)
