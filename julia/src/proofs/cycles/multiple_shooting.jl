# Existence of an orbit along which errors grow too much for one shot.
#
# The lap is cut at fixed times. The unknowns u are those of `gap_derivative`, and then the offset
# of each later segment's start from its path. F(u) lists the gap at the end of each segment.

"""Paths that follow one another in time. The first starts at the map's origin."""
struct Relay
    map::ReturnMap
    paths::Vector{Path}
end

start(path::Path) = path.steps[1].tube.curve[:, 1]
block(k::Int, d::Int) = ((k - 1) * d + 1):(k * d)

"""Segment k's offset from the start of its path, for the unknowns `U`."""
function start_offset(relay::Relay, U::Box, k::Int)
    map = relay.map
    return k == 1 ? map.basis ⋆ U[1:length(map.kept)] : U[block(k, length(map.origin))]
end

overrun(relay::Relay, U::Box) = overrun(
    relay.map,
    relay.paths[end],
    U[1:length(relay.map.origin)],
)

"""Encloses F′ on the box `U`, and F(0) if `U` is zero."""
function gaps_and_derivative(integrator::Integrator, relay::Relay, U::Box)
    map, count, d = relay.map, length(relay.paths), length(relay.map.origin)
    gaps, slope = zeros(Interval, length(U)), zeros(Interval, length(U), length(U))
    columns(k) = k == 1 ? (1:length(map.kept)) : block(k, d)
    basis(k) = k == 1 ? map.basis : identity_matrix(d)
    for (k, path) in enumerate(relay.paths)
        rows, next = block(k, d), k % count + 1
        sweep = carry_box(integrator, path, start_offset(relay, U, k))
        gaps[rows] = (intervals(finish(path)) - start(relay.paths[next])) + deviation(sweep)
        across = derivative(sweep)
        if k == count
            θ = overrun(relay, U)
            slid = slide(integrator, sweep, mag(θ))
            gaps[rows] += θ * slid.velocity
            across = derivative(sweep, slid)
            map isa Section && (slope[rows, d] = slid.velocity)
        end
        slope[rows, columns(k)] += across ⋆ basis(k)
        slope[rows, columns(next)] -= basis(next)
    end
    return gaps, slope
end

"""
The cycle through the proved unknowns `K`, on one path. Its solution is in K at every cut, so there
the set starts afresh, and only the derivative is carried on.
"""
function joined_cycle(integrator::Integrator, relay::Relay, K::Box)
    map, scale, d = relay.map, integrator.scale, length(relay.map.origin)
    whole = Path(Step[], [first_frame(scale)], relay.paths[end].duration)
    none, passages = zeros(Interval, d), Passage[]
    set = start_set(whole, intervals(identity_matrix(d)), none, none)
    for (k, path) in enumerate(relay.paths)
        offset = whole.frames[end].inverse ⋆ start_offset(relay, K, k)
        set = AffineSet(set.C, none, offset, set.derivative_rest)
        for step in path.steps
            check_time(integrator)
            if k < length(relay.paths) && step === path.steps[end]
                step = ending_at(step, start(relay.paths[k + 1]))
            end
            from = whole.frames[end]
            push!(whole.steps, step)
            push!(whole.frames, next_frame(from, step, scale))
            set, passage = carry_step(integrator, set, step, from, whole.frames[end])
            push!(passages, passage)
        end
    end
    sweep, θ = Sweep(whole, set, passages), overrun(relay, K)
    return Cycle(map, K[1:length(map.kept)], θ, sweep, slide(integrator, sweep, mag(θ)))
end

"""States of a path at `count` equal times, from 0 until before `period`."""
function nodes_of(path::Path, period::Float64, count::Int)
    return mapreduce(hcat, period * (0:(count - 1)) / count) do t
        tube = path.steps[findlast(step -> step.tube.t.lo <= t, path.steps)].tube
        approximate_at(tube.curve, (t - tube.t.lo) / tube.h)
    end
end

"""Krawczyk's test, as in `krawczyk`."""
function krawczyk(integrator::Integrator, relay::Relay, R, newton::Box)
    radius = mags(newton)
    for _ in 1:8
        radius = 1.2 ⊙ radius
        U = balls(radius)
        slope = gaps_and_derivative(integrator, relay, U)[2]
        K = newton + (identity_matrix(length(U)) - R ⋆ slope) ⋆ U
        is_below(mags(K), radius) && return joined_cycle(integrator, relay, K)
        radius = map(max, radius, mags(K))
    end
    return throw(NOT_ISOLATED)
end

"""The periodic orbit near `nodes`, which are its states at equal times, one a column."""
function closed_orbit(
    integrator::Integrator,
    nodes::Matrix{Float64},
    period::Union{Float64, Interval},
)
    (d, count), duration, scale = size(nodes), mid(Interval(period)), integrator.scale
    # The cuts lie on the grid of every segment's steps, even if the period grows.
    tick = eps(4 * duration)
    cuts = [round(duration * k / count / tick) * tick for k in 0:(count - 1)]
    nodes = copy(nodes)
    for iteration in 1:NEWTON_STEPS
        cuts[end] < duration < 2 * mid(Interval(period)) || break
        map, ends = return_map_at(integrator, nodes[:, 1], period), [cuts[2:end]; duration]
        paths = Path[
            trace_path(integrator, nodes[:, k], ends[k]; from = cuts[k])
            for k in 1:count
        ]
        relay = Relay(map, paths)
        gaps, slope = gaps_and_derivative(integrator, relay, zeros(Interval, d * count))
        R = approximate_inverse(mids(slope))
        newton = -(R ⋆ gaps)

        units = repeat(scale, count)
        map isa Section && (units[1:d] = [scale[map.kept]; duration])
        is_polished(
            newton,
            units,
            scaled_norm(vec(nodes), repeat(scale, count)),
            iteration,
        ) &&
            return krawczyk(integrator, relay, R, newton)
        for k in 1:count
            nodes[:, k] += mids(start_offset(relay, newton, k))
        end
        map isa Section && (duration += mid(newton[d]))
    end
    return throw(NOT_ISOLATED)
end
