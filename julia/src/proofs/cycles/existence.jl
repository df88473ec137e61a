"""
A proved periodic orbit. It starts at `map.origin + map.basis z` for a z in `coordinates`, and
closes at `path.duration + θ` for a θ in `overrun`. `sweep` and `slide` enclose it all the way.
"""
struct Cycle
    map::ReturnMap
    coordinates::Box
    overrun::Interval
    sweep::Sweep
    slide::Slide
end

start_point(cycle::Cycle) = cycle.map.origin + cycle.map.basis ⋆ cycle.coordinates
monodromy(cycle::Cycle) = derivative(cycle.sweep, cycle.slide)

function period_of(cycle::Cycle)
    map = cycle.map
    return map isa Stroboscope ? map.period : cycle.sweep.path.duration + cycle.overrun
end

"""
Encloses F′(u) for all unknowns u in the box `U`, where F(u) = φ(x) - x is the gap in the orbit.

The start is x = origin + basis z. For a stroboscope u is z, and φ lasts the field's period. For a
section u is (z, θ), and φ lasts `path.duration + θ`.
"""
function gap_derivative(integrator::Integrator, map::ReturnMap, path::Path, U::Box)
    sweep = carry_box(integrator, path, map.basis ⋆ U[1:length(map.kept)])
    slid = slide(integrator, sweep, mag(overrun(map, path, U)))
    slope = derivative(sweep, slid) ⋆ map.basis - map.basis
    return map isa Stroboscope ? slope : hcat(slope, slid.velocity), sweep, slid
end

overrun(map::Stroboscope, path::Path, ::Box) = map.period - path.duration
overrun(::Section, ::Path, U::Box) = U[end]

"""A float R near F′(0)⁻¹, and an enclosure of Newton's step -R F(0)."""
function newton_step(integrator::Integrator, map::ReturnMap, path::Path)
    U = zeros(Interval, length(map.origin))
    slope, sweep, slid = gap_derivative(integrator, map, path, U)
    R = approximate_inverse(mids(slope))
    step = -(end_offset(map, sweep, R) + R ⋆ (overrun(map, path, U) * slid.velocity))
    return R, step
end

const NOT_ISOLATED = ProofFailure(
    "No isolated periodic orbit could be proved here. A multiplier is 1, or too near to 1: this " *
        "happens in a family of orbits (a centre), on a slow spiral and at a bifurcation. If an " *
        "isolated orbit lies elsewhere, give x0 nearer to it.",
)

"""
Krawczyk's test. If K = -R F(0) + (I - R F′(U)) U lies strictly inside U, which holds 0, then F has
exactly one zero in U, and it lies in K. `newton` encloses -R F(0).

Returns the `Cycle`, or `nothing` if the test fails.
"""
function krawczyk(integrator::Integrator, map::ReturnMap, path::Path, R, newton::Box)
    radius = mags(newton)
    for _ in 1:8
        radius = 1.2 ⊙ radius
        U = balls(radius)
        slope, sweep, slid = gap_derivative(integrator, map, path, U)
        K = newton + (identity_matrix(length(U)) - R ⋆ slope) ⋆ U
        if is_below(mags(K), radius)
            return Cycle(map, K[1:length(map.kept)], overrun(map, path, K), sweep, slid)
        end
        radius = Base.map(max, radius, mags(K))
    end
    return nothing
end

const NEWTON_STEPS = 12

function return_map_at(integrator::Integrator, x::Vector{Float64}, period)
    period isa Interval && return Stroboscope(x, period)
    return Section(
        x,
        field_value(integrator.floats, 0.0, x)::Vector{Float64},
        integrator.scale,
    )
end

"""Whether Newton's step is lost in the width of its enclosure, or in rounding at this `size`."""
function is_polished(newton::Box, units::Vector{Float64}, size::Float64, iteration::Int)
    move, doubt = scaled_norm(mids(newton), units),
        scaled_norm(mags(newton - newton), units)
    move + doubt < 1 || throw(NOT_ISOLATED)
    return move <= iteration * doubt / 8 + 4 * eps() * max(1, size) ||
        iteration == NEWTON_STEPS
end

"""The periodic orbit near `x`, as for `prove_cycle`, though perhaps several laps of it."""
function closed_orbit(
    integrator::Integrator,
    x::Vector{Float64},
    period::Union{Float64, Interval},
)
    scale, duration = integrator.scale, mid(Interval(period))
    for iteration in 1:NEWTON_STEPS
        map, path = return_map_at(integrator, x, period),
            trace_path(integrator, x, duration)
        R, newton = newton_step(integrator, map, path)
        units = period isa Interval ? scale : [scale[map.kept]; duration]
        if is_polished(newton, units, scaled_norm(x, scale), iteration)
            cycle = krawczyk(integrator, map, path, R, newton)
            return cycle === nothing ? throw(NOT_ISOLATED) : cycle
        end
        x += map.basis * mids(newton[1:length(map.kept)])
        period isa Interval || (duration += mid(newton[end]))
    end
    return throw(NOT_ISOLATED)
end

"""
    prove_cycle(integrator, x, period)

The periodic orbit near `x`. For a periodic field, `period` is an interval around an exact period
of the field. For an autonomous one it is a float guess, and the cycle is proved to cross its
section and to have no shorter period. A matrix `x` has states at equal times, for multiple shooting.
"""
function prove_cycle(integrator::Integrator, x::VecOrMat{Float64}, period::Interval)
    return closed_orbit(integrator, x, period)
end

function prove_cycle(integrator::Integrator, x::VecOrMat{Float64}, period::Float64)
    for _ in 1:4
        cycle = closed_orbit(integrator, x, period)
        duration = cycle.sweep.path.duration
        is_positive((cycle.map.normal ⋆ cycle.slide.velocity)[1]) || break
        mag(cycle.overrun) < duration / 4 || break
        early = early_return(cycle)
        early === nothing && return cycle
        early > duration / 1000 || break
        period = duration / max(round(duration / early), 2)
        x = x isa Vector ? cycle.map.origin : nodes_of(cycle.sweep.path, period, size(x, 2))
    end
    return throw(AT_REST)
end

"""
A time at which the cycle may be back at its start too soon, or `nothing` if its period is least.

A shorter period would divide this one, so only the first half needs a look. There the orbit first
rises from the section, and then keeps away from its start.
"""
function early_return(cycle::Cycle)
    point, normal, rising = start_point(cycle), cycle.map.normal::Matrix{Float64}, true
    half = (period_of(cycle) / 2).hi
    for (step, passage) in zip(cycle.sweep.path.steps, cycle.sweep.passages)
        tube, pending = step.tube, [UNIT]
        tube.t.lo > half && break
        while !isempty(pending)
            s = pop!(pending)
            tangent = tangent_at(tube.curve, s) + balls(passage.speed_error)
            rising && is_positive((normal ⋆ tangent)[1]) && continue
            position = curve_at(tube.curve, s) + balls(passage.radius)
            if any(j -> are_disjoint(position[j], point[j]), eachindex(point))
                rising = false
            elseif s.hi - s.lo < 2.0^-30
                return tube.t.lo + tube.h * s.lo
            else
                push!(pending, Interval(mid(s), s.hi), Interval(s.lo, mid(s)))
            end
        end
    end
    return nothing
end

"""Whether the orbit is proved to leave its start, so that it is no equilibrium."""
function moves(cycle::Cycle)
    cycle.map isa Section && return true
    point = start_point(cycle)
    for (step, passage) in zip(cycle.sweep.path.steps, cycle.sweep.passages)
        position = curve_at(step.tube.curve, 0.0) + balls(passage.radius)
        any(j -> are_disjoint(position[j], point[j]), eachindex(point)) && return true
    end
    return false
end
