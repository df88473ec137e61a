"""From a family of fields to the entries of a certificate that hold for all of it."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.stats import chi2

from sanode.bridge import session, wire
from sanode.bridge.helpers import Call
from sanode.checks import Array
from sanode.dynamics.subject import Subject
from sanode.errors import NumericalError
from sanode.progress import Reporter
from sanode.proofs.certificate import nested_tuples
from sanode.proofs.parameters.family import Family
from sanode.proofs.parameters.tiling import Member, Tile, Tiling, member_in, merged
from sanode.proofs.rounding import box_text
from sanode.proofs.sharing import share_out

# Finds a solution in floats: its point, its period if it is a cycle, and the state's units.
Locate = Callable[[Subject, dict[str, Any], Reporter], tuple[Array, float | None, Array]]
_HULLS = ("point", "period", "multipliers", "spectral_radius", "eigenvalues")
_MOST_NAMED = 3
# A box that is only just proved has loose bounds. So many times, so many of those are halved.
_SHARPENINGS, _SHARPENED = 6, 64
# Bounds are loose if their doubt is this share of the margin of stability, or of the point's range.
_LOOSE_MARGIN, _LOOSE_POINT = 0.4, 0.05


def prove_family(
    family: Family, locate: Locate, settings: dict[str, Any], report: Reporter
) -> dict[str, Any]:
    """The "verdict", the "notes", and what else is proved. The "reason" is "" unless it fails."""
    deadline = time.monotonic() + settings["time_limit"]
    entries: dict[str, Any] = {"verdict": "undecided", "reason": "", "parts": ()}
    entries["confidence_region"] = family.region
    try:
        prover, first = _first_member(family, locate, settings, deadline, report)
    except NumericalError as error:
        return entries | {"reason": str(error), "notes": ()}
    tiling = Tiling(family.lower, family.upper, first, prover.scale, family.region is not None)
    for _ in range(_SHARPENINGS + 1):
        if tiling.is_whole:
            tiling.reopen(_loose(tiling.proved))
        share_out(
            step=lambda call: tiling.advance(partial(prover, call)),
            warm_up=lambda call: prover(call, first.parameters, first.parameters, first),
            goes_on=lambda: bool(tiling.unfinished) and time.monotonic() < deadline,
            show=lambda: report(
                f"Covering the parameters: {len(tiling.proved)} boxes", tiling.share
            ),
        )

    tiling.close()

    verdicts = sorted({tile.verdict for tile in tiling.proved})
    parts = [
        (verdict, nested_tuples(box))
        for verdict in verdicts
        for box in merged([tile for tile in tiling.proved if tile.verdict == verdict])
    ]
    notes = {note for tile in tiling.proved for note in tile.reply["notes"].splitlines()}
    entries |= {"parts": tuple(parts), "notes": tuple(sorted(notes))}
    if not tiling.is_whole:
        return entries | {"reason": _partial_reason(family, tiling, parts, settings)}
    replies = [_in_one_order(tile.reply) for tile in tiling.proved]
    for name in _HULLS:
        if name in replies[0]:
            bounds = np.array([reply[name] for reply in replies])
            hull = np.stack([bounds[..., 0].min(axis=0), bounds[..., 1].max(axis=0)], axis=-1)
            entries[name] = nested_tuples(hull)
    if "moves" in replies[0]:
        entries["moves"] = all(reply["moves"] for reply in replies)
    return entries | {"verdict": verdicts[0]}


class _Prover:
    def __init__(
        self, family: Family, scale: Array, settings: dict[str, Any], deadline: float
    ) -> None:
        self.scale, self._deadline = scale, deadline
        self._request = family.field().message() | {
            "order": settings.get("order", 1),
            "tolerance": settings.get("tolerance", 1.0),
        }
        sizes = np.maximum(family.upper - family.lower, 1e-6 * np.abs(family.usual))
        self._request["scale"] = np.append(scale, np.where(sizes > 0, sizes, 1).clip(1e-100, 1e100))

    def __call__(self, call: Call, lower: Array, upper: Array, near: Member) -> wire.Message:
        # One float wider, so that it holds the decimals that the ends stand for.
        box = {"lower": np.nextafter(lower, -np.inf), "upper": np.nextafter(upper, np.inf)}
        guess: dict[str, Any] = {"guess": near.predicted(lower / 2 + upper / 2)}
        if near.period is not None:
            guess["field.guess_period"] = near.period
        left = {"time_limit": self._deadline - time.monotonic()}
        reply = call("parameter_box", self._request | box | guess | left)
        is_late = reply["verdict"] == "undecided" and time.monotonic() > self._deadline
        return reply | {"is_late": True} if is_late else reply


def _first_member(
    family: Family, locate: Locate, settings: dict[str, Any], deadline: float, report: Reporter
) -> tuple[_Prover, Member]:
    """At the usual parameters, to which the guesses belong, or else elsewhere in the box."""
    shares = (0.5, 0.9, 0.1) if family.region is None else ()
    others = [family.lower * (1 - share) + family.upper * share for share in shares]
    failures = []
    for parameters in (family.usual, *(p for p in others if (p != family.usual).any())):
        try:
            point, period, scale = locate(family.at(parameters), settings, report)
        except NumericalError as error:
            failures.append(str(error))
            continue
        prover = _Prover(family, scale, settings, deadline)
        guess = Member(parameters, point, period, np.zeros((len(point), len(parameters))))
        reply = prover(session.call, parameters, parameters, guess)
        if (member := member_in(reply, parameters)) is not None:
            return prover, member
        failures.append(reply["reason"])
    raise NumericalError(failures[0])


def _loose(tiles: list[Tile]) -> list[Tile]:
    """The loosest of the boxes that can be halved."""
    extent = np.ptp([tile.reply["point"] for tile in tiles], axis=(0, 2))

    def looseness(tile: Tile) -> float:
        reply, widths = tile.reply, tile.upper - tile.lower
        if "eigenvalues" not in reply:
            margins = reply["spectral_radius"] - 1
            return float(np.ptp(margins) / np.abs(margins).max() / _LOOSE_MARGIN)
        margins = reply["eigenvalues"][:, 0].max(axis=0)
        doubt = np.ptp(reply["point"], axis=1) - np.abs(reply["member.slope"]) @ widths
        shares = doubt / (extent + 1e-9 * (extent.max() + np.abs(reply["member"]).max()) + 1e-100)
        return float(
            max(
                np.ptp(margins) / np.abs(margins).max() / _LOOSE_MARGIN, shares.max() / _LOOSE_POINT
            )
        )

    loose = (tile for tile in tiles if (tile.upper > tile.lower).any() and looseness(tile) > 1)
    return sorted(loose, key=looseness, reverse=True)[:_SHARPENED]


def _in_one_order(reply: wire.Message) -> wire.Message:
    """Any order gives a true hull. This one keeps conjugates apart, and instability first."""
    name = "eigenvalues" if "eigenvalues" in reply else "multipliers"
    values = reply[name]
    centres = values.mean(axis=2) @ [1, 1j]
    order = np.argsort(-(centres.real if name == "eigenvalues" else np.abs(centres)), kind="stable")
    for k in range(len(order) - 1):
        first, second = centres[order[k : k + 2]]
        if first.imag < 0 < second.imag and abs(first - second.conjugate()) < 0.01 * abs(first):
            order[k : k + 2] = order[k + 1], order[k]
    if name == "eigenvalues":
        order = order[np.argsort(values[order, 0, 0] <= 0, kind="stable")]
    return reply | {name: values[order]}


def _partial_reason(
    family: Family, tiling: Tiling, parts: list[tuple[str, Any]], settings: dict[str, Any]
) -> str:
    if family.region is not None:
        proved = _smaller_region(tiling, settings["confidence"], len(family.names))
    else:
        widest = sorted(parts, key=lambda part: -np.ptp(part[1], axis=1).sum())[:_MOST_NAMED]
        named = [f"{verdict} for {box_text(family.names, box, 4)}" for verdict, box in widest]
        more = f", and on {len(parts) - len(named)} more boxes" * (len(parts) > len(named))
        proved = f"It is proved {', and '.join(named)}{more}." if parts else "No part is proved."
    if tiling.unfinished:
        return f"{proved} Time ran out for the rest. Raise time_limit, or ask for less."
    if not tiling.failed:
        return proved
    tile = min(tiling.failed, key=lambda tile: tile.depth)
    near = ", ".join(f"{name} = {x:.4g}" for name, x in zip(family.names, tile.middle, strict=True))
    cause = tile.reply.get("reason") or "Its stability is too near to neutral there."
    return f"{proved} It fails {'elsewhere' if family.region else f'near {near}'}. {cause}"


def _smaller_region(tiling: Tiling, level: float, count: int) -> str:
    central = min(tiling.proved, key=lambda tile: tile.nearest_square, default=None)
    others: list[Tile] = [*tiling.failed, *tiling.unfinished]
    others += [tile for tile in tiling.proved if central and tile.verdict != central.verdict]
    square = float(min(tile.nearest_square for tile in others))
    percent = int(100 * chi2.cdf(square * chi2.ppf(level, count), count))
    if central is None or not percent:
        return "It is not proved for the whole confidence region."
    return f"It is proved {central.verdict} only for the smaller region of {percent} % confidence."
