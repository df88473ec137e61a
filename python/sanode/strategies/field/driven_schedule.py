"""The order in which fields are tried for data with inputs: linear ones, then the network."""

from dataclasses import dataclass, replace

from sanode.strategies.field.dead_time import (
    regression_spacing,
    rough_dead_times,
    with_best_dead_time,
)
from sanode.strategies.field.linear_models import as_integrator
from sanode.strategies.field.search import CLEAR, EXACT, FAIR, SLIGHT, Candidate, Search, beats
from sanode.strategies.field.sensors import Sensor, likely_sensors
from sanode.strategies.field.training import Trained

_FIRST_WIDTH = 4
# A variant that does not lower the training misfit by this factor is not worth forecasting with.
_PROMISING = 0.98


@dataclass
class DrivenSchedule:
    """`between` and `dead_time` say which parts of the inputs' timing are to be found."""

    search: Search
    between: bool
    dead_time: bool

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
        if (best := search.best()) and best.hidden in parents:
            search.widen(best.hidden, _FIRST_WIDTH, SLIGHT, parents[best.hidden].trained)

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
            if search.settled() or (misses >= 2 and order > search.measured):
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
        best = self._retimed(self._with_sensors(best, curved=False))
        if (start := as_integrator(best.trained, search.measured, search.trainer.span)) is not None:
            search.announce("an integrator", order)
            found = search.climb(start, 30, start.length)
            best = found if found and beats(found, best, -FAIR) else best
        # A curve would hide what is nonlinear in the motion, so nothing grows from it.
        if beats(curve := self._with_sensors(best, curved=True), best, 2 * CLEAR):
            self._retimed(curve)
        search.drive = best.trained.drive
        return best

    def _nonlinear(self, parent: Candidate, leader: Candidate | None) -> Candidate | None:
        search, order = self.search, parent.hidden
        search.widen(order, _FIRST_WIDTH, FAIR, parent.trained)
        if leader is None or beats(search.best(order), leader, 0):
            search.polynomials(order, parent.trained)
        best = search.best(order)
        if best and not best.trained.is_linear and beats(best, leader, -FAIR):
            best = self._retimed(self._with_sensors(best, curved=False))
            best = self._with_sensors(best, curved=True)
        return best

    def _with_sensors(self, best: Candidate, curved: bool) -> Candidate:
        search, plain = self.search, best.trained
        zero = search.layout.zero(search.measured)
        for sensor in likely_sensors(search.trainer.samples, search.noise, zero):
            if (sensor.kind == "curved") == curved and _adds_to(sensor, plain.sensor):
                start = search.with_sensor(plain, sensor)
                best = self._better(best, start, f"a {sensor.kind} read-out")
        return best

    def _retimed(self, best: Candidate) -> Candidate:
        search, drive = self.search, best.trained.drive
        assert drive is not None
        if self.between and best.trained.misfit > EXACT:
            other = "hold" if drive.timing.between == "linear" else "linear"
            drive = replace(drive, timing=replace(drive.timing, between=other))
            start = replace(best.trained, drive=drive)
            best = self._better(best, start, "inputs between samples", always=True)
        reach = 2 * regression_spacing(search.trainer)
        for m in range(search.layout.inputs if self.dead_time else 0):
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


def _adds_to(sensor: Sensor, present: Sensor | None) -> bool:
    return present is None or (present.kind == "direct" and sensor.kind != "direct")
