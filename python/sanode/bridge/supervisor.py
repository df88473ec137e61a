"""Run a command, and end it and all its descendants if the process that wanted it dies.

    python supervisor.py PARENT_ID COMMAND...

A busy Julia notices neither a closed pipe nor, under juliacall, a Python thread, and a parent that
is killed outright cannot tidy up. So this small process, the leader of its own group, watches.
"""

import os
import signal
import subprocess
import sys
import threading
import time

_CANNOT_RUN = 127


def end_tree(leader: int) -> None:
    if sys.platform == "win32":
        subprocess.run(["taskkill", "/F", "/T", "/PID", str(leader)], capture_output=True)
    else:
        os.killpg(leader, signal.SIGKILL)


def _outlive(parent: int) -> None:
    if sys.platform == "win32":
        import _winapi

        handle = _winapi.OpenProcess(_winapi.SYNCHRONIZE, False, parent)
        _winapi.WaitForSingleObject(handle, _winapi.INFINITE)
    else:
        while os.getppid() == parent:
            time.sleep(0.2)
    end_tree(os.getpid())


def main(parent: int, command: list[str]) -> int:
    threading.Thread(target=_outlive, args=(parent,), daemon=True).start()
    try:
        status = subprocess.call(command)
    except OSError as error:
        print(f"cannot run {command[0]}: {error.strerror}", file=sys.stderr)
        return _CANNOT_RUN
    return 128 - status if status < 0 else status


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]), sys.argv[2:]))
