"""From a field to a certificate: find the orbit in floats, then have Julia prove it."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sanode.bridge import session, wire
from sanode.checks import Array, positive, whole_number
from sanode.data.trajectories import Trajectories
from sanode.dynamics.orbits.orbit import locate
from sanode.dynamics.subject import Subject, resolve
from sanode.errors import InputError, NumericalError
from sanode.progress import Progress, Reporter, reporting
from sanode.proofs.candidate import Candidate
from sanode.proofs.certificate import Certificate, nested_tuples
from sanode.proofs.coordinates import check_same_coordinates, check_same_state
from sanode.proofs.digests import digest_of
from sanode.proofs.parameters.family import Family, family_of
from sanode.proofs.parameters.proving import Locate, prove_family
from sanode.proofs.rounding import at_least, at_most, digits_apart_from_one

# As the logarithm of a ratio. A rough guess is off by less.
_OTHER_PERIOD = 0.15
_PROVED = (
    "point",
    "period",
    "monodromy",
    "multipliers",
    "spectral_radius",
    "section_normal",
    "basin_radius",
    "basin_rate",
    "basin_constant",
    "tube_radius",
    "distance_to_target",
    "phase_drift",
)


def certify(
    subject: object,
    x0: ArrayLike | None = None,
    period: float | None = None,
    target: object = None,
    basin: float | None = None,
    *,
    ranges: Mapping[str, tuple[float, float]] | None = None,
    confidence: float | None = None,
    order: int = 16,
    tolerance: float = 1e-16,
    time_limit: float = 300.0,
    progress: Progress = False,
) -> Certificate:
    """Prove that a `System`, a `SANODE` or a cycle model has a stable or an unstable cycle.

    `x0` and `period` are guesses, as for `find_orbit`. With a `target` system, the distance between
    the two cycles is proved too; with `Trajectories`, it is measured. `basin` asks for a basin and
    a tube of that radius, and the certificate holds the largest that were proved.

    With `ranges`, such as {"mu": (0.4, 0.6)}, the orbit is proved for every value of the parameters
    in that box, and its period and multipliers lie in the certificate's bounds for all of them.
    `confidence`, such as 0.95, does the same over a fitted law's confidence region. Box by box,
    Krawczyk's test −R G(0, p) + (I − R ∂G/∂z) U ⊂ U is passed for all p, for the gap G of a lap.

    `order` and `tolerance` set the Taylor steps. They change how tight the bounds are, never
    whether they are true. After `time_limit` seconds in Julia, what is proved so far is returned.

    A proof that fails gives the verdict "undecided" and the reason. It needs Julia, and raises
    `JuliaUnavailableError` without.
    """
    family = family_of(subject, ranges, confidence)
    field = _provable(subject if family is None else family.subject, "The field")
    reference = _checked_target(subject, field, target)
    settings: dict[str, Any] = {
        "x0": None if x0 is None else field.state("x0", x0).tolist(),
        "period": None if period is None else positive("period", period),
        "basin": None if basin is None else positive("basin", basin),
        "order": whole_number("order", order, least=4, most=40),
        "tolerance": positive("tolerance", tolerance),
        "time_limit": positive("time_limit", time_limit),
    }
    if x0 is None and field.start is None:
        raise InputError("Give x0, a state near the orbit: this field has no default start.")

    if family is not None:
        refuse_with_family(basin=basin, target=target)
        proof = certificate_of_family("cycle", family, _guess, settings, progress)
        if proof.verdict != "undecided":
            proof = replace(proof, reason=_reason(proof.to_dict()))
        return proof

    with reporting(progress) as report:
        julia_version = str(session.call("describe", {}, report)["version"])
        candidate, reply = _prove(field, reference, settings, report)

    proved = {name: nested_tuples(reply[name]) for name in _PROVED if name in reply}
    measured = None
    if candidate is not None and proved:
        samples = _last_period(subject, reference, candidate.period)
        measured = None if samples is None else candidate.distance_from(samples)
    notes = reply.get("notes", "").splitlines()
    asked = settings["period"]
    if proved and asked and abs(math.log(proved["period"][0] / asked)) > _OTHER_PERIOD:
        notes.append(
            f"This orbit's period is about {proved['period'][0]:.6g}, far from the {asked:.6g} "
            "that was asked for. If another orbit was meant, give x0 nearer to it."
        )
    return Certificate(
        verdict=reply["verdict"],
        reason=reply.get("reason") or _reason(reply),
        names=field.names,
        autonomous=field.autonomous,
        digest=digest_of(field),
        system=field.written,
        target_digest=digest_of(reference) if isinstance(reference, Subject) else None,
        target_system=reference.written if isinstance(reference, Subject) else None,
        settings=settings,
        julia_version=julia_version,
        notes=tuple(notes),
        rho=getattr(subject, "rho", None),
        moves=bool(reply["moves"]) if proved else None,
        measured_distance_to_data=measured,
        **proved,
    )


def refuse_with_family(**options: object) -> None:
    for name, value in options.items():
        if value is not None:
            raise InputError(
                f"{name} is proved for one field, so it cannot go with ranges or confidence. "
                "Prove it in a call of its own."
            )


def certificate_of_family(
    kind: str, family: Family, locate: Locate, settings: dict[str, Any], progress: Progress
) -> Certificate:
    """Its reason is left empty if the proof succeeds."""
    field, settings = family.subject, settings | family.settings
    with reporting(progress) as report:
        julia_version = str(session.call("describe", {}, report)["version"])
        entries = prove_family(family, locate, settings, report)
    return Certificate(
        kind=kind,
        names=field.names,
        autonomous=field.autonomous,
        digest=family.digest,
        system=field.written,
        settings=settings,
        julia_version=julia_version,
        **entries,
    )


def _guess(
    field: Subject, settings: dict[str, Any], report: Reporter
) -> tuple[Array, float | None, Array]:
    found = _candidate(field, settings["x0"], settings["period"], report)
    return found.path.x[0], found.period, found.scale()


def smooth_field(subject: object, role: str) -> Subject:
    field = resolve(subject)
    if not field.smooth:
        raise InputError(
            f"{role} is a ReLU network, whose kinks rule out the Taylor series that a proof needs. "
            'Fit it again with activation="tanh" or "sigmoid", or measure it with find_orbit.'
        )
    return field


def _provable(subject: object, role: str) -> Subject:
    field = smooth_field(subject, role)
    if not field.autonomous and field.period is None:
        raise InputError(
            f"{role} depends on time and has no period, so there is no cycle to prove. Give a "
            'System the period of its forcing, or use the "periodic" or "autonomous" encoding.'
        )
    return field


def _checked_target(subject: Any, field: Subject, target: Any) -> Subject | Trajectories | None:
    if target is None:
        return None
    check_same_coordinates(subject, target)
    if isinstance(target, Trajectories):
        is_wide = hasattr(subject, "latent") and target.names == subject.names
        checked = subject._projected(target)[0] if is_wide else target
    else:
        checked = _provable(target, "The target")
    check_same_state(field.dim, field.names, checked)
    return checked


def _prove(
    field: Subject,
    target: Subject | Trajectories | None,
    settings: dict[str, Any],
    report: Reporter,
) -> tuple[Candidate | None, wire.Message]:
    try:
        candidate = _candidate(field, settings["x0"], settings["period"], report)
    except NumericalError as error:
        return None, {"verdict": "undecided", "reason": str(error)}
    request = candidate.message("field") | {
        name: settings[name]
        for name in ("basin", "order", "tolerance", "time_limit")
        if settings[name] is not None
    }
    note = ""
    if isinstance(target, Subject):
        try:
            request |= _target_candidate(target, candidate, report).message("target")
        except NumericalError as error:
            note = f"No distance to the target was proved. {error}\n"
    reply = session.call("certify", request, report)
    return candidate, reply | {"notes": note + reply["notes"]}


def _candidate(field: Subject, x0: Any, period: float | None, report: Reporter) -> Candidate:
    try:
        orbit, loop = locate(field, x0, period, "scipy", report)
    except NumericalError as no_orbit:
        if field.period is None or x0 is None:
            raise
        # A forced field's constant solution, such as Mathieu's, has multipliers all the same.
        try:
            return Candidate.through(field, field.state("x0", x0), field.period)
        except NumericalError:
            raise no_orbit from None
    return Candidate.of(field, orbit, loop)


def _target_candidate(target: Subject, learned: Candidate, report: Reporter) -> Candidate:
    """The target's orbit near the learned one."""
    if target.period is None:
        return _candidate(target, learned.path.x[0], learned.period, report)
    phase = (target.epoch - learned.subject.epoch) % learned.period
    laps = min(max(round(learned.period / target.period), 1), 100)
    return _candidate(target, learned.path(phase), laps * target.period, report)


def _last_period(subject: object, target: object, period: float) -> Array | None:
    """The data to compare with the cycle: those given, or else those a model was fitted to."""
    if isinstance(target, Trajectories):
        runs = zip(target.t, target.x, strict=True)
        return np.concatenate([x[t >= t[-1] - period] for t, x in runs])
    return getattr(subject, "data_cycle", None)


def _reason(reply: wire.Message) -> str:
    found = "A periodic orbit exists"
    if not reply["moves"]:
        found = "A periodic solution exists, which may be an equilibrium and not a cycle"
    if "spectral_radius" not in reply:
        return (
            f"{found}, but its multipliers could not be enclosed: they may be beyond the range of "
            "float64. If it repels in every direction, negate the equations, and prove it stable."
        )
    lower, upper = reply["spectral_radius"]
    if reply["verdict"] == "stable":
        bound = at_most(upper, digits_apart_from_one(upper))
        return f"{found}. Its spectral radius is at most {bound}, so it attracts."
    if reply["verdict"] == "unstable":
        bound = at_least(lower, digits_apart_from_one(lower))
        return f"{found}. Its spectral radius is at least {bound}, so some nearby starts leave it."
    return (
        f"{found}, but the bounds on its spectral radius include 1. If nothing damps the field, "
        "no proof of attraction exists. Otherwise lower the tolerance, or train with a smaller rho."
    )
