# A periodic orbit for every value of the parameters in a box.
#
# The parameters are the field's last components, and do not move. So one set carries them all.

"""
A float solution for the parameters at the middle of their box. `slope` is the derivative by them of
the states in `point`, and `influence` says how far each moves the solution, in units of the scale.
"""
struct Member
    point::Vector{Float64}
    duration::Float64
    slope::Matrix{Float64}
    influence::Vector{Float64}
end

const NOT_FOUND = ProofFailure(
    "The orbit could not be followed there from nearby parameters.",
)
const RANGE_TOO_WIDE = ProofFailure(
    "The enclosures stayed too wide there. The orbit may be near a bifurcation, or very unstable.",
)

"""One lap with its derivative, how far each parameter moves it, and how far it moves itself."""
function float_lap(integrator::Integrator, x::Vector{Float64}, duration::Float64, d::Int)
    stepper = TaylorStepper(integrator.field, x, 0.0, duration; variational = true)
    scale, influence, extent = integrator.scale[1:d], zeros(length(x) - d), 0.0
    while !is_finished(stepper)
        check_time(integrator)
        try
            take_step!(stepper)
        catch failure
            failure isa Union{Divergence, NumericalFailure} ? throw(NOT_FOUND) : rethrow()
        end
        for k in eachindex(influence)
            influence[k] = max(
                influence[k],
                scaled_norm(stepper.derivative[1:d, d + k], scale),
            )
        end
        extent = max(extent, scaled_norm(stepper.x[1:d] - x[1:d], scale))
    end
    return stepper.x::Vector{Float64},
        stepper.derivative::Matrix{Float64},
        influence,
        extent
end

"""The cycle near `x`, by Newton's method on its first `d` components. `period` is as for `prove_cycle`."""
function cycle_member(integrator::Integrator, x::Vector{Float64}, period, d::Int)
    duration, k = mid(Interval(period)), length(x) - d
    for _ in 1:NEWTON_STEPS
        map = return_map_at(integrator, x, period)
        own = 1:(length(map.kept) - k)
        finish, M, influence, extent = float_lap(integrator, x, duration, d)
        slope, units = (M * map.basis - map.basis)[1:d, :], integrator.scale[map.kept[own]]
        unknown = slope[:, own]
        if map isa Section
            extent > 1.0e-6 || break
            velocity = field_value(integrator.floats, 0.0, finish)::Vector{Float64}
            unknown, units = hcat(unknown, velocity[1:d]), [units; duration]
        end
        R = approximate_inverse(unknown)
        move = -(R * (finish - x)[1:d])
        scaled_norm(move, units) < 0.5 || break
        x += map.basis[:, own] * move[own]
        map isa Section && (duration += move[end])
        if scaled_norm(move, units) < 1.0e-8
            drift = -(R * slope[:, (end - k + 1):end])[own, :]
            return Member(x, duration, map.basis[1:d, own] * drift, influence)
        end
    end
    return throw(NOT_FOUND)
end

"""
    prove_cycles(integrator, member, period, offsets) -> (cycle, spectrum)

For each r in `offsets` the field with the member's parameters plus r has a periodic orbit that the
`cycle` encloses, with multipliers in `spectrum`, unless that is `nothing`.

A start has the coordinates z + S r, for the member's slope S, and the return map P leaves the gap
G(z, r) = P(z + S r, r) - z - S r. If K = -R G(0, offsets) + (I - R ∂G/∂z(U, offsets)) U lies
strictly inside U, then for each r Krawczyk's test gives a zero of G in K.
"""
function prove_cycles(integrator::Integrator, member::Member, period, offsets::Box)
    map = return_map_at(integrator, member.point, period)
    path, n = trace_path(integrator, member.point, member.duration), length(map.kept)
    own, free = 1:(n - length(offsets)), (n - length(offsets) + 1):n
    shear = identity_matrix(n)
    shear[own, free] = member.slope[map.kept[own], :]
    function lap(U::Box)
        set = start_set(
            path,
            map.basis ⋆ shear,
            [U; offsets],
            zeros(Interval, length(map.origin)),
        )
        sweep = carry(integrator, path, set)
        return sweep, land(integrator, map, sweep, 0.0)
    end

    identity, landing = identity_matrix(length(own)), lap(zeros(Interval, length(own)))[2]
    R = approximate_inverse(mids(landing.derivative[own, own]) - identity)
    drift = intervals(landing.C[own, free]) - shear[own, free]
    newton = -((R ⋆ drift) ⋆ offsets + R ⋆ landing.offset[own])
    radius = 1.5 ⊙ mags(newton)
    for _ in 1:3
        all(isfinite, radius) || break
        radius = 1.3 ⊙ radius
        sweep, landing = lap(balls(radius))
        A = landing.derivative[own, own]
        K = newton + (identity - R ⋆ (A - identity)) ⋆ balls(radius)
        if is_below(mags(K), radius)
            θ = landing_time(map, sweep, landing.slide)
            cycle = Cycle(map, shear ⋆ [K; offsets], θ, sweep, landing.slide)
            map isa Section && !has_least_period(cycle) && break
            return cycle, multipliers(cycle, A, integrator.scale[map.kept[own]])
        end
        radius = Base.map(max, radius, mags(K))
    end
    return throw(RANGE_TOO_WIDE)
end

"""Encloses the time from the path's end until a solution of the sweep lands."""
landing_time(map::Stroboscope, sweep::Sweep, ::Slide) = map.period - sweep.path.duration

function landing_time(map::Section, sweep::Sweep, slid::Slide)
    return -heights_above(map, sweep) / (map.normal ⋆ slid.velocity)[1]
end

function has_least_period(cycle::Cycle)
    return mag(cycle.overrun) < cycle.sweep.path.duration / 4 &&
        early_return(cycle) === nothing
end
