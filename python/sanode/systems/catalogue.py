"""Well-known systems. The first four have the parameters of the paper's experiments."""

import inspect
from collections.abc import Callable, Mapping

from sanode.checks import one_of
from sanode.errors import InputError, suggestion
from sanode.systems.system import Constant, System

__all__ = [
    "duffing",
    "fitzhugh_nagumo",
    "hodgkin_huxley",
    "langford",
    "lorenz",
    "pendulum",
    "rossler",
    "stuart_landau",
    "van_der_pol",
]


def duffing(forcing: Constant = 0.1, omega: Constant = "pi", damping: Constant = 0) -> System:
    """A particle in a double well, forced with period 2π/omega."""
    return System(
        {"x": "y", "y": "x - x**3 - damping*y + forcing*cos(omega*t)"},
        {"forcing": forcing, "omega": omega, "damping": damping},
        period="2*pi/omega",
        start=(1, 0),
    )


def pendulum() -> System:
    """The frictionless pendulum: its swings are periodic, and none attracts."""
    return System({"x": "y", "y": "-sin(x)"}, start=(1, 0))


def stuart_landau(a: Constant = 0.1) -> System:
    """r' = r(a − r²), θ' = 1 in Cartesian coordinates: a cycle of radius √a and period 2π."""
    return System(
        {"x": "(a - x**2 - y**2)*x - y", "y": "(a - x**2 - y**2)*y + x"}, {"a": a}, start=(0.5, 0)
    )


def van_der_pol(mu: Constant = 0.5) -> System:
    """One attracting cycle for each mu > 0."""
    return System({"x": "y", "y": "mu*(1 - x**2)*y - x"}, {"mu": mu}, start=(2, 0))


def rossler(a: Constant = 0.2, b: Constant = 0.2, c: Constant = 5.7) -> System:
    """Chaotic as it stands; a stable cycle at c = 2.5."""
    return System(
        {"x": "-(y + z)", "y": "x + a*y", "z": "b + z*(x - c)"},
        {"a": a, "b": b, "c": c},
        start=(1, 1, 0),
    )


def lorenz(sigma: Constant = 10, rho: Constant = 28, beta: Constant = "8/3") -> System:
    """Chaotic as it stands, so its periodic orbits are all unstable."""
    return System(
        {"x": "sigma*(y - x)", "y": "x*(rho - z) - y", "z": "x*y - beta*z"},
        {"sigma": sigma, "rho": rho, "beta": beta},
        start=(1, 1, 1),
    )


def fitzhugh_nagumo(
    a: Constant = 0.7, b: Constant = 0.8, epsilon: Constant = 0.08, current: Constant = 0.5
) -> System:
    """A neuron's voltage v and slow recovery w. It fires periodically as it stands."""
    return System(
        {"v": "v - v**3/3 - w + current", "w": "epsilon*(v + a - b*w)"},
        {"a": a, "b": b, "epsilon": epsilon, "current": current},
        start=(0, 0),
    )


def langford(mu: Constant = 1.8) -> System:
    """A circular cycle of period 8π, stable for 1.683 < mu < 2, with complex multipliers."""
    growth = "(mu - 3 + z + 0.2*(1 - z**2))"
    return System(
        {"x": f"{growth}*x - y/4", "y": f"{growth}*y + x/4", "z": "mu*z - (x**2 + y**2 + z**2)"},
        {"mu": mu},
        start=(0.5, 0, 1),
    )


def hodgkin_huxley(current: Constant = 10) -> System:
    """The squid's giant axon, in mV, ms and µA/cm². It fires periodically as it stands."""
    return System(
        {
            "V": "current - 120*m**3*h*(V - 50) - 36*n**4*(V + 77) - 0.3*(V + 54.4)",
            "m": "0.1*(V + 40)/(1 - exp(-(V + 40)/10))*(1 - m) - 4*exp(-(V + 65)/18)*m",
            "h": "0.07*exp(-(V + 65)/20)*(1 - h) - h/(1 + exp(-(V + 35)/10))",
            "n": "0.01*(V + 55)/(1 - exp(-(V + 55)/10))*(1 - n) - 0.125*exp(-(V + 65)/80)*n",
        },
        {"current": current},
        start=(-65, 0.05, 0.6, 0.32),
    )


BUILT_IN: dict[str, Callable[..., System]] = {name: globals()[name] for name in __all__}


def by_name(name: str, parameters: Mapping[str, Constant] | None = None) -> System:
    """The built-in system of this name, in any case and with hyphens or underscores."""
    key = name.casefold().replace("-", "_").replace(" ", "_").replace("ö", "o")
    maker = BUILT_IN[one_of("The system", key, BUILT_IN)]
    known = inspect.signature(maker).parameters
    for given in parameters or {}:
        if given not in known:
            raise InputError(
                f"{key} has no parameter {given!r}.{suggestion(given, known)} "
                f"It has: {', '.join(known) or 'none'}."
            )
    return maker(**(parameters or {}))
