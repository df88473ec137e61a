# Periodic orbits by Newton's method with multiple shooting, and their Floquet multipliers.
# Lengths are in units of `scale`, one for each component.

const NEWTON_ITERATIONS = 24
const NEWTON_MAX_MOVE = 0.2
# Where both would close a loop, the period gives way and the point stays.
const PERIOD_WEIGHT = 100.0

"""The flow from each of `nodes` (columns, at equal times around a loop) to the next."""
struct ShootingPass
    nodes::Matrix{Float64}
    period::Float64
    scale::Vector{Float64}
    gaps::Matrix{Float64}
    velocities::Matrix{Float64} # at the segments' ends
    derivatives::Vector{Matrix{Float64}}
    log_determinant::Float64
    extent::Float64
end

function ShootingPass(
    field::Field,
    nodes::Matrix{Float64},
    period::Float64,
    scale::Vector{Float64},
)
    count = size(nodes, 2)
    gaps, velocities, derivatives = similar(nodes), similar(nodes), Matrix{Float64}[]
    low, high, log_determinant = nodes[:, 1], nodes[:, 1], 0.0
    for k in 1:count
        start, stop = period * (k - 1) / count, period * k / count
        stepper = TaylorStepper(field, nodes[:, k], start, stop; variational = true)
        while !is_finished(stepper)
            take_step!(stepper)
            map!(min, low, low, stepper.x)
            map!(max, high, high, stepper.x)
        end
        gaps[:, k] = (stepper.x - nodes[:, mod1(k + 1, count)]) ./ scale
        velocities[:, k] = field_value(stepper.jet, stop, stepper.x) ./ scale
        push!(derivatives, in_units(stepper.derivative, scale))
        log_determinant += stepper.log_determinant
    end
    extent = maximum((high - low) ./ scale)
    return ShootingPass(
        nodes,
        period,
        scale,
        gaps,
        velocities,
        derivatives,
        log_determinant,
        extent,
    )
end

in_units(matrix::Matrix, scale::Vector) = matrix .* scale' ./ scale

"""The gap relative to the loop's size, so that shrinking to an equilibrium is no progress."""
closure_residual(pass::ShootingPass) = maximum(abs, pass.gaps) / pass.extent

"""The least relative error that Float64 allows; an offset makes it large."""
rounding_floor(pass::ShootingPass) = 10 *
    eps() *
    max(1.0, maximum(abs, pass.nodes ./ pass.scale))

"""
    periodic_orbit(field, nodes, period, scale) -> ShootingPass or nothing

Close the loop through `nodes`, stable or not. The period of a forced field stays as given. Gives
`nothing` if the iteration stalls, or if the loop shrinks to half its size.
"""
function periodic_orbit(
    field::Field,
    nodes::Matrix{Float64},
    period::Float64,
    scale::Vector,
)
    pass = ShootingPass(field, nodes, period, scale)
    goal, smallest = rounding_floor(pass), pass.extent / 2
    enough = min(1000 * goal + 1.0e-9, 1.0e-3)
    across = is_autonomous(field) ?
        field_value(field, 0.0, nodes[:, 1]) ./ scale :
        Float64[]
    for _ in 1:NEWTON_ITERATIONS
        closure_residual(pass) > goal && pass.extent > smallest || break
        moved_nodes, moved_period = newton_move(pass, across, enough)
        trial = ShootingPass(field, moved_nodes, moved_period, scale)
        is_progress = norm(trial.gaps) < norm(pass.gaps) / 2
        is_progress || closure_residual(pass) > enough || break
        pass = trial
    end
    return closure_residual(pass) <= enough && pass.extent > smallest ? pass : nothing
end

"""The next nodes and period. The first node moves only across `direction`, if there is one."""
function newton_move(pass::ShootingPass, direction::Vector{Float64}, cutoff::Float64)
    d, count = size(pass.nodes)
    n = d * count
    matrix = zeros(n + 1, n + 1)
    for k in 1:count, i in 1:d
        row = (k - 1) * d + i
        for j in 1:d
            matrix[row, (k - 1) * d + j] += pass.derivatives[k][i, j]
        end
        matrix[row, mod1(row + d, n)] -= 1
    end
    speed = norm(pass.velocities) / PERIOD_WEIGHT
    if !isempty(direction)
        matrix[1:n, n + 1] = vec(pass.velocities) / speed
        matrix[n + 1, 1:d] = direction / norm(direction)
    end

    # In a family of orbits, such as a pendulum's, the matrix is singular: take the shortest step.
    left, singular, right = LAPACK.gesdd!('S', matrix)
    weights = left' * push!(pass.gaps[:], 0.0)
    for i in eachindex(weights)
        weights[i] = singular[i] > cutoff ? -weights[i] / singular[i] : 0.0
    end
    move = right' * weights
    stretch = pop!(move) * count / speed / pass.period
    isempty(direction) && (stretch = 0.0)
    damping = min(1.0, NEWTON_MAX_MOVE / max(maximum(abs, move), abs(stretch)))
    nodes = pass.nodes + reshape(damping * move, d, count) .* pass.scale
    return nodes, pass.period * (1 + damping * stretch)
end

chained(factors::Vector{Matrix{Float64}}) = foldl(
    (total, factor) -> factor * total,
    factors,
)

"""The derivative of the flow over one period, in the field's own units."""
monodromy_matrix(pass::ShootingPass) = in_units(chained(pass.derivatives), 1 ./ pass.scale)

"""Orthonormal columns that span the complement of `direction`, from a Householder reflection."""
function complement_basis(direction::Vector{Float64})
    v = direction / norm(direction)
    v[1] += copysign(1.0, v[1])
    return [(i == j) - v[i] * v[j] / abs(v[1]) for i in eachindex(v), j in 2:length(v)]
end

"""
    floquet_multipliers(pass, autonomous) -> (multipliers, resolution)

Largest first; those of modulus below `resolution` are rounding noise. If `autonomous`, the flow
direction is projected out of each segment's derivative.
"""
function floquet_multipliers(pass::ShootingPass, autonomous::Bool)
    factors = copy(pass.derivatives)
    if autonomous
        before = complement_basis(pass.velocities[:, end])
        for k in eachindex(factors)
            after = complement_basis(pass.velocities[:, k])
            factors[k], before = permutedims(after) * (factors[k] * before), after
        end
    end
    matrix = chained(factors)
    accuracy = 10 * max(1.0e-14, rounding_floor(pass), closure_residual(pass))
    resolution = accuracy * max(1.0, maximum(abs, matrix))
    real_parts, imaginary_parts = LAPACK.geev!('N', 'N', copy(matrix))
    values = map(complex, real_parts, imaginary_parts)
    sort!(values; by = value -> (-abs(value), -imag(value)), alg = InsertionSort)

    # By Liouville's formula the product is the exponential of the integrated divergence. That
    # gives the smallest multiplier to full relative accuracy, however small it is.
    if length(values) == 1 ||
            abs(values[end - 1]) > 1000 * max(abs(values[end]), resolution)
        values[end] = real(exp(pass.log_determinant - sum(map(log, values[1:(end - 1)]))))
        resolution = 0.0
    end
    return values, resolution
end
