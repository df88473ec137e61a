"""The experiments of Li and Matzakos, their baseline, and resumable sweeps of your own."""

from sanode.analysis.namespace import loader

_HOMES = {
    "EXPERIMENTS": "catalogue",
    "reproduce": "reproduction",
    "Reproduction": "report",
    "fit_monolithic": "baseline",
    "sweep": "sweeps.sweep",
    "Sweep": "sweeps.sweep",
}

__all__ = list(_HOMES)
__getattr__ = loader(__name__, _HOMES)


def __dir__() -> list[str]:
    return sorted(__all__)
