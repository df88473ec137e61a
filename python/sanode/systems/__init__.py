"""Equations as text, and well-known systems."""

from sanode.systems.catalogue import (
    duffing,
    fitzhugh_nagumo,
    hodgkin_huxley,
    langford,
    lorenz,
    pendulum,
    rossler,
    stuart_landau,
    van_der_pol,
)

__all__ = [
    "duffing",
    "fitzhugh_nagumo",
    "hodgkin_huxley",
    "langford",
    "lorenz",
    "pendulum",
    "rossler",
    "stuart_landau",
    "van_der_pol",
]
