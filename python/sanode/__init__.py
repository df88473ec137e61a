"""Learn an ODE from trajectories, keep it accurate for long, and prove its cycles stable."""

import lazy_loader

# The names in __init__.pyi load on first use: torch takes seconds, and `sanode --help` must not.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
del lazy_loader
