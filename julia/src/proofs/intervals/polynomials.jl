# Polynomial curves p(s) = Σₖ P[:, k+1] sᵏ for s in [0, 1].

"""Encloses p(s)."""
function curve_at(P::Matrix{Float64}, s::Union{Float64, Interval})
    value = intervals(P[:, end])
    @inbounds for k in (size(P, 2) - 1):-1:1, j in eachindex(value)
        value[j] = value[j] * s + P[j, k]
    end
    return value
end

"""Encloses p′(s)."""
function tangent_at(P::Matrix{Float64}, s::Interval)
    value = zeros(Interval, size(P, 1))
    for k in (size(P, 2) - 1):-1:1, j in eachindex(value)
        value[j] = value[j] * s + Interval(k) * P[j, k + 1]
    end
    return value
end

"""Replace the coefficients of p by enclosures of p⁽ᵏ⁾(s)/k! over all s in [0, 1]."""
function sweep_coefficients!(P::IntervalMatrix)
    # Horner's scheme, repeated, moves the centre of a polynomial to s.
    @inbounds for first in 1:(size(P, 2) - 1), k in (size(P, 2) - 1):-1:first, j in axes(
            P,
            1,
        )
        P[j, k] += UNIT * P[j, k + 1]
    end
    return P
end

"""p(s) in floats."""
function approximate_at(P::Matrix{Float64}, s::Float64)
    value = P[:, end]
    @inbounds for k in (size(P, 2) - 1):-1:1, j in eachindex(value)
        value[j] = value[j] * s + P[j, k]
    end
    return value
end
