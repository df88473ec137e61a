"""The scoreboard's cases. With `benchmarks/` on the path, one can be used by itself:

import cases, sanode
problem = cases.problem("daisy-dryer", seed=0)
print(problem.score(sanode.fit(problem.data)), problem.references)
"""

from functools import cache

from cases import chaos, driven, large, mechanisms, odebench, plants, records, simulated, strategies
from cases.case import Case, Problem


@cache
def every() -> dict[str, Case]:
    """The chaotic systems and ODEBench's are named in their files, and absent without those."""
    modules = (driven, plants, records, simulated, mechanisms, strategies, large)
    listed = [case for module in modules for case in module.CASES]
    return {case.name: case for case in [*listed, *chaos.cases(), *odebench.cases()]}


def problem(name: str, seed: int = 0) -> Problem:
    return every()[name].build(seed)
