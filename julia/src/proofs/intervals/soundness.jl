# Checks on the floating-point arithmetic that every enclosure trusts.

# Read at run time, so that the compiler cannot work the answers out by itself.
const PROBES = [1.0, 2.0^-53, 1 + 2.0^-30, 49.0, floatmin(), Inf]

"""The ways in which Float64 arithmetic differs from IEEE 754 here. It should be empty."""
function arithmetic_faults()
    unit, half_gap, near_one, odd, least, infinite = PROBES
    faults = String[]
    Base.JLOptions().fast_math == 1 && push!(faults, "fast math is switched on")
    unit + half_gap === 1.0 &&
        unit + 1.5 * half_gap === nextfloat(1.0) &&
        -unit - 1.5 * half_gap === prevfloat(-1.0) &&
        sqrt(unit + unit) === 1.4142135623730951 ||
        push!(faults, "results are not rounded to nearest")
    (unit + half_gap) - unit === 0.0 || push!(faults, "sums are reordered")
    near_one * near_one - (unit + 2.0^-29) === 0.0 ||
        push!(faults, "products and sums are fused")
    odd / 49 === 1.0 || push!(faults, "quotients are approximated")
    reinterpret(UInt64, least / 4) == 1 << 50 && (least / 4) / least === 0.25 ||
        push!(faults, "subnormal numbers are taken for zero")
    isnan(infinite - infinite) && isnan(0 * infinite) && !isfinite(infinite) ||
        push!(faults, "overflows go unnoticed")
    return faults
end

"""Throws unless the arithmetic is fit for proofs. Measuring needs its overflows noticed too."""
function check_arithmetic()
    faults = arithmetic_faults()
    isempty(faults) ||
        error(
            "This Julia's arithmetic is not IEEE 754, so nothing can be proved with it: " *
                "$(join(faults, ", ")).\nStart it without --math-mode=fast, and without a " *
                "system image or library that changes rounding.",
        )
    return nothing
end
