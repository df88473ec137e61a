# Linear algebra that encloses. Inequalities and |·| between arrays are meant entry by entry.

const Box = Vector{Interval}
const IntervalMatrix = Matrix{Interval}

as_enclosure(x::Real) = Interval(x)
as_enclosure(z::Complex) = Complex(Interval(real(z)), Interval(imag(z)))

"""Encloses the matrix product A B, even when both factors are floats."""
function ⋆(A::Matrix{S}, B::Array{T, N}) where {S, T, N}
    size(A, 2) == size(B, 1) || throw(DimensionMismatch("the factors do not fit"))
    E = S <: Complex || T <: Complex ? Complex{Interval} : Interval
    product = zeros(E, Base.setindex(size(B), size(A, 1), 1))
    @inbounds for j in axes(B, 2), k in axes(A, 2)
        factor = as_enclosure(B[k, j])
        for i in axes(A, 1)
            product[i, j] += A[i, k] * factor
        end
    end
    return product
end

identity_matrix(d::Int) = Matrix{Float64}(I, d, d)
transposed(A::Matrix) = permutedims(A)

mags(A::Array{Interval}) = map(mag, A)
mids(A::Array{Interval}) = map(mid, A)
balls(A::Array{Float64}) = map(ball, A)
intervals(A::Array{Float64}) = map(Interval, A)

# Upper bounds, for arrays that are themselves upper bounds on magnitudes.
⊕(A::Array{Float64, N}, B::Array{Float64, N}) where {N} = map((a, b) -> up(a + b), A, B)
⊙(x::Float64, A::Array{Float64}) = map(a -> up(x * a), A)

function ⊙(A::Matrix{Float64}, B::Array{Float64})
    size(A, 2) == size(B, 1) || throw(DimensionMismatch("the factors do not fit"))
    product = zeros(Base.setindex(size(B), size(A, 1), 1))
    @inbounds for j in axes(B, 2), k in axes(A, 2), i in axes(A, 1)
        product[i, j] = up(product[i, j] + up(A[i, k] * B[k, j]))
    end
    return product
end

"""Whether a < b holds for every entry, with b finite."""
is_below(A::Array{Float64}, B::Array{Float64}) = all(
    i -> A[i] < B[i] < Inf,
    eachindex(A, B),
)

"""
    geometric_bound(K, b)

For K, b ≥ 0, an upper bound on b + K b + K² b + …, or NaNs if none is found.

It finds x > 0 with b + K x < x. Then K has spectral radius below 1, and x bounds every y ≥ 0 with
y ≤ b + K y.
"""
function geometric_bound(K::Matrix{Float64}, b::Array{Float64})
    x = b
    for _ in 1:60
        x = 1.02 ⊙ x
        image = b ⊕ K ⊙ x
        is_below(image, x) && return image
        x = image
    end
    return fill(NaN, size(b))
end

"""
    enclose_inverse(A, R)

Encloses A⁻¹ from an approximation R, or is lost. With E = I - R A, A⁻¹ - R = (E + E² + …) R.
"""
function enclose_inverse(A::Matrix{Float64}, R::Matrix{Float64} = approximate_inverse(A))
    E = mags(identity_matrix(size(A, 1)) - R ⋆ A)
    return R + balls(geometric_bound(E, E ⊙ map(abs, R)))
end

"""A float inverse, or NaNs for a singular matrix."""
function approximate_inverse(A::Matrix{T}) where {T}
    all(isfinite, A) || return fill(T(NaN), size(A))
    factors = lu(A; check = false)
    return issuccess(factors) ? inv(factors) : fill(T(NaN), size(A))
end

"""Encloses the Euclidean norm of all the entries."""
function euclidean(A::Array{Interval})
    total = zero(Interval)
    for a in A
        total += square(a)
    end
    return sqrt(Interval(max(total.lo, 0.0), total.hi))
end

euclidean(A::Array{Float64}) = euclidean(intervals(A))

"""
An upper bound on the spectral norm of every matrix in `A`.

‖A‖ ≤ ‖M‖ + ‖A - M‖ for the midpoint M, and the Frobenius norm bounds the second part. For any Q,
‖M‖² ≤ ‖(MQ)ᵀMQ‖ / (1 - ‖QᵀQ - I‖), and a symmetric matrix's largest row sum bounds its
norm. With the eigenvectors of MᵀM for Q, that loses only rounding.
"""
function norm_bound(A::IntervalMatrix)
    all(isfinite, A) || return NaN
    unit = max(maximum(mags(A)), TINY)
    scaled = map(a -> a / unit, A)
    M = mids(scaled)
    Q = eigen(Symmetric(transposed(M) * M)).vectors
    turned = M ⋆ Q
    largest_row(B) = maximum(mags(B) ⊙ ones(size(Q, 1)))
    skew = largest_row(transposed(Q) ⋆ Q - identity_matrix(size(Q, 1)))
    squared = largest_row(transposed(turned) ⋆ turned) / (1 - Interval(skew))
    skew < 1 || return NaN
    return mag(unit * (sqrt(Interval(mag(squared))) + euclidean(scaled - M)))
end

"""D⁻¹ A D for the diagonal matrix D of `units`. It has the eigenvalues of A."""
function in_units(A::IntervalMatrix, units::Vector{Float64})
    return Interval[A[i, j] * units[j] / units[i] for i in axes(A, 1), j in axes(A, 2)]
end
