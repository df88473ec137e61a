"""A certificate in words. Every bound is rounded outward."""

import math
from collections.abc import Container
from typing import TYPE_CHECKING, Any

from sanode.proofs.rounding import (
    Bounds,
    at_least,
    at_most,
    box_text,
    digits_apart_from_one,
    enclosure,
)
from sanode.text import summary

if TYPE_CHECKING:
    from sanode.proofs.certificate import Certificate

_MOST_SHOWN = 6
_TITLES = {
    "cycle": "Certificate",
    "equilibrium": "Certificate of an equilibrium",
    "error": "Certificate of a model's error",
    "region": "Certificate of a region",
}


def summary_of(proof: "Certificate") -> str:
    status = "" if proof.verdict == "undecided" else " (proved)"
    if status and proof.moves is False:
        status += ", but it may be an equilibrium and not a cycle"
    varying = proof.settings.get("ranges") or ()
    rows = [("reason", proof.reason), *_system_rows("system", proof.system, varying)]
    rows += [*_parameter_rows(proof), *_orbit_rows(proof), *_guarantee_rows(proof)]
    if proof.kind == "region":
        rows += _region_rows(proof)
    if proof.kind == "error":
        rows += _error_rows(proof)
    rows += _system_rows("target", proof.target_system)
    rows += [("note", note) for note in proof.notes]
    return summary(f"{_TITLES[proof.kind]}: {proof.verdict}{status}", rows)


def scope_of(proof: "Certificate") -> str:
    """The parameters for which it speaks, as in "every mu in [0.4, 0.6]", or ""."""
    if proof.confidence_region is not None:
        return (
            f"all coefficients in the {100 * proof.settings['confidence']:.10g} % confidence region"
        )
    ranges = proof.settings.get("ranges")
    return f"every {box_text(list(ranges), list(ranges.values()))}" if ranges else ""


def _parameter_rows(proof: "Certificate") -> list[tuple[str, str]]:
    if proof.parts is None:
        return []
    rows = [("asked for" if proof.verdict == "undecided" else "proved for", scope_of(proof))]
    if (region := proof.confidence_region) is not None:
        law = [f"{name}' = {text}" for name, text in region["equations"].items()]
        sizes = zip(region["names"], region["centre"], region["axes"], strict=True)
        spans = [f"{name} = {value:.6g} +- {math.hypot(*row):.2g}" for name, value, row in sizes]
        doubt = "that this region holds the true coefficients, if the law's form is right"
        rows += [*_listed("law", law), *_listed("coefficients", spans)]
        return [*rows, ("statistical", f"{doubt} (not proved)")]
    if proof.verdict == "undecided":
        names = list(proof.settings["ranges"])
        boxes = [f"{verdict} for {box_text(names, box, 6)}" for verdict, box in proof.parts]
        rows += _listed("proved", boxes)
    return rows


def _region_rows(proof: "Certificate") -> list[tuple[str, str]]:
    settings, sides = proof.settings, zip(proof.names, proof.region or (), strict=False)
    rows = _listed("region", [f"{name} in {enclosure(bounds)}" for name, bounds in sides])
    start = zip(proof.names, settings["x0"], strict=True)
    rows += _listed("start", [f"{name} = {value!r}" for name, value in start])
    if proof.input_names:
        bounds = list(zip(*settings["inputs"], strict=True))
        rows.append(("inputs", f"any signal with {box_text(proof.input_names, bounds, 6)}"))
    return rows


def _orbit_rows(proof: "Certificate") -> list[tuple[str, str]]:
    rows = [("period", f"in {enclosure(proof.period)}")] if proof.period else []
    if proof.point:
        pairs = zip(proof.names, proof.point, strict=True)
        rows += _listed("point", [f"{name} in {enclosure(x)}" for name, x in pairs])
    for label, values in (("multipliers", proof.multipliers), ("eigenvalues", proof.eigenvalues)):
        rows += _listed(label, [_complex_enclosure(*value) for value in values or ()])
    if proof.spectral_radius is None:
        return rows
    rows.append(("spectral radius", f"in {enclosure(proof.spectral_radius)}"))
    if proof.rho is not None:
        missed = "proved to be exceeded" if proof.spectral_radius[0] > proof.rho else "not proved"
        outcome = "proved to be met" if proof.rho_proved else missed
        rows.append(("training threshold", f"{proof.rho!r}: {outcome}"))
    return rows


def _guarantee_rows(proof: "Certificate") -> list[tuple[str, str]]:
    rows = []
    if proof.basin_radius and proof.basin_rate and proof.basin_constant:
        where = "on the section" if proof.autonomous else "at the field's time 0"
        rate = at_most(proof.basin_rate, digits_apart_from_one(proof.basin_rate))
        bound = f"{at_most(proof.basin_constant)} * {rate}^k * d"
        rows += [
            ("basin", f"a start {where}, d <= {at_least(proof.basin_radius)} from the point,"),
            ("", f"is within {bound} of the orbit in period k (proved)"),
        ]
    if proof.tube_radius:
        near = "the orbit" if proof.autonomous else "the orbit's state at that time"
        radius = at_least(proof.tube_radius)
        rows.append(("tube", f"every start within {radius} of {near} converges to it (proved)"))
    if proof.kind == "equilibrium" and proof.basin_radius:
        radius = at_least(proof.basin_radius)
        rows.append(("basin", f"every start within {radius} of the point converges to it (proved)"))
    if proof.distance_to_target is not None and proof.phase_drift is not None:
        rows += [
            ("distance to target", f"<= {at_most(proof.distance_to_target)} (proved)"),
            ("phase drift", f"in {enclosure(proof.phase_drift, 6)} a period (proved)"),
        ]
    if proof.measured_distance_to_data is not None:
        distance = f"{proof.measured_distance_to_data:.3g} in its last period"
        rows.append(("distance to data", f"{distance} (measured, not proved)"))
    return rows


def _error_rows(proof: "Certificate") -> list[tuple[str, str]]:
    settings = proof.settings
    sides = zip(proof.names, *settings["box"], strict=True)
    times = f"from {settings['start']!r} to {settings['until']!r}"
    rows = [] if proof.bound is None else [("error", f"<= {at_most(proof.bound)} (proved)")]
    rows += _listed("starts", [f"{name} in [{low!r}, {high!r}]" for name, low, high in sides])
    return [*rows, ("times", times + ", with resets" * bool(settings["reset"]))]


def _system_rows(
    label: str, system: dict[str, Any] | None, varying: Container[str] = ()
) -> list[tuple[str, str]]:
    if system is None:
        return []
    rows = _listed(label, [f"{name}' = {text}" for name, text in system["equations"].items()])
    constants = [
        f"{name} = {text}" for name, text in system["parameters"].items() if name not in varying
    ]
    if system["period"] is not None:
        constants.append(f"forcing period {system['period']}")
    return [*rows, ("", f"with {', '.join(constants)}")] if constants else rows


def _listed(label: str, lines: list[str]) -> list[tuple[str, str]]:
    if len(lines) > _MOST_SHOWN + 1:
        lines = [*lines[:_MOST_SHOWN], f"and {len(lines) - _MOST_SHOWN} more"]
    return [(label if k == 0 else "", line) for k, line in enumerate(lines)]


def _complex_enclosure(real: Bounds, imaginary: Bounds) -> str:
    if imaginary == (0, 0):
        return f"in {enclosure(real, 10)}"
    return f"in {enclosure(real, 10)} + {enclosure(imaginary, 10)} i"
