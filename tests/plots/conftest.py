"""Models whose flows are known exactly, so that the figures can be checked number by number."""

import math
from dataclasses import fields

import numpy as np
import pytest
from matplotlib.figure import Figure

import sanode
from sanode.data.delay import Delay, embed
from sanode.dynamics.subject import resolve
from sanode.models.record import Record
from sanode.models.reports import CompositeReport, CycleReport, Window
from sanode.proofs.digests import digest_of

# tanh(εx)/ε is x to 1e-12.
EPSILON = 1e-6


def linear_field(matrix):
    dim = len(matrix)
    weights = (np.full((1, dim), 1 / EPSILON), EPSILON * np.array([matrix]), np.zeros((1, dim, 0)))
    return sanode.SANODE.from_weights(
        *weights, np.zeros((1, dim)), activation="tanh", encoding="autonomous"
    )


def report(kind, **entries):
    blank = dict.fromkeys(field.name for field in fields(kind))
    return kind(**blank | {"failures": (), "warnings": (), "notes": (), "error": 0.0} | entries)


def circles(t, dim, speed=1.0):
    return np.column_stack([np.cos(speed * t - j % 2 * math.pi / 2) for j in range(dim)])


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture
def samples():
    """Unit circles, 50 samples to a period of 2π, run through at this speed."""

    def samples(periods, dim=2, speed=1.0, names=None):
        t = np.linspace(0, 2 * math.pi * periods, 50 * periods + 1)
        return sanode.Trajectories(t, circles(t, dim, speed), names)

    return samples


@pytest.fixture
def cycle(samples):
    """A rotation of period 2π in each pair of components. `entries` go into its report."""

    def cycle(dim=2, names=None, delayed=False, **entries):
        data = samples(3, dim, names=names)
        delay = Delay(math.pi / 2, 2) if delayed else None
        states = embed(data, delay) if delayed else data
        field = linear_field(np.kron(np.eye(dim), [[0, -1], [1, 0]])[: states.dim, : states.dim])
        found = {
            "period": 2 * math.pi,
            "multipliers": (0.3 + 0.4j, 0.3 - 0.4j),
            "contraction": "data",
        }
        made = report(CycleReport, **found | entries)
        point, record = circles(np.zeros(1), states.dim)[0], Record.of(states)
        common = ([field], [0.0], data.names, "t", record)
        return sanode.CycleModel(*common, point, 2 * math.pi, states.x[0], delay, made)

    return cycle


@pytest.fixture
def chain():
    """Three windows that stand still, each 1 long, on data that rise at rate 1 for 4."""

    def chain(names=("level",), start=0.0, scale=1.0, offset=0.0, time_name="t", **entries):
        elapsed = np.arange(17) / 4
        x = offset + scale * np.outer(elapsed, np.eye(len(names))[0])
        data, starts = sanode.Trajectories(start + elapsed, x, names), start + np.arange(3.0)
        windows = tuple(Window(at, at + 1, scale, 1, 1.0) for at in starts)
        found = {"tolerance": 1.5 * scale, "windows": windows, "judged_by": "flow"}
        still = [linear_field(np.zeros((len(names),) * 2))] * 3
        made = report(CompositeReport, **found | entries)
        return sanode.CompositeModel(
            still, starts, names, time_name, Record.of(data), start + 3, made
        )

    return chain


@pytest.fixture
def certificate():
    """A made-up certificate for this model, with boxes large enough to see."""

    def certificate(model, **entries):
        proved = {
            "verdict": "stable",
            "reason": "It attracts.",
            "period": (6.28, 6.29),
            "multipliers": (((0.2, 0.4), (0.35, 0.45)),),
            "spectral_radius": (0.4000001, 0.6000001),
            "basin_radius": 0.0123,
            "distance_to_target": 1e-5,
        }
        about = {"names": model.names, "autonomous": True, "settings": {}, "julia_version": ""}
        return sanode.Certificate(digest=digest_of(resolve(model)), **about | proved | entries)

    return certificate
