__precompile__(false)

"""
Plays Vern9 by a method of like order: Gragg's midpoint rule, extrapolated to order 10. It exports
nothing of SciMLBase's, and takes only the options whose meaning it shares with the real one.
"""
module OrdinaryDiffEqVerner

import SciMLBase

struct Vern9 end

const SUBSTEPS = (2, 4, 6, 8, 10)

function midpoint_change(f, u, t, h, substeps)
    rate(change, k) = (
        du = similar(u);
        f(du, u + change, nothing, t + k * h / substeps);
        du
    )
    before, change = zero(u), h / substeps * rate(zero(u), 0)
    for k in 1:(substeps - 1)
        before, change = change, before + 2h / substeps * rate(change, k)
    end
    return change
end

"""Lagrange's weight, at a step of zero, of the result with `n` substeps."""
weight(n) = prod(n^2 / (n^2 - m^2) for m in SUBSTEPS if m != n)

function SciMLBase.solve(problem, ::Vern9; adaptive, tstops, saveat, maxiters)
    adaptive && error("the stand-in has no step controller")
    (t, stop), u = problem.tspan, problem.u0
    saved = (t = [t], u = [u])
    for next in Iterators.take(sort([filter(s -> t < s < stop, tstops); stop]), maxiters)
        u += sum(
            weight(n) * midpoint_change(problem.f, u, t, next - t, n)
            for n in SUBSTEPS
        )
        t = next
        t in saveat && (push!(saved.t, t); push!(saved.u, u))
    end
    return saved
end

end
