"""One model of each kind, mostly from weights, and what the model itself says of a run."""

import copy
import ctypes
import itertools
import json
import runpy
import subprocess
import warnings
from dataclasses import dataclass, replace
from pathlib import Path

import casadi
import numpy as np
import pytest
import torch
from scipy.signal import lsim

import sanode
from sanode import SANODE
from sanode.network.drive import Timing

SAVED = Path(__file__).parents[1] / "models" / "saved"
KINDS = ("windows", "cycle", "delay", "periodic", "reset", "fitted", "held", "ramped", "constant")
STRICT = ["gcc", "-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic", "-shared", "-fPIC"]
STEP = 0.25


def network(width, activation, encoding, seed, period=None, inputs=0):
    """Random weights, biases included, in two dimensions."""
    field = SANODE(2, width, activation, encoding, period, seed=seed, inputs=inputs)
    field.B.detach().copy_(torch.tensor(np.random.default_rng(seed).normal(size=(width, 2))))
    return field


def changed(model, **members):
    model = copy.copy(model)
    members.setdefault("observer", model.observer)  # made now, from the fields that were fitted
    vars(model).update(members)
    return model


@pytest.fixture(scope="session")
def fitted():
    """A real fit, with two inputs and a hidden state: one column of a damped oscillator."""
    t = np.arange(120) * STEP
    u = np.repeat(np.random.default_rng(0).uniform(-1, 1, (30, 2)), 4, axis=0)
    plant = ([[0, 1], [-1, -0.6]], [[0, 0.3], [1, 0]], [[1, 0]], [[0, 0]])
    y = lsim(plant, u, t, [0.5, 0], interp=False)[1]
    data = sanode.Trajectories(t + 3, y[:, None], ["level"], inputs=u, input_names=["pump", "tap"])
    return sanode.fit_field(data, hidden=1, width=3, between="hold", dead_time=0.0)


@pytest.fixture(scope="session")
def models(fitted):
    windows, cycle, delay = (
        sanode.load(SAVED / f"{name}_v1.safetensors") for name in ("windows", "cycle", "delay")
    )

    def driven(activation, readout, between, dead_times):
        field, read = (
            network(width, kind, "autonomous", width, inputs=2)
            for width, kind in ((5, activation), (3, readout))
        )
        inputs = replace(fitted._inputs, timing=Timing(between, dead_times))
        return changed(fitted, fields=(field,), readout=read, _inputs=inputs)

    # Unrelated fields of unlike widths, so that a wrong window or clock cannot pass.
    fields = tuple(network(3 + k, "tanh", "linear", k) for k in range(3))
    windows = changed(windows, record=replace(windows.record, t=windows.record.t + 2))
    held = driven("tanh", "relu", "hold", (0.6, 0.0))
    return {
        "windows": changed(windows, fields=fields, starts=np.array([2.0, 3.1, 5.0]), end=8.0),
        "cycle": cycle,
        "delay": delay,
        "periodic": changed(cycle, fields=(network(4, "sigmoid", "periodic", 1, period=1.7),)),
        "reset": changed(cycle, fields=(network(4, "tanh", "linear", 2),), period=1.3),
        "fitted": fitted,
        "held": held,
        "ramped": driven("relu", "sigmoid", "linear", (0.5, 0.35)),
        "constant": held.at(pump=0.2, tap=-0.1),
    }


@dataclass
class Case:
    """A model, inputs `u` at the times `t`, and the columns `y` that it predicts from `x0`."""

    kind: str
    model: sanode.Model
    t: np.ndarray
    u: np.ndarray
    x0: np.ndarray
    y: np.ndarray

    def points(self):
        """Times, states and inputs. Every switch is among the times, with its left neighbour."""
        rng, model = np.random.default_rng(1), self.model
        switches = [origin for _, origin, _ in model._pieces(self.t[0], self.t[-1])][1:]
        switches = [t for t in switches if t <= self.t[-1]]
        for t in [*self.t, *switches, *np.nextafter(switches, -np.inf)]:
            yield t, self.x0 + rng.normal(size=model.dim), rng.uniform(-1, 1, self.u.shape[1])

    def truth(self, t, x, u):
        """The slope, its Jacobian and the outputs, by torch, or by the kernels if it has terms."""
        model = self.model
        if self.kind == "fitted":
            field = model._field(0)
            slope, jacobian, _ = field.rate.evaluated(np.r_[x, u][None], model.dim)
            return slope[0], jacobian[0], field.shown(x[None], u[None], len(model.names))[0]
        pieces = model._pieces(self.t[0], self.t[-1])
        k = sum(end <= t for _, _, end in pieces)
        field, clock = model.fields[k % len(model.fields)], float(t - pieces[k][1])
        x, u = torch.tensor(x), torch.tensor(u) if len(u) else None
        with torch.no_grad():
            readout = getattr(model, "readout", None)
            y = (x + readout(0.0, x, u) if readout else x)[: len(model.names)]
            return field(clock, x, u).numpy(), field.jacobian(clock, x, u).numpy(), y.numpy()

    def check_field(self, exported):
        """Each of `exported(t, x, u)`, if it is not None, to 1e-12 of its largest size."""
        found = zip(*(exported(*point) for point in self.points()), strict=True)
        truths = zip(*(self.truth(*point) for point in self.points()), strict=True)
        for ours, theirs in zip(found, truths, strict=True):
            if ours[0] is not None:
                assert np.shape(ours) == np.shape(theirs)
                assert np.abs(np.subtract(ours, theirs)).max() <= 1e-12 * np.abs(theirs).max()

    def check_run(self, y, tolerance):
        """To this share of the columns' range."""
        assert np.shape(y) == self.y.shape
        assert np.abs(y - self.y).max() <= tolerance * np.ptp(self.y)

    def acting(self, t):
        """The inputs that act at t, as a caller who must apply the dead times would find them."""
        timing = self.model._inputs.timing
        then = t - np.array(timing.dead_times)
        if timing.between == "linear":
            return np.array([np.interp(s, self.t, u) for s, u in zip(then, self.u.T, strict=True)])
        rows = np.maximum(np.searchsorted(self.t, then + 1e-9) - 1, 0)
        return self.u[rows, np.arange(len(then))]

    def stepped(self, step, outputs, substeps):
        """The run, by `step(t, h, x, u, u_end)`. Every input's corner is at the end of a step."""
        x, y = self.x0, [outputs(self.t[0], self.x0, self.acting(self.t[0]))]
        ramps = self.model._inputs.timing.between == "linear"
        for start, end in itertools.pairwise(self.t):
            for t, later in itertools.pairwise(np.linspace(start, end, substeps + 1)):
                x = step(t, later - t, x, self.acting(t), self.acting(later) if ramps else None)
            y.append(outputs(end, x, self.acting(end)))
        return np.array(y)


@pytest.fixture(scope="session")
def cases(models):
    def case(kind):
        model = models[kind]
        states = model.fitted.states if hasattr(model, "fitted") else model.record.x
        t = model.record.t[0] + STEP * np.arange(25)
        u = np.random.default_rng(2).uniform(-0.9, 0.9, (len(t), len(model.input_names)))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", sanode.SanodeWarning)  # random fields leave the data
            y = model.predict(states[0], t, u if u.size else None)
        return Case(kind, model, t, u, states[0], y)

    return {kind: case(kind) for kind in KINDS}


@pytest.fixture(params=KINDS)
def case(request, cases):
    return cases[request.param]


@pytest.fixture(scope="session")
def change():
    return changed


class Compiled:
    """An exported C file, built with every warning as an error, and called through ctypes."""

    def __init__(self, model, folder):
        source, _ = sanode.export(model, folder / "plant.c")
        subprocess.run([*STRICT, "-O2", source, "-o", folder / "plant.so", "-lm"], check=True)
        self.library = ctypes.CDLL(str(folder / "plant.so"))
        self.dim, self.columns = model.dim, len(model.names)

    def call(self, function, *arguments):
        def converted(value):
            if isinstance(value, np.ndarray):
                return ctypes.c_void_p(value.ctypes.data) if value.size else None
            return None if value is None else ctypes.c_double(value)

        return self.library[f"plant_{function}"](*map(converted, arguments))

    def constant(self, label, kind):
        return kind.in_dll(self.library, f"plant_{label}")

    def slope(self, t, x, u):
        slope = np.empty(self.dim)
        assert self.call("slope", t, x, u, slope) == 0
        return slope

    def jacobian(self, t, x, u):
        jacobian = np.empty((self.dim, self.dim))
        assert self.call("jacobian", t, x, u, jacobian) == 0
        return jacobian

    def outputs(self, t, x, u):
        self.call("outputs", x, u, y := np.empty(self.columns))
        return y

    def step(self, t, h, x, u, u_end=None):
        x = x.copy()
        assert self.call("step", t, h, x, u, u_end) == 0
        return x


@pytest.fixture
def compiled(tmp_path_factory):
    return lambda model: Compiled(model, tmp_path_factory.mktemp("c"))


@pytest.fixture
def imported(tmp_path):
    """The names that a model's exported Python file defines."""
    return lambda model: runpy.run_path(str(*sanode.export(model, tmp_path / "plant.py")))


@pytest.fixture
def unpacked(tmp_path):
    """The two functions and the facts in a model's CasADi file."""

    def unpacked(model):
        saved = casadi.FileDeserializer(str(*sanode.export(model, tmp_path / "plant.casadi")))
        return saved.unpack(), saved.unpack(), json.loads(saved.unpack())

    return unpacked
