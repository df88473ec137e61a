"""
A map that takes a state to where it is one lap later. Its states are `origin + basis z`, and the
coordinates z are the components `kept` of `x - origin`.
"""
abstract type ReturnMap end

"""The flow from time 0 over a `period` of the field."""
struct Stroboscope <: ReturnMap
    origin::Vector{Float64}
    basis::Matrix{Float64}
    kept::Vector{Int}
    period::Interval
end

function Stroboscope(origin::Vector{Float64}, period::Interval)
    d = length(origin)
    return Stroboscope(origin, identity_matrix(d), collect(1:d), period)
end

"""
Poincaré's map on the plane `normal ⋅ (x - origin) = 0`. One entry of the normal, a row, is ±1,
which lets the float basis lie in the plane exactly.
"""
struct Section <: ReturnMap
    origin::Vector{Float64}
    basis::Matrix{Float64}
    kept::Vector{Int}
    normal::Matrix{Float64}
end

"""The plane across `velocity`: at a right angle, unless the components differ widely in scale."""
function Section(origin::Vector{Float64}, velocity::Vector{Float64}, scale::Vector{Float64})
    units = map(s -> 16 * s >= maximum(scale) ? maximum(scale) : s, scale)
    pivot = argmax(map(abs, velocity ./ units))
    normal = velocity ./ units ./ units
    normal /= abs(normal[pivot])
    all(isfinite, normal) || throw(AT_REST)
    kept = filter(!isequal(pivot), collect(eachindex(origin)))
    basis = identity_matrix(length(origin))[:, kept]
    basis[pivot, :] = -normal[pivot] * normal[kept]
    return Section(origin, basis, kept, reshape(normal, 1, :))
end

const AT_REST = ProofFailure(
    "The flow is not proved to cross a section here, so this may be an equilibrium, not a " *
        "cycle. $BETTER_GUESS",
)

"""
The image of a swept set under a return map: the start with parameter r lands on a z in
`C r + offset`, at a time within `slide.reach` of the path's end. `derivative` encloses ∂z/∂r.
"""
struct Landing
    C::Matrix{Float64}
    offset::Box
    derivative::IntervalMatrix
    slide::Slide
end

"""Encloses P (x - origin - C r) at the end of a sweep, applying P before errors are boxed."""
function end_offset(map::ReturnMap, sweep::Sweep, P::Matrix)
    shift = intervals(finish(sweep.path)) - map.origin
    return P ⋆ shift + (P ⋆ sweep.path.frames[end].Q) ⋆ sweep.set.rest
end

function land(integrator::Integrator, map::Stroboscope, sweep::Sweep, least_reach::Float64)
    θ = map.period - sweep.path.duration
    slid = slide(integrator, sweep, max(mag(θ), least_reach))
    offset = end_offset(map, sweep, map.basis) + θ * slid.velocity
    return Landing(sweep.set.C, offset, derivative(sweep, slid), slid)
end

"""Encloses normal ⋅ (x - origin) at the end of a sweep."""
function heights_above(map::Section, sweep::Sweep)
    return (
        end_offset(map, sweep, map.normal) + (map.normal ⋆ sweep.set.C) ⋆ sweep.set.box
    )[1]
end

"""
Within the slide, normal ⋅ x rises at a rate of at least `speed.lo` > 0. So if that rate covers
every height above or below the plane in the time `reach`, each solution crosses it exactly once.
It moves there along its mean velocity, which `projection` covers.
"""
function land(integrator::Integrator, map::Section, sweep::Sweep, least_reach::Float64)
    set, reach, heights = sweep.set, least_reach, heights_above(map, sweep)
    for _ in 1:6
        slid = slide(integrator, sweep, reach)
        speed = (map.normal ⋆ slid.velocity)[1]
        is_positive(speed) && reach < sweep.path.duration / 2 || break
        needed = mag(heights / speed)
        if needed < reach
            project, lean = projection(map, slid), slid.velocity[map.kept] ./ speed
            # Doubt about the direction acts only on the heights, however far the origin is.
            nominal = coordinates(map) - reshape(mids(lean), :, 1) ⋆ map.normal
            projected = nominal ⋆ set.C
            C = mids(projected)
            offset = (projected - C) ⋆ set.box +
                end_offset(map, sweep, nominal) -
                heights * (lean - mids(lean))
            return Landing(C, offset, derivative(sweep, slid, project), slid)
        end
        reach = 1.2 * needed
    end
    return throw(AT_REST)
end

"""Encloses I - f normalᵀ / (normal ⋅ f), the projection along the flow, into coordinates."""
function projection(map::Section, slid::Slide)
    speed = (map.normal ⋆ slid.velocity)[1]
    lean = reshape(Interval[v / speed for v in slid.velocity[map.kept]], :, 1)
    return coordinates(map) - lean ⋆ map.normal
end

projection(map::Stroboscope, ::Slide) = intervals(coordinates(map))

"""The matrix that picks z out of `x - origin`."""
coordinates(map::ReturnMap) = identity_matrix(length(map.origin))[map.kept, :]
