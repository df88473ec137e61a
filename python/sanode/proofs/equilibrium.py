"""From a field to the certificate of an equilibrium."""

import math
import time
from collections.abc import Mapping
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sanode.bridge import session, wire
from sanode.checks import Array, positive
from sanode.dynamics.equilibrium import balanced_units, find_equilibrium
from sanode.dynamics.stepping import Stepper
from sanode.dynamics.subject import Subject
from sanode.errors import InputError, NumericalError
from sanode.progress import Progress, Reporter, reporting
from sanode.proofs.certificate import Certificate, nested_tuples
from sanode.proofs.certification import (
    certificate_of_family,
    refuse_with_family,
    smooth_field,
)
from sanode.proofs.digests import digest_of
from sanode.proofs.parameters.family import family_of
from sanode.proofs.regions.basins import GAP, BasinSearch
from sanode.proofs.regions.sublevel import SublevelSet
from sanode.proofs.rounding import at_least, at_most
from sanode.systems.failures import Divergence

# Each sublevel set is at most this much wider than the last, so that no V spans many scales.
_STRIDE = 3.0
# A radius this near to one that failed is not worth a try.
_LEAST_GAIN = 1.1
# A step that moves each component by less than this share of its range is at rest.
_AT_REST = 1e-7
_FOR_EVER, _MOST_STEPS = 1e100, 1000


def certify_equilibrium(
    subject: object,
    x0: ArrayLike | None = None,
    basin: float | None = None,
    *,
    ranges: Mapping[str, tuple[float, float]] | None = None,
    confidence: float | None = None,
    time_limit: float = 300.0,
    progress: Progress = False,
) -> Certificate:
    """Prove that an autonomous `System`, `SANODE` or model has a stable or unstable equilibrium.

    There is an x* in `point` with f(x*) = 0, and the `eigenvalues` hold those of Df(x*). The
    verdict is "stable" if all their real parts are below 0, and "unstable" if one is above 0. Every
    solution with |x(0) − x*| ≤ `basin_radius` converges to x*.

    `x0` is a guess at x*. Without it, a model or a built-in system looks where it comes to rest.
    `basin` asks for that radius, and the certificate holds the largest that was proved within
    `time_limit` seconds. A proof that fails gives the verdict "undecided" and the reason.

    `ranges` and `confidence` are as for `certify`. For each p in a box, f(·, p) has a zero by
    Krawczyk's test: −R f(x(p), p) + (I − R Df) U ⊂ U, where x(p) is a linear guess at it.
    """
    family = family_of(subject, ranges, confidence)
    field = smooth_field(subject if family is None else family.subject, "The field")
    if not field.autonomous:
        raise InputError(
            "The field depends on time, and only an autonomous one has its equilibria proved. "
            "If the time enters periodically, certify proves a constant solution too."
        )
    settings: dict[str, Any] = {
        "x0": None if x0 is None else field.state("x0", x0).tolist(),
        "basin": None if basin is None else positive("basin", basin),
        "time_limit": positive("time_limit", time_limit),
    }
    if x0 is None and field.start is None:
        raise InputError("Give x0, a state near the equilibrium: this field has no default start.")

    if family is not None:
        refuse_with_family(basin=basin)
        proof = certificate_of_family("equilibrium", family, _guess, settings, progress)
        if proof.verdict != "undecided":
            proof = replace(proof, reason=_reason(proof.to_dict()))
        return proof

    with reporting(progress) as report:
        julia_version = str(session.call("describe", {}, report)["version"])
        reply = _prove(field, settings, report)
    proved = ("point", "eigenvalues", "basin_radius")
    return Certificate(
        kind="equilibrium",
        verdict=reply["verdict"],
        reason=_reason(reply),
        names=field.names,
        autonomous=True,
        digest=digest_of(field),
        system=field.written,
        settings=settings,
        julia_version=julia_version,
        notes=tuple(reply.get("notes", "").splitlines()),
        **{name: nested_tuples(reply[name]) for name in proved if name in reply},
    )


def _prove(field: Subject, settings: dict[str, Any], report: Reporter) -> wire.Message:
    report("Proving that the equilibrium exists", None)
    deadline = time.monotonic() + settings["time_limit"]
    try:
        point, _, scale = _guess(field, settings, report)
    except NumericalError as error:
        return {"verdict": "undecided", "reason": str(error)}
    request = field.message() | {"guess": point, "scale": scale}
    request |= {} if settings["basin"] is None else {"widen": True}
    reply = session.call("equilibrium", request | {"time_limit": settings["time_limit"]}, report)
    if reply["verdict"] == "stable" and "basin_radius" not in reply:
        cause = reply.get("reason", "The slowest decay is lost in rounding beside the other rates.")
        return reply | {"notes": f"No basin was proved. {cause}"}
    if reply["verdict"] != "stable" or settings["basin"] is None:
        return reply

    ladder = _Ladder(field, request, reply, deadline)
    ladder.climb(settings["basin"], report)
    if ladder.radius < settings["basin"]:
        cause = (
            "time ran out. Raise time_limit to go further."
            if time.monotonic() > deadline
            else "no polynomial was found that falls along the flow on a wider ball. Some starts "
            "there may not converge."
        )
        reply["notes"] = f"The basin is smaller than was asked for, because {cause}"
    return reply | {"basin_radius": ladder.radius}


def _guess(field: Subject, settings: dict[str, Any], _: Reporter) -> tuple[Array, None, Array]:
    x0 = settings["x0"]
    guess, moves_on = (np.array(x0), False) if x0 else _where_it_leads(field)
    point = find_equilibrium(field, guess, prefer_stable=moves_on)
    return point, None, balanced_units(field, point)


def _where_it_leads(field: Subject) -> tuple[Array, bool]:
    """A late state on the trajectory from the field's start, and whether it still moves.

    Newton's method from the start itself may jump to another attractor. Past a state of rest the
    steps grow without bound and rounding takes over, so the walk ends there.
    """
    start = x = np.array(field.start)
    stepper = Stepper(field, start, (0.0, _FOR_EVER), _AT_REST)
    try:
        for step in islice(stepper, _MOST_STEPS):
            moved, x = np.abs(step.y - x), step.y.copy()
            if (moved <= _AT_REST * (stepper.high - stepper.low)).all():
                return x, False
    except Divergence:
        return start, True
    return x, True


class _Ladder:
    """Ever larger sublevel sets, each proved to drain into those before it."""

    def __init__(
        self, field: Subject, request: dict[str, Any], local: wire.Message, deadline: float
    ) -> None:
        self.field, self.request, self.deadline = field, request, deadline
        self.core, self.radius = local["core"], float(local["basin_radius"])
        self.sets: list[SublevelSet] = []

    def climb(self, wanted: float, report: Reporter) -> None:
        """A radius that fails is tried again from nearer, where more is known to converge."""
        stride = _STRIDE
        while self.radius < wanted and stride > _LEAST_GAIN and time.monotonic() < self.deadline:
            report(f"Widening the basin: proved to {at_least(self.radius)}", self.radius / wanted)
            radius = min(stride * self.radius, wanted)
            if not self._reach(radius, report):
                stride = math.sqrt(radius / self.radius)

    def _reach(self, radius: float, report: Reporter) -> bool:
        search = BasinSearch(self.field, self.request["guess"], radius, self._known, self.deadline)
        for found in search:
            request = self.request | {"radius": radius, "sets": len(self.sets) + 1}
            for k, each in enumerate([*self.sets, found], start=1):
                request |= each.message(f"set{k}")
            left = self.deadline - time.monotonic()
            reply = session.call("equilibrium", request | {"time_limit": left}, report)
            if "converges" in reply:
                self.radius = radius
                self.sets.append(found)
                return True
            if "obstacle" not in reply:
                break
            search.obstacles.append(reply["obstacle"])
        return False

    def _known(self, x: Array) -> np.ndarray:
        known = np.linalg.norm((x - self.request["guess"]) @ self.core.T, axis=1) < 0.9
        for found in self.sets:
            known[~known] = found.holds(x[~known], GAP)
        return known


def _reason(reply: wire.Message) -> str:
    if "point" not in reply:
        return str(reply["reason"])
    if "eigenvalues" not in reply:
        return "An equilibrium exists, but its eigenvalues could not be enclosed."
    lower, upper = np.array(reply["eigenvalues"])[:, 0].max(axis=0)
    found = "An equilibrium exists"
    if reply["verdict"] == "stable":
        return f"{found}. No eigenvalue has a real part above {at_most(upper)}, so it attracts."
    if reply["verdict"] == "unstable":
        bound = f"a real part of at least {at_least(lower)}"
        return f"{found}. An eigenvalue has {bound}, so some nearby starts leave it."
    return (
        f"{found}, but the bounds on an eigenvalue's real part include 0, as they do at a centre "
        "and at a Hopf bifurcation. There the linear terms decide nothing."
    )
