"""Free simulation of measured, driven systems: `sanode.fit` with its defaults, and jax-sysid.

python benchmarks/driven.py FOLDER [CASE ...] [--seeds N]

Each side imports only its own library, so the two may be run from different environments.
"""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from figures import ANY, Figure, at_most, run, timed

# From a test's times and inputs, and its first outputs, to all of its later outputs.
Simulator = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Benchmark:
    lead_in: int
    unit: str
    per_unit: float
    aims: dict[str, float]
    """By test file."""
    seconds: float
    peer_rows: int | None = None
    peer_step: int = 1
    """The peer takes every so many rows. It works in discrete time, so it is tested on those."""


BENCHMARKS = {
    "silverbox": Benchmark(
        50,
        "mV",
        1e3,
        {"test_multisine": 0.26, "test_arrow_full": 0.5, "test_arrow_no_extrapolation": 0.259},
        60,
        peer_rows=9000,
    ),
    "tanks": Benchmark(50, "V", 1, {"test": 0.30}, 60),
    "emps": Benchmark(20, "mm", 1e3, {"test": 4.6}, 180, peer_step=10),
}


def by_sanode(table: np.ndarray, benchmark: Benchmark, seed: int) -> Simulator:
    import sanode

    model = sanode.fit(sanode.Trajectories(table[0], table[2], inputs=table[1]), seed=seed)

    def simulate(t: np.ndarray, u: np.ndarray, first: np.ndarray) -> np.ndarray:
        n = len(first)
        history = sanode.Trajectories(t[:n], first, inputs=u[:n])
        try:
            return model.forecast(history, t[n - 1 :], u[n - 1 :])[1:, 0]
        except sanode.NumericalError:
            return np.full(len(t) - n, np.inf)

    return simulate


def by_jax_sysid(table: np.ndarray, benchmark: Benchmark, seed: int) -> Simulator:
    """The residual network, the penalties and the optimizers of its README, with two states."""
    import jax
    from jax_sysid.models import Model

    def layer(weights: list, x: jax.Array, u: jax.Array) -> jax.Array:
        linear, inner, outer = weights
        given = jax.numpy.concatenate([x, u, jax.numpy.ones(1)])
        return linear @ given + outer @ jax.nn.sigmoid(inner @ given)

    model = Model(
        2,
        1,
        1,
        state_fcn=jax.jit(lambda x, u, weights: layer(weights[:3], x, u)),
        output_fcn=jax.jit(lambda x, u, weights: layer(weights[3:], x, u)),
    )
    rng, weights = np.random.default_rng(seed), []
    for outputs in (2, 1):
        sizes = {(outputs, 4): 0.1, (5, 4): 0.3, (outputs, 5): 0.5}
        weights += [size * rng.normal(size=shape) for shape, size in sizes.items()]
    weights[0][:, :2] = 0.5 * np.eye(2)
    model.init(params=weights)
    model.loss(rho_x0=1e-4, rho_th=1e-4)
    model.optimization(adam_epochs=1000, lbfgs_epochs=1000, iprint=-1)
    _, u, y = table[:, : benchmark.peer_rows : benchmark.peer_step, None]
    (u0, u1), (y0, y1) = (u.mean(), u.std()), (y.mean(), y.std())
    model.fit((y - y0) / y1, (u - u0) / u1)

    def simulate(t: np.ndarray, u: np.ndarray, first: np.ndarray) -> np.ndarray:
        rows = slice(None, None, benchmark.peer_step)
        given, known = (u[rows, None] - u0) / u1, (first[rows, None] - y0) / y1
        start = model.learn_x0(given[: len(known)], known, verbosity=False)
        found = y0 + y1 * np.ravel(model.predict(start, given)[0])
        return np.interp(t[len(first) :], t[rows], found)

    return simulate


def measured(method: Callable, name: str, folder: Path, seed: int) -> list[Figure]:
    def table(part: str) -> np.ndarray:
        return np.loadtxt(folder / f"{name}_{part}.csv", delimiter=",", skiprows=1).T

    benchmark, own, figures = BENCHMARKS[name], method is by_sanode, []
    simulate, seconds = timed(method, table("train"), benchmark, seed)
    for part, aim in benchmark.aims.items():
        (t, u, y), n = table(part), benchmark.lead_in
        rmse = benchmark.per_unit * np.sqrt(np.mean((simulate(t, u, y[:n]) - y[n:]) ** 2))
        label = f"RMSE in {benchmark.unit}, {part}"
        figures.append((label, np.nan_to_num(rmse, nan=np.inf), at_most(aim) if own else ANY))
    return [*figures, ("seconds", seconds, at_most(benchmark.seconds) if own else ANY)]


if __name__ == "__main__":
    cases = {
        name + suffix: partial(measured, method, name)
        for name in BENCHMARKS
        for suffix, method in (("", by_sanode), ("-jax-sysid", by_jax_sysid))
    }
    sys.exit(run(__doc__, cases, seeds=5))
