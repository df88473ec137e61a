"""Fitting equations that the user wrote: their constants, their starts and their unknown terms."""
