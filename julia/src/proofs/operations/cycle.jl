# The `certify` operation: a request's fields and guesses in, the entries of a certificate out.

function verdict_of(radius::Interval)
    isfinite(radius) || return "undecided"
    return radius.hi < 1 ? "stable" : radius.lo > 1 ? "unstable" : "undecided"
end

"""The integrator and the proved cycle of the field that the request holds under `prefix`."""
function requested_cycle(request::Message, prefix::String, deadline::Float64, notes)
    field = read_field(request, prefix)
    scale = requested_scale(request, "$prefix.scale")
    order, tolerance = Int(number(request, "order")), number(request, "tolerance")
    integrator = Integrator(
        field,
        scale;
        order = order,
        tolerance = tolerance,
        deadline = deadline,
    )
    x, period = array(request, "$prefix.guess"),
        requested_period(field, request, prefix, notes)
    return integrator, prove_cycle(integrator, x, period)
end

"""The period as `prove_cycle` takes it: a guess, or an exact multiple of the field's own."""
function requested_period(field::Field, request::Message, prefix::String, notes)
    guess = number(request, "$prefix.guess_period")
    is_autonomous(field) && return guess
    period, is_stated = exact_period(field)::Tuple{Interval, Bool}
    is_stated ||
        push!(
            notes,
            "The $prefix's period is a rounded number. The proof is for the exact period of its " *
                "equations, which agrees with it to nine digits or more.",
        )
    laps = max(round(guess / mid(period)), 1.0)
    return laps == 1 ? period : laps * period
end

function add_cycle!(reply::Message, cycle::Cycle, spectrum::Union{Spectrum, Nothing})
    reply["point"] = endpoints(start_point(cycle))
    reply["period"] = endpoints(period_of(cycle))
    reply["moves"] = moves(cycle)
    cycle.map isa Section && (reply["section_normal"] = vec(cycle.map.normal))
    all(isfinite, monodromy(cycle)) && (reply["monodromy"] = endpoints(monodromy(cycle)))
    return add_spectrum!(reply, spectrum)
end

function add_spectrum!(reply::Message, spectrum::Union{Spectrum, Nothing})
    spectrum === nothing && return reply
    reply["verdict"] = verdict_of(spectrum.radius)
    reply["multipliers"] = endpoints(spectrum.values)
    reply["spectral_radius"] = endpoints(spectrum.radius)
    return reply
end

function add_target!(
    reply::Message,
    notes,
    request::Message,
    cycle::Cycle,
    deadline::Float64,
)
    _, target = requested_cycle(request, "target", deadline, notes)
    distance = hausdorff_bound(cycle, target)
    isfinite(distance) || throw(TOO_WIDE)
    moves(target) || push!(notes, "The target's orbit may be an equilibrium.")
    reply["distance_to_target"] = distance
    reply["phase_drift"] = endpoints(period_of(cycle) - period_of(target))
    return reply
end

function add_basin!(reply::Message, basin::Basin)
    reply["basin_radius"], reply["basin_rate"] = basin.radius, basin.rate
    reply["basin_constant"] = basin.constant
    return reply
end

const OBSTACLES = Dict(
    :time => "time ran out. Raise time_limit to go further.",
    :escape =>
        "starts just beyond it were not proved to come back. They may lie outside the basin, " *
            "or where the flow does not cross the section.",
)

"""Grow the tube, for at most half of the time that is left, and then the basin."""
function widen!(reply::Message, notes, fine::Integrator, cycle, core, wanted, progress)
    obstacles = Pair{String, Any}[]
    if cycle.map isa Section && haskey(reply, "tube_radius")
        proved, halfway = reply["tube_radius"]::Float64, (time() + fine.deadline) / 2
        reply["tube_radius"], obstacle = widen_tube(
            fine,
            cycle,
            core,
            proved,
            wanted,
            halfway,
            progress,
        )
        push!(obstacles, "tube" => obstacle)
    end
    # Near the local basin the pieces are small, and truncation must stay far below their size.
    coarse = coarsened(fine, 1.0e-6 * core.radius, 1.0e-9)
    basin, obstacle = widen_basin(coarse, cycle, core, wanted, progress)
    for (what, cause) in ["basin" => obstacle; obstacles]
        cause === nothing ||
            push!(
                notes,
                "The $what is smaller than was asked for, because $(OBSTACLES[cause])",
            )
    end
    return add_basin!(reply, basin)
end

function Sanode.operate(::Val{:certify}, request::Message, progress)::Message
    return proof_reply(certify!, request, progress)
end

const NO_CONTRACTION = ProofFailure(
    "No ellipsoid was proved to contract. The spectral radius may be within rounding of 1, or " *
        "errors may grow by many orders of magnitude before they shrink.",
)

const NO_TUBE = "No tube was proved: the basin is too small beside the enclosure of the orbit."

"""Fill `reply` stage by stage. A later stage that fails leaves a note, and the rest stands."""
function certify!(reply::Message, notes, request::Message, deadline::Float64, progress)
    progress("Proving that the orbit exists", NaN)
    integrator, cycle = requested_cycle(request, "field", deadline, notes)
    spectrum = multipliers(cycle, integrator.scale)
    add_cycle!(reply, cycle, spectrum)
    if haskey(request, "target.guess")
        progress("Bounding the distance to the target", NaN)
        reason = failure_of(() -> add_target!(reply, notes, request, cycle, deadline))
        reason === nothing || push!(notes, "No distance to the target was proved. $reason")
    end
    reply["verdict"] == "stable" || return reply

    progress("Proving a basin", NaN)
    reason = failure_of() do
        core = local_basin(integrator, cycle, spectrum.radius.hi)
        core === nothing && throw(NO_CONTRACTION)
        add_basin!(reply, core)
        tube = local_tube(integrator, cycle, core)
        tube === nothing ? push!(notes, NO_TUBE) : (reply["tube_radius"] = tube)
        haskey(request, "basin") || return
        wanted = number(request, "basin")
        widen!(reply, notes, integrator, cycle, core, wanted, progress)
    end
    missed = haskey(reply, "basin_radius") ? "tube" : "basin"
    reason === nothing || push!(notes, "No $missed was proved. $reason")
    return reply
end
