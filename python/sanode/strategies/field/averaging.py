"""The mean of several trainings of one field, for data that leave it far from determined."""

from dataclasses import replace

import numpy as np

from sanode.strategies.field.judging import overflows
from sanode.strategies.field.search import SLIGHT, Search
from sanode.strategies.field.training import Trained, Trainer

_FEWEST_MEMBERS, _MOST_MEMBERS, _USUAL_STEPS = 3, 12, 50
_POLISHING_STEPS = 6
# With more independent residuals a weight than this, the data decide, and the members would agree.
_DETERMINED = 20.0
# A member, or the mean, whose misfit is this many times the usual one has gone astray.
_ASTRAY = 1.5


def averaged(search: Search, trainer: Trainer, first: Trained, most_work: float) -> Trained:
    """Members grow from the same linear parent, which gives their hidden states one meaning.

    So the mean of their fields is a field like them, only wider.
    """
    assert first.parent is not None
    independent = trainer.size / max(first.redundancy, first.parent.redundancy)
    if independent > _DETERMINED * first.field.theta.size:
        return first
    if _FEWEST_MEMBERS * _USUAL_STEPS * trainer.step_work(first) > most_work:
        return first
    parent = replace(first.parent, paths=first.paths, drive=first.drive)
    if first.sensor is not None and first.sensor != parent.sensor:
        parent = search.with_sensor(parent, first.sensor)
    parent = trainer.shoot(parent, first.length, 20, SLIGHT)
    members: list[Trained] = []
    until = trainer.work + most_work
    while len(members) < _MOST_MEMBERS and trainer.work < until and np.isfinite(parent.misfit):
        trainer.tally.label = f"Finishing on all the data: member {len(members) + 1} of a mean"
        start = search.with_units(replace(parent, parent=parent), first.field.width, trainer)
        members.append(trainer.shoot(start, first.length, 60, SLIGHT / 3))
    usual = float(np.median([member.misfit for member in members] or [np.inf]))
    members = [m for m in members if m.misfit < _ASTRAY * usual and not overflows(m, trainer)]
    if len(members) < _FEWEST_MEMBERS or usual > 2 * _ASTRAY * first.misfit:
        return first

    layers = [np.vstack([m.field.inner, m.field.outer / len(members)]) for m in members]
    terms = np.mean([member.field.coefficients for member in members], axis=0)
    mean = replace(
        members[0],
        field=members[0].field.with_weights(np.append(np.hstack(layers), terms)),
        paths=[np.mean(own, axis=0) for own in zip(*(m.paths for m in members), strict=True)],
        centre=np.hstack([member.centre for member in members]),
        step=min(member.step for member in members),
    )
    if mean.readout is not None:
        weights = np.mean([m.readout.theta for m in members if m.readout], axis=0)
        mean = replace(mean, readout=mean.readout.with_weights(weights))
    # Sharp units do not average quite as their motions do. A few steps make that good.
    mean = trainer.shoot(mean, first.length, _POLISHING_STEPS, SLIGHT)
    return mean if mean.misfit < 2 * _ASTRAY * usual else first
