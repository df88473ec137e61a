"""
One step of a reference curve, with bounds that hold for all s in [0, 1], at time t + h s.

p(s) and V(s) are float Taylor polynomials of a solution and of its variational equation, with
V(0) = I. They are not trusted: the step bounds how far they are from solving those equations.
A(s) stands for h Df(t + h s, p(s)).
"""
struct Step
    tube::Tube
    defect::Vector{Float64}             # ≥ |p′ - h f(p)|
    variational_defect::Matrix{Float64} # ≥ |V′ - A V|
    A_range::IntervalMatrix             # ∋ A(s)
    slope::Matrix{Float64}              # ≥ |A|
    growth::Matrix{Float64}             # ≥ the integral of exp(s slope) over [0, 1]
    trace::Interval                     # ∋ the integral of tr A over [0, 1]
    V_range::IntervalMatrix             # ∋ V(s)
    V_end::IntervalMatrix               # ∋ V(1)
    finish::Vector{Float64}             # where the next step starts
    jump::Box                           # ∋ p(1) - finish
end

"""The same step, for a next one that starts at `finish`."""
ending_at(step::Step, finish::Vector{Float64}) = Step(
    step.tube,
    step.defect,
    step.variational_defect,
    step.A_range,
    step.slope,
    step.growth,
    step.trace,
    step.V_range,
    step.V_end,
    finish,
    step.jump + (intervals(step.finish) - finish),
)

"""
Series `f` and `J` of order n such that, for s in [0, 1], f(p(s)) ∈ Σ fₖ sᵏ and Df(p(s)) ∈ Σ Jₖ sᵏ.

Term n is Lagrange's remainder: the n-th Taylor coefficient about every point of [0, 1].
"""
function series_along(jet::Jet{Interval}, tube::Tube)
    n = jet.order
    expand_along!(jet, tube, n, true)
    f, J = copy(jet.f), copy(jet.J)
    expand_along!(jet, tube, n - 1, false)
    f[:, 1:n] = jet.f[:, 1:n]
    J[:, :, 1:n] = jet.J[:, :, 1:n]
    return f, J
end

"""Bounds on |p′ - h f(p)| in two parts: the terms below order n, and the remainder."""
function state_defect(P::Matrix{Float64}, f::IntervalMatrix, h::Float64)
    n, rounding = size(P, 2) - 1, zeros(size(P, 1))
    for k in n:-1:1, j in eachindex(rounding)
        rounding[j] = up(rounding[j] + mag(Interval(k) * P[j, k + 1] - h * f[j, k]))
    end
    return rounding, h ⊙ mags(f[:, n + 1])
end

"""The same two parts of |V′ - A V|, where `A` and `V` list the coefficients."""
function variational_defect(V::Vector{Matrix{Float64}}, A::Vector{IntervalMatrix})
    n = length(V) - 1
    rounding, remainder, tail = zero(V[1]), zero(V[1]), zero(V[1])
    for k in n:-1:1
        term = Interval(k) * V[k + 1]
        for i in 1:k
            term -= A[i] ⋆ V[k - i + 1]
        end
        rounding = rounding ⊕ mags(term)
    end
    # The products Aᵢ Vₗ with i + l ≥ n, which no term of V′ cancels.
    for i in 0:n
        tail = tail ⊕ map(abs, V[n - i + 1])
        remainder = remainder ⊕ mags(A[i + 1]) ⊙ tail
    end
    return rounding, remainder
end

"""Encloses Σₖ terms[k+1] sᵏ."""
function matrix_series_at(terms::Vector{IntervalMatrix}, s::Interval)
    total = terms[end]
    for k in (length(terms) - 1):-1:1
        total = s * total + terms[k]
    end
    return total
end

"""An upper bound on Σ Kᵏ/(k+1)! for K ≥ 0: it is at most I + K/2 (I + K/3 Σ (K/4)ᵏ)."""
function growth_bound(K::Matrix{Float64})
    identity = identity_matrix(size(K, 1))
    tail = geometric_bound(0.25 ⊙ K, identity)
    return identity ⊕ (0.5 ⊙ K) ⊙ (identity ⊕ (up(1 / 3) ⊙ K) ⊙ tail)
end

# Errors made within a step are bounded through |A|, which is wasteful unless A is small.
const LARGEST_SLOPE = 0.6

"""
    try_step(integrator, t, x, h) -> (step, stretch)

The step of length `h` from `x`, and the factor by which `h` should change to meet the tolerance.
The step's bounds hold, or are lost, whatever that factor is.
"""
function try_step(integrator::Integrator, t::Float64, x::Vector{Float64}, h::Float64)
    n, scale, floats = integrator.order, integrator.scale, integrator.floats
    now = integrator.clock === zero(Interval) ? Interval(t) : integrator.clock + t
    expand_variational!(expand!(floats, mid(now), x, h))
    P = copy(floats.x)
    V = Matrix{Float64}[floats.V[:, :, k] for k in 1:(n + 1)]
    tube = Tube(now, h, P)
    f, J = series_along(integrator.enclosures, tube)::Tuple{
        IntervalMatrix,
        Array{Interval, 3},
    }
    A = IntervalMatrix[h * J[:, :, k] for k in 1:(n + 1)]

    rounding, remainder = state_defect(P, f, h)
    V_rounding, V_remainder = variational_defect(V, A)
    A_range = matrix_series_at(A, UNIT)
    slope = mags(A_range)
    trace = zero(Interval)
    for k in (n + 1):-1:1, j in eachindex(x)
        trace += A[k][j, j] / k
    end
    # Summing the motion apart from x keeps the rounding relative to the step.
    motion = curve_at(P[:, 2:end], 1.0)
    finish = x + mids(motion)
    V_terms = map(intervals, V)
    step = Step(
        tube,
        rounding ⊕ remainder,
        V_rounding ⊕ V_remainder,
        A_range,
        slope,
        growth_bound(slope),
        trace,
        matrix_series_at(V_terms, UNIT),
        matrix_series_at(V_terms, one(Interval)),
        finish,
        (intervals(x) - finish) + motion,
    )

    room(left, floor, aim) = max(aim, scaled_norm(floor, scale) / 4) /
        scaled_norm(left, scale)
    accuracy = min(
        room(remainder, rounding, integrator.tolerance),
        room(V_remainder, V_rounding, 1000 * integrator.tolerance),
    )
    stretch = min(accuracy^(1 / (n + 1)), LARGEST_SLOPE / perron_estimate(slope, scale))
    return step, all(isfinite, step.growth) && !isnan(stretch) ? stretch : 0.0
end
