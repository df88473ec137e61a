"""CPU time and peak memory of `sanode.read` on tables of growing length.

Run `python benchmarks/reading.py [ROWS ...]`. Each file is read in a process of its own.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from sanode.tables.reading import read
from sanode.tables.writing import write_table

FORMS = ("commas", "decimal commas", "dates")


def write(path: Path, form: str, rows: int) -> None:
    t = np.arange(rows) / 100
    write_table(path, t, np.column_stack([np.cos(t), np.sin(t), np.cos(3 * t)]), ["x", "y", "z"])
    if form == "decimal commas":
        path.write_text(path.read_text().replace(",", ";").replace(".", ","))
    if form == "dates":
        stamps = np.datetime64("2024-01-01") + np.arange(rows) * np.timedelta64(10, "ms")
        header, *lines = path.read_text().splitlines()
        body = (f"{s},{line.partition(',')[2]}" for s, line in zip(stamps, lines, strict=True))
        path.write_text("\n".join([header, *body, ""]))


def measure(path: Path, rows: int) -> tuple[float, float]:
    start = time.process_time()
    data = read(path)
    seconds = time.process_time() - start
    if data.x[0].shape != (rows, 3):
        raise RuntimeError(f"Read {data.x[0].shape}, not {rows} rows of 3 states.")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, peak / (1e6 if sys.platform == "darwin" else 1e3)


def main() -> None:
    print(f"{'form':16}{'rows':>9}{'file MB':>9}{'CPU s':>8}{'peak MB':>9}")
    processes = multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as folder, processes.Pool(1, maxtasksperchild=1) as pool:
        path = Path(folder) / "table.csv"
        for form in FORMS:
            for rows in [int(word) for word in sys.argv[1:]] or [100_000, 1_000_000]:
                pool.apply(write, (path, form, rows))
                seconds, peak = pool.apply(measure, (path, rows))
                size = path.stat().st_size / 1e6
                print(f"{form:16}{rows:9}{size:9.0f}{seconds:8.2f}{peak:9.0f}", flush=True)


if __name__ == "__main__":
    main()
