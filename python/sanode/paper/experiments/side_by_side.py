"""Running parts of an experiment side by side: its seeds, or the settings of the grid."""

from collections.abc import Callable, Hashable
from typing import Any

from sanode.paper.experiments.findings import pooled
from sanode.paper.experiments.protocol import Incomplete, Protocol, Results, Round, Rounds


def together(branches: dict[Any, Rounds]) -> Rounds:
    """What each branch returns, by its name. One that needs a job that failed is absent."""
    returned = {}
    waiting: dict[Any, Round] = {name: next(branch) for name, branch in branches.items()}
    while waiting:
        results = yield {
            _joined(name, label): job
            for name, jobs in waiting.items()
            for label, job in jobs.items()
        }
        asked, waiting = waiting, {}
        for name, jobs in asked.items():
            labels = [label for label in jobs if _joined(name, label) in results]
            own = Results({label: results[_joined(name, label)] for label in labels})
            try:
                if following := branches[name].send(own):
                    waiting[name] = following
            except StopIteration as stop:
                returned[name] = stop.value
            except Incomplete:
                continue
    return Results({name: returned[name] for name in branches if name in returned})


def over_seeds(protocol: Protocol, experiment: Callable[[Protocol, int], Rounds]) -> Rounds:
    """The findings of an experiment that the paper runs once, pooled over several seeds."""
    seeds = protocol.seeds(protocol.size.mpc_seeds)
    found = yield from together({f"seed {seed}": experiment(protocol, seed) for seed in seeds})
    if not found:
        raise Incomplete
    return pooled(found)


def _joined(*labels: Hashable) -> tuple[Hashable, ...]:
    return tuple(
        part for label in labels for part in (label if isinstance(label, tuple) else [label])
    )
