"""The experiments of Li and Matzakos, their baseline, and resumable sweeps of your own."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
del lazy_loader
