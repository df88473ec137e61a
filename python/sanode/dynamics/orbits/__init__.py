"""Periodic orbits: guessing them, closing them by Newton's method, and their multipliers."""
