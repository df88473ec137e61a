# Eₘ(x), the integral of sᵐ eˢˣ over [0, 1]. E₀ is (eˣ - 1)/x without its 0/0, and Eₘ′ = Eₘ₊₁.

# A series of E₀ of order n needs Eₘ up to m = n. This serves order 40 and two derivatives.
const LAST_EXPREL = 44

"""Stands for an unknown number from 0 to `x`. Intervals add a method that encloses it."""
up_to(x) = x / 2

"""
Eₘ at the float `x`, in type `T`.

Far from 0, integration by parts gives Eₘ = (eˣ - m Eₘ₋₁)/x, which damps errors. Near it, Eₘ is
Σ xʲ/(j! (m+j+1)), and also eˣ Σ (-x)ʲ m!/(m+j+1)!. One of the two has positive terms. From
j = 2|x| on, each is at most half the last, so the rest is at most the last one taken.
"""
function exprel_at(::Type{T}, m::Int, x::AbstractFloat) where {T}
    if !(abs(x) <= m + 1)
        growth = exp(T(x))
        value = (growth - 1) / x
        for k in 1:m
            value = (growth - k * value) / x
        end
        return value
    end
    total = term = one(T) / (m + 1)
    j, size = 0, one(x)
    while j < 2 * abs(x) || size > eps(one(x)) / 4
        j += 1
        term = abs(x) * term / (m + j + 1)
        x > 0 && (term = (m + j) * term / j)
        total += term
        size *= abs(x) / (x > 0 ? j : m + j + 1)
    end
    total += up_to(term)
    return x > 0 ? total : exp(T(x)) * total
end

exprel(m::Int, x::T) where {T <: AbstractFloat} = exprel_at(T, m, x)
