"""Families of candidates. Each file has their values, and a `propose` that says which to try."""
