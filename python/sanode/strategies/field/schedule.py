"""The order in which fields are tried: from the simplest up, while the held-out data reward it."""

from dataclasses import replace

from sanode.network.drive import BETWEEN
from sanode.strategies.field.dead_time import (
    regression_spacing,
    rough_dead_times,
    with_best_dead_time,
)
from sanode.strategies.field.search import CLEAR, EXACT, FAIR, SLIGHT, Candidate, Search
from sanode.strategies.field.sensors import likely_sensors

_MOST_HIDDEN = 7
_FIRST_WIDTH, _FIRST_DRIVEN_WIDTH = 8, 4
# Misfits, in spreads, below which no linear and no nonlinear field with hidden states is tried.
_CLOSE, _FAIRLY_CLOSE = 1e-3, 1e-2


def measured_state(search: Search) -> None:
    """Fields whose state is the columns alone."""
    search.polynomials(0)
    search.widen(0, _FIRST_WIDTH, CLEAR)


def simple_fields(search: Search) -> None:
    """Polynomials of the columns, and linear fields with hidden states. They cost little."""
    search.polynomials(0)
    if _may_hide_states(search, _CLOSE):
        _linear_orders(search, 1)


def free_motion(search: Search, hidden: int | None) -> None:
    """For data with no inputs, or only with parameters."""
    if hidden is None:
        simple_fields(search)
        if not search.settled():
            measured_state(search)
        if _may_hide_states(search, _FAIRLY_CLOSE):
            _nonlinear_orders(search)
    else:
        search.polynomials(hidden)
    if best := search.best(hidden):
        search.widen(best.hidden, _FIRST_WIDTH, SLIGHT)


def driven_motion(search: Search, hidden: int | None, between: bool, dead_time: bool) -> None:
    """`between` and `dead_time` say which parts of the inputs' timing are to be found."""
    assert search.drive is not None
    drives = [search.drive]
    if dead_time:
        lates = rough_dead_times(search.trainer.runs, drives[0], regression_spacing(search.trainer))
        if any(lates):
            drives.append(replace(drives[0], timing=replace(drives[0].timing, dead_times=lates)))
    for search.drive in drives:
        if not hidden:
            search.polynomials(0)
        if hidden:
            search.polynomial(hidden, 1)
        elif hidden is None and not search.settled():
            _linear_orders(search, 1)
    _refine(search, between, dead_time, CLEAR)

    if (best := search.best()) is None:
        return
    # A linear model spends further states on what is really nonlinear.
    near = [c.hidden for c in search.tried if c.cost < best.cost + FAIR]
    leader = None
    for order in range(min(near), _most_hidden(search) + 1) if hidden is None else [hidden]:
        if search.settled() and search.width is None:
            break
        search.polynomial(order, 1)
        search.polynomials(order)
        search.widen(order, _FIRST_DRIVEN_WIDTH, FAIR)
        if leader is None:
            _refine(search, between, dead_time, SLIGHT)
        current = search.best(order)
        if leader and order > best.hidden - 1 and not _beats(current, leader, SLIGHT):
            break
        leader = search.best()
    if best := search.best():
        search.widen(best.hidden, _FIRST_DRIVEN_WIDTH, SLIGHT)


def _beats(one: Candidate | None, other: Candidate | None, by: float) -> bool:
    return one is not None and (other is None or one.cost < other.cost - by)


def _may_hide_states(search: Search, misfit: float) -> bool:
    """One column alone cannot even turn back, so its misfit is never too small for that."""
    best = search.best(0)
    if search.measured == 1:
        misfit = min(misfit, _CLOSE)
    return best is None or not (best.adequate or best.trained.misfit < misfit)


def _most_hidden(search: Search) -> int:
    most = max(_MOST_HIDDEN + 1 - search.measured, search.measured)
    return min(most, search.trainer.size // (10 * search.measured))


def _linear_orders(search: Search, first: int) -> None:
    """Until two more states, or one more for each column, gain nothing."""
    most = _most_hidden(search)
    misses, leader = 0, search.polynomial(0, 1)
    for hidden in sorted({*range(first, min(most, _MOST_HIDDEN) + 1), most} - {0}):
        if search.settled() or (misses >= 2 and hidden > search.measured):
            return
        linear = search.polynomial(hidden, 1)
        leader, misses = (linear, 0) if _beats(linear, leader, FAIR) else (leader, misses + 1)


def _nonlinear_orders(search: Search) -> None:
    most, measured = _most_hidden(search), search.measured
    if (best := search.best()) and best.adequate:
        # Fewer states may do, if the linear ones only stand for harmonics.
        most = 0 if best.trained.misfit < EXACT else best.hidden - 1
    leader, misses = search.best(0), 0
    for hidden in sorted({1, *range(measured, most + 1)}):
        if hidden > most or misses == 2 or (leader and search.settled(leader.hidden)):
            return
        search.polynomials(hidden)
        search.widen(hidden, _FIRST_WIDTH, CLEAR)
        if _beats(search.best(hidden), leader, SLIGHT):
            leader, misses = search.best(hidden), 0
        elif hidden >= measured:
            misses += 1 if measured == 1 else 2


def _refine(search: Search, between: bool, dead_time: bool, least_gain: float) -> None:
    """Try the best field with other timings and read-outs. Later fields inherit what gains."""
    best = search.best()
    if best is None or best.trained.misfit < EXACT:
        return
    first, trainer = best, search.trainer
    assert best.trained.drive is not None
    for kind in BETWEEN if between else ():
        drive = best.trained.drive
        if drive and kind != first.trained.drive.timing.between:  # type: ignore[union-attr]
            search.announce(f"inputs that {kind.replace('linear', 'ramp')}", best.hidden)
            other = replace(drive, timing=replace(drive.timing, between=kind))
            found = search.climb(replace(best.trained, drive=other), 20, best.trained.length)
            best = found if found and found.cost < best.cost else best
    for m in range(search.layout.inputs if dead_time and best.trained.misfit > EXACT else 0):
        search.announce("dead times", best.hidden)
        late = with_best_dead_time(trainer, best.trained, m, 2 * regression_spacing(trainer))
        found = search.climb(late, 20, late.length) if late is not best.trained else None
        best = found if found and _beats(found, best, SLIGHT) else best
    plain = best
    zero = search.layout.zero(search.measured)
    for sensor in likely_sensors(trainer.samples, search.noise, zero):
        if sensor != plain.trained.sensor and not best.adequate:
            search.announce(f"a {sensor.kind} read-out", plain.hidden)
            found = search.climb(
                search.with_sensor(plain.trained, sensor), 30, plain.trained.length
            )
            gain = least_gain if sensor.kind == "curved" else SLIGHT
            best = found if found and _beats(found, best, gain) else best
    search.drive, search.sensor = best.trained.drive, best.trained.sensor
    if best is not first:
        search.prune(best)
