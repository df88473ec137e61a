# What a number type must provide beyond arithmetic. Intervals add methods that enclose.

"""The decimal number `text` in type `T`."""
literal(::Type{T}, text::AbstractString) where {T <: AbstractFloat} = T(parse(
    BigFloat,
    text,
))

"""π in type `T`."""
circle_constant(::Type{T}) where {T <: AbstractFloat} = T(π)

square(x) = x * x

# Outside its domain a field is NaN, which callers test for, where Base would throw.
quiet_log(x) = log(x)
quiet_log(x::AbstractFloat) = x < 0 ? oftype(x, NaN) : log(x)
quiet_sqrt(x) = sqrt(x)
quiet_sqrt(x::AbstractFloat) = x < 0 ? oftype(x, NaN) : sqrt(x)
quiet_sin(x) = isfinite(x) ? sin(x) : oftype(x, NaN)
quiet_cos(x) = isfinite(x) ? cos(x) : oftype(x, NaN)
quiet_tan(x) = isfinite(x) ? tan(x) : oftype(x, NaN)

"""The sign of a quantity that varies. Intervals add a method that is lost across the jump."""
smooth_sign(x) = sign(x)
