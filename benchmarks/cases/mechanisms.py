"""Known equations with unknown constants or terms, for `fit_system`.

Sums of squares and likelihoods are recomputed by SciPy from the constants that the fit gives.
"""

import csv
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import least_squares

import sanode
from cases import driven
from cases.case import Array, Case, Problem, Result, data_file, generator, require, table
from cases.chaos import LORENZ, NO_LAW
from cases.equations import integrated, law_error, law_of, monomial_coefficients, solution
from cases.simulated import ROBERTSON, ROBERTSON_RATES, robertson_data
from sanode import System, Trajectories

Constants = Mapping[str, Any]
_ERRORS, _VALUES = "standard errors' error", "constants' error"


def _fit(system: System, estimate: Any = None, **settings: Any) -> Callable[..., Any]:
    """By default every constant is estimated, and is at least 0."""
    if estimate is None:
        estimate = dict.fromkeys(system.parameters, (0, None))
    return partial(sanode.fit_system, system=system, estimate=estimate, **settings)


def _largest_error(found: Constants, true: Constants) -> float:
    return max(abs(found[name] / value - 1) for name, value in true.items())


def _sum_of_squares(
    misses: Callable[[Constants], Array],
    guesses: Constants,
    figures: Callable[[Any], dict[str, float]] | None = None,
) -> Callable[[Any], Result]:
    """A scorer, which also times `least_squares` with `solve_ivp` from the same guesses."""

    def score(model: Any) -> Result:
        def residuals(values: Array) -> Array:
            return misses(dict(zip(guesses, values, strict=True))).ravel()

        began = time.process_time()
        peer = least_squares(residuals, [*guesses.values()], bounds=(0, np.inf), x_scale="jac")
        further = {"SciPy's CPU s": time.process_time() - began, "SciPy's sum": 2 * peer.cost}
        further |= figures(model) if figures else {}
        return Result(float(np.sum(misses(model.parameters) ** 2)), figures=further)

    return score


def _solved(rhs: Callable, x0: Any, t: Array) -> Array:
    return integrated(rhs, x0, t, "LSODA", rtol=1e-9, atol=1e-11)


def _cops(name: str) -> Trajectories:
    columns = table(f"cops_{name}")
    return Trajectories(columns.pop("t"), np.column_stack([*columns.values()]), [*columns])


def pinene(seed: int) -> Problem:
    """Its start is at t = 0, which is no row of the file."""
    data, guesses = _cops("pinene"), dict.fromkeys("abcde", 1e-4)
    slopes = ["-(a + b)*y1", "a*y1", "b*y1 - (c + d)*y3 + e*y5", "c*y3", "d*y3 - e*y5"]
    start = dict(zip(data.names, [100.0, 0, 0, 0, 0], strict=True))
    errors = dict(zip("abcde", 1e-5 * np.array([0.0507, 0.0491, 0.310, 2.32, 0.838]), strict=True))

    def misses(constants: Constants) -> Array:
        a, b, c, d, e = (constants[name] for name in "abcde")
        rates = np.zeros((5, 5))
        rates[:, 0], rates[2:, 2], rates[2:, 4] = [-a - b, a, b, 0, 0], [-c - d, c, d], [e, 0, -e]
        return _solved(lambda t, y: rates @ y, [*start.values()], data.t[0]) - data.x[0]

    score = _sum_of_squares(
        misses, guesses, lambda model: {_ERRORS: _largest_error(model.standard_errors, errors)}
    )
    system = System(dict(zip(data.names, slopes, strict=True)), guesses)
    return Problem(data, score, fit=_fit(system, start=start, noise="equal"))


def gas_oil(seed: int) -> Problem:
    data, guesses = _cops("gasoil"), dict.fromkeys("abc", 1.0)

    def misses(constants: Constants) -> Array:
        a, b, c = (constants[name] for name in "abc")

        def slope(t: float, y: Array) -> list[float]:
            return [-(a + c) * y[0] ** 2, a * y[0] ** 2 - b * y[1]]

        return _solved(slope, [1.0, 0], data.t[0]) - data.x[0]

    system = System({"y1": "-(a + c)*y1**2", "y2": "a*y1**2 - b*y2"}, guesses)
    fit = _fit(system, start={"y1": 1, "y2": 0}, noise="equal")
    return Problem(data, _sum_of_squares(misses, guesses), fit=fit)


def marine(seed: int) -> Problem:
    """Its start is unknown. The equations are linear, so SciPy's side projects it out."""
    data = _cops("marine")
    guesses = {f"g{j}": 1.0 for j in range(1, 8)} | {f"m{j}": 1.0 for j in range(1, 9)}
    equations = {
        f"y{j}": f"g{j - 1}*y{j - 1}" * (j > 1) + f" - m{j}*y{j}" + f" - g{j}*y{j}" * (j < 8)
        for j in range(1, 9)
    }

    def misses(constants: Constants) -> Array:
        growth, mortality = np.split(np.array([constants[name] for name in guesses]), [7])
        rates = np.diag(growth, -1) - np.diag(mortality + np.r_[growth, 0])
        flow = _solved(lambda t, y: (rates @ y.reshape(8, 8)).ravel(), np.eye(8).ravel(), data.t[0])
        flow, y = flow.reshape(-1, 8), data.x[0].ravel()
        return flow @ np.linalg.lstsq(flow, y, rcond=None)[0] - y

    fit = _fit(System(equations, guesses), noise="equal")
    return Problem(data, _sum_of_squares(misses, guesses), fit=fit)


def theophylline(pooled: bool, seed: int) -> Problem:
    columns, guesses = table("theophylline"), {"ka": 1.0, "ke": 0.1, "V": 1.0}
    subjects = [columns["subject"] == subject for subject in np.unique(columns["subject"])]
    t, conc, dose = ([columns[name][rows] for rows in subjects] for name in ("t", "conc", "dose"))

    def of_subject(i: int, constants: Constants) -> dict[str, float]:
        return {name: np.broadcast_to(constants[name], len(subjects))[i] for name in guesses}

    def subject_misses(i: int, constants: Constants) -> Array:
        ka, ke, volume = of_subject(i, constants).values()
        rates = np.array([[-ka, 0], [ka / volume, -ke]])
        return _solved(lambda t, y: rates @ y, [dose[i][0], 0], t[i])[:, 1] - conc[i]

    def misses(constants: Constants) -> Array:
        return np.concatenate([subject_misses(i, constants) for i in range(len(subjects))])

    def pooled_figures(model: Any) -> dict[str, float]:
        values = {"ka": 1.49067, "ke": 0.080119, "V": 0.48480}
        errors = {"ka": 0.1752, "ke": 0.00884, "V": 0.02355}
        return {
            _VALUES: _largest_error(model.parameters, values),
            _ERRORS: _largest_error(model.standard_errors, errors),
        }

    def each_score(model: Any) -> Result:
        values = {"ka": 1.7774, "ke": 0.053955, "V": 0.36926}
        figures = {_VALUES: _largest_error(of_subject(0, model.parameters), values)}
        return Result(float(np.sum(misses(model.parameters) ** 2)), figures=figures)

    system = System({"gut": "-ka*gut", "conc": "ka*gut/V - ke*conc"}, guesses, inputs=["dose"])
    settings = {"start": {"gut": "dose", "conc": 0}, "per_run": () if pooled else tuple(guesses)}
    return Problem(
        Trajectories(t, conc, ["conc"], inputs=dose, input_names=["dose"]),
        _sum_of_squares(misses, guesses, pooled_figures) if pooled else each_score,
        fit=_fit(system, noise="equal", **settings),
    )


def stat5(seed: int) -> Problem:
    """Boehm et al. 2014. Each column has a noise size of its own, at its likeliest value."""
    epo, r, s = "1.25e-7*kp*exp(-kd*t)", "(0.45/1.4)", 0.107
    equations = {
        "A": f"-{epo}*(2*A**2 + A*B) + {r}*(2*eo*nAA + eh*nAB)",
        "B": f"-{epo}*(2*B**2 + A*B) + {r}*(2*eo*nBB + eh*nAB)",
        "AA": f"{epo}*A**2 - io*AA",
        "AB": f"{epo}*A*B - ih*AB",
        "BB": f"{epo}*B**2 - io*BB",
        "nAA": f"io*AA/{r} - eo*nAA",
        "nAB": f"ih*AB/{r} - eh*nAB",
        "nBB": f"io*BB/{r} - eo*nBB",
    }
    a, b = f"({s}*(A + 2*AA) + AB)", f"((1 - {s})*(B + 2*BB) + AB)"
    observe = {
        "pSTAT5A_rel": f"100*(AB + 2*{s}*AA)/{a}",
        "pSTAT5B_rel": f"100*(AB + 2*(1 - {s})*BB)/{b}",
        "rSTAT5A_rel": f"100*{a}/({a} + {b})",
    }
    start = dict.fromkeys(equations, 0.0) | {"A": 207.6 * 0.693, "B": 207.6 * 0.307}
    guesses = dict.fromkeys(["kd", "eh", "eo", "ih", "io", "kp"], 1.0)
    with data_file("petab_Boehm.tsv").open() as file:
        rows = list(csv.DictReader(file, delimiter="\t"))
    cells = {(row["observableId"], float(row["time"])): float(row["measurement"]) for row in rows}
    t = np.unique([when for _, when in cells])
    y = np.array([[cells[name, when] for name in observe] for when in t])

    def score(model: Any) -> Result:
        found = System(equations, {name: float(model.parameters[name]) for name in guesses})
        x = _solved(found.rhs, [*start.values()], t)
        # A system whose first slopes are the columns evaluates them.
        outputs = System(dict(zip(equations, [*observe.values(), *"00000"], strict=True)))
        variances = np.mean((outputs.rhs(0.0, x)[:, :3] - y) ** 2, axis=0)
        return Result(len(t) / 2 * float(np.sum(np.log(2 * np.pi * variances) + 1)))

    bounds = dict.fromkeys(guesses, (1e-5, 1e5))
    fit = _fit(System(equations, guesses), bounds, observe=observe, start=start)
    return Problem(Trajectories(t, y, [*observe]), score, fit=fit)


def _from_wrong_guesses(
    data: Trajectories, equations: dict[str, str], true: Constants, factor: float, seed: int
) -> Problem:
    signs = generator("guesses", seed).choice([-1, 1], len(true))
    guesses = dict(zip(true, map(float, [*true.values()] * factor**signs), strict=True))
    fit = _fit(System(equations, guesses))
    return Problem(data, lambda model: Result(_largest_error(model.parameters, true)), fit=fit)


def robertson_rates(seed: int) -> Problem:
    return _from_wrong_guesses(robertson_data(), ROBERTSON, ROBERTSON_RATES, 100.0, seed)


def lorenz_constants(seed: int) -> Problem:
    """From 1000 samples of x alone, with 5 % noise."""
    rng, t = generator("lorenz", seed), 20 + 0.02 * np.arange(1000)
    x = solution(LORENZ, rng.normal(size=3), t, "DOP853", 1e-12)[:, 0]
    data = Trajectories(t - t[0], x + 0.05 * x.std() * rng.normal(size=len(t)), ["x"])
    equations = {"x": "sigma*(y - x)", "y": "x*(rho - z) - y", "z": "x*y - beta*z"}
    return _from_wrong_guesses(data, equations, {"sigma": 10, "rho": 28, "beta": 8 / 3}, 2.0, seed)


def lotka_volterra(percent: float, seed: int) -> Problem:
    """Rackauckas et al. 2020. The linear terms are known, and each seed is a draw of the noise."""
    equations, t = {"x": "1.3*x - 0.9*x*y", "y": "-1.8*y + 0.8*x*y"}, np.linspace(0, 3, 31)
    x = solution(equations, [0.44249296, 4.6280594], t, "DOP853", 1e-12)
    x = x + percent / 100 * x.mean(axis=0) * generator(f"{percent}", seed).normal(size=x.shape)
    true = monomial_coefficients(System(equations))

    def score(model: Any) -> Result:
        found = monomial_coefficients(law_of(model))
        recovered = found is not None and np.array_equal(found != 0, true != 0)
        tallies = {f"terms recovered at {percent:g} %": [recovered]}
        return Result(law_error(found, true), tallies=tallies, note=NO_LAW * (found is None))

    known = System({"x": "1.3*x + net1(x, y)", "y": "-1.8*y + net2(x, y)"})
    return Problem(Trajectories(t, x, ["x", "y"]), score, fit=_fit(known))


def tanks_with_physics(seed: int) -> Problem:
    """Torricelli's law, with an overflow at 10 V, and a network for the rest."""
    problem = driven.problem(driven.SETS["tanks"], seed)
    (level,), (pump,) = problem.data.names, problem.data.input_names
    upper, lower = "sqrt(max(upper, 1e-6))", "sqrt(max(lower, 1e-6))"
    equations = {
        "upper": f"k4*{pump} - k1*{upper} - spill*max(upper - 10, 0)",
        "lower": f"k2*{upper} - k3*{lower} + caught*max(upper - 10, 0) - spill*max(lower - 10, 0)"
        " + net(upper, lower)",
    }
    guesses = dict.fromkeys(["k1", "k2", "k3", "k4"], 0.05) | {"spill": 0.2, "caught": 0.1}
    fit = _fit(System(equations, guesses, inputs=[pump]), observe={level: "min(lower, 10)"})
    return replace(problem, fit=fit, references={**problem.references, "record": 0.19})


def _case(name: str, measure: str, build: Callable, best: float | None = None, **rest: Any) -> Case:
    """`best` is the least value that is known. It is reached if four digits agree."""

    def checked(seed: int) -> Problem:
        require("fit_system")
        return replace(build(seed), references={"best known": best}) if best else build(seed)

    rest = {"group": "known-equations", "threshold": best and best * (1 + 1e-4)} | rest
    return Case(name, measure=measure, build=checked, **rest)


_SUM = "sum of squares"
_LIMITS = {_VALUES: 1e-3, _ERRORS: 0.02}

CASES = [
    _case("pinene", _SUM, pinene, 19.8721, quick=True, limits=_LIMITS),
    _case("gas-oil", _SUM, gas_oil, 5.2366e-3, quick=True),
    _case("marine", _SUM, marine, 1.9746e7),
    _case("theophylline", _SUM, partial(theophylline, True), 274.449, quick=True, limits=_LIMITS),
    _case("theophylline-each", _SUM, partial(theophylline, False), 47.066, limits=_LIMITS),
    _case("stat5", "negative log-likelihood", stat5, 138.222, threshold=138.23),
    _case("robertson-rates", _VALUES, robertson_rates, threshold=0.01),
    _case("lorenz-constants", _VALUES, lorenz_constants, threshold=0.02),
    _case("tanks-with-physics", "RMSE, V", tanks_with_physics, threshold=0.25),
    *(
        _case(
            f"lotka-volterra-{p:g}",
            "law's error",
            partial(lotka_volterra, p),
            group="unknown-terms",
        )
        for p in (0.1, 0.5, 1, 2.5, 5)
    ),
]
