"""Learn an ODE from trajectories, keep it accurate for long, and prove its cycles stable."""

import lazy_loader

from sanode.network import forks as _forks  # noqa: F401  (it notes the first process)

# The names in __init__.pyi load on first use: torch takes seconds, and `sanode --help` must not.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
del lazy_loader
