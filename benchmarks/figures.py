"""Running named cases over seeds, and printing each figure beside its aim."""

import argparse
import math
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

# What is measured, its value, and the range that it should lie in.
Figure = tuple[str, float, tuple[float, float]]
Case = Callable[[Path, int], list[Figure]]

ANY = (-math.inf, math.inf)


def at_most(aim: float) -> tuple[float, float]:
    return -math.inf, aim


def at_least(aim: float) -> tuple[float, float]:
    return aim, math.inf


def timed(fit: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    """The result, and the CPU seconds, which other work on the machine disturbs least."""
    start = time.process_time()
    return fit(*arguments, **options), time.process_time() - start


def run(description: str | None, cases: dict[str, Case], seeds: int) -> int:
    """Give each figure's median and range over the seeds. Returns 1 if a median misses its aim."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("folder", type=Path, help="the benchmarks' CSV and JSON files")
    parser.add_argument("cases", nargs="*", help=", ".join(cases))
    parser.add_argument("--seeds", type=int, default=seeds)
    given = parser.parse_args()
    if unknown := set(given.cases) - set(cases):
        parser.error(f"no case {', '.join(unknown)}; choose from {', '.join(cases)}")

    warnings.simplefilter("ignore")
    missed = False
    for name in given.cases or cases:
        print(name, flush=True)
        rows = [cases[name](given.folder, seed) for seed in range(given.seeds)]
        for column in zip(*rows, strict=True):
            label, _, (low, high) = column[0]
            values = [value for _, value, _ in column]
            median, verdict = float(np.median(values)), ""
            if (low, high) != ANY:
                met = low <= median <= high
                missed |= not met
                aim = f"at most {high:g}" if high < math.inf else f"at least {low:g}"
                verdict = f"  ({aim}: {'met' if met else 'MISSED'})"
            spread = f"  [{min(values):.3g} to {max(values):.3g}]" * (len(values) > 1)
            print(f"  {label:<44}{median:.3g}{spread}{verdict}", flush=True)
    return int(missed)
