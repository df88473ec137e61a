"""Public here, and made in another folder. A lazy stub can name only its own folder's modules."""

from sanode.dynamics.returns import return_map

__all__ = ["return_map"]
