"""The offsets y with |G y| ≤ `size`, for one matrix G in `inverse`."""
struct Ellipsoid
    inverse::IntervalMatrix
    size::Float64
end

encloses(shape::Ellipsoid, offsets::Box) = mag(euclidean(shape.inverse ⋆ offsets)) <=
    shape.size

"""The radius of a ball inside it."""
inner_radius(shape::Ellipsoid) = (shape.size / Interval(norm_bound(shape.inverse))).lo

"""A float L with Lᵀ P L ≈ I, or NaNs if P is not positive definite."""
function form_axes(P::Matrix{Float64})
    factors = cholesky((P + transposed(P)) / 2; check = false)
    return issuccess(factors) ? approximate_inverse(Matrix(factors.U)) : fill(NaN, size(P))
end

"""
Whether wᵀ A w < 0 for every matrix in `A` and every w ≠ 0.

That follows from ‖I + Tᵀ S T‖ < 1, for the symmetric part S and any T.
"""
function is_negative_definite(A::IntervalMatrix)
    S = A + transposed(A)
    T = form_axes(-mids(S))
    return norm_bound(identity_matrix(size(A, 1)) + transposed(T) ⋆ (S ⋆ T)) < 1
end

"""
The result of `attempt(2ᵏ)` for about the largest k between `proved` and `refused` at which it is
not `nothing`, by bisection.
"""
function largest_power(attempt, proved::Float64, refused::Float64, precision::Float64)
    best = nothing
    while refused - proved > precision
        exponent = (proved + refused) / 2
        result = attempt(2.0^exponent)
        result === nothing ? (refused = exponent) : ((best, proved) = (result, exponent))
    end
    return best
end
