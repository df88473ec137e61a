"""The panel of Floquet multipliers."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle, Rectangle

from sanode.dynamics.orbits.orbit import Orbit
from sanode.errors import InputError
from sanode.models.cycle import CycleModel
from sanode.models.model import Model
from sanode.plots.evidence import latent_of
from sanode.plots.style import BLACK, BLUE, GREEN, GREY, TEXT_SIZE, VERMILION, finish
from sanode.proofs.certificate import Certificate
from sanode.proofs.digests import is_about
from sanode.proofs.rounding import at_least, at_most, digits_apart_from_one, enclosure

# Past this modulus the unit circle would shrink to a dot.
_FARTHEST = 3.0


def multipliers(
    ax: Axes, subject: CycleModel | Orbit | Certificate, *, certificate: Certificate | None = None
) -> None:
    """The multipliers of a cycle model, an orbit or a certificate, in the unit circle.

    A model's `certificate` adds the proved enclosures. Each is drawn to scale, and inside a square
    marker too, since most are far smaller than a pixel.
    """
    subject = latent_of(subject)
    if certificate is not None:
        check_certificate(subject, certificate)
    if isinstance(subject, Certificate):
        if subject.kind != "cycle":
            raise InputError("Only a cycle's certificate has multipliers. Print this one instead.")
        measured, rho, certificate = np.empty(0), subject.rho, subject
    elif isinstance(subject, CycleModel):
        measured, rho = np.array(subject.report.multipliers), subject.rho
    elif isinstance(subject, Orbit):
        measured, rho = subject.multipliers, None
    else:
        raise InputError(
            f"Give a cycle model, an Orbit or a Certificate, not {type(subject).__name__}."
        )

    ax.add_patch(Circle((0, 0), 1, fill=False, color=BLACK, linewidth=1))
    radii = [1.0, *np.abs(measured)]
    if measured.size:
        label = f"measured: radius {np.abs(measured).max():.4g}"
        _mark(ax, measured, label, marker="o", markersize=4.5, color=BLUE)
    if certificate and certificate.multipliers and certificate.spectral_radius:
        boxes = np.array(certificate.multipliers)
        for (left, right), (bottom, top) in boxes.clip(-2 * _FARTHEST, 2 * _FARTHEST):
            ax.add_patch(
                Rectangle((left, bottom), right - left, top - bottom, color=GREEN, alpha=0.3)
            )
        label = f"proved: radius {_bound(*certificate.spectral_radius)}"
        centres = (boxes / 2).sum(axis=2) @ [1, 1j]
        _mark(ax, centres, label, marker="s", markersize=9, color=GREEN, fillstyle="none")
        radii.append(certificate.spectral_radius[1])
    if len(radii) == 1:
        message = "no cycle\nwas proved" if subject is certificate else "no cycle\nwas found"
        ax.text(0, 0, message, ha="center", va="center", fontsize=TEXT_SIZE, color=VERMILION)
    elif rho is not None:
        label = f"training threshold {rho:.3g}"
        ax.add_patch(Circle((0, 0), rho, fill=False, color=GREY, linestyle="--", label=label))

    reach = 1.15 * min(max(radii), _FARTHEST)
    ax.set(xlim=(-reach, reach), ylim=(-reach, reach))
    ax.set_aspect("equal", anchor="NW")
    finish(ax, "Multipliers", "real part", "imaginary part", legend_columns=1)


def check_certificate(model: object, certificate: object) -> None:
    """A figure must never put one model's proof beside another."""
    if not isinstance(certificate, Certificate):
        raise InputError(
            f"certificate must be a Certificate, not {type(certificate).__name__}. "
            "Open a saved one with sanode.Certificate.load."
        )
    if not isinstance(model, Model):
        raise InputError("certificate goes with a model. Draw any other certificate by itself.")
    if not is_about(certificate, model):
        raise InputError("The certificate is about other weights. Certify this model again.")


def _bound(lower: float, upper: float) -> str:
    """The bound that decides stability, or both if neither does."""
    if upper < 1:
        return f"≤ {at_most(upper, digits_apart_from_one(upper))}"
    if lower > 1:
        return f"≥ {at_least(lower, digits_apart_from_one(lower))}"
    return f"in {enclosure((lower, upper), 3)}"


def _mark(ax: Axes, values: np.ndarray, label: str, **look: object) -> None:
    """One that is too far out is drawn at the edge, in its own direction."""
    far = np.abs(values) > _FARTHEST
    placed = values * _FARTHEST / np.maximum(np.abs(values), _FARTHEST)
    label += ", off the scale" if far.any() else ""
    ax.plot(placed.real, placed.imag, linestyle="", label=label, **look)  # type: ignore[arg-type]
