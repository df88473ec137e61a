"""Data with many columns are reduced inside `fit`, and the model answers in those columns."""

import pickle
import runpy
import tracemalloc

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import sanode
from sanode import InputError, SanodeWarning, Trajectories
from sanode.strategies.wide.principal_components import are_modes, principal_components

pytestmark = pytest.mark.filterwarnings("error")

GRID = np.linspace(0, 1, 400)
T = np.linspace(0, 20, 201)


def snapshots(a, b):
    """Two amplitudes, a shape that follows from them, and a column that never changes."""
    shapes = np.array([np.sin(np.pi * GRID), np.sin(2 * np.pi * GRID), np.sin(5 * np.pi * GRID)])
    x = np.column_stack([a, b, 0.3 * (a * b)]) @ shapes
    x[:, 0], x[:, 200:] = 7.0, 1e3 * x[:, 200:] + 300
    return x


def spiral(radius, phase, t=T):
    z = radius * np.exp(1j * (t + phase) - 0.1 * t)
    return snapshots(z.real, z.imag)


def relative(found, truth):
    return np.abs((found - truth)[..., 1:-1] / np.ptp(spiral(1, 0), axis=0)[1:-1]).max()


@pytest.fixture(scope="module")
def data():
    return Trajectories(T, [spiral(1, phase) for phase in np.linspace(0, 2 * np.pi, 6)[:-1]])


@pytest.fixture(scope="module")
def model(data):
    return sanode.fit(data)


def test_a_mode_that_only_follows_is_read_out(model):
    assert isinstance(model, sanode.ReducedModel) and len(model.latent.names) == 2
    truth = spiral(0.8, 0.4)
    found = model.predict(truth[0], T)
    assert found.shape == truth.shape and relative(found, truth) < 5e-3
    assert (found[:, 0] == 7).all()
    assert relative(model.lift(model.project(truth)), truth) < 2e-3
    assert model.predict(truth[:3], T[:5]).shape == (3, 5, 400)


def test_forecast_and_replay_answer_in_the_columns(model, data):
    truth = spiral(0.8, 2.0)
    assert relative(model.forecast(Trajectories(T[:30], truth[:30]), T[29:]), truth[29:]) < 5e-3
    assert relative(model.replay(data)[1], data.x[1]) < 5e-3


def test_a_score_counts_what_the_components_leave_out(model, data):
    truth = spiral(0.8, 0.4)
    assert model.score(Trajectories(T, truth)).errors.max() < 5e-3
    assert model.report.held_out.errors.max() < 2e-2

    spread = np.concatenate(data.x).std(axis=0)
    ripple = 0.2 * spread * (-1.0) ** np.arange(400)
    score = model.score(Trajectories(T, truth + ripple))
    np.testing.assert_allclose(score.errors, 0.2, rtol=0.02)
    worst = max(score.whole_run_rmse.values())
    assert len(score.whole_run_rmse) == 8 and worst == pytest.approx(0.2 * spread.max(), rel=0.02)


def test_a_start_unlike_the_data_is_warned_of(model):
    with pytest.warns(SanodeWarning, match="unlike the training data"):
        model.predict(spiral(0.8, 0)[0] + np.sin(9 * np.pi * GRID), T[:3])


def test_it_is_saved_and_pickled_whole(model, tmp_path):
    model.save(tmp_path / "wide.safetensors")
    expected = model.predict(None, T)
    for copy in (sanode.load(tmp_path / "wide.safetensors"), pickle.loads(pickle.dumps(model))):
        assert copy.names == model.names and copy.report == model.report
        np.testing.assert_array_equal(copy.predict(None, T), expected)


def test_an_export_comes_with_the_arrays_that_lift_it(model, tmp_path):
    source, arrays = sanode.export(model, tmp_path / "wide.py")
    exported, lift = runpy.run_path(str(source)), np.load(arrays)
    run = solve_ivp(exported["rhs"], (0, 5), exported["START_STATE"], rtol=1e-11, atol=1e-9)
    y = exported["outputs"](5, run.y[:, -1])
    h = np.r_[np.tanh(np.r_[y, 1] @ lift["inner"]), y, 1]
    columns = lift["mean"] + lift["scale"] * (np.r_[y, h @ lift["outer"]] @ lift["modes"])
    np.testing.assert_allclose(columns, model.predict(None, [0, 5])[-1], rtol=1e-6, atol=1e-6)
    assert tuple(lift["names"]) == model.names and "lift.npz" in source.read_text()


@pytest.mark.julia
def test_proofs_are_about_the_components(model):
    proof = sanode.certify_equilibrium(model)
    assert proof.verdict == "stable" and len(proof.eigenvalues) == 2


def test_inputs_and_validation_pass_through():
    def run(u, start):
        rhs = lambda t, x: [x[1], u - x[0] - 0.5 * x[1]]  # noqa: E731
        return solve_ivp(rhs, (0, 20), start, t_eval=T, rtol=1e-10, atol=1e-12).y.T @ shapes

    def runs(*settings):
        x, u = [run(u, [1, 0]) for u in settings], [np.full((len(T), 1), u) for u in settings]
        return Trajectories(T, x, inputs=u, input_names=["component 1"])

    shapes = np.random.default_rng(0).normal(size=(2, 300))
    model = sanode.fit(runs(-1, 0, 2), validation=runs(0.3))
    truth = run(0.5, [1, 0])
    np.testing.assert_allclose(model.predict(truth[0], T, [0.5]), truth, atol=1e-4)
    np.testing.assert_allclose(
        model.at(**{"component 1": 0.5}).predict(truth[0], T), truth, atol=1e-4
    )
    assert model.report.held_out.errors.max() < 1e-4


def test_components_agree_with_a_full_svd_and_cost_no_copy():
    rng = np.random.default_rng(0)
    t = np.linspace(0, 10, 1500)
    x = (np.cos(t[:, None] * np.arange(1, 31)) * 0.7 ** np.arange(30)) @ rng.normal(
        size=(30, 12_000)
    )
    data = Trajectories(t, x)
    tracemalloc.start()
    reduction = principal_components(data, 10)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < x.nbytes / 2
    scaled = (x - x.mean(axis=0)) / x.std(axis=0)
    exact = np.sqrt(np.linalg.eigvalsh(scaled @ scaled.T)[::-1][:10])
    found = np.linalg.norm(reduction.coordinates(x)[:, :10], axis=0)
    np.testing.assert_allclose(found / found[0], exact / exact[0], rtol=1e-6)


def test_the_number_can_be_given_and_a_missed_tolerance_is_told():
    turning = np.column_stack([np.cos(T), np.sin(T)]) @ np.random.default_rng(0).normal(
        size=(2, 99)
    )
    x = np.column_stack([turning, np.random.default_rng(0).normal(size=len(T))])
    with pytest.warns(SanodeWarning, match="Over all the columns"):
        model = sanode.fit(Trajectories(T, x), "field", components=2, tolerance=1.0)
    assert len(model.latent.names) == 2 and "as asked" in model.report.notes[-1]


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda data, model: sanode.fit_field(data), "use sanode.fit"),
        (lambda data, model: sanode.fit(data, components=0), "components must be"),
        (lambda data, model: sanode.fit(data, components=9), "span only 3 directions"),
        (lambda data, model: sanode.fit(Trajectories(T, np.ones((201, 300)))), "nothing to learn"),
        (lambda data, model: model.predict([1, 0], T), "400"),
        (lambda data, model: model.lift([1, 0, 0]), "2 leading components"),
        (lambda data, model: model.score(Trajectories(T, T)), "and 380 more"),
        (lambda data, model: model.lift(np.zeros((3_000_000, 2))), "model.latent"),
    ],
)
def test_bad_input_names_the_cure(data, model, call, words):
    with pytest.raises(InputError, match=words):
        call(data, model)


@pytest.mark.parametrize("ordered", [True, False])
def test_columns_that_are_modes_already_keep_their_sizes(ordered):
    """A decaying wave and its harmonics, each far smaller than the one before."""
    waves = [np.exp((1j - 0.03) * T + 1j * phase) for phase in (0, 1.5, 3, 4.5)]
    harmonics = [(0.2 * z[:, None]) ** np.arange(1, 7) for z in waves]
    x = np.array([own.view(float) * np.tile([1, 0.9], 6) for own in harmonics])
    data = Trajectories(T, x if ordered else x[..., ::-1])
    assert are_modes(data) == ordered
    if ordered:
        model = sanode.fit(data)
        assert model.dim <= 4
        np.testing.assert_allclose(model.predict(x[1, 0], T), x[1], atol=1e-3)
