"""The command line: a file for each command, and `app.py`, which runs them.

Each command imports the library inside its function: `sanode --help` must not wait for NumPy, and
work on equations must not wait for torch.
"""

from sanode.cli.app import main

__all__ = ["main"]
