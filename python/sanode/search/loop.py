"""The search: rounds of proposing candidates, evaluating them side by side, and selecting."""

import math
import queue
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import suppress

import numpy as np

from sanode.fitting.tally import Tally
from sanode.search.candidate import Candidate
from sanode.search.evaluation import Meter, Outcome, evaluate
from sanode.search.folds import Fold
from sanode.search.standings import Brief, Proposal, Standings, Trial

Family = Callable[[Standings], Iterable[Proposal]]

# In `step_work`, about seconds of one core: the most for a search.
MOST_WORK = 50.0
# A candidate gets half of what has been spent so far, within these bounds.
_WORK_EACH = 3.0, 10.0
# What a candidate costs beside its steps.
_OVERHEAD = 0.05
# A field that runs away under wider inputs counts as if its error were twice what it is.
_RUNAWAY = math.log(2)


class Search:
    """Work is counted and not timed, so a seed gives the same model on any executor."""

    def __init__(
        self, brief: Brief, folds: list[Fold], tally: Tally, most_steps: int | None
    ) -> None:
        self.folds, self.tally, self.most_steps = folds, tally, most_steps
        self.standings = Standings(brief, folds[0].training)
        self.work, self._timed_out = 0.0, False

    def run(
        self, families: Sequence[Family], executor: Executor, last_round: float = math.inf
    ) -> None:
        """Until nothing is proposed up to the `last_round`, or the work is spent.

        Ctrl-C and the time limit raise, and leave in the standings all that was finished.
        """
        while self.work < MOST_WORK or self.standings.leader is None:
            if any(cycle.explains_all for cycle in self.standings.cycles):
                return
            proposed = [p for family in families for p in family(self.standings)]
            proposed = [p for p in proposed if p[1] not in self.standings.tried]
            due = min((turn for turn, _ in proposed), default=math.inf)
            if not proposed or due > last_round:
                return
            self._evaluate(list(dict.fromkeys(c for turn, c in proposed if turn == due)), executor)

    def _evaluate(self, candidates: list[Candidate], executor: Executor) -> None:
        tally, limit, self._timed_out = self.tally, self.tally.time_limit, False
        events: queue.SimpleQueue[tuple[str, float] | None] = queue.SimpleQueue()
        stops: list[KeyboardInterrupt] = []
        allowed = float(np.clip(self.work / 2, *_WORK_EACH))
        nearby = isinstance(executor, ThreadPoolExecutor)

        def submit(candidate: Candidate, k: int) -> Future[tuple[Outcome | None, Meter]]:
            def report(misfit: float) -> bool:
                events.put((candidate.label, misfit))
                return not stops

            parent = self.standings.of(candidate.parent)
            seconds = limit * limit.share - limit.seconds
            meter = Meter(
                allowed / len(self.folds),
                self.most_steps,
                seconds,
                report if nearby else None,
            )
            future = executor.submit(
                evaluate, candidate, self.folds[k], parent.estimates[k] if parent else None, meter
            )
            future.add_done_callback(lambda _: events.put(None))
            return future

        futures = {c: [submit(c, k) for k in range(len(self.folds))] for c in candidates}
        every, steps = [future for own in futures.values() for future in own], tally.steps
        try:
            # Progress is shown from this thread, which is also where Ctrl-C arrives.
            for _ in range(len(every)):
                while (event := _next(events)) is not None:
                    tally.label = f"Trying fields: {event[0]}"
                    tally.count(event[1], min(self.work / MOST_WORK, 1))
        except KeyboardInterrupt as stop:
            stops.append(stop)
            for future in every[len(self.folds) * (not self.standings.trials) :]:
                future.cancel()
        tally.steps = steps
        for candidate, own in futures.items():
            # A thread ends within a step. Another machine is waited for only if there is no model.
            awaited = nearby or not self.standings.trials
            if all(not future.cancelled() and (awaited or future.done()) for future in own):
                self._keep(candidate, [future.result() for future in own])
        if stops:
            raise stops[0]
        if self._timed_out and self.standings.leader is not None:
            raise tally.time_up()

    def _keep(self, candidate: Candidate, results: list[tuple[Outcome | None, Meter]]) -> None:
        self.standings.tried.add(candidate)
        self.work += sum(meter.work + _OVERHEAD for _, meter in results)
        self.tally.steps += sum(meter.steps for _, meter in results)
        self._timed_out |= any(meter.timed_out for _, meter in results)
        outcomes = [outcome for outcome, _ in results if outcome is not None]
        parent = self.standings.of(candidate.parent)
        if parent and parent.explains_all and candidate.keeps_form:
            # Longer segments have lost the data. On chaos, so damped a field would seem to gain.
            outcomes = [one for one in outcomes if one.estimate.misfit < 2 * parent.estimate.misfit]
        if len(outcomes) == len(results):
            mean = np.mean([one.losses[0] for one in outcomes])
            changes = np.concatenate([one.losses[1:] - one.losses[0] for one in outcomes])
            mean += _RUNAWAY * any(one.runs_away for one in outcomes)
            losses = mean + candidate.handicap + np.append(0, changes / len(outcomes))
            explains_all = 2 * sum(one.explains_all for one in outcomes) > len(outcomes)
            estimates = [one.estimate for one in outcomes]
            (self.standings.cycles if candidate.is_cycle else self.standings.trials).append(
                Trial(
                    candidate,
                    estimates,
                    outcomes[0].observer,
                    losses,
                    explains_all,
                    self.standings.data.is_stepwise,
                )
            )


def _next(events: "queue.SimpleQueue[tuple[str, float] | None]") -> tuple[str, float] | None:
    while True:
        # On Windows, a wait without a time-out would hold Ctrl-C.
        with suppress(queue.Empty):
            return events.get(timeout=0.5)
