# The error e = x - y of a model's solution x against its target's y, from equal starts.
#
#     e′ = δ(t, x) + M e,   where M is a mean of Dg between y and x.
#
# δ keeps its sign throughout, so errors that a fit has balanced along the way still cancel.

"""
Carry the error over one step: `(e(s) for all s, e(1) - V(1) e(0))`, both enclosed. `near` bounds
|y - p|, and `e₀` holds e(0).

Write e = V e(0) + D + w, where D(s) is the integral of h δ. While |e| ≤ `limit`,

    w′ = A w + A D + r,   with |r| ≤ change limit + variational_defect |e(0)|.

With |D(s)| ≤ s G, Grönwall's inequality gives |w(s)| ≤ growth (s² slope G / 2 + s |r|). If that
keeps |e| below `limit`, e never gets there.
"""
function error_step(
    comparison::Comparison,
    legs::Vector{Leg},
    t::Float64,
    step::Step,
    near,
    e₀::Box,
)
    linear = step.V_range ⋆ e₀
    limit = 1.5 ⊙ mags(linear) ⊕ 0.05 ⊙ near
    for _ in 1:6
        radius = near ⊕ limit
        change = step.tube.h ⊙ jacobian_change(comparison.integrator, step.tube, radius)
        forcing = step_mismatches(comparison, legs, t, step.tube, radius)
        share = 1 / length(forcing)
        lasting = Interval(step.tube.h) / length(forcing)
        D = D_range = D_mean = G = zero(e₀)
        for δ in forcing
            D_range = map(hull, D_range, D + (lasting * UNIT) * δ.range)
            G = map(hull, G, δ.range)
            D_mean += share * (D + (0.5 * lasting) * δ.range)
            D += lasting * δ.mean
        end
        # A D = A₀ D + (A - A₀) D, for the midpoint A₀.
        A₀ = mids(step.A_range)
        turned = A₀ ⋆ D_mean + (step.A_range - A₀) ⋆ D_range
        pushed = step.slope ⊙ (step.tube.h ⊙ mags(G))
        r(bound) = change ⊙ bound ⊕ step.variational_defect ⊙ mags(e₀)
        passed(bound) = linear + D_range + balls(step.growth ⊙ (0.5 ⊙ pushed ⊕ r(bound)))
        reached = mags(passed(limit))
        if is_below(reached, limit)
            reached = mags(passed(reached))
            mean_w = step.growth ⊙ (up(1 / 6) ⊙ pushed ⊕ 0.5 ⊙ r(reached))
            return passed(reached), D + turned + balls(step.slope ⊙ mean_w ⊕ r(reached))
        end
        all(isfinite, reached) || break
        limit = 1.5 ⊙ map(max, reached, limit)
    end
    return throw(TOO_WIDE)
end

"""
    error_bound(comparison, runs, starts, duration) -> (bound, estimate)

A bound on |e| for all starts in a box, up to `duration`. In each of the `runs` the model starts on
the target's solution, and follows that run's legs. The estimate of the largest |e| is not proved.
"""
function error_bound(
    comparison::Comparison,
    runs::Vector{Vector{Leg}},
    starts::Box,
    duration::Float64,
)
    integrator = comparison.integrator
    limit = step_limit(reduce(vcat, runs), integrator)
    path = trace_path(integrator, mids(starts), duration; limit = limit)
    passages = carry_box(integrator, path, starts - mids(starts)).passages
    # These sums are exact, as the steps lie on a grid.
    times = cumsum([0.0; Float64[step.tube.h for step in path.steps]])
    bound, estimate = 0.0, 0.0
    for legs in runs
        rest = zero(starts)
        for (k, step) in enumerate(path.steps)
            any(leg -> acts(leg, Interval(times[k], times[k + 1])), legs) || continue
            check_time(integrator)
            e₀, to = path.frames[k].Q ⋆ rest, path.frames[k + 1]
            passed, added = error_step(
                comparison,
                legs,
                times[k],
                step,
                passages[k].radius,
                e₀,
            )
            rest = to.turn ⋆ rest + to.inverse ⋆ added
            bound = max(bound, mag(euclidean(passed)))
            estimate = max(estimate, norm(to.Q * mids(rest)))
        end
    end
    return isfinite(bound) ? (bound, estimate) : throw(TOO_WIDE)
end
