import ctypes
import math
import subprocess
import sys
import zipfile
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from itertools import pairwise
from pathlib import Path

import fmpy
import numpy as np
import pytest
from fmpy.fmi1 import FMICallException
from fmpy.validation import validate_fmu
from scipy.integrate import RK45, solve_ivp

import sanode
from sanode.network.drive import Timing

MODES = ["ModelExchange", "CoSimulation"]
# The lowest that is allowed. sanode takes only the standard's headers from it.
OLD_SIMULATOR = fmpy.__version__ == "0.3.22"
WHY_NOT = "this FMPy's simulate_fmu steps over time events, and applies an input's jump late"


@pytest.fixture(scope="module")
def fmu(models, tmp_path_factory):
    @cache
    def fmu(kind):
        return str(*sanode.export(models[kind], tmp_path_factory.mktemp(kind) / f"{kind}.fmu"))

    return fmu


def signals(case):
    """The inputs as FMPy takes them, with a jump as two rows at one time."""
    t, u = case.t, case.u
    if case.model._inputs.timing.between == "hold":
        t, u = t.repeat(2)[1:], u.repeat(2, axis=0)[:-1]
    return np.rec.fromarrays([t, *u.T], names=["time", *case.model.input_names])


@contextmanager
def started(path, mode, folder, start, u=()):
    description = fmpy.read_model_description(path)
    instance = fmpy.instantiate_fmu(fmpy.extract(path, folder), description, mode)
    try:
        instance.setupExperiment(startTime=start)
        instance.enterInitializationMode()
        inputs = [v.valueReference for v in description.modelVariables if v.causality == "input"]
        instance.setReal(inputs[: len(u)], u)
        instance.exitInitializationMode()
        yield instance, {each.name: each.valueReference for each in description.modelVariables}
    finally:
        instance.freeInstance()


def ramped_steps(case, path, folder):
    with started(path, "CoSimulation", folder, case.t[0], case.u[0]) as (instance, references):
        inputs, outputs = (
            [references[name] for name in names]
            for names in (case.model.input_names, case.model.names)
        )
        y = [instance.getReal(outputs)]
        for t, u, change in zip(case.t, case.u, np.diff(case.u, axis=0), strict=False):
            instance.setReal(inputs, u)
            instance.setRealInputDerivatives(inputs, [1, 1], change / 0.25)
            instance.doStep(t, 0.25)
            y.append(instance.getReal(outputs))
    return np.array(y)


def test_it_is_valid_and_its_outputs_are_the_columns(case, fmu):
    assert validate_fmu(fmu(case.kind)) == []
    variables = fmpy.read_model_description(fmu(case.kind)).modelVariables
    for causality, names in (("output", case.model.names), ("input", case.model.input_names)):
        assert tuple(each.name for each in variables if each.causality == causality) == names


@pytest.mark.parametrize("mode", MODES)
def test_it_starts_at_a_training_state_and_follows_predict(case, fmu, mode, tmp_path):
    if OLD_SIMULATOR and case.kind in ("windows", "reset", "fitted", "held"):
        pytest.skip(WHY_NOT)
    if (case.kind, mode) == ("ramped", "CoSimulation"):
        # simulate_fmu cannot pass on the inputs' slopes, so the steps are taken here.
        case.check_run(ramped_steps(case, fmu(case.kind), tmp_path), 1e-6)
        return
    states = [f"state[{i}]" for i in range(case.model.dim)]
    result = fmpy.simulate_fmu(
        fmu(case.kind),
        fmi_type=mode,
        stop_time=case.t[-1],
        output_interval=0.25,
        relative_tolerance=1e-10,
        record_events=False,
        input=signals(case) if case.u.size else None,
        output=[*case.model.names, *states],
    )
    np.testing.assert_allclose(result["time"], case.t)
    y, x = (np.column_stack([result[n] for n in names]) for names in (case.model.names, states))
    if case.kind == "held" and mode == "CoSimulation":
        # Its read-out passes on a jump of the input, and a step ends just before each jump.
        before, after = (
            [case.truth(t, x[i], case.acting(t - early))[2] for i, t in enumerate(case.t)]
            for early in (1e-6, 0)
        )
        np.testing.assert_allclose(y, before, atol=1e-12)
        y = np.array(after)
    case.check_run(y, 1e-6)


def test_its_derivatives_are_the_models(case, fmu, tmp_path):
    with started(fmu(case.kind), "ModelExchange", tmp_path, case.t[0]) as (instance, references):
        states = [f"state[{i}]" for i in range(case.model.dim)]
        given = [references[name] for name in (*states, *case.model.input_names)]

        def exported(t, x, u):
            instance.reset()
            instance.setupExperiment(startTime=t - 1e-6 * (t > case.t[0]))
            instance.setReal(given, [*x, *u])
            instance.enterInitializationMode()
            instance.exitInitializationMode()
            *_, has_event, event = instance.newDiscreteStates()
            instance.enterContinuousTimeMode()
            instance.setTime(t)
            if has_event and t >= event:
                instance.enterEventMode()
                instance.newDiscreteStates()
            slopes = instance.getReal([references[f"der({name})"] for name in states])
            return slopes, None, instance.getReal([references[name] for name in case.model.names])

        case.check_field(exported)


@pytest.mark.filterwarnings("ignore::sanode.SanodeWarning")
def test_model_exchange_follows_inputs_that_move_within_a_step(cases, change, tmp_path):
    """FMPy's own solver holds the inputs between its output times, so SciPy's runs this one."""
    case = cases["ramped"]
    inputs = replace(case.model._inputs, timing=Timing("linear", (0.1, 0.0)))
    model = change(case.model, _inputs=inputs)
    path = str(*sanode.export(model, tmp_path / "plant.fmu"))
    with started(path, "ModelExchange", tmp_path / "a", case.t[0], case.u[0]) as (instance, known):
        given = [known[name] for name in ("state[0]", "state[1]", "pump", "tap")]

        def slope(t, x):
            instance.setTime(t)
            instance.setReal(given, [*x, *(np.interp(t, case.t, u) for u in case.u.T)])
            return instance.getReal([known["der(state[0])"], known["der(state[1])"]])

        instance.newDiscreteStates()
        instance.enterContinuousTimeMode()
        x, y = case.x0, [instance.getReal([known["level"]])]
        for span in pairwise(case.t):
            x = solve_ivp(slope, span, x, rtol=1e-11, atol=1e-11).y[:, -1]
            slope(span[1], x)
            instance.completedIntegratorStep()
            y.append(instance.getReal([known["level"]]))
    replace(case, y=model.predict(case.x0, case.t, case.u)).check_run(np.array(y), 1e-6)


def solved_with_events(instance, known, pump, stop):
    """The states at whole times, by a solver that is told nothing of the input's jumps.

    As PyFMI's does, it takes long steps at rest, sets the input whenever it calls the FMU, and
    heeds time events and the event indicator.
    """
    states = [known["state[0]"], known["state[1]"]]

    def move(t, x):
        instance.setTime(t)
        instance.setReal([*states, known["pump"]], [*x, pump(t)])

    def slope(t, x):
        move(t, x)
        return instance.getReal([known["der(state[0])"], known["der(state[1])"]])

    def indicator(t, x):
        move(t, x)
        instance.getEventIndicators(value := (ctypes.c_double * 1)(), 1)
        return value[0]

    t, x, found = 0.0, instance.getReal(states), []
    while t < stop:
        *_, has_event, event = instance.newDiscreteStates()
        instance.enterContinuousTimeMode()
        end = min(event if has_event else stop, math.floor(t) + 1)
        solver, is_event = RK45(slope, t, x, end, rtol=1e-9, atol=1e-9, first_step=end - t), False
        while solver.status == "running" and not is_event:
            solver.step()
            path, low, t = solver.dense_output(), t, solver.t
            if is_event := indicator(t, path(t)) < 0:
                while t - low > 1e-12:
                    middle = (low + t) / 2
                    low, t = (low, middle) if indicator(middle, path(middle)) < 0 else (middle, t)
            move(t, x := path(t))
            instance.completedIntegratorStep()
        found += [x] if t % 1 == 0 else []
        instance.enterEventMode()
    return np.array(found)


@pytest.mark.parametrize(
    ("pump", "tolerance"),
    [
        (lambda t: 1.0 * (t >= 4.1), 1e-6),
        (lambda t: 1.0 * (5.4 <= t < 5.65), 1e-6),
        (lambda t: math.sin(5 * max(t - 2.1, 0)), 1e-3),
    ],
    ids=["step", "pulse of one sample", "wave"],
)
def test_model_exchange_delays_an_input_of_which_the_solver_knows_nothing(
    models, change, imported, tmp_path, pump, tolerance
):
    inputs = replace(models["fitted"]._inputs, timing=Timing("hold", (3.0, 0.0)))
    model = change(models["fitted"], _inputs=inputs)
    path = str(*sanode.export(model, tmp_path / "plant.fmu"))
    with started(path, "ModelExchange", tmp_path / "a", 0.0, [0, 0]) as (instance, known):
        found = solved_with_events(instance, known, pump, 12.0)
    module = imported(model)
    options = {"t_eval": np.arange(1, 13), "rtol": 1e-10, "atol": 1e-10, "max_step": 0.1}
    delayed = (lambda t: [pump(t), 0],)
    truth = solve_ivp(module["rhs"], (0, 12), module["START_STATE"], args=delayed, **options).y.T
    np.testing.assert_allclose(found, truth, atol=tolerance * np.ptp(truth))


@pytest.mark.parametrize(
    ("machine", "system", "named"),
    [("arm64", "Darwin", ["aarch64-darwin"]), ("aarch64", "Linux", ["aarch64-linux"])],
)
def test_an_arm_binary_is_where_the_standard_and_fmpy_look(
    models, tmp_path, monkeypatch, machine, system, named
):
    monkeypatch.setattr("platform.machine", lambda: machine)
    monkeypatch.setattr("platform.system", lambda: system)
    with zipfile.ZipFile(*sanode.export(models["cycle"], tmp_path / "plant.fmu")) as archive:
        folders = [name.split("/")[1] for name in archive.namelist() if "binaries" in name]
    assert folders == [*named, fmpy.platform]


def test_one_long_step_of_co_simulation_is_as_good_as_many(cases, fmu, tmp_path):
    case = cases["reset"]
    with started(fmu("reset"), "CoSimulation", tmp_path, case.t[0]) as (instance, references):
        instance.doStep(case.t[0], np.ptp(case.t))
        found = instance.getReal([references[name] for name in case.model.names])
    np.testing.assert_allclose(found, case.y[-1], atol=1e-6)


def test_an_output_depends_on_an_input_only_through_a_read_out(models, change, fmu, tmp_path):
    def direct(path):
        (output,) = fmpy.read_model_description(str(path)).outputs
        return [each.name for each in output.dependencies if each.causality == "input"]

    plain = change(models["held"], readout=None)
    assert direct(*sanode.export(plain, tmp_path / "plain.fmu")) == []
    assert direct(fmu("held")) == ["pump", "tap"]


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.skipif(OLD_SIMULATOR, reason=WHY_NOT)
@pytest.mark.parametrize("announced", [True, False])
def test_running_past_the_last_window_is_an_error(fmu, capsys, mode, announced):
    with pytest.raises(FMICallException):
        fmpy.simulate_fmu(fmu("windows"), fmi_type=mode, stop_time=9, set_stop_time=announced)
    assert "covers t = 2 to 8" in capsys.readouterr().out


def test_an_input_that_is_not_a_number_is_an_error(fmu, tmp_path, capsys):
    with started(fmu("fitted"), "CoSimulation", tmp_path, 0.0) as (instance, references):
        instance.setReal([references["pump"]], [np.nan])
        with pytest.raises(FMICallException):
            instance.doStep(0.0, 1.0)
    assert "Keep it and the inputs finite" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("settings", "cure"),
    [
        ({"PATH": "", "CC": ""}, "No C compiler was found. Install gcc"),
        ({"CC": "no-such-compiler -m64"}, "which was not found. Install gcc"),
        ({"CC": "gcc --no-such-flag"}, "failed: .*no-such-flag.* Install gcc"),
        (None, r"pip install 'sanode\[fmu\]'"),
    ],
)
def test_without_the_means_to_compile_it_is_source(models, tmp_path, monkeypatch, settings, cure):
    if settings is None:
        monkeypatch.setitem(sys.modules, "fmpy", None)
    for name, value in (settings or {}).items():
        monkeypatch.setenv(name, value)
    with pytest.warns(sanode.SanodeWarning, match=cure):
        (path,) = sanode.export(models["held"], tmp_path / "plant.fmu")
    monkeypatch.undo()
    assert validate_fmu(str(path)) == [] and fmpy.supported_platforms(str(path)) == ["c-code"]


@pytest.mark.parametrize("kind", ["windows", "ramped"])
def test_its_source_builds_without_a_warning(fmu, tmp_path, kind):
    with zipfile.ZipFile(fmu(kind)) as archive:
        archive.extractall(tmp_path)
    (files,) = fmpy.read_model_description(fmu(kind)).buildConfigurations[0].sourceFileSets
    strict = ["gcc", "-std=c99", "-O2", "-Wall", "-Wextra", "-Werror", "-pedantic", "-c"]
    headers = Path(fmpy.__file__).parent / "c-code"
    command = [*strict, f"-I{headers}", *files.sourceFiles]
    done = subprocess.run(command, cwd=tmp_path / "sources", capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
