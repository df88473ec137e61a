"""`fit_system` against closed forms, SciPy's least squares and published fits."""

import runpy
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import curve_fit

import sanode
from sanode import InputError, System, Trajectories

SHARED = Path(__file__).resolve().parents[3] / "shared/data"
T = np.linspace(0.5, 8, 16)
DECAY = System({"x": "-k*x"}, {"k": 1})
ORAL = System(
    {"gut": "-ka*gut", "conc": "ka*gut/V - ke*conc"}, {"ka": 1, "ke": 0.1, "V": 1}, inputs=["dose"]
)


def fit(*arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sanode.SanodeWarning)
        return sanode.fit_system(*arguments, **{"starts": 1} | options)


def noisy(x, size, seed=0):
    return x + size * np.random.default_rng(seed).normal(size=np.shape(x))


def decay():
    return Trajectories(T, noisy(3 * np.exp(-0.4 * T), 0.03), ["x"])


def bateman(t, ka, ke, volume, dose=4.0):
    return dose * ka / volume / (ka - ke) * (np.exp(-ke * t) - np.exp(-ka * t))


def table(name):
    paths = sorted(SHARED.glob(f"benchmarks/{name}.csv"))
    if not paths:
        pytest.skip(f"{name} is not here")
    return np.genfromtxt(paths[0], delimiter=",", names=True)


@pytest.fixture(scope="module")
def oral():
    y = noisy(bateman(T, 1.5, 0.2, 0.5), 0.1)
    data = Trajectories(T, y, ["conc"], inputs=np.full(len(T), 4.0), input_names=["dose"])
    return data, fit(data, ORAL, ["ka", "ke", "V"], start={"gut": "dose", "conc": 0}, starts=8)


def test_values_errors_and_likelihood_are_those_of_the_closed_form(oral):
    data, model = oral
    values, covariance = curve_fit(bateman, T, data.x[0][:, 0], [1.5, 0.2, 0.5])
    errors = np.sqrt(covariance.diagonal())
    assert [*model.parameters.values()] == pytest.approx(values, rel=1e-4)
    assert [*model.standard_errors.values()] == pytest.approx(errors, rel=1e-3)
    assert model.report.correlations == pytest.approx(
        covariance / np.outer(errors, errors), abs=1e-3
    )
    variance = np.mean((bateman(T, *values) - data.x[0][:, 0]) ** 2)
    likelihood = -len(T) / 2 * (np.log(2 * np.pi * variance) + 1)
    assert model.report.log_likelihood == pytest.approx(likelihood, abs=1e-3)


def test_the_swapped_rates_are_named_as_another_fit(oral):
    model = oral[1]
    (other,) = model.report.alternatives
    assert other["ka"] == pytest.approx(model.parameters["ke"], rel=0.02)
    assert any("fit as well" in text for text in model.report.warnings)


def test_the_model_keeps_the_order_and_names_of_the_states_through_a_file(oral, tmp_path):
    data, model = oral
    model.save(tmp_path / "model")
    loaded = sanode.load(tmp_path / "model")
    assert loaded.parameters == model.parameters
    assert loaded.standard_errors == model.standard_errors
    assert str(loaded.report) == str(model.report) and "ka*gut/V" in str(loaded)
    assert list(loaded.equations()) == ["gut", "conc"]
    expected = bateman(T, *model.parameters.values())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sanode.SanodeWarning)
        predicted = loaded.predict([4.0, 0.0], np.r_[0, T], inputs=[4.0])
    assert predicted[1:, 0] == pytest.approx(expected, rel=1e-5)
    assert loaded.replay(data)[0][:, 0] == pytest.approx(expected, rel=1e-4)


def test_each_run_has_its_own_constant_and_start_despite_missing_cells():
    rates, firsts = [0.3, 0.6], [3.0, 2.0]
    t = np.linspace(0, 5, 10)
    x = [
        a * np.c_[np.exp(-k * t), 2 - 2 * np.exp(-k * t)]
        for k, a in zip(rates, firsts, strict=True)
    ]
    x[0][3, 0] = x[1][5, 1] = np.nan
    system = System({"x": "-k*x", "y": "gain*k*x"}, {"k": 1, "gain": 1})
    model = fit(Trajectories([t, t], x, ["x", "y"]), system, "gain", start={"y": 0}, per_run="k")
    assert model.parameters["k"] == pytest.approx(rates, rel=1e-4)
    assert model.parameters["gain"] == pytest.approx(2, rel=1e-4)
    assert model.report.estimated_starts["x"].values == pytest.approx(firsts, rel=1e-4)


def test_each_column_gets_its_own_noise_and_may_be_an_expression():
    x = 3 * np.exp(-0.4 * T)
    y = np.c_[noisy(x, 0.001), noisy(5 * x**2, 0.5, seed=1)]
    system = System({"x": "-k*x"}, {"k": 1, "c": 1, "first": 1})
    options = {"observe": {"glow": "c*x**2"}, "start": {"x": "first"}}
    model = fit(Trajectories(T, y, ["x", "glow"]), system, ["k", "c", "first"], **options)
    assert model.parameters == pytest.approx({"k": 0.4, "c": 5, "first": 3}, rel=0.03)
    assert model.parameters["k"] == pytest.approx(0.4, rel=1e-3)
    assert model.report.noise_sizes == pytest.approx({"x": 0.001, "glow": 0.5}, rel=0.45)


def test_relative_noise_uses_the_smallest_samples_too():
    x = 1e3 * np.exp(-1.5 * T) * noisy(np.ones(len(T)), 0.02)
    model = fit(Trajectories(T, x, ["x"]), DECAY, "k", noise="relative")
    (slope, _), covariance = np.polyfit(T, np.log(x), 1, cov=True)
    assert model.parameters["k"] == pytest.approx(-slope, rel=1e-4)
    assert model.standard_errors["k"] == pytest.approx(np.sqrt(covariance[0, 0]), rel=0.03)


@pytest.mark.parametrize(("rate", "known"), [("a*b", "a*b = 0.40"), ("(a + b)", "a + b = 0.40")])
def test_what_the_data_do_determine_is_named(rate, known):
    model = fit(decay(), System({"x": f"-{rate}*x"}, {"a": 1, "b": 2}), ["a", "b"])
    assert model.standard_errors == {"a": np.inf, "b": np.inf}
    assert f"do not determine a, b, but only {known[:-2]}" in model.report.warnings[0]


def test_a_constant_on_its_bound_is_named():
    with pytest.warns(sanode.SanodeWarning) as caught:
        model = sanode.fit(decay(), system=DECAY, estimate={"k": (0.5, None)}, starts=1)
    assert model.parameters == {"k": 0.5}
    assert "On a bound: k = 0.5" in str(caught[0].message)


def test_a_guess_may_be_far_too_fast_or_of_the_wrong_sign():
    best = fit(decay(), DECAY, "k").parameters["k"]
    for guess in (1e5, -0.3):
        model = fit(decay(), System({"x": "-k*x"}, {"k": guess}), "k", starts=2)
        assert model.parameters["k"] == pytest.approx(best, rel=1e-4)


def test_doses_and_time_enter_the_equations():
    t, doses = np.arange(12.0), np.array([2.0, 0, 0, 0, 0, 3, 0, 0, 0, 0, 0, 0])
    x = sum(
        dose / 4 * np.exp(-0.3 * (t - at)) * (t > at) for at, dose in zip(t, doses, strict=True)
    )
    data = Trajectories(t, np.c_[x, 0.1 * t**2], ["x", "y"], inputs=doses, input_names=["u"])
    system = System({"x": "u/V - k*x", "y": "a*t"}, {"V": 1, "k": 1, "a": 1}, inputs="u")
    model = fit(data, system, ["V", "k", "a"], start={"x": 0, "y": 0}, between="impulse")
    assert model.parameters == pytest.approx({"V": 4, "k": 0.3, "a": 0.2}, rel=1e-3)


def test_an_unknown_term_in_two_equations_becomes_a_law():
    t = np.linspace(0, 6, 24)
    rates = lambda t, x: [-0.8 * x[0] * x[1], 0.8 * x[0] * x[1] - 0.5 * x[1]]  # noqa: E731
    x = solve_ivp(rates, (0, 6), [3, 0.1], t_eval=t, rtol=1e-10, atol=1e-12).y.T
    system = System({"s": "-net(s, i)", "i": "net(s, i) - g*i"}, {"g": 1})
    model = fit(Trajectories(t, noisy(x, 0.005), ["s", "i"]), system, "g")
    assert model.parameters["g"] == pytest.approx(0.5, rel=0.02)
    assert model.report.terms["net(s, i)"].endswith(")*s*i")
    law = System(dict(model.equations()))
    assert law.rhs(0, [10, 20]) == pytest.approx(rates(0, [10, 20]), rel=0.02)
    with pytest.raises(InputError, match="fit_system"):
        sanode.simulate(system, [3, 0.1], t)


@pytest.mark.parametrize(
    ("system", "options", "message"),
    [
        (DECAY, {"estimate": "kk"}, "no parameter.*'k'"),
        (DECAY, {"estimate": "x"}, "It is a state"),
        (DECAY, {"estimate": {"k": (2, 3)}}, "k = 1 is outside its bounds"),
        (DECAY, {"estimate": {"k": 0.5}}, r"must be \(lower, upper\)"),
        (DECAY, {"estimate": "k", "start": {"y": 1}}, "no state"),
        (DECAY, {"estimate": "k", "start": {"x": 1, "t": 2}}, "after the first sample"),
        (DECAY, {"estimate": "k", "observe": {"x": "2*y"}}, "unknown name 'y'"),
        (DECAY, {"estimate": "k", "noise": "poisson"}, "relative"),
        (DECAY, {"start": {"x": 1}}, "Nothing is unknown"),
        (System({"y": "-y"}), {}, "column 'x' is no state.*observe"),
        (System({"x": "-x"}, {"k": 1}), {"estimate": "k"}, "no equation, column or start"),
        (System({"x": "u"}, inputs="u"), {}, "input 'u', and the data do not"),
        (System({"x": "log(-x)"}), {"starts": 1}, "equation for x has no finite value"),
    ],
)
def test_bad_arguments_are_refused_with_the_cure(system, options, message):
    with pytest.raises(InputError, match=message):
        sanode.fit_system(decay(), system, **options)


def test_gas_oil_and_pinene_reach_the_published_sums():
    rows = table("cops_gasoil")
    data = Trajectories(rows["t"], np.c_[rows["y1"], rows["y2"]], ["y1", "y2"])
    system = System({"y1": "-(a + c)*y1**2", "y2": "a*y1**2 - b*y2"}, dict.fromkeys("abc", 1))
    model = fit(data, system, [*"abc"], start={"y1": 1, "y2": 0}, noise="equal")
    assert model.report.sum_of_squares == pytest.approx(5.2366e-3, rel=1e-4)

    rows = table("cops_pinene")
    names = rows.dtype.names[1:]
    rates = ["-(a + b)*y1", "a*y1", "b*y1 - (c + d)*y3 + e*y5", "c*y3", "d*y3 - e*y5"]
    system = System(dict(zip(names, rates, strict=True)), dict.fromkeys("abcde", 1e-4))
    data = Trajectories(rows["t"], np.column_stack([rows[name] for name in names]), names)
    start = dict.fromkeys(names, 0) | {"y1": 100}
    model = fit(data, system, [*"abcde"], start=start, noise="equal")
    assert model.report.sum_of_squares == pytest.approx(19.8721, rel=1e-4)
    errors = 1e-5 * np.array([0.0507, 0.0491, 0.310, 2.32, 0.838])
    assert [*model.standard_errors.values()] == pytest.approx(errors, rel=0.005)


def test_a_fast_rate_is_not_bent_by_long_late_steps():
    t = np.array([0.1, 0.25, 0.5, 1, 2, 4, 8, 12, 24])
    y = noisy(bateman(t, 9, 0.1, 0.5), 0.1)
    data = Trajectories(t, y, ["conc"], inputs=np.full(len(t), 4.0), input_names=["dose"])
    model = fit(data, ORAL, "ke", start={"gut": "dose", "conc": 0}, per_run=["ka", "V"])
    ka, ke, volume = curve_fit(bateman, t, y, [9, 0.1, 0.5])[0]
    assert np.hstack([*model.parameters.values()]) == pytest.approx([ke, ka, volume], rel=1e-3)


def test_an_unknown_term_may_become_a_quotient():
    t = np.linspace(0, 8, 30)
    runs = [
        solve_ivp(lambda _, s: -2 * s / (0.7 + s), (0, 8), [s], t_eval=t, rtol=1e-10, atol=1e-12)
        for s in (5, 2, 8)
    ]
    data = Trajectories(t, noisy([run.y.T for run in runs], 0.01), ["s"])
    model, s = fit(data, System({"s": "-net(s)"})), np.array([[0.1], [3.0], [100.0]])
    assert "/(" in model.report.terms["net(s)"]
    assert System(dict(model.equations())).rhs(0.0, s) == pytest.approx(
        -2 * s / (0.7 + s), rel=0.03
    )


def test_a_linear_law_is_offered_further_terms():
    data = Trajectories(T, noisy(3 * np.exp(-0.4 * T), 0.01), ["x"])
    model = fit(data, System({"x": "net(x)"}))
    assert System(dict(model.equations())).rhs(0.0, [10.0]) == pytest.approx([-4], rel=0.02)


def test_ctrl_c_keeps_the_best_constants_so_far():
    presses = [KeyboardInterrupt()]

    def progress(label, _):
        if "2 starts" in label and presses:
            raise presses.pop()

    model = fit(decay(), DECAY, ["k"], starts=12, progress=progress)
    assert model.report.interrupted and model.report.starts < 12
    assert model.parameters["k"] == pytest.approx(0.4, abs=0.02)


def test_an_export_has_the_fitted_constants(oral, tmp_path):
    sanode.export(oral[1], tmp_path / "oral.py")
    ka, ke, volume = oral[1].parameters.values()
    slopes = runpy.run_path(tmp_path / "oral.py")["rhs"](0.0, [2.0, 3.0], [4.0])
    assert slopes == pytest.approx([-2 * ka, 2 * ka / volume - 3 * ke])


@pytest.mark.julia
def test_a_fitted_mechanism_is_proved():
    data = Trajectories(T, noisy(2 - 1.5 * np.exp(-0.4 * T), 0.01), ["x"])
    model = fit(data, System({"x": "a - k*x"}, {"a": 1, "k": 1}), ["a", "k"])
    proof = sanode.certify_equilibrium(model)
    rest = model.parameters["a"] / model.parameters["k"]
    assert proof.verdict == "stable" and np.ravel(proof.point) == pytest.approx([rest, rest])
