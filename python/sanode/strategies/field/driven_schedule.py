"""The order in which fields are tried for data with inputs: linear ones, then the network."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from sanode.network.drive import Drive, Timing
from sanode.strategies.field.dead_time import (
    regression_spacing,
    rough_dead_times,
    with_best_dead_time,
)
from sanode.strategies.field.linear_models import as_integrator
from sanode.strategies.field.search import (
    CLEAR,
    EXACT,
    FAIR,
    ROUGH,
    SLIGHT,
    Candidate,
    Search,
    beats,
)
from sanode.strategies.field.sensors import Sensor, likely_sensors, unfolded
from sanode.strategies.field.training import Trained

_FIRST_WIDTH = 4
# Of the search's work.
_LINEAR_SHARE = 0.3
# A variant that does not lower the training misfit by this factor is not worth forecasting with.
_PROMISING = 0.98


@dataclass
class DrivenSchedule:
    """`between` and `dead_time` say which parts of the inputs' timing are to be found."""

    search: Search
    between: bool
    dead_time: bool
    _parents: dict[int, Trained] = field(default_factory=dict)

    def run(self, hidden: int | None) -> None:
        search = self.search
        orders = range(search.most_hidden + 1) if hidden is None else range(hidden, hidden + 1)
        parents = self._linear_orders(orders)
        if not parents:
            return
        # A linear model spends further states on what is really nonlinear.
        least = min(one.cost for one in parents.values())
        last = min(order for order, one in parents.items() if one.cost < least + FAIR)
        first = max(last - 2, orders[0], min(search.measured == 1, last))
        leader = None
        for order in range(first, orders.stop):
            if search.settled() and search.width is None:
                break
            if order not in parents and (found := self._linear(order)):
                parents[order] = found
            current = self._nonlinear(parents[order], leader) if order in parents else None
            if beats(current, leader, FAIR):
                leader = current
            elif order >= last:
                break
        if (best := search.best()) and best.hidden in self._parents:
            search.widen(best.hidden, _FIRST_WIDTH, SLIGHT, self._parents[best.hidden])

    def _linear_orders(self, orders: range) -> dict[int, Candidate]:
        """The best linear model of each order, until two more states gain nothing."""
        search, linear = self.search, {}
        leader, misses = None, 0
        for order in orders:
            if found := self._linear(order):
                linear[order] = found
                if not order and not search.settled():
                    self._simple_law(found)
            leader, misses = (found, 0) if beats(found, leader, FAIR) else (leader, misses + 1)
            spent = search.trainer.work > _LINEAR_SHARE * search.most_work
            if search.settled() or (
                (misses >= 2 or spent) and order >= search.measured + (not spent)
            ):
                break
        return linear

    def _simple_law(self, linear: Candidate) -> None:
        """The columns may be the whole state, and obey a polynomial."""
        search = self.search
        plain = replace(linear.trained, sensor=None, readout=None, readout_centre=None)
        search.polynomials(0, plain)
        if (best := search.best(0)) and beats(best, linear, CLEAR):
            retimed = self._retimed(best)
            search.polynomials(0, replace(plain, drive=retimed.trained.drive))

    def _linear(self, order: int) -> Candidate | None:
        """The one that nonlinear fields of this order should grow from."""
        search, drive = self.search, self.search.drive
        assert drive is not None
        tried = [drive]
        if self.dead_time:
            # What a lower order took for dead time may be this one's lag.
            rough = rough_dead_times(search.trainer.runs, drive, regression_spacing(search.trainer))
            lates = dict.fromkeys([(0.0,) * len(rough), rough])
            tried = [replace(drive, timing=replace(drive.timing, dead_times=one)) for one in lates]
        best = None
        for search.drive in tried:
            current = search.polynomial(order, 1)
            best = current if beats(current, best, 0) else best
        if best is None:
            return None
        timed = self._retimed(best)
        best = self._with_sensors(timed, curved=False)
        if order and not best.adequate and (signed := self._unfolded(best)):
            best = signed if beats(signed, best, 0) else best
        best = best if best is timed else self._retimed(best)
        if (start := as_integrator(best.trained, search.measured, search.trainer.span)) is not None:
            search.announce("an integrator", order)
            found = search.climb(start, 30, start.length)
            best = found if found and beats(found, best, -FAIR) else best
        # A curve would hide what is nonlinear in the motion, so nothing grows from it.
        if beats(curve := self._with_sensors(best, curved=True), best, 2 * CLEAR):
            self._retimed(curve)
        search.drive = best.trained.drive
        return best

    def _unfolded(self, plain: Candidate) -> Candidate | None:
        """A linear model sees little of a signal that is rectified, until its signs are back."""
        search, drive = self.search, plain.trained.drive
        if drive is None or plain.trained.misfit < ROUGH:
            return None
        for sensor in self._sensors():
            if sensor.kind == "rectifying":
                if (runs := unfolded(search.trainer.runs, sensor, drive)) is None:
                    return None
                search.announce("a rectified signal", plain.hidden)
                start = search.with_sensor(search.blank(plain.hidden, 1, 0, drive, runs), sensor)
                return search.climb(start, 30)
        return None

    def _sensors(self) -> Iterator[Sensor]:
        search = self.search
        zero = search.timeline.zero(search.measured)
        return likely_sensors(search.trainer.samples, search.noise, zero)

    def _nonlinear(self, parent: Candidate, leader: Candidate | None) -> Candidate | None:
        search, order = self.search, parent.hidden
        self._grow(parent.trained, leader)
        plain = search.best(order)
        if plain and not plain.trained.is_linear and beats(plain, leader, -FAIR):
            best = self._retimed(self._with_sensors(plain, curved=False))
            if beats(best, plain, FAIR):
                # What was missing had hidden the differences among the families.
                start = replace(parent.trained, drive=best.trained.drive)
                if (sensor := best.trained.sensor) and sensor != start.sensor:
                    start = search.with_sensor(start, sensor)
                self._grow(start, leader)
            self._with_sensors(search.best(order) or best, curved=True)
        return search.best(order)

    def _grow(self, parent: Trained, leader: Candidate | None) -> None:
        search, order = self.search, parent.field.dim - self.search.measured
        self._parents[order] = parent
        search.widen(order, _FIRST_WIDTH, FAIR, parent)
        if leader is None or beats(search.best(order), leader, 0):
            search.polynomials(order, parent)

    def _with_sensors(self, best: Candidate, curved: bool) -> Candidate:
        search, plain = self.search, best.trained
        for sensor in self._sensors():
            if (sensor.kind == "curved") == curved and _adds_to(sensor, plain.sensor):
                start = search.with_sensor(plain, sensor)
                best = self._better(best, start, f"a {sensor.kind} read-out")
        return best

    def _retimed(self, best: Candidate) -> Candidate:
        """A dead time shifts what is best between samples, and the other way round."""
        for _ in range(4):
            before, best = best, self._retimed_once(best)
            if not beats(best, before, FAIR):
                break
        return best

    def _retimed_once(self, best: Candidate) -> Candidate:
        search, drive = self.search, best.trained.drive
        assert drive is not None
        reach = 2 * regression_spacing(search.trainer)
        if self.between and best.trained.misfit > EXACT:
            start = replace(best.trained, drive=_other_way_between(drive))
            for late in np.flatnonzero(drive.timing.dead_times):
                start = search.trainer.shoot(start, start.length, 4, SLIGHT)
                start = with_best_dead_time(search.trainer, start, int(late), reach)
            best = self._better(best, start, "inputs between samples", always=True)
        for m in range(search.timeline.inputs if self.dead_time else 0):
            if not best.adequate:
                search.announce("dead times", best.hidden)
                start = with_best_dead_time(search.trainer, best.trained, m, reach)
                if start.misfit < _PROMISING * best.trained.misfit:
                    best = self._better(best, start, "dead times")
        return best

    def _better(
        self, best: Candidate, start: Trained, what: str, always: bool = False
    ) -> Candidate:
        if best.adequate and not always:
            return best
        self.search.announce(what, best.hidden)
        trained = self.search.trainer.shoot(start, start.length, 30, SLIGHT)
        if not trained.misfit < _PROMISING * best.trained.misfit:
            return best
        found = self.search.judged(trained)
        return found if beats(found, best, 0) else best


def _other_way_between(drive: Drive) -> Drive:
    """A held input lags a ramped one by half a sample, which dead times make up for."""
    held = drive.timing.between == "hold"
    shift = (0.5 if held else -0.5) * float(np.median(np.diff(drive.t)))
    lates = tuple(late and max(late + shift, 0.0) for late in drive.timing.dead_times)
    return replace(drive, timing=Timing("linear" if held else "hold", lates))


def _adds_to(sensor: Sensor, present: Sensor | None) -> bool:
    """A read-out takes the place of a plainer one."""
    kinds = ("direct", "clipping", "rectifying", "curved")
    return present is None or kinds.index(sensor.kind) > kinds.index(present.kind)
