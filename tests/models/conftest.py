"""Models of fields that are written by hand."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import sanode
from sanode.fields.field import Field
from sanode.fields.maps import Map
from sanode.fields.terms import Terms
from sanode.forecasting.observer import Observer
from sanode.models.coverage import Coverage
from sanode.models.field import Fitted
from sanode.models.inputs import Inputs
from sanode.models.record import Record
from sanode.network.drive import Timing
from sanode.systems.parser import parse
from sanode.systems.tape import TapeBuilder


def written(rows, names="xyu", constants=(), width=0, activation="tanh"):
    """Each row maps a term to its coefficient. The constants are called a and b."""
    builder, rng = TapeBuilder(), np.random.default_rng(width)
    known = {name: builder.add("state", m) for m, name in enumerate(names)}
    known |= {name: builder.add("parameter", k) for k, name in enumerate("ab"[: len(constants)])}
    entries = [(j, *entry) for j, row in enumerate(rows) for entry in row.items()]
    tape = builder.finish([parse(text, known, builder, "a term") for _, text, _ in entries])
    table = np.array([(j, k) for k, (j, _, _) in enumerate(entries)], int).reshape(-1, 2)
    blank = Map.zero(len(rows), np.full(len(names), 0.3), np.ones(len(names)), activation)
    terms = Terms(tape, table, len(names), len(constants))
    part = blank.with_terms(terms, np.array([c for _, _, c in entries], float), constants)
    inner, outer = rng.normal(size=(len(names) + 1, width)), rng.normal(size=(len(rows), width))
    return part.with_layer(inner, 0.1 * outer)


def model_of(rate, output=None, names=None, inputs=("u",), dead_times=None, **more):
    """Its data are a cloud of states and inputs within 2 of 0."""
    field, rng = Field(rate, output), np.random.default_rng(0)
    inputs, t = tuple(inputs[: field.inputs]), np.arange(200) / 10
    states, u = (rng.uniform(-2, 2, (len(t), size)) for size in (field.dim, field.inputs))
    names = names or list("xyz"[: output.size if output else field.dim])
    x = field.shown(states, u, len(names))
    timing = Timing("linear", dead_times or (0.0,) * len(inputs))
    report = sanode.load(Path(__file__).parent / "saved" / "field_v2.safetensors").report
    report = replace(report, recipe=report.recipe | {"width": more.pop("width", None)})
    return sanode.FieldModel(
        [field],
        t[:1],
        names,
        "t",
        Record(t, x, x.min(axis=0), x.max(axis=0)),
        t[-1],
        report,
        Fitted(t, x, u, states, 0 * t),
        Inputs(inputs, timing, u.min(axis=0), u.max(axis=0)),
        Observer(np.full(len(names), 1e-3), np.ones(field.dim), 1.0, 1.0, 2.0, 0.05),
        Coverage.of(np.hstack([states, u]), np.full(field.dim + field.inputs, 1e3)),
        **more,
    )


@pytest.fixture
def write():
    return written


@pytest.fixture
def make():
    return model_of


@pytest.fixture
def mixed():
    """Terms with a constant inside, a network, a hidden state and an output map."""
    rows = [{"y": 1}, {"sin(a*x)": -2, "y": -0.5, "x**3": -0.25, "u": 1.5}]
    rate = written(rows, constants=[0.7], width=3)
    output = written([{"x": 2, "u": 0.5, "x*y": 0.1}], width=2, activation="sigmoid")
    size = rate.theta.size + output.theta.size
    covariance = np.diag(np.arange(1.0, size + 1) ** 2) / 1e6
    return model_of(rate, output, ["level (m)"], dead_times=(0.25,), covariance=covariance)
