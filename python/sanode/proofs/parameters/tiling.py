"""Boxes that tile the parameters. One that is not proved is halved, the largest first."""

import heapq
import itertools
import math
import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from sanode.bridge import wire
from sanode.checks import Array

# Halvings of each side, for a box in which nothing is found, and for one that is only too wide.
_WHILE_LOST, _WHILE_WIDE = 6, 16
_MOST_WHILE_LOST = 10
# Once the whole cannot be proved, boxes get only this many halvings more than the largest proved.
_WHILE_DOOMED = 6
# No side is left this many halvings behind another, however little it seems to matter.
_LAG = 8


@dataclass(frozen=True, eq=False)
class Member:
    """The float solution at `parameters`, and its derivative by them. No proof trusts it."""

    parameters: Array
    point: Array
    period: float | None
    slope: Array

    def predicted(self, parameters: Array) -> Array:
        return self.point + self.slope @ (parameters - self.parameters)

    def continues(self, other: "Member", scale: Array) -> bool:
        """Whether the trapezoidal rule joins the two, as it does along one branch."""
        moves = [
            each.slope @ (self.parameters - other.parameters) / scale for each in (self, other)
        ]
        miss = (self.point - other.point) / scale - (moves[0] + moves[1]) / 2
        return bool(np.linalg.norm(miss) <= 0.25 * np.linalg.norm(moves, axis=1).min() + 1e-3)


@dataclass(frozen=True, eq=False)
class Tile:
    lower: Array
    upper: Array
    halvings: np.ndarray
    reply: wire.Message

    @property
    def middle(self) -> Array:
        return self.lower / 2 + self.upper / 2

    @property
    def depth(self) -> int:
        return int(self.halvings.sum())

    @property
    def verdict(self) -> str:
        return str(self.reply.get("verdict", "undecided"))

    @property
    def nearest_square(self) -> Fraction:
        """Of the distance from the origin, exactly."""
        return sum((Fraction(x) ** 2 for x in np.clip(0.0, self.lower, self.upper)), Fraction(0))

    def halves(self, side: int) -> list["Tile"]:
        """They share a face exactly."""
        chosen = np.arange(len(self.lower)) == side
        cut, halvings = self.middle.clip(self.lower, self.upper), self.halvings + chosen
        return [
            Tile(self.lower, np.where(chosen, cut, self.upper), halvings, {}),
            Tile(np.where(chosen, cut, self.lower), self.upper, halvings, {}),
        ]


# Takes the corners of a box and a member near it, and gives Julia's reply.
Prover = Callable[[Array, Array, Member], wire.Message]


class Tiling:
    """Threads may `advance` it at once. With `is_round`, only the unit ball is tiled."""

    def __init__(
        self, lower: Array, upper: Array, first: Member, scale: Array, is_round: bool
    ) -> None:
        self._members, self._scale, self._is_round = [first], scale, is_round
        self._widths = np.where(upper > lower, upper - lower, 1.0)
        self._sides = int((upper > lower).sum())
        self._lock, self._order = threading.Lock(), itertools.count()
        self._waiting: list[tuple[int, float, int, Tile]] = []
        self.unfinished: set[Tile] = set()
        self.proved: list[Tile] = []
        self.failed: list[Tile] = []
        self._add(Tile(lower, upper, np.zeros(len(lower), int), {}))

    @property
    def share(self) -> float:
        """Of the whole box, that is proved."""
        return sum(0.5**tile.depth for tile in self.proved)

    def advance(self, prove: Prover) -> bool:
        """Try the largest box that waits, and tell whether there was one."""
        with self._lock:
            if not self._waiting:
                return False
            tile = heapq.heappop(self._waiting)[-1]
            known = np.array([member.parameters for member in self._members])
        near = self._members[np.argmin(np.abs((known - tile.middle) / self._widths).sum(axis=1))]
        proved, failed, fresh = [], [], [tile]
        try:
            done, member = self._tried(tile, near, prove)
            if "is_late" in done.reply:
                return False
            if tile.verdict != "undecided" or done.verdict != "undecided":
                proved, fresh = [done if tile.verdict in ("undecided", done.verdict) else tile], []
            elif self._is_final(done, member, prove):
                failed, fresh = [done], []
            else:
                fresh = tile.halves(self._side_to_halve(done))
        finally:
            with self._lock:
                self.proved += proved
                self.failed += failed
                for each in fresh:
                    self._add(each)
                if tile not in fresh:
                    self.unfinished.remove(tile)
        return True

    def reopen(self, tiles: list[Tile]) -> None:
        """Halve proved boxes, for closer bounds. A half keeps its box's until it has its own."""
        for tile in tiles:
            self.proved.remove(tile)
            for half in tile.halves(self._side_to_halve(tile)):
                self._add(replace(half, reply=tile.reply))

    def close(self) -> None:
        """End the work. Halves that still wait are covered by the proofs of their boxes."""
        covered = {tile for tile in self.unfinished if tile.verdict != "undecided"}
        self.proved += covered
        self.unfinished -= covered

    @property
    def is_whole(self) -> bool:
        """Whether all of it is proved, with one verdict."""
        verdicts = {tile.verdict for tile in self.proved}
        return len(verdicts) == 1 and not self.failed and not self.unfinished

    def _tried(self, tile: Tile, near: Member, prove: Prover) -> tuple[Tile, Member | None]:
        reply = prove(tile.lower, tile.upper, near)
        member = member_in(reply, tile.middle)
        if member is not None and not member.continues(near, self._scale):
            reply, member = (
                {"reason": "It could not be followed there from nearby parameters."},
                None,
            )
        if member is not None:
            self._members.append(member)
        return replace(tile, reply=reply), member

    def _is_final(self, tile: Tile, member: Member | None, prove: Prover) -> bool:
        coarse = min(_WHILE_LOST * self._sides, _MOST_WHILE_LOST)
        if member is None or not self._sides:
            return tile.depth >= coarse
        if tile.depth == coarse:
            reply = prove(tile.middle, tile.middle, member)
            if reply["verdict"] == "undecided" and "is_late" not in reply:
                tile.reply.update(reason=reply.get("reason", ""))
                return True
        finest = _WHILE_WIDE * self._sides
        if self.proved and (self.failed or len({each.verdict for each in self.proved}) > 1):
            largest = min(each.depth for each in self.proved)
            finest = max(largest + _WHILE_DOOMED, coarse + 2)
        return tile.depth >= finest

    def _side_to_halve(self, tile: Tile) -> int:
        widths = tile.upper - tile.lower
        halvings = np.where(widths > 0, tile.halvings, math.inf)
        effects = np.nan_to_num(tile.reply.get("member.influence", 0.0) * widths)
        is_lagging = halvings.min() + _LAG <= tile.halvings.max()
        return int(np.argmax(effects) if effects.any() and not is_lagging else np.argmin(halvings))

    def _add(self, tile: Tile) -> None:
        if self._is_round and tile.nearest_square > 1:
            return
        # Outward from the first member, so that each box finds one near it.
        away = float(np.abs((tile.middle - self._members[0].parameters) / self._widths).sum())
        self.unfinished.add(tile)
        heapq.heappush(self._waiting, (tile.depth, away, next(self._order), tile))


def member_in(reply: wire.Message, parameters: Array) -> Member | None:
    if "member" not in reply:
        return None
    period = float(reply["member.period"]) or None
    return Member(parameters, reply["member"], period, reply["member.slope"])


def merged(tiles: list[Tile]) -> list[Array]:
    """The same set as fewer boxes, each with a row (lower, upper) for each parameter."""
    boxes, count = [np.column_stack([tile.lower, tile.upper]) for tile in tiles], math.inf
    while 1 < len(boxes) < count:
        count = len(boxes)
        for side in range(len(boxes[0])):
            keyed = [(np.delete(box, side, 0).tolist(), box[side, 0], box) for box in boxes]
            boxes, last = [], None
            for others, start, box in sorted(keyed, key=lambda entry: entry[:2]):
                if others == last and boxes[-1][side, 1] == start:
                    boxes[-1][side, 1] = box[side, 1]
                else:
                    boxes.append(box)
                last = others
    return boxes
