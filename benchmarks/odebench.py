"""The cases of `fields.py` on ODEBench (d'Ascoli et al.), for sanode and for PySINDy."""

import json
import re
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from figures import ANY, Case, Figure, at_least, at_most, timed
from scipy.integrate import solve_ivp

import sanode

T = np.linspace(0, 10, 150)

# From a start to the run at the times T.
Predictor = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Protocol:
    runs: int
    noise: float
    least_r2: float
    aim: int


@dataclass(frozen=True)
class Problem:
    number: int
    training: np.ndarray
    tests: np.ndarray


def solved(rhs: Callable, x0: np.ndarray, tolerance: float) -> np.ndarray:
    def far(t: float, x: np.ndarray) -> float:
        return 1e6 - np.abs(x).max()

    far.terminal = True
    options = {"t_eval": T, "rtol": tolerance, "atol": tolerance, "events": far}
    x = np.transpose(solve_ivp(rhs, (0, T[-1]), x0, method="LSODA", **options).y)
    return x if len(x) == len(T) else np.full((len(T), len(x0)), np.nan)


def spelled(text: str) -> str:
    """In the functions that `System` knows."""
    text = re.sub(r"cot\((\w+)\)", r"(cos(\1)/sin(\1))", text)
    return re.sub(r"Abs\((\w+)\)", r"sqrt(\1**2)", text)


def problems(folder: Path, protocol: Protocol, seed: int) -> Iterator[Problem]:
    for entry in json.loads((folder / "odebench_odd.json").read_text()):
        rng = np.random.default_rng([seed, entry["id"]])
        system = sanode.System({f"x_{j}": spelled(text) for j, text in enumerate(entry["rhs"])})
        first, second = np.array(entry["starts"], dtype=float)
        training, tests = [first], [second]
        if protocol.runs > 1:
            shares = rng.uniform(size=(protocol.runs - 2, len(first)))
            training = [first, second, *(first + shares * (second - first))]
            tests = first + rng.uniform(0.1, 0.9, (4, len(first))) * (second - first)
        x, truth = (
            np.array([solved(system.rhs, x0, 1e-11) for x0 in s]) for s in (training, tests)
        )
        yield Problem(entry["id"], x * (1 + protocol.noise * rng.normal(size=x.shape)), truth)


def r_squared(predict: Predictor, truth: np.ndarray) -> float:
    """It pools the columns. A prediction that fails counts as the worst."""
    try:
        with np.errstate(all="ignore"):
            left = np.sum((predict(truth[0]) - truth) ** 2)
    except (sanode.NumericalError, ValueError):
        return -np.inf
    return float(np.nan_to_num(1 - left / np.sum((truth - truth.mean(axis=0)) ** 2), nan=-np.inf))


def by_sanode(problem: Problem, seed: int) -> list[tuple[float, bool]]:
    """Each test's R², and whether the user was told not to trust it."""
    model, results = sanode.fit(sanode.Trajectories(T, problem.training), seed=seed), []
    for truth in problem.tests:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            r2 = r_squared(lambda x0: model.predict(x0, T), truth)
        results.append((r2, bool(caught) or r2 == -np.inf))
    return results


def by_pysindy(problem: Problem, seed: int) -> list[tuple[float, bool]]:
    """STLSQ, with the degree and the threshold that reproduce the training runs best."""
    import pysindy

    predictors = []
    for degree, threshold, smooth in product((1, 2, 3), (0.01, 0.05, 0.2), (False, True)):
        library = pysindy.PolynomialLibrary(degree)
        slopes = pysindy.SmoothedFiniteDifference() if smooth else pysindy.FiniteDifference()
        model = pysindy.SINDy(pysindy.STLSQ(threshold), library, slopes)
        model.fit(list(problem.training), t=[T] * len(problem.training))
        predictors.append(_polynomial_flow(model.coefficients(), library.powers_))
    best = max(predictors, key=lambda p: np.median([r_squared(p, x) for x in problem.training]))
    return [(r_squared(best, truth), False) for truth in problem.tests]


def _polynomial_flow(coefficients: np.ndarray, powers: np.ndarray) -> Predictor:
    """PySINDy's own `simulate` takes far longer, and may never end for a field that blows up."""
    return lambda x0: solved(lambda t, x: coefficients @ np.prod(x**powers, axis=1), x0, 1e-8)


def counted(method: Callable, protocol: Protocol, folder: Path, seed: int) -> list[Figure]:
    outcomes = [timed(method, problem, seed) for problem in problems(folder, protocol, seed)]
    r2, warned = np.moveaxis([results for results, _ in outcomes], 2, 0)
    count = np.sum(np.median(r2, axis=1) > protocol.least_r2)
    own = method is by_sanode
    figures = [
        (f"systems with R² > {protocol.least_r2}", count, at_least(protocol.aim) if own else ANY)
    ]
    if own and protocol.runs == 1:
        figures.append(
            ("% of wrong predictions warned of", 100 * warned[r2 <= 0.9].mean(), at_least(90))
        )
    elif own:
        figures.append(
            ("% of right predictions warned of", 100 * warned[r2 > 0.9].mean(), at_most(10))
        )
    return [*figures, ("seconds a system", np.mean([seconds for _, seconds in outcomes]), ANY)]


PROTOCOLS = {
    "odebench-one": Protocol(1, 0.0, 0.9, 21),
    "odebench-eight": Protocol(8, 0.0, 0.9999, 30),
    "odebench-noisy": Protocol(8, 0.05, 0.9, 28),
}
CASES: dict[str, Case] = {
    name + suffix: partial(counted, method, protocol)
    for name, protocol in PROTOCOLS.items()
    for suffix, method in (("", by_sanode), ("-pysindy", by_pysindy))
}
