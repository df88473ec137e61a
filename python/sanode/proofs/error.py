"""From a model and its target to a proved bound on their distance."""

import math
import time
from functools import partial
from itertools import islice, takewhile
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sanode import checks
from sanode.bridge import session
from sanode.bridge.helpers import Call
from sanode.checks import Array
from sanode.dynamics.path import Path, natural_scale
from sanode.dynamics.stepping import Stepper
from sanode.dynamics.subject import Subject
from sanode.errors import InputError
from sanode.progress import Progress, Reporter, reporting
from sanode.proofs.certificate import Certificate
from sanode.proofs.certification import smooth_field
from sanode.proofs.coordinates import check_same_coordinates, check_same_state
from sanode.proofs.cover import Cover
from sanode.proofs.digests import digest_of, digest_of_model
from sanode.proofs.legs import first_time, legs_of
from sanode.proofs.rounding import at_most
from sanode.proofs.sharing import share_out
from sanode.systems.failures import Divergence

_MOST_WORKERS = 256
# Doubt about the fields' difference may add this share to the error before it is worth curing.
_SLACK = 0.08
_SCALING_STEPS = 2000


def certify_error(
    model: object,
    target: object,
    box: tuple[ArrayLike, ArrayLike],
    until: float,
    *,
    start: float | None = None,
    reset: bool = False,
    workers: int | None = None,
    time_limit: float = 300.0,
    progress: Progress = False,
) -> Certificate:
    """Prove ‖x(t) − y(t)‖ ≤ `bound` for all start ≤ t ≤ until and all x(start) = y(start) in `box`.

    x is the exact solution of the `model`, as `predict` runs it, and y that of the `target`. `box`
    is (lower, upper). `start` is by default the model's first time. With `reset`, x restarts from y
    at each switch of a windowed model, or once a period of a cycle model.

    The box is halved until the bound is within about four times the true error, on up to `workers`
    cores. After `time_limit` seconds the best bound so far is returned. If there is none, `bound`
    is None, and `reason` says why.
    """
    check_same_coordinates(model, target)
    # A model of many columns is proved in its principal components.
    model, target = (getattr(each, "latent", each) for each in (model, target))
    truth = smooth_field(target, "The target")
    begin = first_time(model) if start is None else _time("start", start)
    end = _time("until", until)
    if not 0 < end - begin < math.inf:
        raise InputError(f"until must come after the start, which is {begin:.12g}, not {end:.12g}.")
    legs = legs_of(model, begin, end, checks.flag("reset", reset))
    check_same_state(legs.fields[0].dim, legs.names, truth)
    lower, upper = _corners(box, truth)
    limit = checks.positive("time_limit", time_limit)
    count = None if workers is None else checks.whole_number("workers", workers, most=_MOST_WORKERS)

    request = legs.message() | truth.message("target") | {"target.origin": truth.epoch}
    request |= {"start": begin, "until": end, "reset": float(reset)}
    with reporting(progress) as report:
        julia_version = str(session.call("describe", {}, report)["version"])
        deadline = time.monotonic() + limit
        scale = _scale(truth, lower, upper, begin, end, deadline)
        cover = Cover(lower, upper, scale)
        _Refinement(cover, request | {"scale": scale}, deadline).run(count, report)

    bound = float(cover.worst.bounds[-1])
    late = "Time ran out while the bound was still falling. Raise time_limit to tighten it."
    return Certificate(
        kind="error",
        verdict="bounded" if bound < math.inf else "undecided",
        reason=_reason(cover),
        names=truth.names,
        autonomous=truth.autonomous and all(field.autonomous for field in legs.fields),
        digest=digest_of_model(model),
        system=legs.fields[0].written,
        target_digest=digest_of(truth),
        target_system=truth.written,
        settings={
            "box": [lower.tolist(), upper.tolist()],
            "until": end,
            "start": begin,
            "reset": bool(reset),
            "time_limit": limit,
        },
        julia_version=julia_version,
        notes=(late,) if bound < math.inf and not cover.is_finished else (),
        bound=bound if bound < math.inf else None,
    )


class _Refinement:
    def __init__(self, cover: Cover, request: dict[str, Any], deadline: float) -> None:
        self.cover, self.request, self.deadline = cover, request, deadline

    def run(self, workers: int | None, report: Reporter) -> None:
        def show() -> None:
            bound = self.cover.worst.bounds[-1]
            found = f"at most {at_most(bound)}" if bound < math.inf else "no bound yet"
            report(f"Bounding the error: {found}, on {len(self.cover)} boxes", None)

        report("Bounding the error", None)
        self.cover.sample(partial(self._judge, session.call))
        point = self.cover.worst.lower[None]
        share_out(
            step=lambda call: self.cover.refine(partial(self._judge, call)),
            warm_up=lambda call: self._judge(call, point, point),
            goes_on=lambda: time.monotonic() < self.deadline and not self.cover.is_finished,
            show=show,
            workers=workers,
        )

    def _judge(self, call: Call, lower: Array, upper: Array) -> tuple[Array, Array]:
        slack = _SLACK * self.cover.estimate / (self.request["until"] - self.request["start"])
        # One float wider, so that they hold the decimals that the corners stand for.
        lower, upper = np.nextafter(lower, -np.inf), np.nextafter(upper, np.inf)
        boxes = {"lower": lower.T, "upper": upper.T, "slack": slack}
        left = {"time_limit": self.deadline - time.monotonic()}
        reply = call("error_bounds", self.request | boxes | left)
        return reply["bounds"], reply["estimates"]


def _reason(cover: Cover) -> str:
    worst = cover.worst
    if worst.bounds[-1] < math.inf:
        return f"The model stays within {at_most(worst.bounds[-1])} of the target."
    if not worst.is_spent:
        return (
            "Time ran out before every start had a bound. Raise time_limit, or give a smaller box "
            "or an earlier until."
        )
    near = ", ".join(f"{x:.6g}" for x in worst.lower[:8])
    return (
        f"The solutions from near ({near}) could not be enclosed. They blow up, reach a point "
        "where a field is not smooth (such as a kink of abs, sign, min or max), or drift too far "
        "apart. Give an earlier until, or a box without them."
    )


def _time(name: str, value: object) -> float:
    moment = checks.finite_array(name, value)
    if moment.shape != ():
        raise InputError(f"{name} must be one time, not an array of shape {moment.shape}.")
    return float(moment)


def _corners(box: Any, field: Subject) -> tuple[Array, Array]:
    corners = checks.finite_array("box", box)
    if corners.shape[:1] != (2,):
        raise InputError("box must be (lower, upper): two states, at opposite corners.")
    lower, upper = (field.state("A corner of box", corner) for corner in corners)
    if (lower > upper).any():
        name = field.names[int(np.argmax(lower > upper))]
        raise InputError(f"box is (lower, upper), but its lower {name} is above its upper {name}.")
    return lower, upper


def _scale(
    target: Subject, lower: Array, upper: Array, start: float, until: float, deadline: float
) -> Array:
    """A unit for each component, from the box and from the early solution from its middle."""
    middle = lower / 2 + upper / 2
    path, clock = Path(middle), start - target.epoch
    steps = Stepper(target, middle, (0.0, until - start), 1e-6, clock=clock)
    try:
        path.extend(takewhile(lambda _: time.monotonic() < deadline, islice(steps, _SCALING_STEPS)))
    except Divergence:
        path = Path(middle)
    if not path.t[-1] > 1e-300:
        return np.where(upper > lower, upper - lower, 1.0).clip(1e-100, 1e100)
    return natural_scale(target, clock + path.t, path.x, upper - lower).clip(1e-100, 1e100)
