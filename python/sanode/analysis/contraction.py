"""The measures of contraction that the paper keeps apart, and what contraction costs."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.integrate import simpson
from scipy.linalg import null_space

from sanode import checks
from sanode.analysis.flows import Dynamics, target_cycle
from sanode.encoding import to_plain
from sanode.errors import InputError
from sanode.text import Summarized, summary

# A share of the cycle's extent: far above the flow's error, and far below its curvature.
_NUDGE = 1e-5
_MOST_LAPS = 100


@dataclass(frozen=True, repr=False)
class Spectrum(Summarized):
    """Measured on the closed orbit. An autonomous field's flow direction is left out."""

    period: float
    multipliers: tuple[complex, ...]
    spectral_radius: float
    """ρ(M), which decides stability."""
    determinant: float
    """det M, the product of the multipliers."""
    surrogate: float
    """exp of the divergence's integral along the orbit, over `nominal_period`."""
    nominal_period: float

    @property
    def gap(self) -> float:
        """|surrogate − ρ(M)|. It is small only for an autonomous field in the plane."""
        return abs(self.surrogate - self.spectral_radius)

    def to_dict(self) -> dict[str, Any]:
        return {"status": "measured", **to_plain(self), "gap": to_plain(self.gap)}

    def __str__(self) -> str:
        rows = [
            ("spectral radius", f"{self.spectral_radius:.6g}"),
            ("determinant", f"{self.determinant:.6g}"),
            ("surrogate", f"{self.surrogate:.6g}, over a time of {self.nominal_period:.8g}"),
            ("gap to the radius", f"{self.gap:.3g}"),
        ]
        return summary(f"Monodromy over the period {self.period:.8g} (measured)", rows)


def floquet_spectrum(model: object, *, period: float | None = None) -> Spectrum:
    """ρ(M), det M and the Floquet loss's surrogate, for a cycle model or a `System`.

    `period` is the nominal one, over which the surrogate integrates. By default it is the data's
    for an autonomous model that measured one, and otherwise the orbit's own. Over the orbit's own
    period, the surrogate is det M.
    """
    learned = Dynamics.of(model)
    if period is None and learned.model and learned.autonomous:
        period = learned.model.report.data_period
    nominal = learned.orbit.period if period is None else checks.positive("period", period)
    orbit = learned.orbit
    if nominal > _MOST_LAPS * orbit.period:
        raise InputError(
            f"period = {nominal:g} is far from the orbit's, {orbit.period:.6g}. Check its unit."
        )
    t, x = learned.along_orbit(nominal)
    if learned.resets:
        t[-1] -= 1e-6 * (t[1] - t[0])  # The left limit, before the clock jumps back.
    divergence = np.trace(learned.jacobian(t, x), axis1=1, axis2=2)
    with np.errstate(over="ignore"):
        surrogate = float(np.exp(simpson(divergence, dx=nominal / (len(t) - 1))))
    return Spectrum(
        period=orbit.period,
        multipliers=tuple(map(complex, orbit.multipliers)),
        spectral_radius=float(np.abs(orbit.multipliers).max()),
        determinant=float(np.prod(orbit.multipliers).real),
        surrogate=surrogate,
        nominal_period=nominal,
    )


def bauer_fike_margin(model: object) -> float:
    """(1 − ρ)/κ(V): no smaller change to the transverse monodromy VΛV⁻¹ makes the orbit unstable.

    V has columns of unit length. The margin is 0 for an orbit that is not stable, and tends to 0
    as the monodromy nears a Jordan block.
    """
    learned = Dynamics.of(model)
    orbit, matrix = learned.orbit, learned.orbit.monodromy
    if learned.autonomous:
        across = null_space(learned.rhs(learned.epoch, orbit.point)[None])
        matrix = across.T @ matrix @ across
    slack = max(1 - float(np.abs(orbit.multipliers).max()), 0.0)
    return float(slack / np.linalg.cond(np.linalg.eig(matrix)[1]))


def stroboscopic_contraction(
    model: object, target: object = None, *, radius: float | None = None
) -> float:
    """q: the largest operator norm of the one-period map's Jacobian, on a grid over the tube.

    The tube is that of `oscillation`. An autonomous field keeps its phase, so its q is at least 1.
    """
    learned, cycle = target_cycle(model, target)
    t = learned.epoch + np.array([0, learned.clock_period or learned.orbit.period])
    extent = np.ptp(cycle.x, axis=0)
    nudges = _NUDGE * np.maximum(extent, 1e-3 * extent.max())
    starts = cycle.tube(radius)[:, None, None] + np.array([np.diag(nudges), -np.diag(nudges)])
    ends = learned.flow(starts.reshape(-1, learned.dim), t)[:, -1].reshape(starts.shape)
    if not np.isfinite(ends).all():
        return np.inf
    transposed = (ends[:, 0] - ends[:, 1]) / (2 * nudges[:, None])
    return float(np.linalg.norm(transposed, 2, axis=(1, 2)).max())


def cycle_diameter(model: object) -> float:
    """The largest distance between two points of the closed orbit."""
    return Dynamics.of(model).cycle.diameter


def obstruction_bound(contraction: float, diameter: float) -> float:
    """½(1 − q)·diameter: the least tube error of a periodic field whose one-period map contracts.

    It holds if the map contracts by the factor q on a set that contains the target's cycle and the
    map's fixed point. With q ≥ 1 nothing is obstructed, and the bound is 0.
    """
    if not (np.isscalar(contraction) and contraction in (0, np.inf)):
        checks.positive("contraction", contraction)
    return max(1 - float(contraction), 0.0) * checks.positive("diameter", diameter) / 2
