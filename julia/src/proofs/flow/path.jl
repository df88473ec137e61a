"""
Axes Q that move with the flow, in which errors are kept as boxes. This is Lohner's cure for
wrapping. `inverse` encloses Q⁻¹, and `turn` encloses Q⁻¹ V(1) Q₀ for the previous frame's Q₀.
"""
struct Frame
    Q::Matrix{Float64}
    inverse::IntervalMatrix
    turn::IntervalMatrix
end

function first_frame(scale::Vector{Float64})
    Q = Matrix(Diagonal(scale))
    return Frame(Q, enclose_inverse(Q), intervals(identity_matrix(length(scale))))
end

# Making axes orthogonal wraps the old errors, and leaving them skew wraps the new ones.
const MOST_SKEW = 3.0

function next_frame(frame::Frame, step::Step, scale::Vector{Float64})
    carried = step.V_end ⋆ frame.Q
    directions = mids(carried) ./ scale
    for j in eachindex(scale)
        directions[:, j] /= norm(directions[:, j])
    end
    inverse = approximate_inverse(directions)
    if !(norm(inverse) < MOST_SKEW * sqrt(length(scale)))
        directions = Matrix(qr(directions).Q)
        inverse = transposed(directions)
    end
    Q = directions .* scale
    enclosure = enclose_inverse(Q, transposed(transposed(inverse) ./ scale))
    return Frame(Q, enclosure, enclosure ⋆ carried)
end

"""
A reference curve that ends at the time `duration`. Step k runs from frame k to frame k + 1. Any number of
sets can be carried along one path.
"""
struct Path
    steps::Vector{Step}
    frames::Vector{Frame}
    duration::Float64
end

finish(path::Path) = path.steps[end].finish

# Time limits a path. So must memory, as a step and its frame are kept until the proof is done.
const MOST_BYTES = 2^31

function affordable_steps(integrator::Integrator)
    d = length(integrator.scale)
    return MOST_BYTES ÷ (2000 + 200 * d^2 + 8 * d * integrator.order)
end

"""
    trace_path(integrator, x, duration, stop = step -> nothing; from = 0.0, most_steps, limit)

The path from `x` at time `from` to the time `duration`. If `stop(step)` returns a fraction of a
step, the path ends there. `limit(step, t)` is the most by which a step's length may be multiplied.

Times are multiples of `eps(duration)`, so that each step starts exactly where the last one ended.
"""
function trace_path(
    integrator::Integrator,
    x::Vector{Float64},
    duration::Float64,
    stop = never;
    from::Float64 = 0.0,
    most_steps::Int = affordable_steps(integrator),
    limit = unlimited,
)
    0 <= from < duration < Inf ||
        throw(ProofFailure("The period did not stay above 0. $BETTER_GUESS"))
    tick = eps(duration)
    from % tick == 0 || throw(ArgumentError("a path must start on its grid of times"))
    on_grid(h) = max(floor(h / tick), 1.0) * tick
    steps, frames = Step[], [first_frame(integrator.scale)]
    t, h, fraction = from, duration / 64, nothing
    while t < duration && fraction === nothing
        time() > integrator.deadline && throw(OutOfTime(" " * how_far(steps, t, duration)))
        length(steps) < most_steps || throw(too_many_steps(steps, t, duration))
        h = min(on_grid(h), duration - t)
        step, stretch = try_step(integrator, t, x, h)
        stretch < 0.9 || (stretch = min(stretch, limit(step, t)::Float64))
        if stretch < 0.9
            h > 1000 * tick || throw(singular_point(integrator, step.tube, t))
            h *= max(0.9 * stretch, 0.25)
            continue
        end
        fraction = stop(step)
        if fraction !== nothing
            h = on_grid(fraction * h)
            step, _ = try_step(integrator, t, x, h)
        end
        push!(steps, step)
        push!(frames, next_frame(frames[end], step, integrator.scale))
        t, x = t + h, step.finish
        h = min(h * min(0.95 * stretch, 2.0), duration / 16)
    end
    return Path(steps, frames, t)
end

never(step::Step) = nothing
unlimited(step::Step, t::Float64) = Inf

const BETTER_GUESS = "Give x0 nearer to the orbit, and its period."

function singular_point(integrator::Integrator, tube::Tube, t::Float64)
    around = ball(4.0)
    states = tube.curve[:, 1] + around * intervals(tube.curve[:, 2])
    meets_kink(integrator, tube.t + tube.h * around, states) &&
        return kink_failure("At t = $(short(t)) the solution meets")
    return ProofFailure(
        "The solution cannot be followed past t = $(short(t)). There it blows up, or the field is " *
            "not smooth: a divisor, or the argument of a root or a logarithm, reaches zero. Write " *
            "the equations without that, such as sqrt(x**2 + 1e-6) for sqrt(x**2).",
    )
end

how_far(
    steps,
    t,
    duration,
) = "after $(length(steps)) steps, at t = $(short(t)) of $(short(duration))"

too_many_steps(steps, t, duration) = ProofFailure(
    "The memory for steps ran out $(how_far(steps, t, duration)). The field is too stiff: no " *
        "step, of any order, can outlast its fastest time scale. Eliminate the fastest component, " *
        "or slow it down.",
)
