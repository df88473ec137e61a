# Sections all around an autonomous cycle, each with a disc of states that converge.
#
# A set that is followed for a whole lap spreads along the flow, and its errors grow with the square
# of that. Landing it on one section after another removes the spread as it arises.

const GATES = 16

"""
Section k lies where step `steps[k]` of the cycle starts, and the first is the cycle's own. Its
states x with |(x - origin) / units| ≤ `radii[k]` are proved to converge.
"""
struct Gates
    cycle::Cycle
    basin::Basin
    steps::Vector{Int}
    sections::Vector{Section}
    units::Vector{Float64}
    radii::Vector{Float64}
end

function Gates(integrator::Integrator, cycle::Cycle, basin::Basin)
    path, scale = cycle.sweep.path, integrator.scale
    steps = unique([1 + (k * length(path.steps)) ÷ GATES for k in 0:(GATES - 1)])
    sections = Section[cycle.map]
    for k in steps[2:end]
        curve = path.steps[k].tube.curve
        push!(sections, Section(curve[:, 1], curve[:, 2], scale))
    end
    units = rounded_units(path, scale)
    return Gates(
        cycle,
        basin,
        steps,
        sections,
        units / maximum(units),
        zeros(length(steps)),
    )
end

following(gates::Gates, k::Int) = k % length(gates.steps) + 1

"""Encloses the distance from gate k's origin of its states z = C r + offset, for r in `box`."""
function gate_distance(gates::Gates, k::Int, C::Matrix{Float64}, box::Box, offset::Box)
    basis = gates.sections[k].basis
    return euclidean(((basis ⋆ C) ⋆ box + basis ⋆ offset) ./ gates.units)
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

"""Whether the states `origin + shift + C r`, followed from gate k on, come to a proved disc."""
function converges(
    integrator::Integrator,
    gates::Gates,
    k::Int,
    origin,
    shift::Box,
    C::IntervalMatrix,
    box::Box,
    widest::Float64 = Inf,
)
    laps = clamp(ceil(log(0.03) / log(gates.basin.rate)), 1, MOST_LAPS)
    outcome = unless_failed() do
        for _ in 1:(Int(laps) * length(gates.steps))
            landing = hop(integrator, gates, k, origin, shift, C, box)
            is_through(gates, k, landing.C, box, landing.offset) && return true
            section, centre = gates.sections[k], mids(landing.offset)
            # Halving a set that has grown far wider than the discs is cheaper than following it.
            width = mag(gate_distance(gates, k, landing.C, box, landing.offset - centre))
            width < widest || return false
            # The offset's width joins the parameters r, so that it is not boxed again at every gate.
            C = section.basis ⋆ hcat(landing.C, identity_matrix(length(centre)))
            box = vcat(box, landing.offset - centre)
            origin, shift, k = section.origin, section.basis ⋆ centre, following(gates, k)
        end
    end
    return outcome === true
end

# A set that fails at this share of its distance from the cycle is taken for an obstacle.
const THINNEST = 1 / 32

"""Prove gate k's disc of this radius, if it can be. Its coordinates are components of x - origin."""
function try_disc!(integrator::Integrator, gates::Gates, k::Int, radius::Float64)
    section = gates.sections[k]
    units, same = gates.units[section.kept], identity_matrix(length(section.kept))
    pending = [balls(radius ⊙ units)]
    while !isempty(pending)
        box = pop!(pending)
        centre = mids(box)
        gate_distance(gates, k, same, box, zero(box)).lo > radius && continue
        is_through(gates, k, same, box, zero(box)) && continue
        shift, C = section.basis ⋆ centre, intervals(section.basis)
        converges(
            integrator,
            gates,
            following(gates, k),
            section.origin,
            shift,
            C,
            box - centre,
        ) &&
            continue
        scaled_norm(mags(box - centre), units) > THINNEST * radius || return false
        # The farther half is the likelier to fail, so it is taken first.
        append!(pending, sort(collect(halves(box, units)); by = half -> norm(mids(half))))
    end
    gates.radii[k] = radius
    return true
end

"""
Grow the first disc in strides towards `goal`, and return its radius. Then each earlier gate leans on
those after it. `resolving(radius)` is an integrator fine enough for a disc of that radius.
"""
function open_gates!(resolving, gates::Gates, goal::Float64, progress)
    radius, stride = min(gates.basin.radius, goal), 4.0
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
        any(share -> try_disc!(integrator, gates, k, share * radius), (1.0, 0.7, 0.4))
    end
    return radius
end
