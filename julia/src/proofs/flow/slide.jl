"""
What holds for the solutions of a sweep at all times within `reach` of the path's end, before or
after. It joins a path, which ends at a float, to an exact period or to a section.
"""
struct Slide
    reach::Float64
    radius::Vector{Float64} # ≥ |x - finish(path)|
    velocity::Box           # ∋ f
    divergence::Interval    # ∋ div f
    strain::IntervalMatrix  # ∋ W - I, for the derivative W of the flow from the path's end
end

"""
While |x - finish| ≤ radius, f lies in `velocity` by the mean value theorem. If the set moved by
`reach` times that stays strictly inside, it never leaves. The derivative W of this short flow has
|W - I| ≤ K + K² + … with K = reach |Df|.
"""
function slide(integrator::Integrator, sweep::Sweep, reach::Float64)
    times = sweep.path.duration + ball(reach)
    tube = Tube(times, 0.0, reshape(copy(finish(sweep.path)), :, 1))
    jet = expand_along!(integrator.enclosures, tube, 0, false)
    f, J = jet.f[:, 1]::Box, jet.J[:, :, 1]::IntervalMatrix
    start = mags(deviation(sweep))
    reached = start ⊕ reach ⊙ mags(f)
    for _ in 1:8
        radius = 1.05 ⊙ reached
        jacobian = J + balls(jacobian_change(integrator, tube, radius))
        velocity = f + jacobian ⋆ balls(radius)
        reached = start ⊕ reach ⊙ mags(velocity)
        if is_below(reached, radius)
            K = reach ⊙ mags(jacobian)
            strain = balls(geometric_bound(K, K))
            return Slide(reach, reached, velocity, diagonal_sum(jacobian), strain)
        end
        all(isfinite, reached) || break
    end
    return throw(TOO_WIDE)
end

"""
Encloses P D C₀ during a slide, where D is the derivative of the flow since time 0.

P is applied before the errors are boxed. Most of them lie along the flow, which P may remove.
"""
function derivative(sweep::Sweep, slid::Slide, P::IntervalMatrix)
    strained = P + P ⋆ slid.strain
    Q = sweep.path.frames[end].Q
    return strained ⋆ sweep.set.C + (strained ⋆ Q) ⋆ sweep.set.derivative_rest
end

function derivative(sweep::Sweep, slid::Slide)
    return derivative(sweep, slid, intervals(identity_matrix(length(slid.radius))))
end
