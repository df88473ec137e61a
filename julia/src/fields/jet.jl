"""
    Jet{T}(field, order)

Reusable storage for Taylor series in `s`, where time is `t + h s`. The last index of each array
is the power of `s`, plus one.

- `x[j, k+1]`: the curve
- `f[j, k+1]`: the field along it
- `J[j, m, k+1]`: the Jacobian ∂fⱼ/∂xₘ along it
- `V[j, m, k+1]`: the solution of the variational equation that starts at the identity
"""
struct Jet{T, F <: Field, W}
    field::F
    order::Int
    x::Matrix{T}
    f::Matrix{T}
    J::Array{T, 3}
    V::Array{T, 3}
    h::Base.RefValue{T}
    work::W
end

function Jet{T}(field::Field, order::Integer) where {T}
    d, terms = dimension(field), order + 1
    work = workspace(T, field, terms)
    return Jet{T, typeof(field), typeof(work)}(
        field,
        order,
        zeros(T, d, terms),
        zeros(T, d, terms),
        zeros(T, d, d, terms),
        zeros(T, d, d, terms),
        Ref(one(T)),
        work,
    )
end

function set_clock!(jet::Jet{T}, t, h) where {T}
    jet.h[] = convert(T, h)
    set_clock!(jet.work, jet.field, convert(T, t), jet.h[])
    return jet
end

"""
    expand!(jet, t, x, h = 1)

Fill `jet.x` so that the solution through `x` at time `t` is Σₖ `jet.x[:, k+1]` sᵏ at `t + h s`.
An `h` near the step size keeps the coefficients in range whatever the unit of time.
"""
function expand!(jet::Jet, t, x::AbstractVector, h = 1)
    set_clock!(jet, t, h)
    jet.x[:, 1] .= x
    for k in 0:(jet.order - 1)
        field_term!(jet, k)
        for j in axes(jet.x, 1)
            jet.x[j, k + 2] = jet.h[] * jet.f[j, k + 1] / (k + 1)
        end
    end
    return jet
end

"""
    expand_variational!(jet)

After `expand!`, fill `jet.V` with the series of ∂x(t + h s)/∂x(t), and `jet.J` below the top order.
"""
function expand_variational!(jet::Jet{T}) where {T}
    J, V, d = jet.J, jet.V, dimension(jet.field)
    for m in 1:d, j in 1:d
        V[j, m, 1] = j == m ? one(T) : zero(T)
    end
    for k in 0:(jet.order - 1)
        jacobian_term!(jet, k)
        @inbounds for m in 1:d, j in 1:d
            total = zero(T)
            for i in 0:k, n in 1:d
                total += J[j, n, i + 1] * V[n, m, k - i + 1]
            end
            V[j, m, k + 2] = jet.h[] * total / (k + 1)
        end
    end
    return jet
end

"""
    compose!(jet, t, h, order = jet.order)

Fill `jet.f` and `jet.J` up to `order` along the curve already in `jet.x`, which need not be a
solution.
"""
function compose!(jet::Jet, t, h, order::Integer = jet.order)
    0 <= order <= jet.order ||
        throw(ArgumentError("the jet holds no terms of order $order"))
    set_clock!(jet, t, h)
    for k in 0:order
        field_term!(jet, k)
        jacobian_term!(jet, k)
    end
    return jet
end

"""f(t, x) as a new vector. Overwrites the jet's series."""
function field_value(jet::Jet, t, x::AbstractVector)
    set_clock!(jet, t, 1)
    jet.x[:, 1] .= x
    field_term!(jet, 0)
    return jet.f[:, 1]
end

"""∂f/∂x at (t, x) as a new matrix. Overwrites the jet's series."""
function field_jacobian(jet::Jet, t, x::AbstractVector)
    jet.x[:, 1] .= x
    return compose!(jet, t, 1, 0).J[:, :, 1]
end

field_value(field::Field, t, x::AbstractVector{T}) where {T} = field_value(
    Jet{T}(field, 0),
    t,
    x,
)
field_jacobian(field::Field, t, x::AbstractVector{T}) where {T} = field_jacobian(
    Jet{T}(field, 0),
    t,
    x,
)
