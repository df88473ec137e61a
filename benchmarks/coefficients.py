"""How often the 95 % interval of a coefficient holds its true value, over draws of the noise.

python benchmarks/coefficients.py [DRAWS]

Each system is fitted with the default settings. A term that a fit leaves out counts as missed.
"""

import sys
import time
import warnings
from collections.abc import Callable, Mapping

import numpy as np
from scipy.integrate import solve_ivp
from scipy.signal import lfilter

import sanode

Truth = dict[str, dict[str, float]]
Draw = Callable[[np.random.Generator], sanode.Trajectories]


def predators() -> tuple[Draw, Truth]:
    def slopes(_: float, z: np.ndarray) -> list[float]:
        return [z[0] * (1.1 - 0.4 * z[1]), z[1] * (0.3 * z[0] - 0.9)]

    t = np.linspace(0, 20, 201)
    runs = [solve_ivp(slopes, (0, 20), x0, t_eval=t, rtol=1e-10).y.T for x0 in ([5, 2], [2, 1])]
    x = np.array(runs)

    def draw(rng: np.random.Generator) -> sanode.Trajectories:
        return sanode.Trajectories(t, x + 0.03 * x.std() * rng.normal(size=x.shape), ["x", "y"])

    return draw, {"x": {"x": 1.1, "x*y": -0.4}, "y": {"y": -0.9, "x*y": 0.3}}


def lag() -> tuple[Draw, Truth]:
    def draw(rng: np.random.Generator) -> sanode.Trajectories:
        u, pole = np.repeat(rng.uniform(-1, 1, 60), 10), np.exp(-0.1)
        x = lfilter([0, 2 * (1 - pole)], [1, -pole], u)
        x += 0.05 * x.std() * rng.normal(size=len(x))
        return sanode.Trajectories(0.1 * np.arange(600), x, ["x"], inputs=u, input_names=["u"])

    return draw, {"x": {"x": -1.0, "u": 2.0}}


def coverage(draw: Draw, truth: Truth, draws: int) -> dict[str, float]:
    hits = {f"{term} in {state}′": 0 for state, terms in truth.items() for term in terms}
    for seed in range(draws):
        law = sanode.fit(draw(np.random.default_rng(seed)), workers=1).equations()
        for state, terms in truth.items():
            errors = (law.standard_errors or {}).get(state, {})
            for term in terms.keys() & errors.keys():
                miss = abs(_coefficient(law, state, term) - terms[term])
                hits[f"{term} in {state}′"] += miss < 1.96 * errors[term]
    return {label: 100 * count / draws for label, count in hits.items()}


def _coefficient(law: Mapping[str, str], state: str, term: str) -> float:
    """By a difference of the right-hand side across the unit cube of the term's variables."""
    system = sanode.System({name: law.get(name, "0") for name in (*law, "u")})
    names, own = [*law, "u"], term.split("*")
    corners = np.indices([2] * len(own)).reshape(len(own), -1).T
    points = np.zeros((len(corners), len(names)))
    points[:, [names.index(name) for name in own]] = corners
    signs = (-1) ** (len(own) - corners.sum(axis=1))
    return float(signs @ system.rhs(0.0, points)[:, names.index(state)])


if __name__ == "__main__":
    warnings.simplefilter("ignore", sanode.SanodeWarning)
    count = int(sys.argv[1]) if sys.argv[1:] else 200
    for system in (predators, lag):
        began = time.process_time()
        shares = coverage(*system(), count)
        shown = "; ".join(f"{label} {share:.1f} %" for label, share in shares.items())
        print(f"{system.__name__}, {count} draws in {time.process_time() - began:.0f} s: {shown}")
