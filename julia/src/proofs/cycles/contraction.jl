"""
A start at distance δ ≤ `radius` from the cycle's point, among the states of its return map, is
within `constant` `rate`^(t/T) δ of the cycle at every time t ≥ 0. T is the period. A start
whose coordinates z have z - z* in the `ellipsoid` converges too.
"""
struct Basin
    radius::Float64
    rate::Float64
    constant::Float64
    ellipsoid::Ellipsoid
end

"""Encloses rate^(t/T) at the latest time t at which a lap along `path` can end."""
function lap_decay(cycle::Cycle, rate::Float64, path::Path, slid::Slide)
    return power(rate, (Interval(path.duration) + slid.reach) / period_of(cycle))
end

"""
A matrix L such that `A` shrinks the norm |L⁻¹z| by about `rate`, from Lyapunov's equation in the
given units. It is a float guess, checked by `try_ellipsoid`.
"""
function lyapunov_axes(A::Matrix{Float64}, units::Vector{Float64}, rate::Float64)
    B = Float64[A[i, j] * units[j] / units[i] / rate for i in axes(A, 1), j in axes(A, 2)]
    P = identity_matrix(length(units))
    for _ in 1:50
        P, B = P + transposed(B) * P * B, B * B
    end
    return form_axes(P) .* units
end

"""
Units as near to equal as the field's couplings allow. A round ellipsoid holds the largest ball,
but a component that drives another hard must be kept small.
"""
function rounded_units(path::Path, scale::Vector{Float64})
    coupling = sum(step -> step.slope, path.steps)
    limit = 2 * max(perron_estimate(coupling, scale), 2π)
    units = fill(maximum(scale), length(scale))
    for _ in eachindex(units), m in eachindex(units), j in eachindex(units)
        units[m] = min(units[m], limit * units[j] / coupling[j, m])
    end
    return units
end

"""
The sweep and landing of the ellipsoid z = z* + L w, |w| ≤ `size`, if the return map is proved to
contract it, and otherwise `nothing`. `G` encloses L⁻¹.

The cycle's own start lands on z*, as the slide covers its period. So by the mean value theorem a
lap multiplies |w| by at most ‖G ∂z/∂w‖, which must not exceed the decay allowed for that lap.
"""
function try_ellipsoid(
    integrator::Integrator,
    cycle::Cycle,
    rate::Float64,
    L,
    G,
    size::Float64,
)
    map, path = cycle.map, cycle.sweep.path
    box = fill(ball(size), length(map.kept))
    set = start_set(path, map.basis ⋆ L, box, map.basis ⋆ cycle.coordinates)
    return unless_failed() do
        sweep = carry(integrator, path, set)
        landing = land(integrator, map, sweep, mag(cycle.overrun))
        allowed = lap_decay(cycle, rate, path, landing.slide)
        is_positive(allowed - norm_bound(G ⋆ landing.derivative)) ?
            (sweep, landing) :
            nothing
    end
end

function unless_failed(attempt)
    try
        return attempt()
    catch failure
        failure isa ProofFailure || rethrow()
        return nothing
    end
end

"""A bound on |w|/δ. On a section, any multiple of the normal can be added to the rows of G."""
function stretch_bound(map::ReturnMap, G::IntervalMatrix)
    H = G ⋆ coordinates(map)
    map isa Section || return norm_bound(H)
    multiples = mids(H) * transposed(map.normal) / sum(abs2, map.normal)
    return norm_bound(H - multiples ⋆ map.normal)
end

"""
The basin from about the largest ellipsoid with axes `L` that contracts, or `nothing`.

Through a lap, a solution stays within max ‖∂x/∂w‖ |w| of the cycle's own at the same time. The
constant gives up one lap's decay, since |w| shrinks only at the lap's end.
"""
function ellipsoid_basin(
    integrator::Integrator,
    cycle::Cycle,
    rate::Float64,
    L::Matrix{Float64},
)
    G = enclose_inverse(L)
    best = largest_power(-48.0, 8.0, 0.25) do size
        attempt = try_ellipsoid(integrator, cycle, rate, L, G, size)
        attempt === nothing ? nothing : (size, attempt...)
    end
    best === nothing && return nothing
    size, sweep, landing = best::Tuple{Float64, Sweep, Landing}
    spread = norm_bound(derivative(sweep, landing.slide))
    for passage in sweep.passages
        spread = max(spread, norm_bound(passage.derivative))
    end
    stretch = Interval(stretch_bound(cycle.map, G))
    radius = size / stretch
    constant = spread * stretch / lap_decay(cycle, rate, sweep.path, landing.slide)
    is_positive(radius) && isfinite(constant) || return nothing
    return Basin(radius.lo, rate, max(constant.hi, 1.0), Ellipsoid(G, size))
end

"""The basin that contraction alone proves, at the rate (1 + ρ)/2, or `nothing`."""
function local_basin(integrator::Integrator, cycle::Cycle, spectral_radius::Float64)
    rate, scale = (1 + spectral_radius) / 2, integrator.scale
    0 < rate < 1 || return nothing
    A, best = mids(return_derivative(cycle)), nothing
    rounded = rounded_units(cycle.sweep.path, scale)
    ratios = (rounded ./ scale)[cycle.map.kept]
    for units in (maximum(ratios) > 4 * minimum(ratios) ? [rounded, scale] : [rounded])
        L = lyapunov_axes(A, units[cycle.map.kept], (spectral_radius + rate) / 2)
        basin = ellipsoid_basin(integrator, cycle, rate, L)
        basin === nothing && continue
        (best === nothing || basin.radius > best.radius) && (best = basin)
    end
    return best
end
