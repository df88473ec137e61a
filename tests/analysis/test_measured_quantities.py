"""The paper's quantities against closed forms, its two polar examples among them."""

import math
import warnings

import numpy as np
import pytest
from scipy.integrate import quad_vec

import sanode
from sanode import SANODE, InputError, NumericalError, Recipe, System, analysis, systems
from sanode.analysis.flows import Dynamics

PERIOD = 2.0
R = "sqrt(x**2 + y**2)"


def polar(radius=1.0, slowing=0.0, locking=0.0):
    """r' = −(r − radius), θ' = ω/(1 + slowing) + locking·sin(ωt − θ)."""
    turn = f"pi/(1 + {slowing})"
    if locking:
        turn = f"({turn} + {locking}*(x*sin(pi*t) - y*cos(pi*t))/{R})"
    pull = f"({radius}/{R} - 1)"
    equations = {"x": f"{pull}*x - {turn}*y", "y": f"{pull}*y + {turn}*x"}
    return System(equations, period=PERIOD if locking else None, start=(1, 0))


UNIT_CIRCLE = polar()
# Wrapped once, so that its orbit is found once.
TARGET = Dynamics(UNIT_CIRCLE)


def paper_fit(encoding, start=0.0):
    t = start + np.linspace(0, 2 * math.pi, 33)
    data = sanode.Trajectories(t, 0.1**0.5 * np.column_stack([np.cos(t), np.sin(t)]))
    recipe = Recipe.paper("floquet", width=8, iterations=300, learning_rate=0.02)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sanode.SanodeWarning)
        return sanode.fit_floquet(data, encoding, 0.3, 2 * math.pi, recipe=recipe)


@pytest.fixture(scope="module", params=["periodic", "linear"])
def clocked(request):
    return paper_fit(request.param, start=1.0)


class TestAPurePeriodMismatch:
    slowing = 0.01
    model = Dynamics(polar(slowing=slowing))
    lag = 2 * math.pi * slowing / (1 + slowing)

    def test_the_stroboscopic_error_grows_linearly_until_the_phase_wraps(self):
        run = analysis.deploy(self.model, TARGET, [1, 0], periods=20, backend="scipy")
        expected = 2 * np.abs(np.sin(self.lag * np.arange(21) / 2))
        np.testing.assert_allclose(run.stroboscopic_error, expected, atol=1e-9)
        assert run.growth == pytest.approx(self.lag, rel=0.04)
        assert run.distance.max() < 1e-5

    def test_the_curves_coincide_and_the_flows_do_not(self):
        assert analysis.hausdorff_distance(self.model, TARGET) < 1e-5
        outermost = 1 + 0.2 * math.exp(-PERIOD)
        error = analysis.tube_error(self.model, TARGET, radius=0.2)
        assert error == pytest.approx(2 * outermost * math.sin(self.lag / 2), rel=1e-6)

    def test_the_fields_differ_by_a_rotation(self):
        rate = self.lag / PERIOD
        assert analysis.orbit_mismatch(self.model, TARGET) == pytest.approx(rate)
        assert analysis.c1_distance(self.model, TARGET, radius=0.2) == pytest.approx(2.2 * rate)

    def test_the_surrogate_misses_the_multiplier_by_the_mismatch_of_the_periods(self):
        spectrum = analysis.floquet_spectrum(self.model, period=PERIOD)
        multiplier = math.exp(-PERIOD * (1 + self.slowing))
        assert spectrum.spectral_radius == pytest.approx(multiplier)
        assert spectrum.gap == pytest.approx(math.exp(-PERIOD) - multiplier)

    def test_the_linear_growth_bound_applies_with_no_warning(self):
        summary = analysis.guarantees(self.model, TARGET)
        assert (summary.applicable, summary.warnings) == (("linear-growth bound",), ())


class TestALockedOrbit:
    offset, locking = 0.03, 0.8
    model = Dynamics(polar(radius=1 + offset, locking=locking))

    def test_the_spectrum_is_exact_and_the_surrogate_is_only_its_product(self):
        spectrum = analysis.floquet_spectrum(self.model)
        expected = np.exp([-self.locking * PERIOD, -PERIOD])
        np.testing.assert_allclose(spectrum.multipliers, expected)
        assert spectrum.surrogate == pytest.approx(expected.prod())
        assert spectrum.determinant == pytest.approx(expected.prod())
        assert spectrum.gap == pytest.approx(expected[0] - expected.prod())

    def test_the_hausdorff_distance_is_the_offset(self):
        assert analysis.hausdorff_distance(self.model, TARGET) == pytest.approx(self.offset, 1e-4)

    def test_another_launch_phase_loses_the_trajectory_and_keeps_the_orbit(self):
        on_time, late = (
            analysis.deploy(self.model, TARGET, [1, 0], periods=10, phase=phase, backend="scipy")
            for phase in (0, 0.25)
        )
        assert on_time.error.max() == pytest.approx(self.offset)
        assert late.error[-1] == pytest.approx(math.hypot(1, 1 + self.offset), 1e-6)
        assert late.distance[-1] == pytest.approx(self.offset, 1e-4)

    def test_the_one_period_map_expands_opposite_the_locked_phase(self):
        # There ψ' = −κ sin ψ stretches angles by exp(κT), while the radius grows from 1.
        stretch = math.exp(self.locking * PERIOD) * (1 + self.offset * (1 - math.exp(-PERIOD)))
        found = analysis.stroboscopic_contraction(self.model, TARGET, radius=0)
        assert found == pytest.approx(stretch, rel=1e-3)

    def test_only_the_orbital_bound_applies_and_the_phase_is_said_to_be_lost(self):
        summary = analysis.guarantees(self.model, TARGET)
        assert summary.applicable == ("orbital bound",)
        assert "The orbit is tracked and the phase is lost" in str(summary)
        assert "failed         the oscillation η is small enough" in str(summary)


@pytest.mark.parametrize(
    ("target", "diameter", "contraction", "bound"),
    [(systems.stuart_landau(), 0.63, 0.052, 0.30), (systems.van_der_pol(), 4.74, 0.186, 1.93)],
)
def test_the_obstruction_gives_the_papers_figures(target, diameter, contraction, bound):
    assert round(analysis.obstruction_bound(contraction, diameter), 2) == bound
    measured = analysis.cycle_diameter(target)
    assert round(measured, 2) == diameter
    assert round(analysis.obstruction_bound(contraction, measured), 2) == bound


def test_a_field_that_contracts_everywhere_is_obstructed():
    # x' = −(x − c) + c' draws every state to the circle c(t), at the rate 1.
    equations = {"x": "cos(pi*t) - x - pi*sin(pi*t)", "y": "sin(pi*t) - y + pi*cos(pi*t)"}
    model = System(equations, period=PERIOD)
    contraction = analysis.stroboscopic_contraction(model, TARGET, radius=0)
    assert contraction == pytest.approx(math.exp(-PERIOD))
    # The worst start is opposite c(0).
    t = np.linspace(0, PERIOD, 10_000)
    worst = 2 * np.abs(np.exp(1j * math.pi * t) - np.exp(-t)).max()
    assert analysis.tube_error(model, TARGET, radius=0) == pytest.approx(worst, rel=1e-3)
    assert analysis.obstruction_bound(contraction, 2) == pytest.approx(1 - math.exp(-PERIOD))
    assert analysis.obstruction_bound(1.5, 2) == 0


def test_the_determinant_of_a_fitted_model_is_its_surrogate(clocked):
    spectrum, nudge = analysis.floquet_spectrum(clocked), 1e-5
    t = clocked.starts[0] + np.array([0, clocked.period])
    ahead, behind = (clocked.predict(clocked.point + s * nudge * np.eye(2), t) for s in (1, -1))
    monodromy = (ahead - behind)[:, -1].T / (2 * nudge)
    assert spectrum.surrogate == pytest.approx(np.linalg.det(monodromy), rel=1e-5)
    assert spectrum.surrogate == pytest.approx(spectrum.determinant, rel=1e-6)
    radius = np.abs(np.linalg.eigvals(monodromy)).max()
    assert spectrum.spectral_radius == pytest.approx(radius, rel=1e-5)


def test_a_deployment_runs_on_the_models_own_clock(clocked):
    run = analysis.deploy(clocked, systems.stuart_landau(), [0.4, 0], phase=0.3, backend="scipy")
    launch = clocked.starts[0] + 0.3 * clocked.period
    np.testing.assert_allclose(run.states, clocked.predict([0.4, 0], launch + run.t), atol=1e-8)


def test_the_datas_cycle_stands_in_for_a_missing_target(clocked):
    to_target = analysis.hausdorff_distance(clocked, systems.stuart_landau())
    assert analysis.hausdorff_distance(clocked) == pytest.approx(to_target, abs=1e-5)


def test_a_forced_target_has_no_phase_to_lose():
    forced = TestALockedOrbit.model
    summary = analysis.guarantees(forced, forced)
    assert (summary.applicable, summary.warnings) == (("orbital bound",), ())


def test_no_guarantee_covers_a_clock_that_is_reset():
    summary = analysis.guarantees(paper_fit("linear"))
    assert summary.applicable == ()
    assert "it jumps when its time is reset" in str(summary)


def test_the_averaged_field_is_the_mean_over_a_period(clocked):
    x, field = np.array([0.3, -0.2]), clocked.fields[0].arrays()
    mean = quad_vec(lambda t: field.rhs(t, x), 0, clocked.period)[0] / clocked.period
    averaged = analysis.averaged_field(clocked, phases=256)
    assert averaged.encoding == "autonomous"
    np.testing.assert_allclose(averaged.arrays().rhs(0, x), mean, atol=1e-5)


def test_the_oscillation_adds_the_swings_of_the_field_and_of_its_jacobian():
    equations = {
        name: f"{rate} + 0.1*cos(pi*t)*{name}" for name, rate in UNIT_CIRCLE.equations.items()
    }
    swinging = System(equations, period=PERIOD)
    assert analysis.oscillation(swinging, TARGET, radius=0.2) == pytest.approx(0.1 * (1.2 + 1))
    assert analysis.oscillation(TARGET) == 0


def test_the_bauer_fike_margin_is_the_slack_over_the_condition_number():
    slack = 1 - math.exp(-0.4 * math.pi)
    assert analysis.bauer_fike_margin(systems.stuart_landau()) == pytest.approx(slack)
    # The eigenvectors (1, 0) and (1, −1)/√2 are 45° apart, so κ = cot(22.5°).
    skewed = System({"x": "-x + y + cos(pi*t)", "y": "-2*y + sin(pi*t)"}, period=2, start=(0, 0))
    expected = (1 - math.exp(-2)) * math.tan(math.pi / 8)
    assert analysis.bauer_fike_margin(skewed) == pytest.approx(expected)


def test_a_tube_in_three_dimensions_and_other_units_is_measured_alike():
    def scaled(size, drift):
        growth = f"(1 - (x**2 + y**2)/{size}**2)"
        rates = {"x": f"{growth}*x - y", "y": f"{growth}*y + x", "z": f"-(1 + {drift})*z"}
        return System({name: f"1000*({rate})" for name, rate in rates.items()}, start=(size, 0, 0))

    # From z = 0.1 size, the two flows are farthest apart at t = log 2 / 1000: by a quarter of it.
    error = analysis.tube_error(scaled(1e-4, 1), scaled(1e-4, 0))
    assert error == pytest.approx(0.25 * 0.1 * 1e-4, rel=1e-3)


def test_a_model_without_an_orbit_fails_its_hypothesis_and_has_no_spectrum():
    t = np.linspace(0, 2 * math.pi, 33)
    data = sanode.Trajectories(t, np.column_stack([np.cos(t), np.sin(t)]))
    recipe = Recipe.paper("floquet", width=8, iterations=1)
    with pytest.warns(sanode.SanodeWarning):
        model = sanode.fit_floquet(data, period=2 * math.pi, recipe=recipe)
    assert analysis.guarantees(model).applicable == ()
    with pytest.raises(NumericalError, match="no closed orbit"):
        analysis.floquet_spectrum(model)


def test_a_model_that_diverges_has_an_infinite_error():
    explosive = System({"x": "x**2 + 1", "y": "0"})
    assert analysis.tube_error(explosive, TARGET, radius=0) == math.inf
    run = analysis.deploy(explosive, TARGET, [1, 0], periods=1, backend="scipy")
    assert (run.growth, run.to_dict()["largest_error"]) == (math.inf, "inf")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: analysis.tube_error(TARGET, None), "Give them as the target"),
        (lambda: analysis.tube_error(TARGET, systems.lorenz()), "2 components and the target's 3"),
        (lambda: analysis.tube_error(TARGET, TARGET, radius=-1), "radius must be"),
        (lambda: analysis.hausdorff_distance(TARGET), "Give the target"),
        (lambda: analysis.deploy(TARGET, TARGET, [1, 0], phase=3.14), "share of a period"),
        (lambda: analysis.deploy(TARGET, TARGET, [1, 0, 0]), "x0 has shape"),
        (lambda: analysis.averaged_field(SANODE(2, 4)), "has no period"),
        (lambda: analysis.averaged_field(SANODE(2, 600, "tanh", "periodic", 1)), "phases=27"),
        (lambda: analysis.floquet_spectrum(SANODE(2, 4, encoding="autonomous")), "no state"),
        (lambda: analysis.obstruction_bound(-0.1, 1), "contraction must be"),
        (lambda: analysis.predicted_ic_bound(TARGET), "from fit_mpc"),
        (lambda: analysis.guarantees("model.safetensors"), "Expected a System"),
    ],
)
def test_bad_arguments_are_explained(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.parametrize("package", [analysis, sanode.paper])
def test_every_public_name_loads_and_is_no_module(package):
    for name in package.__all__ * 2:
        assert not isinstance(getattr(package, name), type(sanode))
