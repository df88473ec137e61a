"""CPU time and peak memory of `sanode.read` on long tables, and on wide ones of snapshots.

Run `python benchmarks/reading.py [ROWS ...]`. Each file is read in a process of its own.
Snapshots have 20,000 columns and 1000 rows; `--snapshots` reads those instead.
"""

import argparse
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
SNAPSHOT_FORMS = ("bare.csv", "named.csv", "bare.npy", "named.npy", "matrix.npz", "named.npz")
SNAPSHOTS = (1000, 20_000)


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


def write_snapshots(path: Path, form: str, rows: int) -> None:
    t = np.arange(rows) / 100
    x = np.sin(np.linspace(0.1, 3, SNAPSHOTS[1]) + t[:, None])
    names, table = [f"u{j}" for j in range(x.shape[1])], np.column_stack([t, x])
    with path.open("wb") as file:
        if form.endswith("csv"):
            header = ",".join(["t", *names]) if form == "named.csv" else ""
            np.savetxt(file, table, "%.8g", ",", header=header, comments="")
        elif form == "bare.npy":
            np.save(file, table)
        elif form == "named.npy":
            np.save(file, table.view([(name, "f8") for name in ("t", *names)])[:, 0])
        elif form == "matrix.npz":
            np.savez(file, t=t, u=x)
        else:
            np.savez(file, t=t, **dict(zip(names, x.T, strict=True)))


def measure(path: Path, shape: tuple[int, int]) -> tuple[float, float]:
    start = time.process_time()
    data = read(path)
    seconds = time.process_time() - start
    if data.x[0].shape != shape:
        raise RuntimeError(f"Read {data.x[0].shape}, not {shape}.")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, peak / (1e6 if sys.platform == "darwin" else 1e3)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", type=int, default=[100_000, 1_000_000])
    parser.add_argument("--snapshots", action="store_true")
    given = parser.parse_args()
    cases = [(write, form, (rows, 3)) for form in FORMS for rows in given.rows]
    if given.snapshots:
        cases = [(write_snapshots, form, SNAPSHOTS) for form in SNAPSHOT_FORMS]

    print(f"{'form':16}{'rows':>9}{'file MB':>9}{'CPU s':>8}{'peak MB':>9}")
    processes = multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as folder, processes.Pool(1, maxtasksperchild=1) as pool:
        path = Path(folder) / "table"
        for writer, form, shape in cases:
            pool.apply(writer, (path, form, shape[0]))
            seconds, peak = pool.apply(measure, (path, shape))
            size = path.stat().st_size / 1e6
            print(f"{form:16}{shape[0]:9}{size:9.0f}{seconds:8.2f}{peak:9.0f}", flush=True)


if __name__ == "__main__":
    main()
