"""`python -m sanode.bridge`: find or download a Julia, and compile the package in it."""

import sys

from sanode.bridge.diagnosis import diagnose

if __name__ == "__main__":
    status = diagnose(download=True, progress=True)
    print(status)
    sys.exit(0 if status.available else 3)
