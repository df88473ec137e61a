"""How the cost of a fit grows with the data, and how long the command line takes to start.

python benchmarks/scaling.py
"""

import resource
import subprocess
import sys
import time

import numpy as np
from cycles import Cycle

import sanode
from sanode.fitting.descent import SHORT_SEGMENT
from sanode.fitting.gauss_newton import Prior, gauss_newton
from sanode.fitting.segments import cut, pack
from sanode.fitting.shooting import Shooting
from sanode.network.threads import single_threaded_blas

SAMPLES_A_PERIOD = 100


def rossler_runs(samples: int) -> sanode.Trajectories:
    cycle = Cycle(sanode.systems.rossler(c=2.5))
    return cycle.runs(100, samples / 100 / SAMPLES_A_PERIOD, samples=SAMPLES_A_PERIOD)


def seconds_an_iteration(field: sanode.SANODE, data: sanode.Trajectories) -> float:
    """A Gauss–Newton step on every sample, which a fit itself takes only at its end."""
    segments = cut(list(zip(data.t, data.x, strict=True)), SHORT_SEGMENT, np.inf)
    problem = Shooting(pack(segments, np.inf, 1000, chained=False), np.ones(data.dim), "rk4")
    arrays = field.arrays()
    prior = Prior(arrays.theta.ravel(), spread=1.0, floor=0.0)
    with single_threaded_blas():
        steps = gauss_newton(problem, problem.evaluate(arrays), prior, 3, least_gain=0.0)
        marks = [time.perf_counter(), *(time.perf_counter() for _ in steps)]
    return float(np.diff(marks).min())


def help_seconds() -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, "-m", "sanode", "--help"], check=True, capture_output=True)
    return time.perf_counter() - start


def main() -> int:
    startup = float(np.median([help_seconds() for _ in range(5)]))
    print(f"sanode --help: {startup:.2f} s", flush=True)

    million = rossler_runs(10**6)
    start = time.perf_counter()
    model = sanode.fit_floquet(million)
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9
    print(
        f"a fit of 10⁶ samples at d = 3: {time.perf_counter() - start:.0f} s, {peak:.2f} GB, "
        f"period {model.period:.8f}",
        flush=True,
    )

    sizes = {10**4: rossler_runs(10**4), 10**5: rossler_runs(10**5), 10**6: million}
    field = sanode.SANODE(3, 32, encoding="autonomous", seed=0)
    seconds = np.array([seconds_an_iteration(field, data) for data in sizes.values()])
    for samples, each in zip(sizes, seconds, strict=True):
        print(f"an iteration on {samples:,} samples: {each:.3g} s")
    growth = seconds[1:] / seconds[:-1]
    print("ten times the samples costs", " and ".join(f"{ratio:.1f}×" for ratio in growth))
    return 0 if startup <= 0.5 and peak < 2 and growth.max() <= 12 else 1


if __name__ == "__main__":
    sys.exit(main())
