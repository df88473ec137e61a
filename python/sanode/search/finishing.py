"""The winner of a search, trained on all the data."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from sanode.fitting.estimate import Estimate
from sanode.fitting.step_control import with_fine_steps
from sanode.fitting.tally import TimeUp
from sanode.fitting.trainer import Stage, step_work, train, with_covariance
from sanode.fitting.training_data import TrainingData
from sanode.forecasting.observer import Observer
from sanode.search.assembly import filtered_path
from sanode.search.candidate import FIRST_LENGTH, same_stage
from sanode.search.evaluation import Meter
from sanode.search.exam import observer_of
from sanode.search.families.laws import Law
from sanode.search.families.longer import lengthened
from sanode.search.folds import Portions
from sanode.search.linear.state_space import MOST_DENSE, StateSpace, has_feedthrough
from sanode.search.loop import Search
from sanode.search.standings import CLEAR, Trial

# In `step_work`: the most in all, and for one step, which sets how many of the rows are used.
_MOST_WORK, _STEP_WORK = 15.0, 0.5
_MOST_VALUES, _MOST_WEIGHTS_FOR_COVARIANCE = 150_000, 800


def finished(
    best: Trial, observer: Observer, portions: Portions, search: Search
) -> tuple[Estimate, TrainingData, Observer] | None:
    """The estimate, the data of its paths, and its filter. None if it comes out worse for them."""
    tally, start, before = search.tally, best.estimate, search.folds[0].training
    rows = len(before.t) * max(_STEP_WORK / step_work(start, before), 1.5)
    fold = portions.whole(int(min(rows, max(_MOST_VALUES / before.columns, 1.5 * len(before.t)))))
    data, limit = fold.training, tally.time_limit

    def report(misfit: float) -> bool:
        # The meter then ends the training, which keeps what it has reached.
        with suppress(TimeUp):
            tally.count(misfit, meter.work / _MOST_WORK)
        return True

    tally.label = "Finishing on all the data"
    meter = Meter(_MOST_WORK, search.most_steps, limit * limit.share - limit.seconds, report)
    if not best.candidate.is_shot:
        found = best.candidate.fit(data, None, meter)
        if found is None or not found.misfit < 2 * start.misfit:
            return None
        return found, data, replace(observer_of(found, data), memory=observer.memory)
    if not meter(step_work(start, before), start.misfit, False):
        tally.stop = tally.time_up() if meter.timed_out else tally.stop
        return None
    with np.errstate(all="ignore"):
        runs = zip(data.runs, data.drives(start.timing), strict=True)
        paths = np.vstack([filtered_path(start, observer, t, x, drive) for (t, x), drive in runs])
        found = start = with_fine_steps(replace(start, paths=paths, counts=None), data)
        # Where a free system's field is new to the data, long segments may start too far from them.
        if not (
            data.is_driven
            or train(start, data, [same_stage(start, 0)], meter).misfit < 3 * start.misfit
        ):
            found = train(start, data, [Stage(FIRST_LENGTH * data.unit, 20)], meter)
            found = replace(found, length=start.length, continuity=start.continuity)
        if best.explains_all and not data.is_driven:
            found = lengthened(train(found, data, [same_stage(found, 15)], meter), data, meter)
        found = best.candidate.finish(found, data, meter)
        tally.stop = tally.time_up() if meter.timed_out else tally.stop
        if not (math.isfinite(found.misfit) and np.isfinite(found.paths).all()):
            return None
        memories = [observer.memory]
        if best.is_linear and not (isinstance(best.candidate.form, Law) or found.drifts):
            own = StateSpace.of(found, data).canonical(data, found.timing, has_feedthrough(found))
            found = replace(found, field=own.field, paths=own.paths, gain=own.gain).believing(data)
            # The same noise in each of a chain of derivatives disturbs far more than it did before.
            chained = 0 < best.hidden <= MOST_DENSE and not found.gain.size
            memories += [observer.memory * 30.0**k for k in (1, 2) if chained]
        errors, final = fold.exam.best(found, data, memories)
        old, new = (
            e.losses(data.is_driven)[0] for e in (fold.exam.errors(start, observer), errors)
        )
        if new > old + CLEAR:
            return None
        if found.field.theta.size <= _MOST_WEIGHTS_FOR_COVARIANCE:
            found = with_covariance(found, data)
    return found, data, final
