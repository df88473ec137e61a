"""Compiled CPU kernels. They take padded float64 arrays and check nothing.

`theta` has shape (d, d + k + 2, width): for each component the rows of A, then C, B and W. Its
width is a multiple of `LANES`. Segments of any lengths lie end to end: segment s owns the nodes
`offsets[s]` to `offsets[s + 1] - 1` of `times`, and takes one step from each node to the next.
"""
