# Elementary functions, by a series with its remainder or by MPFR. The system's libm is not used.

const MPFR_BITS = 128

"""The tightest interval around a decimal string, a big rational or an irrational constant."""
function enclose(x)
    lo = Float64(BigFloat(x, RoundDown; precision = MPFR_BITS), RoundDown)
    hi = Float64(BigFloat(x, RoundUp; precision = MPFR_BITS), RoundUp)
    return Interval(lo, hi)
end

const PI = enclose(π)

literal(::Type{Interval}, text::AbstractString) = enclose(String(text))
circle_constant(::Type{Interval}) = PI

"""Encloses f(x): MPFR rounds it correctly, far closer than the next Float64."""
function by_mpfr(f, x::Float64)
    y = setprecision(
        () -> Float64(f(BigFloat(x)), RoundNearest),
        BigFloat,
        MPFR_BITS,
    )::Float64
    return outward(y, y)
end

"""Encloses an increasing function over `a`, given `at`, which encloses it at a point."""
@inline function increasing(at, a::Interval)
    isfinite(a) || return LOST
    return hull(at(a.lo), at(a.hi))
end

# ln 2 = LN2_HEAD + LN2_TAIL. The head has 32 bits, so its product with an exponent is exact.
const LN2_HEAD = 2977044471 / 2^32
const LN2_TAIL = setprecision(BigFloat, MPFR_BITS) do
    tail = Float64(log(BigFloat(2)) - LN2_HEAD, RoundNearest)
    outward(tail, tail)
end
const EXP_TERMS = 14
const INVERSE_FACTORIALS = [1 / Interval(factorial(k)) for k in 0:EXP_TERMS]

"""eˣ = 2ᵏ eʳ, and eʳ = Σ rʲ/j! over j < n, plus eᶿ rⁿ/n! with eᶿ in [1/2, 2] as |r| < ln 2."""
function exp_at(x::Float64)
    x < -700 && return Interval(0.0, TINY)
    x > 709 && return LOST
    k = round(x / LN2_HEAD)
    r = (Interval(x) - k * LN2_HEAD) - k * LN2_TAIL
    total = Interval(0.5, 2.0) * INVERSE_FACTORIALS[EXP_TERMS + 1]
    for j in EXP_TERMS:-1:1
        total = total * r + INVERSE_FACTORIALS[j]
    end
    value = ldexp(1.0, Int(k)) * total
    return Interval(max(value.lo, 0.0), value.hi)
end

function tanh_at(x::Float64)
    # 1 - tanh 20 is below the gap between 1 and the float before it.
    value = abs(x) > 20 ? Interval(prevfloat(1.0), 1.0) : 1 - 2 / (exp_at(2 * abs(x)) + 1)
    value = meet(value, UNIT)
    return x < 0 ? -value : value
end

"""Encloses sin or cos: as |f″| ≤ 1, f is within (hi - lo)²/8 of its chord."""
function wave(f, a::Interval)
    isfinite(a) || return LOST
    a.hi - a.lo > 4 && return ball(1.0)
    sag = square(Interval(a.hi) - a.lo) / 8
    return meet(hull(by_mpfr(f, a.lo), by_mpfr(f, a.hi)) + ball(sag.hi), ball(1.0))
end

Base.exp(a::Interval) = increasing(exp_at, a)
Base.tanh(a::Interval) = increasing(tanh_at, a)
Base.log(a::Interval) = a.lo > 0 ? increasing(x -> by_mpfr(log, x), a) : LOST
exprel(m::Int, a::Interval) = increasing(x -> exprel_at(Interval, m, x), a)
up_to(a::Interval) = UNIT * a
Base.sin(a::Interval) = wave(sin, a)
Base.cos(a::Interval) = wave(cos, a)
quiet_sin(a::Interval) = sin(a)
quiet_cos(a::Interval) = cos(a)
quiet_tan(a::Interval) = mig(cos(a)) > 0 ? increasing(x -> by_mpfr(tan, x), a) : LOST
Base.atan(a::Interval) = increasing(x -> by_mpfr(atan, x), a)
Base.sinh(a::Interval) = increasing(x -> by_mpfr(sinh, x), a)
Base.cosh(a::Interval) = increasing(x -> by_mpfr(cosh, x), Interval(mig(a), mag(a)))
Base.sign(a::Interval) = increasing(x -> Interval(sign(x)), a)
smooth_sign(a::Interval) = mig(a) > 0 ? sign(a) : LOST

# IEEE 754 rounds a square root correctly, like the four operations.
function Base.sqrt(a::Interval)
    isfinite(a) && a.lo >= 0 || return LOST
    return Interval(max(down(sqrt(a.lo)), 0.0), up(sqrt(a.hi)))
end

"""Encloses baseᵉˣᵖᵒⁿᵉⁿᵗ for a positive base."""
power(base, exponent) = exp(exponent * log(Interval(base)))
