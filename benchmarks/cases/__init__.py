"""The scoreboard's cases. With `benchmarks/` on the path, one can be used by itself:

import cases, sanode
problem = cases.problem("daisy-dryer", seed=0)
print(problem.score(sanode.fit(problem.data)), problem.references)
"""

from functools import cache

from cases import driven, plants
from cases.case import Case, Problem


@cache
def every() -> dict[str, Case]:
    return {case.name: case for case in [*driven.CASES, *plants.CASES]}


def problem(name: str, seed: int = 0) -> Problem:
    return every()[name].build(seed)
