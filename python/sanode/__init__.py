"""Learn an ODE from trajectories, keep it accurate for long, and prove its cycles stable."""

from importlib import import_module
from typing import Any

from sanode._version import __version__

# Names load on first use: importing torch takes seconds, and `sanode --help` must not.
_HOMES = {
    "InputError": "errors",
    "JuliaError": "errors",
    "JuliaUnavailableError": "errors",
    "NumericalError": "errors",
    "SanodeError": "errors",
    "SanodeWarning": "errors",
    "Trajectories": "data.trajectories",
    "read": "data.reading",
    "System": "systems.system",
    "SANODE": "network.module",
    "integrate": "network.integration",
    "Model": "models.model",
    "CompositeModel": "models.composite",
    "CycleModel": "models.cycle",
    "load": "models.loading",
    "Recipe": "training.recipe",
    "fit": "training.strategy",
    "fit_floquet": "training.floquet",
    "fit_mpc": "training.mpc",
    "simulate": "analysis.simulation",
    "Orbit": "analysis.orbit",
    "find_orbit": "analysis.orbit",
    "Certificate": "analysis.certificate",
    "certify": "analysis.certification",
}
_SUBPACKAGES = ("analysis", "paper", "plots", "systems")

__all__ = ["__version__", *_HOMES, *_SUBPACKAGES]


def __getattr__(name: str) -> Any:
    if name in _SUBPACKAGES:
        return import_module(f"sanode.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'sanode' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"sanode.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return sorted(__all__)
