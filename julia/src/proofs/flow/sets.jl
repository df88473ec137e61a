"""
A set of states near a path, and the derivative of the flow on it, in Lohner's form.

A start `C₀ r + offset`, for r in `box`, now lies off the path by `C r + Q e` for some e in `rest`.
The derivative of the flow there, times C₀, lies in `C + Q derivative_rest`. Q is the frame's.
"""
struct AffineSet
    C::Matrix{Float64}
    box::Box
    rest::Box
    derivative_rest::IntervalMatrix
end

"""The starts `C₀ r + offset` relative to the path's, for r in `box` and a C₀ in the interval."""
function start_set(path::Path, C₀::IntervalMatrix, box::Box, offset::Box)
    C, inverse = mids(C₀), path.frames[1].inverse
    return AffineSet(C, box, inverse ⋆ ((C₀ - C) ⋆ box + offset), inverse ⋆ (C₀ - C))
end

deviation(set::AffineSet, frame::Frame) = set.C ⋆ set.box + frame.Q ⋆ set.rest
derivative(set::AffineSet, frame::Frame) = set.C + frame.Q ⋆ set.derivative_rest

"""What holds throughout one step, for every solution x(s) that starts in the set."""
struct Passage
    radius::Vector{Float64}      # ≥ |x - p|
    speed_error::Vector{Float64} # ≥ |x′ - p′|
    trace::Interval              # ∋ the integral of div f over the step's time
    derivative::IntervalMatrix   # ∋ the derivative of the flow since time 0, times C₀
end

const TOO_WIDE = ProofFailure(
    "The enclosure of the flow grew too wide within one period. The orbit may pass very near an " *
        "equilibrium, or a point where the field is not smooth. If you have coarsened order or " *
        "tolerance, go back to their defaults.",
)

"""
    a_priori(integrator, step, y₀) -> (radius, change, error)

For solutions x = p + y with y(0) in `y₀`: they exist throughout the step, |y| ≤ `radius`,
h |Df(x) - Df(p)| ≤ `change`, and |y(s) - V(s) y(0)| ≤ `error`.

While |y| ≤ radius, e = y - V y(0) has e(0) = 0 and

    |e′| ≤ slope |e| + defect + variational_defect |y(0)| + change radius / 2,

so Grönwall's inequality bounds |e| by `error`. If that gives |y| < radius, y never gets there.
"""
function a_priori(integrator::Integrator, step::Step, y₀::Box)
    linear = mags(step.V_range ⋆ y₀)
    forcing = step.defect ⊕ step.variational_defect ⊙ mags(y₀)
    reached = linear ⊕ step.growth ⊙ forcing
    for _ in 1:8
        radius = 1.05 ⊙ reached
        change = step.tube.h ⊙ jacobian_change(integrator, step.tube, radius)
        error = step.growth ⊙ (forcing ⊕ change ⊙ (0.5 ⊙ radius))
        reached = linear ⊕ error
        is_below(reached, radius) && return reached, change, error
        all(isfinite, reached) || break
    end
    return throw(TOO_WIDE)
end

"""
Carry a set over one step, from frame `from` to frame `to`.

The derivative of the step's flow is V + w, where |w′| ≤ slope |w| + variational_defect +
change (|V| + |w|). Grönwall's inequality bounds |w| as in `a_priori`.
"""
function carry_step(
    integrator::Integrator,
    set::AffineSet,
    step::Step,
    from::Frame,
    to::Frame,
)
    radius, change, error = a_priori(integrator, step, deviation(set, from))
    forcing = step.variational_defect ⊕ change ⊙ mags(step.V_range)
    w = balls(geometric_bound(step.growth ⊙ change, step.growth ⊙ forcing))
    D = derivative(set, from)

    carried = step.V_end ⋆ set.C
    C = mids(carried)
    slip = carried - C
    rest = to.turn ⋆ set.rest + to.inverse ⋆ (slip ⋆ set.box + balls(error) + step.jump)
    derivative_rest = to.turn ⋆ set.derivative_rest + to.inverse ⋆ (slip + w ⋆ D)

    speed_error = step.defect ⊕ (step.slope ⊕ change) ⊙ radius
    trace = step.trace + diagonal_sum(balls(change))
    passage = Passage(radius, speed_error, trace, (step.V_range + w) ⋆ D)
    return AffineSet(C, set.box, rest, derivative_rest), passage
end

function diagonal_sum(A::IntervalMatrix)
    total = zero(Interval)
    for j in axes(A, 1)
        total += A[j, j]
    end
    return total
end

"""A set carried to the end of a path, with a `Passage` for each step."""
struct Sweep
    path::Path
    set::AffineSet
    passages::Vector{Passage}
end

function carry(integrator::Integrator, path::Path, set::AffineSet)
    passages = Passage[]
    for (k, step) in enumerate(path.steps)
        check_time(integrator)
        set, passage = carry_step(integrator, set, step, path.frames[k], path.frames[k + 1])
        push!(passages, passage)
    end
    return Sweep(path, set, passages)
end

"""Carry the box `offsets` around the path's start. The derivative is then that of the flow."""
function carry_box(integrator::Integrator, path::Path, offsets::Box)
    d = length(offsets)
    set = start_set(path, intervals(identity_matrix(d)), offsets, zeros(Interval, d))
    return carry(integrator, path, set)
end

deviation(sweep::Sweep) = deviation(sweep.set, sweep.path.frames[end])
derivative(sweep::Sweep) = derivative(sweep.set, sweep.path.frames[end])
