"""Encloses the return map's derivative at the cycle. Projection removes the flow's direction."""
function return_derivative(cycle::Cycle)
    project = projection(cycle.map, cycle.slide)
    return derivative(cycle.sweep, cycle.slide, project) ⋆ cycle.map.basis
end

"""Liouville's formula: det M = exp ∫ div f. It keeps its digits however small the result."""
function monodromy_determinant(cycle::Cycle)
    integral = cycle.overrun * cycle.slide.divergence
    for passage in cycle.sweep.passages
        integral += passage.trace
    end
    return exp(integral)
end

"""The Floquet multipliers, or `nothing`."""
function multipliers(cycle::Cycle, scale::Vector{Float64})
    return multipliers(cycle, return_derivative(cycle), scale[cycle.map.kept])
end

"""From the return map's derivative `A`. A single one is det M, since the flow's own is 1."""
function multipliers(cycle::Cycle, A::IntervalMatrix, units::Vector{Float64})
    if length(A) == 1
        value = meet(monodromy_determinant(cycle), A[1])
        isfinite(value) && return Spectrum([Complex(value, zero(Interval))], value)
    end
    return enclose_spectrum(in_units(A, units))
end
