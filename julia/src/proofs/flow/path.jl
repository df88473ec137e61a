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
A reference curve from time 0 to `duration`. Step k runs from frame k to frame k + 1. Any number of
sets can be carried along one path.
"""
struct Path
    steps::Vector{Step}
    frames::Vector{Frame}
    duration::Float64
end

finish(path::Path) = path.steps[end].finish

const MOST_STEPS = 40_000

"""
    trace_path(integrator, x, duration, stop = step -> nothing)

The path from `x` at time 0. If `stop(step)` returns a fraction of a step, the path ends there.

Times are multiples of `eps(duration)`, so that each step starts exactly where the last one ended.
"""
function trace_path(
    integrator::Integrator,
    x::Vector{Float64},
    duration::Float64,
    stop = never,
)
    0 < duration < Inf ||
        throw(ProofFailure("The period did not stay above 0. $BETTER_GUESS"))
    tick = eps(duration)
    on_grid(h) = max(floor(h / tick), 1.0) * tick
    steps, frames = Step[], [first_frame(integrator.scale)]
    t, h, fraction = 0.0, duration / 64, nothing
    while t < duration && fraction === nothing
        check_time(integrator)
        length(steps) < MOST_STEPS || throw(too_many_steps(t, duration))
        h = min(on_grid(h), duration - t)
        step, stretch = try_step(integrator, t, x, h)
        if stretch < 0.9
            h > 1000 * tick || throw(singular_point(t))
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

const BETTER_GUESS = "Give x0 nearer to the orbit, and its period."

singular_point(t) = ProofFailure(
    "The solution cannot be followed past t = $(short(t)): it blows up there, or reaches a " *
        "point where the field is not smooth. $BETTER_GUESS",
)

too_many_steps(t, duration) = ProofFailure(
    "$MOST_STEPS steps reached only t = $(short(t)) of $(short(duration)). The field is too " *
        "stiff for a Taylor method, or the order too low. Try a higher order, or a smoother model.",
)
