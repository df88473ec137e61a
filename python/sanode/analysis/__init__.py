"""The quantities that the paper measures, and which of its guarantees applies to a model."""

from sanode.analysis.namespace import loader

# No name may be that of a module here, which would take its place once imported.
_HOMES = {
    "guarantees": "hypotheses",
    "Guarantees": "applicability",
    "floquet_spectrum": "contraction",
    "Spectrum": "contraction",
    "bauer_fike_margin": "contraction",
    "stroboscopic_contraction": "contraction",
    "cycle_diameter": "contraction",
    "obstruction_bound": "contraction",
    "hausdorff_distance": "closeness",
    "tube_error": "closeness",
    "orbit_mismatch": "closeness",
    "c1_distance": "closeness",
    "averaged_field": "averaging",
    "oscillation": "averaging",
    "deploy": "deployment",
    "Deployment": "deployment",
    "predicted_ic_bound": "chaining",
    "PredictedBound": "chaining",
    "return_map": "returns",
}

__all__ = list(_HOMES)
__getattr__ = loader(__name__, _HOMES)


def __dir__() -> list[str]:
    return sorted(__all__)
