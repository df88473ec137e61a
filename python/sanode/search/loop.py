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
from sanode.search.standings import FAR_WORSE, Brief, Proposal, Standings, Trial

Family = Callable[[Standings], Iterable[Proposal]]
Result = tuple[Outcome | None, Meter]

# In `step_work`, about seconds of one core: the most for a search.
MOST_WORK = 50.0
# A candidate gets half of what has been spent so far, within these bounds.
_WORK_EACH = 3.0, 10.0
# What a candidate costs beside its steps.
_OVERHEAD = 0.05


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
            self._race(list(dict.fromkeys(c for turn, c in proposed if turn == due)), executor)

    def _race(self, candidates: list[Candidate], executor: Executor) -> None:
        """What grows from a parent, and forecasts far worse on the first fold, gets no other."""
        results: dict[Candidate, list[Result]] = {candidate: [] for candidate in candidates}
        allowed, folds = float(np.clip(self.work / 2, *_WORK_EACH)), range(len(self.folds))
        raced = [c for c in candidates if c.parent and not c.keeps_form]
        jobs = [(c, k) for c in candidates for k in (folds[:1] if c in raced else folds)]
        self._timed_out = False
        try:
            self._evaluate(jobs, allowed, executor, results)
            poor = [c for c in raced if folds[1:] and self._is_poor(c, results[c][0][0])]
            jobs = [(c, k) for c in raced if c not in poor for k in folds[1:]]
            self._evaluate(jobs, allowed, executor, results)
            for candidate in poor:
                self._keep(candidate, [(None, results[candidate][0][1])])
        finally:
            for candidate, own in results.items():
                if len(own) == len(folds):
                    self._keep(candidate, own)
        if self._timed_out and self.standings.leader is not None:
            raise self.tally.time_up()

    def _is_poor(self, candidate: Candidate, outcome: Outcome | None) -> bool:
        parent = self.standings.of(candidate.parent)
        assert parent is not None
        return outcome is None or outcome.losses[0] > parent.first_loss + FAR_WORSE

    def _evaluate(
        self,
        jobs: list[tuple[Candidate, int]],
        allowed: float,
        executor: Executor,
        results: dict[Candidate, list[Result]],
    ) -> None:
        """Add each candidate's result on each of its folds. Ctrl-C keeps those that are done."""
        tally, limit = self.tally, self.tally.time_limit
        events: queue.SimpleQueue[tuple[str, float] | None] = queue.SimpleQueue()
        stops: list[KeyboardInterrupt] = []
        nearby = isinstance(executor, ThreadPoolExecutor)

        def submit(candidate: Candidate, k: int) -> Future[Result]:
            def report(misfit: float) -> bool:
                events.put((candidate.label, misfit))
                return not stops

            parent = self.standings.of(candidate.parent)
            seconds = limit * limit.share - limit.seconds
            meter = Meter(
                allowed / len(self.folds), self.most_steps, seconds, report if nearby else None
            )
            future = executor.submit(
                evaluate, candidate, self.folds[k], parent.estimates[k] if parent else None, meter
            )
            future.add_done_callback(lambda _: events.put(None))
            return future

        futures, steps = [submit(*job) for job in jobs], tally.steps
        try:
            # Progress is shown from this thread, which is also where Ctrl-C arrives.
            for _ in futures:
                while (event := _next(events)) is not None:
                    tally.label = f"Trying fields: {event[0]}"
                    tally.count(event[1], min(self.work / MOST_WORK, 1))
        except KeyboardInterrupt as stop:
            stops.append(stop)
            for future in futures[len(self.folds) * (not self.standings.trials) :]:
                future.cancel()
        tally.steps = steps
        # A thread ends within a step. Another machine is waited for only if there is no model.
        awaited = nearby or not self.standings.trials
        for (candidate, _), future in zip(jobs, futures, strict=True):
            if not future.cancelled() and (awaited or future.done()):
                results[candidate].append(future.result())
        if stops:
            raise stops[0]

    def _keep(self, candidate: Candidate, results: list[Result]) -> None:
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
            mean += max(one.handicap for one in outcomes)
            losses = mean + np.append(0, changes / len(outcomes))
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
                    float(outcomes[0].losses[0]),
                )
            )


def _next(events: "queue.SimpleQueue[tuple[str, float] | None]") -> tuple[str, float] | None:
    while True:
        # On Windows, a wait without a time-out would hold Ctrl-C.
        with suppress(queue.Empty):
            return events.get(timeout=0.5)
