"""The odd-numbered systems of ODEBench (d'Ascoli et al.), for sanode and for PySINDy."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np

import sanode
from cases.case import Array, Case, Problem, Result, cached, require_package
from cases.equations import entries, integrated, spelled
from cases.scoring import predicted, rms

T = np.linspace(0, 10, 150)
# A prediction with a larger 1 − R² is wrong.
_WRONG = 0.1


@dataclass(frozen=True)
class Protocol:
    runs: int
    noise: float
    threshold: float


PROTOCOLS = {
    "one": Protocol(1, 0.0, 0.1),
    "eight": Protocol(8, 0.0, 1e-4),
    "noisy": Protocol(8, 0.05, 0.1),
}


def _solved(rhs: Callable, x0: Array, tolerance: float) -> Array:
    def far(t: float, x: Array) -> float:
        return 1e6 - np.abs(x).max()

    far.terminal = True
    return integrated(rhs, x0, T, "LSODA", rtol=tolerance, atol=tolerance, events=far)


@cached
def _runs(equations: dict[str, str], starts: Array) -> Array:
    return np.array([_solved(sanode.System(equations).rhs, x0, 1e-11) for x0 in starts])


def _unexplained(found: Array, truth: Array) -> float:
    """1 − R², with the columns pooled."""
    with np.errstate(over="ignore"):
        return float((rms(found - truth) / rms(truth - truth.mean(axis=0))) ** 2)


def problem(entry: dict, protocol: Protocol, seed: int) -> Problem:
    rng = np.random.default_rng([seed, entry["id"]])
    first, second = np.array(entry["starts"], dtype=float)
    starts, later = [first], [second]
    if protocol.runs > 1:
        shares = rng.uniform(size=(protocol.runs - 2, len(first)))
        starts = [first, second, *(first + shares * (second - first))]
        later = first + rng.uniform(0.1, 0.9, (4, len(first))) * (second - first)
    x, tests = (_runs(spelled(entry["rhs"], "x_"), np.array(s)) for s in (starts, later))
    x = x * (1 + protocol.noise * rng.normal(size=x.shape))
    mean = float(np.median([_unexplained(x.mean(axis=(0, 1)), truth) for truth in tests]))

    def score(model: Any) -> Result:
        errors, tallies = [], {"wrong predictions warned of": [], "right ones warned of": []}
        for truth in tests:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                errors.append(_unexplained(predicted(model, truth[0], T), truth))
            own = [each for each in caught if issubclass(each.category, sanode.SanodeWarning)]
            for each in own:
                warnings.warn(each.message, stacklevel=1)
            wrong, right = tallies.values()
            (wrong if errors[-1] >= _WRONG else right).append(bool(own) or errors[-1] == np.inf)
        value = float(np.median(errors))
        is_own = isinstance(model, sanode.Model)
        return Result(value, np.sqrt(value / mean), tallies=tallies if is_own else {})

    return Problem(sanode.Trajectories(T, x), score, mean=mean)


@dataclass(frozen=True)
class _Polynomial:
    coefficients: Array
    powers: Array

    def predict(self, x0: Array, t: Array) -> Array:
        """PySINDy's own `simulate` takes far longer, and may never end if the field blows up."""
        return _solved(lambda t, x: self.coefficients @ np.prod(x**self.powers, axis=1), x0, 1e-8)


def _by_pysindy(data: sanode.Trajectories, **_: Any) -> _Polynomial:
    """STLSQ, with the degree, threshold and smoothing that reproduce the training runs best."""
    import pysindy

    fits = []
    for degree, threshold, smooth in product((1, 2, 3), (0.01, 0.05, 0.2), (False, True)):
        library = pysindy.PolynomialLibrary(degree)
        slopes = pysindy.SmoothedFiniteDifference() if smooth else pysindy.FiniteDifference()
        model = pysindy.SINDy(pysindy.STLSQ(threshold), library, slopes)
        model.fit([np.array(x) for x in data.x], t=[T] * len(data.x))
        fits.append(_Polynomial(model.coefficients(), library.powers_))
    return min(fits, key=lambda f: np.median([_unexplained(f.predict(x[0], T), x) for x in data.x]))


def for_pysindy(entry: dict, protocol: Protocol, seed: int) -> Problem:
    require_package("pysindy")
    return replace(problem(entry, protocol, seed), fit=_by_pysindy)


def cases() -> list[Case]:
    return [
        Case(
            f"{method}-{name}-{entry['id']}",
            f"{method}-{name}",
            "1 − R²",
            partial(build, entry, protocol),
            quick=build is problem and entry["id"] % 16 == 7,
            threshold=protocol.threshold,
        )
        for method, build in (("odebench", problem), ("pysindy", for_pysindy))
        for name, protocol in PROTOCOLS.items()
        for entry in entries("odebench_odd")
    ]
