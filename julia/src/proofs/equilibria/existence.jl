"""A proved zero of an autonomous field. It lies in `point`, and Df there in `jacobian`."""
struct Equilibrium
    centre::Vector{Float64}
    point::Box
    jacobian::IntervalMatrix
end

"""Encloses f(x), and Df at all states within `radius` of x."""
function field_near(integrator::Integrator, x::Vector{Float64}, radius::Vector{Float64})
    tube = Tube(zero(Interval), 0.0, reshape(copy(x), :, 1))
    jet = expand_along!(integrator.enclosures, tube, 0, false)
    f, J = jet.f[:, 1]::Box, jet.J[:, :, 1]::IntervalMatrix
    return f, J + balls(jacobian_change(integrator, tube, radius))
end

const DEGENERATE = ProofFailure(
    "No isolated equilibrium could be proved here. An eigenvalue is 0, or too near to 0: this " *
        "happens on a line of equilibria, as when a total is conserved, and at a bifurcation. " *
        "Eliminate a conserved quantity from the equations, or move a parameter.",
)

const NOT_SMOOTH = ProofFailure(
    "The field is not smooth at this equilibrium: a divisor, or the argument of a root or a " *
        "logarithm, is zero there. Rewrite the equations without it.",
)

function failure_near(
    integrator::Integrator,
    x::Vector{Float64},
    radius,
    otherwise::ProofFailure,
)
    is_kinked = meets_kink(integrator, zero(Interval), x + balls(radius))
    return is_kinked ? kink_failure("The equilibrium lies on") : otherwise
end

"""
Krawczyk's test. If K = -R f(x) + (I - R Df(x + U)) U lies strictly inside U, then f has exactly one
zero in x + U, and it lies in x + K. U must also hold that box once it is rounded, or a second zero
could lie in the rounding.
"""
function prove_equilibrium(integrator::Integrator, x::Vector{Float64})
    f, J = field_near(integrator, x, zero(x))
    all(isfinite, f) && all(isfinite, J) ||
        throw(failure_near(integrator, x, zero(x), NOT_SMOOTH))
    R = approximate_inverse(mids(J))
    newton = -(R ⋆ f)
    radius = mags((x + newton) - x)
    for _ in 1:12
        radius = 1.2 ⊙ radius
        J = field_near(integrator, x, radius)[2]
        K = newton + (identity_matrix(length(x)) - R ⋆ J) ⋆ balls(radius)
        point = x + K
        is_below(mags(point - x), radius) && return Equilibrium(x, point, J)
        all(isfinite, J) || throw(failure_near(integrator, x, radius, DEGENERATE))
        radius = map(max, radius, mags(point - x))
    end
    return throw(DEGENERATE)
end

"""Rectangles that hold the eigenvalues of Df one each, rightmost first, or `nothing`."""
function eigenvalues(rest::Equilibrium, scale::Vector{Float64})
    spectrum = enclose_spectrum(in_units(rest.jacobian, scale))
    spectrum === nothing && return nothing
    return spectrum.values[sortperm([-real(z).hi for z in spectrum.values])]
end

function verdict_of(values::Vector{Complex{Interval}})
    all(z -> is_positive(-real(z)), values) && return "stable"
    return any(z -> is_positive(real(z)), values) ? "unstable" : "undecided"
end
