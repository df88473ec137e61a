"""Public here, and made in another folder. A lazy stub can name only its own folder's modules."""

from sanode.jobs.sweep import Sweep, sweep

__all__ = ["Sweep", "sweep"]
