"""Whether this process is a forked copy of another. `import sanode` loads this, so it is light."""

import os

_FIRST_PROCESS = os.getpid()
_FORKED_WITHOUT_EXEC = 0x40  # Linux's PF_FORKNOEXEC


def _was_forked_before_import() -> bool:
    try:
        with open("/proc/self/stat", "rb") as status:
            flags = int(status.read().rpartition(b")")[2].split()[6])
    except (OSError, ValueError, IndexError):
        return False
    return bool(flags & _FORKED_WITHOUT_EXEC)


_FORKED_BEFORE_IMPORT = _was_forked_before_import()


def is_forked() -> bool:
    return _FORKED_BEFORE_IMPORT or os.getpid() != _FIRST_PROCESS
