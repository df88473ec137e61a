"""A sweep as a user would write it, for the tests that kill one: FOLDER [SCHEDULER]."""

import os
import signal
import sys
import time
from pathlib import Path

import numpy as np

import sanode


def walk(seed, folder):
    """Jobs from seed 4 on wait while the folder holds a file named `hold`."""
    Path(folder, f"started-{seed}-{os.getpid()}-{time.time_ns()}").touch()
    while seed >= 4 and Path(folder, "hold").exists():
        time.sleep(0.02)
    return np.random.default_rng(seed).normal(size=5).cumsum()


def settings(folder):
    return [{"seed": seed, "folder": str(folder)} for seed in range(6)]


if __name__ == "__main__":
    # A shell has its background jobs ignore Ctrl-C, and their children inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    folder, *scheduler = sys.argv[1:]
    where = {"scheduler": scheduler[0]} if scheduler else {"workers": 2}
    sanode.paper.sweep(walk, settings(folder), Path(folder, "jobs"), **where)
