"""How long a fresh process takes to show its help, to predict, and to prove.

python benchmarks/start_up.py [--repeats N]

Each figure is the median wall time of whole processes, after one that fills the caches. It uses
only released names, so PYTHONPATH may point it at an older sanode.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import sanode

PROVE = """
import sys, sanode
proof = sanode.certify(sanode.load(sys.argv[1]))
assert proof.verdict == "stable", proof
print("Julia", proof.julia_version)
"""
THREE_ROWS = ["--from", "2,0.5", "--start", "0", "--until", "1", "--step", "0.5"]


def save_van_der_pol(path: Path) -> None:
    """The model of `sanode demo`."""
    angles = np.linspace(0, 2 * np.pi, 8, endpoint=False)
    radii = 2 + 0.5 * (-1) ** np.arange(8)
    starts = radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    data = sanode.simulate(sanode.systems.van_der_pol(mu=0.5), starts, np.arange(131) / 10, "scipy")
    sanode.fit_floquet(data).save(path)


def process(arguments: list[str]) -> tuple[float, list[str]]:
    """The seconds that it takes, and the lines that it prints."""
    start = time.perf_counter()
    run = subprocess.run([sys.executable, *arguments], capture_output=True, text=True)
    if run.returncode:
        sys.exit(run.stderr)
    return time.perf_counter() - start, run.stdout.splitlines()


def meets(aim: float, label: str, arguments: list[str], repeats: int) -> bool:
    seconds = [process(arguments)[0] for _ in range(repeats)]
    median = float(np.median(seconds))
    print(
        f"{label}: {median:.2f} s  [{min(seconds):.2f} to {max(seconds):.2f}]"
        f"  (at most {aim:g}: {'met' if median <= aim else 'MISSED'})",
        flush=True,
    )
    return median <= aim


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=5)
    repeats = parser.parse_args().repeats
    print(f"sanode from {Path(sanode.__file__).parent}", flush=True)
    helps = meets(0.5, "sanode --help", ["-m", "sanode", "--help"], repeats)
    with tempfile.TemporaryDirectory() as folder:
        model = Path(folder, "model.safetensors")
        save_van_der_pol(model)

        predict = ["-m", "sanode", "predict", str(model), *THREE_ROWS]
        _, (_header, *rows) = process(predict)
        predicts = meets(1.5, f"sanode predict of {len(rows)} rows", predict, repeats)

        prove = ["-c", PROVE, str(model)]
        _, (julia,) = process(prove)
        proves = meets(8, f"the first proof in a process, on {julia}", prove, repeats)
    return 0 if helps and predicts and proves else 1


if __name__ == "__main__":
    sys.exit(main())
