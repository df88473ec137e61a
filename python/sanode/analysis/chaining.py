"""The bound on a composite that runs on its own predictions."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import logsumexp

from sanode.dynamics.subject import resolve
from sanode.encoding import to_plain
from sanode.errors import InputError
from sanode.models.composite import CompositeModel
from sanode.text import Summarized, summary

_PROBES = 4096


@dataclass(frozen=True, repr=False)
class PredictedBound(Summarized):
    """Bounds on the chained error from the training runs' starts, as logarithms to base 10."""

    log10: float
    """Of ε·Σₖ exp(L̄(T − τₖ)), summed over the windows' ends τₖ."""
    log10_by_mesh: float
    """Of the weaker form that knows only the number of windows and the longest."""
    window_error: float
    """ε: the largest error of a window that starts from the data."""
    lipschitz: float
    """L̄."""
    chained_error: float

    def to_dict(self) -> dict[str, Any]:
        return {"status": "measured", **to_plain(self)}

    def __str__(self) -> str:
        rows = [
            ("bound", f"10^{self.log10:.1f}, or 10^{self.log10_by_mesh:.1f} from the mesh alone"),
            ("from", f"window error {self.window_error:.3g}, Lipschitz bound {self.lipschitz:.3g}"),
            ("chained error", f"{self.chained_error:.3g}"),
        ]
        return summary("Predicted-IC bound (measured)", rows)


def predicted_ic_bound(model: object, target: object = None) -> PredictedBound:
    """How large the error of a composite may grow when no window restarts from the data.

    L̄ is the largest of the windows' Lipschitz bounds from their weights. With a `target` it is
    also at least that field's Jacobian norm, sampled over the box that holds the data. The errors
    are the larger of the exact flow's and those of the steps by which the fit was judged.
    """
    if not isinstance(model, CompositeModel):
        raise InputError(
            f"The predicted-IC bound is for a model from fit_mpc, not a {type(model).__name__}. "
            "For a cycle model, see deploy."
        )
    report = model.report
    rate = max(float(field.lipschitz_bound().detach()) for field in model.fields)
    if target is not None:
        rate = max(rate, sampled_lipschitz(model, target))
    error = max(report.error, report.flow_error)
    ends = np.append(model.starts[1:], model.end)

    def log10_of_sum(spans: np.ndarray) -> float:
        return math.log10(error) + logsumexp(rate * spans) / math.log(10) if error else -math.inf

    return PredictedBound(
        log10=float(log10_of_sum(model.end - ends)),
        log10_by_mesh=float(log10_of_sum(report.mesh * np.arange(len(ends)))),
        window_error=error,
        lipschitz=rate,
        chained_error=max(report.chained_error, report.flow_chained_error),
    )


def sampled_lipschitz(model: CompositeModel, target: object) -> float:
    """The largest norm of the target's Jacobian, at fixed random points of the data's box."""
    true = resolve(target)
    if true.dim != model.dim:
        raise InputError(
            f"The model has {model.dim} columns and the target {true.dim}. Give the same ones."
        )
    random = np.random.default_rng(0)
    t: Any = random.uniform(model.starts[0], model.end, _PROBES) - true.epoch
    x = random.uniform(model.record.lower, model.record.upper, (_PROBES, model.dim))
    jacobians = true.jacobian(t, x)
    defined = jacobians[np.isfinite(jacobians).all(axis=(1, 2))]
    return float(np.linalg.norm(defined, 2, axis=(1, 2)).max(initial=0))
