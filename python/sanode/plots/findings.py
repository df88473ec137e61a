"""What a certificate proves, in a sentence for the page."""

from sanode.proofs.certificate import Certificate
from sanode.proofs.rounding import at_least, at_most, box_text, enclosure
from sanode.proofs.summaries import scope_of


def proof_remark(certificate: Certificate) -> tuple[str, str]:
    """A label and its text."""
    if certificate.verdict == "undecided":
        return "Not proved", certificate.reason
    describe = {"cycle": _cycle, "equilibrium": _equilibrium, "error": _error, "region": _region}
    text = describe[certificate.kind](certificate)
    if scope := scope_of(certificate):
        text = f"For {scope}: {text[0].lower()}{text[1:]}"
    if certificate.confidence_region is not None:
        text += " That the region holds the true coefficients is statistical, and not proved."
    return "Proved", text


def _region(certificate: Certificate) -> str:
    assert certificate.region
    settings, sides = certificate.settings, zip(certificate.names, certificate.region, strict=True)
    start = ", ".join(f"{x:.4g}" for x in settings["x0"])
    region = ", ".join(f"{name} in {enclosure(bounds, 4)}" for name, bounds in sides)
    text = f"The solution from x0, near ({start}), keeps {region} for all time"
    if not certificate.input_names:
        return f"{text}."
    bounds = list(zip(*settings["inputs"], strict=True))
    return f"{text}, for any signal with {box_text(certificate.input_names, bounds, 4)}."


def _cycle(certificate: Certificate) -> str:
    assert certificate.period and certificate.spectral_radius
    facts = [
        f"Period in {enclosure(certificate.period, 10)}",
        f"spectral radius in {enclosure(certificate.spectral_radius, 6)}",
    ]
    if certificate.basin_radius:
        facts.append(f"basin radius ≥ {at_least(certificate.basin_radius, 3)}")
    if certificate.tube_radius:
        tube = at_least(certificate.tube_radius, 3)
        when = "" if certificate.autonomous else ", at its own time,"
        facts.append(f"every start within {tube} of the cycle{when} converges")
    if certificate.distance_to_target is not None:
        facts.append(f"distance to target ≤ {at_most(certificate.distance_to_target, 3)}")
    return "; ".join(facts) + "."


def _equilibrium(certificate: Certificate) -> str:
    assert certificate.eigenvalues and certificate.point
    lower, upper = (max(real[end] for real, _ in certificate.eigenvalues) for end in (0, 1))
    place = ", ".join(f"{low / 2 + high / 2:.3g}" for low, high in certificate.point[:4])
    place += ", …" * (len(certificate.point) > 4)
    facts = [
        f"The equilibrium near ({place}) is {certificate.verdict}",
        f"the largest real part of an eigenvalue is in {enclosure((lower, upper), 4)}",
    ]
    if certificate.basin_radius:
        facts.append(f"every start within {at_least(certificate.basin_radius, 3)} of it converges")
    return "; ".join(facts) + "."


def _error(certificate: Certificate) -> str:
    assert certificate.bound is not None
    settings, bound = certificate.settings, certificate.bound
    box = " × ".join(f"[{low!r}, {high!r}]" for low, high in zip(*settings["box"], strict=True))
    return (
        f"The error against the target is at most {at_most(bound, 3)}"
        f"{' with resets' * bool(settings['reset'])}, from t = {settings['start']!r} to "
        f"{settings['until']!r}, for every start in {box}."
    )
