"""A forked child has none of its parent's OpenMP threads, and must not wait for them."""

import subprocess
import sys

import pytest

SCRIPT = """
import os, signal, sys
import numpy as np
import torch
{in_the_parent}

def rollout():
    import sanode
    torch.manual_seed(0)
    return sanode.integrate(sanode.SANODE(2, 64), np.ones((101, 2)), np.linspace(0, 1, 100))

torch.set_num_threads(2)
torch.ones(1_000_000).sin()
if os.fork() == 0:
    signal.alarm(120)
    print(rollout()[-1, -1].tolist(), flush=True)
    os._exit(0)
assert os.wait()[1] == 0, "the child hung"
print(rollout()[-1, -1].tolist())
from sanode.network.forks import is_forked
assert not is_forked()
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only GNU's OpenMP hangs")
@pytest.mark.parametrize("in_the_parent", ["import sanode", ""], ids=["imported", "not imported"])
def test_a_child_forked_after_a_parallel_operation_gets_its_parents_result(in_the_parent):
    command = [sys.executable, "-c", SCRIPT.format(in_the_parent=in_the_parent)]
    child, parent = subprocess.check_output(command, text=True).splitlines()
    assert child == parent
