"""The order in which fields are tried for data with inputs: linear ones, then the network."""

from collections.abc import Iterator
from dataclasses import replace

from sanode.network.drive import Drive
from sanode.strategies.field.dead_time import (
    regression_spacing,
    rough_dead_times,
    with_best_dead_time,
)
from sanode.strategies.field.search import CLEAR, EXACT, FAIR, SLIGHT, Candidate, Search, beats
from sanode.strategies.field.sensors import likely_sensors
from sanode.strategies.field.training import Trained

_FIRST_WIDTH = 4
# A variant that does not lower the training misfit by this factor is not worth forecasting with.
_PROMISING = 0.99


def driven_motion(search: Search, hidden: int | None, between: bool, dead_time: bool) -> None:
    """`between` and `dead_time` say which parts of the inputs' timing are to be found."""
    orders = range(search.most_hidden + 1) if hidden is None else range(hidden, hidden + 1)
    linear = _linear_orders(search, orders, between, dead_time)
    if not linear:
        return
    # A linear model spends further states on what is really nonlinear.
    least = min(one.cost for one in linear.values())
    first = min(order for order, one in linear.items() if one.cost < least + FAIR)
    first = max(first - 1, orders[0], min(search.measured == 1, first))
    leader, misses = None, 0
    for order in range(first, orders.stop):
        if misses == 2 or (misses and order > first + 2) or search.settled():
            break
        if parent := linear.get(order) or _linear(search, order, between, dead_time):
            search.polynomials(order, parent.trained)
            search.widen(order, _FIRST_WIDTH, FAIR, parent.trained)
            current = search.best(order)
            if current is not parent and current and not beats(leader, current, CLEAR):
                current = _varied(search, current, between, dead_time, SLIGHT)
            leader, misses = (current, 0) if beats(current, leader, SLIGHT) else (leader, misses + 1)
    if (best := search.best()) and best.hidden in linear:
        search.widen(best.hidden, _FIRST_WIDTH, SLIGHT, linear[best.hidden].trained)


def _linear_orders(
    search: Search, orders: range, between: bool, dead_time: bool
) -> dict[int, Candidate]:
    """The best linear model of each order, until two more states gain nothing."""
    linear: dict[int, Candidate] = {}
    leader, misses = None, 0
    for order in orders:
        if found := _linear(search, order, between, dead_time):
            linear[order] = found
            if not order and search.measured > 1:
                # The columns may be the whole state, and obey a simple law.
                search.polynomials(0, found.trained)
                if (best := search.best(0)) and best is not found:
                    _varied(search, best, between, dead_time, CLEAR)
                    search.polynomials(0, replace(found.trained, drive=search.drive))
        leader, misses = (found, 0) if beats(found, leader, FAIR) else (leader, misses + 1)
        if search.settled() or (misses >= 2 and order > search.measured):
            break
    return linear


def _linear(search: Search, order: int, between: bool, dead_time: bool) -> Candidate | None:
    drive, trainer = search.drive, search.trainer
    assert drive is not None
    tried = [drive]
    if dead_time:
        # What a lower order took for dead time may be this one's lag.
        rough = rough_dead_times(trainer.runs, drive, regression_spacing(trainer))
        lates = dict.fromkeys([(0.0,) * len(rough), rough])
        tried = [replace(drive, timing=replace(drive.timing, dead_times=one)) for one in lates]
    found = None
    for search.drive in tried:
        current = search.polynomial(order, 1)
        found = current if beats(current, found, 0) else found
    return found and _varied(search, found, between, dead_time, CLEAR)


def _varied(
    search: Search, best: Candidate, between: bool, dead_time: bool, for_a_curve: float
) -> Candidate:
    """The best of a field's variants in timing and read-out. Later fields get its drive."""
    trainer = search.trainer

    def better(start: Trained, gain: float, what: str) -> Candidate:
        search.announce(what, best.hidden)
        trained = trainer.shoot(start, start.length, 30, SLIGHT)
        if not trained.misfit < _PROMISING * best.trained.misfit:
            return best
        found = search.climb(trained, 15, trained.length)
        return found if found and beats(found, best, gain) else best

    def late(best: Candidate, m: int) -> Trained:
        search.announce("dead times", best.hidden)
        return with_best_dead_time(trainer, best.trained, m, 2 * regression_spacing(trainer))

    plain = best.trained
    for sensor in likely_sensors(trainer.samples, search.noise, search.layout.zero(search.measured)):
        if sensor != plain.sensor and not best.adequate:
            gain = for_a_curve if sensor.kind == "curved" else 0
            best = better(search.with_sensor(plain, sensor), gain, f"a {sensor.kind} read-out")
    for drive in _other_ways_between(best.trained.drive) if between else ():
        if best.trained.misfit > EXACT:
            best = better(replace(best.trained, drive=drive), 0, "another way between samples")
    for m in range(search.layout.inputs if dead_time else 0):
        if not best.adequate and (start := late(best, m)).misfit < _PROMISING * best.trained.misfit:
            best = better(start, 0, "dead times")
    search.drive = best.trained.drive
    return best


def _other_ways_between(drive: Drive | None) -> Iterator[Drive]:
    assert drive is not None
    other = "hold" if drive.timing.between == "linear" else "linear"
    yield replace(drive, timing=replace(drive.timing, between=other))
