"""The library of terms, a file for each family, and the sparse choice among them."""
