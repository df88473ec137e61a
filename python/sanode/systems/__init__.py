"""Equations as text, and well-known systems."""

from sanode.systems.catalogue import *  # noqa: F403
from sanode.systems.catalogue import __all__ as __all__
