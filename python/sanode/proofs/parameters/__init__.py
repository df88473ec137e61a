"""Proofs for every value of the parameters in a range or a confidence region."""
