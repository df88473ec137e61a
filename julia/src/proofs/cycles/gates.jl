# Sections all around an autonomous cycle, each with a disc of states that converge.
#
# A set that is followed for a whole lap spreads along the flow, and its errors grow with the square
# of that. Landing it on one section after another removes the spread as it arises.

const GATES = 16

"""
Section k lies where step `steps[k]` of the cycle starts, and the first is the cycle's own. Its
*disc* has the coordinates z = `axes[k]` w with |w| ≤ `radii[k]`, and is proved to converge.
"""
struct Gates
    cycle::Cycle
    basin::Basin
    steps::Vector{Int}
    sections::Vector{Section}
    axes::Vector{Matrix{Float64}}
    inverses::Vector{IntervalMatrix}
    radii::Vector{Float64}
end

function Gates(integrator::Integrator, cycle::Cycle, basin::Basin)
    path = cycle.sweep.path
    steps = unique([1 + (k * length(path.steps)) ÷ GATES for k in 0:(GATES - 1)])
    sections = Section[cycle.map]
    for k in steps[2:end]
        curve = path.steps[k].tube.curve
        push!(sections, Section(curve[:, 1], curve[:, 2], integrator.scale))
    end
    axes = disc_axes(path, steps, sections, basin.rate)
    inverses = IntervalMatrix[enclose_inverse(L) for L in axes]
    return Gates(cycle, basin, steps, sections, axes, inverses, fill(-Inf, length(steps)))
end

"""
Float axes of discs that each hold a unit ball, and the linear image of the disc before. So a set
that has left one disc need not be followed through a passing growth to get into another.
"""
function disc_axes(path::Path, steps::Vector{Int}, sections::Vector{Section}, rate::Float64)
    count, ends = length(steps), [steps[2:end] .- 1; length(path.steps)]
    circles = Matrix{Float64}[form_axes(transposed(s.basis) * s.basis) for s in sections]
    hops = map(1:count) do k
        to, moved = sections[k % count + 1], sections[k].basis
        for step in path.steps[steps[k]:ends[k]]
            moved = mids(step.V_end) * moved
        end
        velocity = mids(tangent_at(path.steps[ends[k]].tube.curve, one(Interval)))
        (moved - velocity * (to.normal * moved) / dot(vec(to.normal), velocity))[to.kept, :]
    end
    axes = copy(circles)
    for _ in 1:MOST_LAPS, k in 1:count
        next = k % count + 1
        image = approximate_inverse(circles[next]) * hops[k] * axes[k] / rate^(1 / count)
        all(isfinite, image) || return circles
        factors = svd(image)
        axes[next] = circles[next] * factors.U * Matrix(Diagonal(max.(factors.S, 1.0)))
    end
    return axes
end

following(gates::Gates, k::Int) = k % length(gates.steps) + 1

"""Encloses |w| for gate k's states z = C r + offset, with r in `box`."""
function gate_distance(gates::Gates, k::Int, C::Matrix{Float64}, box::Box, offset::Box)
    return euclidean((gates.inverses[k] ⋆ C) ⋆ box + gates.inverses[k] ⋆ offset)
end

function is_through(gates::Gates, k::Int, C::Matrix{Float64}, box::Box, offset::Box)
    mag(gate_distance(gates, k, C, box, offset)) <= gates.radii[k] && return true
    return k == 1 && lands_in(gates.basin, gates.cycle, C, box, offset)
end

"""Where the states `origin + shift + C r` land on gate k."""
function hop(
    integrator::Integrator,
    gates::Gates,
    k::Int,
    origin,
    shift::Box,
    C::IntervalMatrix,
    box::Box,
)
    x, section, lap = origin + mids(shift), gates.sections[k], gates.cycle.sweep.path
    most = 200 + 2 * length(lap.steps)
    path = trace_path(
        integrator,
        x,
        lap.duration,
        step -> crossing(section, step);
        most_steps = most,
    )
    set = start_set(path, C, box, (intervals(origin) - x) + shift)
    return land(integrator, section, carry(integrator, path, set), 0.0)
end

"""
Whether the states `origin + shift + C r`, followed from gate k on, come to a proved disc. Once the
errors made on the way exceed `most_error`, halving the set is cheaper than following it further.
"""
function converges(
    integrator::Integrator,
    gates::Gates,
    k::Int,
    origin,
    shift::Box,
    C::IntervalMatrix,
    box::Box,
    most_error::Float64,
)
    laps, errors = clamp(ceil(log(0.03) / log(gates.basin.rate)), 1, MOST_LAPS), zero(box)
    outcome = unless_failed() do
        for _ in 1:(Int(laps) * length(gates.steps))
            landing = hop(integrator, gates, k, origin, shift, C, box)
            is_through(gates, k, landing.C, box, landing.offset) && return true
            section, centre = gates.sections[k], mids(landing.offset)
            fresh = landing.offset - centre
            mag(gate_distance(gates, k, landing.C, errors, fresh)) < most_error || break
            # The offset's width joins the parameters r, so that it is not boxed again at every gate.
            C = section.basis ⋆ hcat(landing.C, identity_matrix(length(centre)))
            box, errors = vcat(box, fresh), vcat(errors, fresh)
            origin, shift, k = section.origin, section.basis ⋆ centre, following(gates, k)
        end
    end
    return outcome === true
end

# A set that fails at this share of its distance from the cycle is taken for an obstacle.
const THINNEST = 1 / 32
# A set is followed until its errors are this share of a disc's radius.
const MOST_ERROR = 0.25

"""Prove gate k's disc of this radius, if it can be."""
function try_disc!(integrator::Integrator, gates::Gates, k::Int, radius::Float64)
    section, next = gates.sections[k], following(gates, k)
    C, pending = section.basis ⋆ gates.axes[k], [fill(ball(radius), length(section.kept))]
    while !isempty(pending)
        box = pop!(pending)
        euclidean(box).lo > radius && continue
        is_through(gates, k, gates.axes[k], box, zero(box)) && continue
        shift, around = C ⋆ mids(box), box - mids(box)
        limit = MOST_ERROR * radius
        converges(integrator, gates, next, section.origin, shift, C, around, limit) &&
            continue
        maximum(mags(around)) > THINNEST * radius || return false
        # The farther half is the likelier to fail, so it is taken first.
        parts = collect(halves(box, ones(length(box))))
        append!(pending, sort(parts; by = half -> norm(mids(half))))
    end
    gates.radii[k] = radius
    return true
end

"""
Grow the first disc in strides towards `goal`, and return its radius. Then each earlier gate leans on
those after it. `resolving(radius)` is an integrator fine enough for a disc of that radius.
"""
function open_gates!(resolving, gates::Gates, goal::Float64, progress)
    longest = opnorm(gates.sections[1].basis * gates.axes[1])
    radius, stride = min(max(gates.basin.radius / longest, gates.radii[1]), goal), 4.0
    while radius < goal && stride > 1.05
        progress("Widening the tube: on the section", NaN)
        next = min(stride * radius, goal)
        try_disc!(resolving(radius), gates, 1, next) ?
            (radius = next) :
            (stride = sqrt(next / radius))
    end
    integrator = resolving(radius)
    for k in length(gates.steps):-1:2
        progress("Widening the tube: on section $k", NaN)
        any((1.0, 0.7, 0.4)) do share
            share * radius <= gates.radii[k] ||
                try_disc!(integrator, gates, k, share * radius)
        end
    end
    return radius
end
