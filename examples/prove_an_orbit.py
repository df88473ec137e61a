"""Prove that your own equations have an attracting cycle: here, the Brusselator. Needs Julia."""

import sanode

# Decimals and fractions are taken exactly, so the proof is about b = 5/2 and not about a float.
brusselator = sanode.System(
    {"x": "a - (b + 1)*x + x**2*y", "y": "b*x - x**2*y"},
    parameters={"a": 1, "b": "5/2"},
)

# A measurement first. The start need only lead to the cycle.
orbit = sanode.find_orbit(brusselator, x0=[2, 2])
print(orbit)

proof = sanode.certify(brusselator, x0=orbit.point, period=orbit.period, progress=True)
print(proof)
assert proof.verdict == "stable", proof.reason
proof.save("brusselator.json")
