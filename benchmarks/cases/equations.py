"""Equations as text: solving them with SciPy, and reading a model's law back from its text."""

import json
import re
from collections.abc import Callable, Mapping, Sequence
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

import sanode
from cases.case import Array, NotAvailable, cached, data_file

DEGREE = 4


def entries(name: str) -> list[dict[str, Any]]:
    """The systems in a JSON file of the benchmarks, or none without that file."""
    try:
        return json.loads(data_file(f"benchmarks/{name}.json").read_text())
    except NotAvailable:
        return []


def spelled(rhs: Sequence[str], prefix: str) -> dict[str, str]:
    """In the functions that every release of `System` knows."""
    equations = {}
    for j, text in enumerate(rhs):
        text = re.sub(r"cot\((\w+)\)", r"(cos(\1)/sin(\1))", text)
        text = re.sub(r"sign\((\w+)\)", r"(\1/sqrt(\1**2 + 1e-300))", text)
        equations[f"{prefix}{j}"] = re.sub(r"[aA]bs\((\w+)\)", r"sqrt(\1**2)", text)
    return equations


def integrated(rhs: Callable, x0: Any, t: Array, method: str = "DOP853", **options: Any) -> Array:
    """From `x0` at time 0; (len(t), d). It is all NaN if the solver does not reach the end."""
    options = {"rtol": 1e-12, "atol": 1e-12} | options
    x = np.transpose(solve_ivp(rhs, (0, t[-1]), x0, method, t, **options).y)
    return x if len(x) == len(t) else np.full((len(t), len(x0)), np.nan)


@cached
def solution(equations: Mapping[str, str], x0: Any, t: Array, method: str, error: float) -> Array:
    return integrated(sanode.System(equations).rhs, x0, t, method, rtol=error, atol=error)


def law_of(model: Any) -> sanode.System | None:
    """The model's equations, if they have no network, no time and no states beyond its columns."""
    law = dict(model.equations())
    if len(law) != len(model.names) or any(re.search(r"\bnet\d*\(", text) for text in law.values()):
        return None
    system = sanode.System(law)
    return system if system.autonomous else None


def monomial_coefficients(system: sanode.System | None) -> Array | None:
    """A row for each monomial up to `DEGREE`, or None if the system is no such polynomial."""
    if system is None:
        return None
    factors = list(combinations_with_replacement(range(system.dim + 1), DEGREE))
    x = np.random.default_rng(0).uniform(-1, 1, (5 * len(factors), system.dim))
    monomials, slopes = np.c_[np.ones(len(x)), x][:, factors].prod(axis=2), system.rhs(0.0, x)
    if not np.isfinite(slopes).all():
        return None
    coefficients = np.linalg.lstsq(monomials, slopes, rcond=None)[0]
    size = np.abs(slopes).max()
    if np.abs(monomials @ coefficients - slopes).max() > 1e-10 * size:
        return None
    return np.where(np.abs(coefficients) > 1e-12 * size, coefficients, 0.0)


def law_error(found: Array | None, true: Array | None) -> float:
    """‖Ξ − Ξ̂‖₂/‖Ξ‖₂, over all coefficients."""
    assert true is not None, "the true system must be a polynomial"
    return np.inf if found is None else float(np.linalg.norm(found - true) / np.linalg.norm(true))
