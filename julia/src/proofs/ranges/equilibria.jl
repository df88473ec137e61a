# An equilibrium for every value of the parameters in a box. They are the field's last components.

const NO_EQUILIBRIUM = ProofFailure(
    "The equilibrium could not be followed there from nearby parameters.",
)

"""The equilibrium near `x`, by Newton's method on its first `d` components."""
function equilibrium_member(integrator::Integrator, x::Vector{Float64}, d::Int)
    scale, x = integrator.scale[1:d], copy(x)
    for _ in 1:(3 * NEWTON_STEPS)
        J = (field_jacobian(integrator.floats, 0.0, x)::Matrix{Float64})[1:d, :]
        R = approximate_inverse(J[:, 1:d])
        move = -(R * (field_value(integrator.floats, 0.0, x)::Vector{Float64})[1:d])
        all(isfinite, move) || break
        x[1:d] += move
        scaled_norm(move, scale) < 1.0e-10 || continue
        slope = -(R * J[:, (d + 1):end])
        # A parameter that leaves the point where it is may still move the eigenvalues.
        influence = map((d + 1):length(x)) do k
            nudge = zero(x)
            nudge[k] = 1.0e-6 * integrator.scale[k]
            nudge[1:d] = nudge[k] * slope[:, k - d]
            moved = field_jacobian(integrator.floats, 0.0, x + nudge)::Matrix{Float64}
            change = scaled_norm(
                R * (moved - [J; zeros(length(x) - d, length(x))])[1:d, 1:d],
                scale,
            )
            scaled_norm(slope[:, k - d], scale) + change / nudge[k]
        end
        return Member(x, 0.0, slope, influence)
    end
    return throw(NO_EQUILIBRIUM)
end

"""
For each r in `offsets`, the field with the member's parameters plus r has a zero in the result's
`point`, and its Jacobian there is in `jacobian`.

At x + S r + u, for the member's slope S, the mean value theorem puts f in f(x) + (Jₓ S + Jₚ) r + Jₓ u.
So Krawczyk's test passes for each r if K = -R (f(x) + (Jₓ S + Jₚ) offsets) + (I - R Jₓ) U lies
strictly inside U.
"""
function prove_equilibria(integrator::Integrator, member::Member, offsets::Box)
    x, d = member.point, size(member.slope, 1)
    f, J = field_near(integrator, x, zero(x))
    all(isfinite, f) && all(isfinite, J) ||
        throw(failure_near(integrator, x, zero(x), NOT_SMOOTH))
    R, tangent = approximate_inverse(mids(J[1:d, 1:d])),
        [member.slope; identity_matrix(length(offsets))]
    newton, swing = -(R ⋆ f[1:d]), tangent ⋆ offsets
    radius = mags(newton)
    for _ in 1:12
        radius = 1.2 ⊙ radius
        reach = mags(swing) ⊕ [radius; zeros(length(offsets))]
        J = field_near(integrator, x, reach)[2][1:d, :]
        all(isfinite, J) || throw(failure_near(integrator, x, reach, NOT_SMOOTH))
        K = newton -
            (R ⋆ (J ⋆ tangent)) ⋆ offsets +
            (identity_matrix(d) - R ⋆ J[:, 1:d]) ⋆ balls(radius)
        is_below(mags(K), radius) &&
            return Equilibrium(x[1:d], x[1:d] + swing[1:d] + K, J[:, 1:d])
        radius = map(max, radius, mags(K))
    end
    return throw(DEGENERATE)
end
