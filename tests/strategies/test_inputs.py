"""Driven systems and parameters. The data come from scipy.signal and from closed forms."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.signal import lsim

import sanode
from sanode import InputError, SanodeWarning, Trajectories

pytestmark = pytest.mark.filterwarnings("error")

T = 0.2 * np.arange(500)
SPRING = ([1], [1, 0.5, 1])


def plant(seed, system=SPRING, sensor=lambda y, u: y, late=0, hold=True, noise=0.0):
    """`late` is in half samples."""
    rng = np.random.default_rng(seed)
    u = np.r_[np.zeros(5), np.repeat(rng.uniform(-1, 1, 99), 5)]
    fine = T[0] + 0.1 * np.arange(2 * len(T))
    acting = np.repeat(u, 2) if hold else np.interp(fine, T, u)
    acting = np.r_[np.zeros(late), acting][: len(fine)]
    y = sensor(lsim(system, acting, fine, interp=not hold)[1], acting)[::2]
    return Trajectories(T, y + noise * rng.normal(size=len(T)), ["y"], inputs=u, input_names=["u"])


def simulation_error(model, data):
    t, x, u = data.t[0], data.x[0], data.inputs[0]
    found = model.forecast(Trajectories(t[:50], x[:50], inputs=u[:50]), t[49:], u[49:])
    return np.sqrt(np.mean((found - x[49:]) ** 2))


@pytest.fixture(scope="module")
def spring():
    return sanode.fit(plant(0))


@pytest.fixture(scope="module")
def van_der_pol():
    t, values = np.linspace(0, 20, 201), [0.3, 0.6, 1.0, 1.5]

    def rhs(t, x, mu):
        return [x[1], mu * (1 - x[0] ** 2) * x[1] - x[0]]

    options = {"method": "DOP853", "t_eval": t, "rtol": 1e-11, "atol": 1e-11}
    x = [solve_ivp(rhs, (0, 20), [0.5, 0], args=[mu], **options).y.T for mu in values]
    inputs = [np.full((len(t), 1), mu) for mu in values]
    return sanode.fit(Trajectories(t, x, inputs=inputs, input_names=["mu"]))


def test_a_linear_plant_is_found_exactly(spring):
    assert (spring.hidden, spring.report.between, spring.input_names) == (1, "hold", ("u",))
    assert simulation_error(spring, plant(1)) < 1e-5
    assert spring.score(plant(1), lead_in=50).whole_run_rmse["y"] < 1e-5


@pytest.mark.parametrize(
    "kind",
    [
        {"hold": False},
        {"late": 13},
        {"system": ([1], [1, 1, 0])},
        {"sensor": lambda y, u: y + 0.5 * u},
        {"sensor": lambda y, u: np.clip(y, -0.4, 0.6)},
        {"sensor": lambda y, u: np.maximum(y, 0)},
        {"sensor": lambda y, u: np.abs(y + 0.3)},
        {"sensor": lambda y, u: np.abs(y)},
        {"sensor": lambda y, u: np.tanh(2 * y)},
    ],
    ids=[
        "ramps",
        "dead time",
        "integrator",
        "direct",
        "clipped",
        "half-wave",
        "folded",
        "full-wave",
        "saturating",
    ],
)
def test_each_kind_of_plant_simulates_new_inputs(kind):
    model = sanode.fit(plant(0, **kind, noise=1e-3))
    assert simulation_error(model, plant(1, **kind)) < 5e-3
    if "late" in kind:
        assert model.report.dead_times["u"] == pytest.approx(1.3, abs=0.02)
    if "hold" in kind:
        assert model.report.between == "linear"


def test_what_the_user_says_of_the_timing_is_kept(tmp_path):
    model = sanode.fit(plant(0), hidden=1, width=1, between="linear", dead_time=0.1)
    model.save(tmp_path / "model")
    loaded = sanode.load(tmp_path / "model")
    assert (loaded.report.between, loaded.report.dead_times) == (
        "linear",
        {"u": pytest.approx(0.1)},
    )
    assert simulation_error(loaded, plant(1)) == simulation_error(model, plant(1))


def test_a_rate_that_was_never_measured(tmp_path):
    rows = [f"{t},{k},{np.exp(-k * t)}" for k in (0.5, 1, 1.5, 2) for t in np.arange(41) / 10]
    (tmp_path / "a.csv").write_text("\n".join(["t,k,y", *rows]))
    model, t = sanode.fit(sanode.read(tmp_path / "a.csv", inputs=["k"])), np.linspace(0, 4, 9)
    for found in (model.predict([1], t, [1.25]), model.at(k=1.25).predict([1], t)):
        np.testing.assert_allclose(found[:, 0], np.exp(-1.25 * t), atol=1e-5)


@pytest.mark.julia
def test_a_cycle_is_proved_at_a_parameter_that_was_never_measured(van_der_pol):
    proof = sanode.certify(van_der_pol.at(mu=0.8))
    true = sanode.find_orbit(sanode.systems.van_der_pol(mu=0.8), backend="scipy")
    assert proof.verdict == "stable" and proof.period == pytest.approx([true.period] * 2, abs=1e-5)


def test_the_branches_show_an_unstable_rest_inside_a_stable_cycle(van_der_pol):
    figure = sanode.plots.page(van_der_pol)
    (ax,) = [ax for ax in figure.axes if ax.get_title("left").startswith("Equilibria")]
    lines = {line.get_label(): line.get_ydata() for line in ax.lines}
    assert set(lines) == {"unstable equilibrium", "stable cycle"}
    np.testing.assert_allclose(lines["unstable equilibrium"], 0, atol=1e-5)
    np.testing.assert_allclose(np.abs(lines["stable cycle"]), 2.01, atol=0.03)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda model: model.predict([0, 0], T), "needs its input 'u'"),
        (lambda model: model.predict([0, 0], T, np.zeros(7)), r"Give shape \(500, 1\)"),
        (lambda model: model.predict([0, 0], T, np.full(500, np.nan)), "holds NaN"),
        (lambda model: model.score(Trajectories(T, T)), r"inputs=\['u'\]"),
        (lambda model: model.forecast(Trajectories(T - 99.8, T), T, np.sin(T)), "have 0"),
        (lambda model: model.at(v=1), "'v' is no input"),
        (lambda model: model.at(u=[1, 2]), "one number"),
        (lambda model: sanode.find_orbit(model), "Hold each"),
        (lambda model: sanode.fit_mpc(plant(0)), "cannot use inputs.*'u'"),
        (lambda model: sanode.fit_floquet(plant(0)), "cannot use inputs.*'u'"),
        (lambda model: sanode.fit(plant(0), rho=0.5), "cannot use inputs.*'u'"),
        (lambda model: sanode.fit(plant(0), dead_time=-1), "dead_time must be"),
    ],
)
def test_a_fault_with_inputs_is_named(spring, call, message):
    with pytest.raises(InputError, match=message):
        call(spring)


def test_an_input_far_outside_its_training_range_is_warned_of(spring):
    for call in (lambda: spring.at(u=5), lambda: spring.predict([0, 0], [0, 1e-3], [5])):
        with pytest.warns(SanodeWarning, match="'u' reaches 5, far outside"):
            call()
