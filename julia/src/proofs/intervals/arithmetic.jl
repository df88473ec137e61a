"""
    Interval(lo, hi)

The real numbers from `lo` to `hi`. Every operation returns an interval that holds all of its exact
results.

An interval with an infinite or NaN endpoint is *lost*: it comes from an overflow or from leaving
a function's domain, and says nothing. Any operation on a lost interval gives a lost interval, and
every test that a proof relies on fails for one. There is no `<`: compare endpoints.
"""
struct Interval <: Real
    lo::Float64
    hi::Float64
end

const LOST = Interval(NaN, NaN)
const UNIT = Interval(0.0, 1.0)

# Just over 2⁻⁵³, so that |x| ULP is more than half the gap from x to either neighbour.
# It has no margin, so it must not come from libm's pow.
const ULP = nextfloat(eps() / 2)
# Covers underflow. It is far above the subnormals, which are slow, and so is its square.
const TINY = 2.0^-500

"""A float above every real number that rounds to `x`."""
@inline up(x::Float64) = x + (abs(x) * ULP + TINY)

"""A float below every real number that rounds to `x`."""
@inline down(x::Float64) = x - (abs(x) * ULP + TINY)

@inline outward(lo::Float64, hi::Float64) = Interval(down(lo), up(hi))

Interval(x::Float64) = Interval(x, x)
Interval(x::Interval) = x
Interval(n::Int) = -2^53 <= n <= 2^53 ?
    Interval(Float64(n)) :
    outward(Float64(n), Float64(n))
Base.promote_rule(::Type{Interval}, ::Type{<:Union{Float64, Int}}) = Interval
Base.zero(::Type{Interval}) = Interval(0.0)
Base.one(::Type{Interval}) = Interval(1.0)
Base.isfinite(a::Interval) = isfinite(a.lo) & isfinite(a.hi)

# Base's min and max are slow. These drop a NaN, so their callers put it back by `poison`.
@inline lesser(x, y) = ifelse(x < y, x, y)
@inline greater(x, y) = ifelse(x < y, y, x)

"""Zero for a finite `x`, and NaN otherwise."""
@inline poison(x::Float64) = x - x

@inline function span(p::Float64, q::Float64)
    lost = poison(p + q)
    return outward(lesser(p, q) + lost, greater(p, q) + lost)
end

@inline function span(p::Float64, q::Float64, r::Float64, s::Float64)
    lost = poison((p + q) + (r + s))
    lo, hi = lesser(lesser(p, q), lesser(r, s)), greater(greater(p, q), greater(r, s))
    return outward(lo + lost, hi + lost)
end

@inline Base.:-(a::Interval) = Interval(-a.hi, -a.lo)
@inline Base.:+(a::Interval, b::Interval) = outward(a.lo + b.lo, a.hi + b.hi)
@inline Base.:-(a::Interval, b::Interval) = outward(a.lo - b.hi, a.hi - b.lo)
@inline Base.:*(a::Interval, b::Interval) = span(
    a.lo * b.lo,
    a.lo * b.hi,
    a.hi * b.lo,
    a.hi * b.hi,
)
@inline Base.:*(x::Float64, a::Interval) = span(x * a.lo, x * a.hi)
@inline Base.:*(a::Interval, x::Float64) = x * a

@inline function Base.:/(a::Interval, b::Interval)
    quotient = span(a.lo / b.lo, a.lo / b.hi, a.hi / b.lo, a.hi / b.hi)
    return ifelse(isfinite(b) & ((b.lo > 0) | (b.hi < 0)), quotient, LOST)
end

# Series divide by counts all the time, and two quotients then do for four.
@inline Base.:/(a::Interval, n::Int) = 0 < n <= 2^53 ?
    span(a.lo / n, a.hi / n) :
    a / Interval(n)

@inline function square(a::Interval)
    least, most = mig(a), mag(a)
    return Interval(greater(down(least * least), 0.0), up(most * most))
end

"""The largest |x| in `a`, and NaN if it is lost."""
@inline mag(a::Interval) = greater(abs(a.lo), abs(a.hi)) + (poison(a.lo) + poison(a.hi))

"""The smallest |x| in `a`, and NaN if it is lost."""
@inline mig(a::Interval) = greater(greater(a.lo, -a.hi), 0.0) +
    (poison(a.lo) + poison(a.hi))

"""A float near the middle of `a`. Proofs use it only as a free choice."""
mid(a::Interval) = a.lo / 2 + a.hi / 2

"""The interval from `-radius` to `radius`."""
ball(radius::Float64) = Interval(-radius, radius)

hull(a::Interval, b::Interval) = Interval(min(a.lo, b.lo), max(a.hi, b.hi))

"""The common part of two enclosures of one quantity. If they have none, one of them is false."""
function meet(a::Interval, b::Interval)
    isfinite(a) && isfinite(b) || return LOST
    are_disjoint(a, b) &&
        error("two enclosures of one quantity disagree, which is a bug in sanode")
    return Interval(max(a.lo, b.lo), min(a.hi, b.hi))
end

is_positive(a::Interval) = isfinite(a) && a.lo > 0
is_inside(a::Interval, b::Interval) = isfinite(b) && b.lo < a.lo && a.hi < b.hi
are_disjoint(a::Interval, b::Interval) = isfinite(a) &&
    isfinite(b) &&
    (a.hi < b.lo || b.hi < a.lo)
