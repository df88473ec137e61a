# A tube around the whole cycle, all of whose states converge to it.
#
# A basin speaks only of the return map's states. A start elsewhere is followed until it lands there.

"""Whether the return map's states z = C r + offset, for r in `box`, all lie in the basin."""
function lands_in(basin::Basin, cycle::Cycle, C::Matrix{Float64}, box::Box, offset::Box)
    rest = offset - cycle.coordinates
    mag(euclidean(cycle.map.basis ⋆ (C ⋆ box + rest))) <= basin.radius && return true
    return encloses(basin.ellipsoid, C ⋆ box + rest)
end

"""
Bounds |x - p| at the end of a step, for a solution with |x - p| ≤ `offset` at any time within it.

While |y| ≤ radius, y = x - p has |y′| ≤ slope |y| + defect + change radius / 2. Grönwall's
inequality bounds its growth, as in `a_priori`.
"""
function after_joining(integrator::Integrator, step::Step, offset::Vector{Float64})
    forcing = step.slope ⊙ offset ⊕ step.defect
    reached = offset ⊕ step.growth ⊙ forcing
    for _ in 1:8
        radius = 1.05 ⊙ reached
        change = step.tube.h ⊙ jacobian_change(integrator, step.tube, radius)
        reached = offset ⊕ step.growth ⊙ (forcing ⊕ change ⊙ (0.5 ⊙ radius))
        is_below(reached, radius) && return reached
        all(isfinite, reached) || break
    end
    return throw(TOO_WIDE)
end

"""
Whether every solution that is within `radius` of the cycle's own, at any one time, converges.

One set goes round the lap, and takes in at each step the solutions that start during it.
"""
function is_thin_tube(integrator::Integrator, cycle::Cycle, basin::Basin, radius::Float64)
    path, around = cycle.sweep.path, fill(radius, length(cycle.map.origin))
    none = zeros(Interval, length(around))
    set = AffineSet(
        zeros(length(around), 0),
        Interval[],
        none,
        zeros(Interval, length(around), 0),
    )
    joined(set, frame, offset) = AffineSet(
        set.C,
        set.box,
        map(hull, set.rest, frame.inverse ⋆ balls(offset)),
        set.derivative_rest,
    )
    for (k, step) in enumerate(path.steps)
        check_time(integrator)
        set, _ = carry_step(integrator, set, step, path.frames[k], path.frames[k + 1])
        offset = after_joining(integrator, step, around ⊕ cycle.sweep.passages[k].radius)
        set = joined(set, path.frames[k + 1], offset ⊕ mags(step.jump))
    end
    # The period may outlast the path. A start in that instant moves by at most `late`.
    set = joined(set, path.frames[end], around ⊕ cycle.slide.radius)
    landing = land(integrator, cycle.map, Sweep(path, set, Passage[]), mag(cycle.overrun))
    late = balls(mag(cycle.overrun) ⊙ mags(landing.slide.velocity[cycle.map.kept]))
    return lands_in(basin, cycle, landing.C, set.box, landing.offset + late)
end

"""About the largest radius for which `is_thin_tube` holds, or `nothing`."""
function local_tube(integrator::Integrator, cycle::Cycle, basin::Basin)
    top = log2(basin.radius)
    return largest_power(top - 32, top, 0.5) do radius
        proved = unless_failed(() -> is_thin_tube(integrator, cycle, basin, radius))
        proved === true ? radius : nothing
    end
end

"""
The states γ(s) + y, for γ the cycle during part `s` of step `k`, and y at a right angle to it.

y = axes (a, b), where the first axis is about along the cycle, and b is in `across`. Those outside
the tube already proved have |y| ≥ `nearest`.
"""
struct Slab
    k::Int
    s::Interval
    axes::Matrix{Float64}
    across::Box
    nearest::Float64
end

"""
Where a slab's solutions are when the cycle's own, started beside each, gets to the end of `s`: a
float `centre`, and an enclosure of axes⁻¹ (x - centre). `inverse` encloses axes⁻¹.

u = x - γ obeys u′ = M u, where M is a mean of h Df between the two. If y + [0, Δs] M U lies strictly
inside U, then u stays in it. So the slab's length costs only in proportion to its distance.
"""
function slab_at_its_end(integrator::Integrator, cycle::Cycle, slab::Slab, inverse)
    step, passage = cycle.sweep.path.steps[slab.k], cycle.sweep.passages[slab.k]
    tangent = tangent_at(step.tube.curve, slab.s) + balls(passage.speed_error)
    own = curve_at(step.tube.curve, slab.s.hi) + balls(passage.radius)
    if slab.k == length(cycle.sweep.passages) && slab.s.hi == 1
        # The period may outlast the path. Those states are taken where they are.
        own = map(hull, own, step.finish + balls(cycle.slide.radius))
        tangent = map(hull, tangent, step.tube.h * cycle.slide.velocity)
    end
    lean = transposed(slab.axes) ⋆ tangent
    y = Interval[-(reshape(lean[2:end], 1, :) ⋆ slab.across)[1] / lean[1]; slab.across]
    lasting, reached = UNIT * (Interval(slab.s.hi) - slab.s.lo), y
    for _ in 1:8
        U = reached + balls(0.1 ⊙ mags(reached - y))
        radius = passage.radius ⊕ mags(slab.axes ⋆ U)
        change = step.tube.h ⊙ jacobian_change(integrator, step.tube, radius)
        M = (inverse ⋆ (step.A_range + balls(change))) ⋆ slab.axes
        reached = y + lasting * (M ⋆ U)
        all(isfinite, reached) || break
        all(map(is_inside, reached, U)) &&
            return mids(own), inverse ⋆ (own - mids(own)) + reached
    end
    return mids(own), fill(LOST, length(y))
end

function first_slab(cycle::Cycle, k::Int, nearest::Float64, wanted::Float64)
    tangent = mids(tangent_at(cycle.sweep.path.steps[k].tube.curve, Interval(0.5)))
    axes = Matrix(qr(hcat(tangent, identity_matrix(length(tangent)))).Q)
    reach = up(wanted * norm_bound(enclose_inverse(axes)))
    return Slab(k, UNIT, axes, fill(ball(reach), length(tangent) - 1), nearest)
end

"""
The `s` and `across` of two slabs that cover one. `ends` is from `slab_at_its_end`. If it is lost,
either side may be to blame, so the one that is the larger share of its whole is halved.
"""
function halves(slab::Slab, ends::Box, radius::Float64)
    s, across = slab.s, slab.across
    width(box) = maximum(mags(box - box))
    is_short = all(isfinite, ends) ?
        width(ends) <= 1.5 * width(across) :
        s.hi - s.lo < width(across) / (2 * radius)
    is_short || return [(Interval(s.lo, mid(s)), across), (Interval(mid(s), s.hi), across)]
    return [(s, half) for half in halves(across, ones(length(across)))]
end

"""The first gate that lies well ahead of a slab."""
function gate_after(gates::Gates, slab::Slab)
    count = length(gates.cycle.sweep.passages)
    place = mod(slab.k - 1 + slab.s.hi + 0.6 * count / length(gates.steps), count) + 1
    return something(findfirst(step -> step >= place, gates.steps), 1)
end

# The gates' discs are this much wider than the tube, so that coarse slabs fall into them.
const GATE_ROOM = 1.6
# The tube grows by this factor at a time, so that a wish beyond reach still leaves a wide one.
const STAGE = 4.0

"""
    widen_tube(integrator, cycle, basin, proved, wanted, deadline, progress) -> (radius, obstacle)

The tube of an autonomous field, grown from the radius `proved` towards `wanted`.

The line from a state to its nearest point of the cycle is at a right angle to the cycle. So slabs
cover the tube. They are taken nearest first, and `obstacle` is as for `widen_basin`.
"""
function widen_tube(
    integrator::Integrator,
    cycle::Cycle,
    basin::Basin,
    proved::Float64,
    wanted::Float64,
    deadline::Float64,
    progress,
)
    wanted <= proved && return proved, nothing
    reached, gates = Ref(proved), Gates(integrator, cycle, basin)
    resolving(radius) = coarsened(integrator, 1.0e-4 * radius, 1.0e-7, deadline)
    try
        for left in max(floor(Int, log(STAGE, wanted) - log(STAGE, proved) - 0.5), 0):-1:0
            goal, before = wanted / STAGE^left, reached[]
            opened = open_gates!(resolving, gates, GATE_ROOM * goal, progress)
            cover_tube!(
                reached,
                resolving(opened),
                gates,
                min(goal, 0.9 * opened),
                progress,
            )
            # Wider discs may pass what these did not, but that is tried only once.
            (opened < GATE_ROOM * goal || reached[] == before > proved) && break
        end
    catch failure
        failure isa OutOfTime || rethrow()
        return reached[], :time
    end
    return reached[], reached[] < wanted ? :escape : nothing
end

function cover_tube!(
    reached::Ref{Float64},
    integrator::Integrator,
    gates::Gates,
    wanted,
    progress,
)
    cycle, limit = gates.cycle, MOST_ERROR * max(gates.radii[1], wanted)
    wanted > reached[] || return
    pending = Slab[
        first_slab(cycle, k, reached[], wanted)
        for k in eachindex(cycle.sweep.passages)
    ]
    while !isempty(pending)
        slab = pop!(pending)
        reached[] = max(reached[], prevfloat(slab.nearest))
        progress(
            "Widening the tube: proved to $(short(0.999 * reached[]))",
            reached[] / wanted,
        )
        inverse = enclose_inverse(slab.axes)
        centre, ends = slab_at_its_end(integrator, cycle, slab, inverse)
        box, shift, C = ends - mids(ends), slab.axes ⋆ mids(ends), intervals(slab.axes)
        gate = gate_after(gates, slab)
        all(isfinite, box) &&
            converges(integrator, gates, gate, centre, shift, C, box, limit) &&
            continue
        slab.s.hi - slab.s.lo > 2.0^-30 || return
        extent = all(isfinite, box) ? box : slab.across - mids(slab.across)
        maximum(mags(extent)) < THINNEST * slab.nearest && return
        for (s, across) in halves(slab, ends, wanted)
            # |b| ≤ ‖axes⁻¹‖ |y|
            nearest = max((euclidean(across) / norm_bound(inverse)).lo, slab.nearest)
            isfinite(nearest) || return
            nearest > wanted && continue
            place = findlast(other -> other.nearest >= nearest, pending)
            insert!(
                pending,
                something(place, 0) + 1,
                Slab(slab.k, s, slab.axes, across, nearest),
            )
        end
    end
    reached[] = wanted
    return
end
