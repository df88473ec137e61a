"""Sublevel sets of polynomials: guesses in floats, which Julia then proves."""
