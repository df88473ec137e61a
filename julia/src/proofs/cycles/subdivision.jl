# A larger basin, by induction on the distance δ from the cycle's point.
#
# Boxes of starts are taken nearest first, so when one is taken, all nearer starts are proved. It is
# followed until it lands among those. Its *cost* bounds distance(x(t), cycle) / rate^(t/T) over all
# t ≥ 0: on the way by the distance itself, and after landing by the cost of where it lands.

"""The starts z* + `box`. Those that lie beyond the local basin have δ ≥ `nearest`."""
struct Piece
    box::Box
    nearest::Float64
end

"""The pieces proved so far, nearest first: `costs[k]` bounds the costs of the first k."""
struct Ledger
    core::Basin
    nearest::Vector{Float64}
    costs::Vector{Float64}
end

"""Bounds the cost of every start with δ ≤ `radius`. All of them must be proved already."""
function cost_within(ledger::Ledger, radius::Float64)
    cost = up(ledger.core.constant * min(radius, ledger.core.radius))
    k = radius <= ledger.core.radius ? 0 : searchsortedlast(ledger.nearest, radius)
    return k == 0 ? cost : max(cost, ledger.costs[k])
end

height(map::Section, x::Vector{Float64}) = dot(vec(map.normal), x - map.origin)

"""About where in a step the reference curve rises through the section, or `nothing`."""
function crossing(map::Section, step::Step)
    P, below, above = step.tube.curve, 0.0, 1.0
    height(map, P[:, 1]) < 0 <= height(map, step.finish) || return nothing
    for _ in 1:40
        s = (below + above) / 2
        height(map, approximate_at(P, s)) < 0 ? (below = s) : (above = s)
    end
    return above
end

"""A function from a start to the path of its lap. Any path is sound, and `land` checks it."""
function lap_tracer(integrator::Integrator, cycle::Cycle)
    map, period, scale = cycle.map, cycle.sweep.path.duration, integrator.scale
    # A start far from the cycle may be far stiffer, and is then not worth following.
    most = min(40_000 + 8 * length(cycle.sweep.passages), affordable_steps(integrator))
    map isa Section || return x -> trace_path(integrator, x, period; most_steps = most)

    # The cycle may rise through the plane at other places too. A lap does not end near those.
    at(step, s) = approximate_at(step.tube.curve, s)
    others = Vector{Float64}[]
    for step in cycle.sweep.path.steps[2:(end - 1)]
        s = crossing(map, step)
        s === nothing || push!(others, at(step, s))
    end
    function stop(step::Step)
        s = step.tube.t.lo > period / 4 ? crossing(map, step) : nothing
        s === nothing && return nothing
        home = scaled_norm(at(step, s) - map.origin, scale)
        return all(other -> home < scaled_norm(at(step, s) - other, scale), others) ?
            s :
            nothing
    end
    return x -> trace_path(integrator, x, 8 * period, stop; most_steps = most)
end

"""The sweep and landing of the states z = centre + C r for r in `box`, or `nothing`."""
function try_lap(integrator::Integrator, tracer, map::ReturnMap, centre, C, box::Box)
    shift = map.basis ⋆ centre
    x = map.origin + mids(shift)
    return unless_failed() do
        path = tracer(x)::Path
        set = start_set(path, map.basis ⋆ C, box, (intervals(map.origin) - x) + shift)
        sweep = carry(integrator, path, set)
        sweep, land(integrator, map, sweep, 0.0)
    end
end

const MOST_LAPS = 40

"""The cost of a piece, or Inf if it is not proved to land among nearer starts."""
function piece_cost(
    integrator::Integrator,
    tracer,
    cycle::Cycle,
    orbit,
    ledger,
    piece::Piece,
)
    map, core, m = cycle.map, ledger.core, length(piece.box)
    C, box, offset = zeros(m, 0), Interval[], cycle.coordinates + piece.box
    # Far from the orbit the field may be stiff, so do not go there before it is needed.
    mag(euclidean(piece.box - mids(piece.box))) < piece.nearest + norm(integrator.scale) ||
        return Inf
    best, on_the_way, decay = Inf, 0.0, one(Interval)
    for _ in 1:MOST_LAPS
        # The offset's width joins the parameters r, so that it is not boxed again every lap.
        centre = mids(offset)
        C, box = hcat(C, identity_matrix(m)), vcat(box, offset - centre)
        result = try_lap(integrator, tracer, map, centre, C, box)
        result === nothing && break
        sweep, landing = result::Tuple{Sweep, Landing}
        C, offset = landing.C, landing.offset
        distance = Interval(farthest(arcs(sweep), orbit, piece.nearest / 4)) +
            travel(landing.slide)
        decay *= lap_decay(cycle, core.rate, sweep.path, landing.slide)
        on_the_way = max(on_the_way, mag(distance / decay))

        δ = mag(euclidean(map.basis ⋆ (C ⋆ box + offset - cycle.coordinates)))
        if δ <= core.radius || δ < piece.nearest
            cost = max(on_the_way, mag(cost_within(ledger, δ) / decay))
            cost < best && (best = cost)
            # A piece that gains less than the rate would multiply the constant: follow it further.
            (δ <= core.radius || δ <= decay.lo * piece.nearest) && break
        end
        mag(euclidean(offset - mids(offset))) < piece.nearest || break
    end
    return best
end

function halves(box::Box, units::Vector{Float64})
    j = argmax(mags(box - box) ./ units)
    lower, upper = copy(box), copy(box)
    lower[j], upper[j] = Interval(box[j].lo, mid(box[j])), Interval(mid(box[j]), box[j].hi)
    return lower, upper
end

"""
    widen_basin(integrator, cycle, core, wanted, progress) -> (basin, obstacle)

The local basin `core`, grown towards the radius `wanted`. `obstacle` is `nothing` if it gets there,
and otherwise `:time` or `:escape`, for starts that are not proved to come back.
"""
function widen_basin(
    integrator::Integrator,
    cycle::Cycle,
    core::Basin,
    wanted::Float64,
    progress,
)
    wanted <= core.radius && return core, nothing
    map, orbit, tracer = cycle.map, arcs(cycle.sweep), lap_tracer(integrator, cycle)
    ledger, constant = Ledger(core, Float64[], Float64[]), core.constant
    units = integrator.scale[map.kept]
    # The coordinates are components of x - x*, so this box holds every start with δ ≤ wanted.
    pending = [Piece(fill(ball(wanted), length(units)), core.radius)]
    while !isempty(pending)
        piece = pop!(pending)
        reached = Basin(
            max(core.radius, prevfloat(piece.nearest)),
            core.rate,
            constant,
            core.ellipsoid,
        )
        fraction = (reached.radius / wanted)^length(units)
        # The factor outweighs the rounding to four digits, which may be upward.
        progress("Widening the basin: proved to $(short(0.999 * reached.radius))", fraction)
        cost = try
            piece_cost(integrator, tracer, cycle, orbit, ledger, piece)
        catch failure
            failure isa OutOfTime || rethrow()
            return reached, :time
        end
        if isfinite(up(cost / piece.nearest))
            constant = max(constant, up(cost / piece.nearest))
            push!(ledger.costs, isempty(ledger.costs) ? cost : max(cost, ledger.costs[end]))
            push!(ledger.nearest, piece.nearest)
            continue
        end
        mag(euclidean(piece.box - piece.box)) > core.radius / 100 || return reached, :escape
        for half in halves(piece.box, units)
            δ = euclidean(map.basis ⋆ half)
            isfinite(δ) || return reached, :escape
            (δ.lo > wanted || δ.hi <= core.radius) && continue
            nearest = max(δ.lo, piece.nearest)
            place = findlast(other -> other.nearest >= nearest, pending)
            insert!(pending, something(place, 0) + 1, Piece(half, nearest))
        end
    end
    return Basin(wanted, core.rate, constant, core.ellipsoid), nothing
end
