"""`python -m sanode`: the command line."""

import sys

from sanode.cli import main

# The workers of `reproduce` import this module again.
if __name__ == "__main__":
    sys.exit(main())
