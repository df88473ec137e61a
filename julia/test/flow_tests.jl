# Every bound of the validated integrator must hold a 256-bit reference. Low orders, long steps and
# wide sets make truncation and curvature, not rounding, the larger part of each bound.
module FlowTests

using LinearAlgebra
using Sanode: NetworkField, field_jacobian, field_value, gain, neurons
using Sanode.Proofs:
    Integrator,
    Interval,
    ProofFailure,
    Tube,
    ball,
    balls,
    carry_box,
    derivative
using Sanode.Proofs: deviation, finish, jacobian_change, mag, slide, trace_path, try_step
using Test

isdefined(Main, :ProofFixtures) ||
    Base.include(Main, joinpath(@__DIR__, "proof_fixtures.jl"))
using Main.ProofFixtures

const START = [0.7, 0.9]
const CORNERS = ([1, 1], [1, -1], [-1, 1], [-1, -1])

at(P, s) = P * [big(s)^k for k in 0:(size(P, 2) - 1)]
tangent(P, s) = at(P[:, 2:end] .* (1:(size(P, 2) - 1))', s)

@testset "a step bounds its polynomial's defect and slope" begin
    for field in sample_fields(Draws(1)), order in (4, 16), s in (0.0, 0.5, 1.0)
        step, _ = try_step(Integrator(field, ones(2); order = order), 0.25, START, 0.0625)
        P, h, t = step.tube.curve, step.tube.h, 0.25 + big(0.0625) * s
        @test all(abs.(tangent(P, s) - h * field_value(field, t, at(P, s))) .<= step.defect)
        @test all(abs.(h * field_jacobian(field, t, at(P, s))) .<= step.slope)
    end
end

"""The bound on the Jacobian's change within `radius` of a curve, and its samples' largest."""
function bounded_and_sampled_change(field, radius)
    P = [START [0.2, -0.1] [0.05, 0.02]]
    bound = jacobian_change(
        Integrator(field, ones(2)),
        Tube(Interval(0.25), 0.125, P),
        radius,
    )
    changes = map(Iterators.product(CORNERS, (0.0, 0.6, 1.0))) do (corner, s)
        t, x = 0.25 + big(0.125) * s, at(P, s)
        abs.(field_jacobian(field, t, x + corner .* radius) - field_jacobian(field, t, x))
    end
    return bound, reduce((a, b) -> max.(a, b), changes)
end

"""The mean value theorem for each neuron by itself, with |tanh″| ≤ 4/(3√3)."""
function change_by_neuron(field::NetworkField, radius)
    terms = 4 /
        sqrt(27) *
        gain(field)^3 *
        abs.(field.W .* field.A) .*
        (abs.(field.A) * radius)
    return reduce(vcat, [sum(terms[neurons(field, j), :]; dims = 1) for j in 1:2])
end

@testset "the Jacobian's change around a curve is bounded" for size in (1.0e-6, 0.01, 0.2)
    rng, radius = Draws(2), [size, size / 2]
    for field in sample_fields(rng)
        bound, sampled = bounded_and_sampled_change(field, radius)
        @test all(sampled .<= bound)
        # A few random neurons can cancel at the samples by luck, to any degree.
        if field isa NetworkField
            @test all(bound .<= 1.01 * change_by_neuron(field, radius))
        else
            @test maximum(bound) < 12 * maximum(sampled)
        end
    end
    # A fit's neurons cancel by design. Bounding them one by one would be many times too large.
    bound, sampled = bounded_and_sampled_change(fitted_network(rng, van_der_pol(1)), radius)
    @test all(sampled .<= bound)
    @test maximum(bound) < 4 * maximum(sampled)
end

@testset "order $order encloses the flow of a box of radius $radius" for (
        order,
        tolerance,
        radius,
    ) in ((4, 1.0e-4, 0.0), (16, 1.0e-16, 0.0), (8, 1.0e-9, 0.01))
    for field in sample_fields(Draws(3))
        integrator = Integrator(field, ones(2); order = order, tolerance = tolerance)
        path = trace_path(integrator, START, 0.5)
        sweep = carry_box(integrator, path, fill(ball(radius), 2))
        for corner in CORNERS[radius > 0 ? (1:4) : (1:1)]
            x, V = reference_flow(field, START + big(radius) * corner, 0.5)
            @test holds(deviation(sweep), x - finish(path))
            @test holds(derivative(sweep), V)
            trace = sum(passage.trace for passage in sweep.passages)
            @test holds(trace, log(det(V)))
            @test maximum(mag, deviation(sweep)) <
                2 * opnorm(V, Inf) * radius + 2000 * tolerance
        end
    end
end

"""A box carried over one step. A steep field may lose it, so the step is halved until it holds."""
function longest_step(integrator, radius)
    for fraction in 0.5.^(0:5)
        path = trace_path(integrator, START, 8.0, step -> fraction)
        try
            sweep = carry_box(integrator, path, fill(ball(radius), 2))
            all(isfinite, derivative(sweep)) && return sweep
        catch failure
            failure isa ProofFailure || rethrow()
        end
    end
    return error("no step could carry the box")
end

@testset "one long step encloses the flow and its derivative" begin
    for field in sample_fields(Draws(4)), radius in (0.0, 0.05)
        integrator = Integrator(field, ones(2); order = 4, tolerance = 1.0)
        sweep = longest_step(integrator, radius)
        path = sweep.path
        passage, tube = sweep.passages[1], path.steps[1].tube
        for corner in CORNERS[radius > 0 ? (1:4) : (1:1)], s in (0.5, 1.0)
            x, V = reference_flow(field, START + big(radius) * corner, s * tube.h)
            velocity = tube.h * field_value(field, big(s) * tube.h, x)
            @test holds(balls(passage.radius), x - at(tube.curve, s))
            @test holds(balls(passage.speed_error), velocity - tangent(tube.curve, s))
            @test holds(passage.derivative, V)
            s == 1 &&
                @test holds(deviation(sweep), x - finish(path)) &&
                    holds(derivative(sweep), V)
        end
    end
end

@testset "a slide encloses the flow on both sides of the path's end" begin
    field = every_operation()
    integrator = Integrator(field, ones(2))
    path = trace_path(integrator, START, 0.25)
    sweep = carry_box(integrator, path, fill(ball(1.0e-3), 2))
    slid = slide(integrator, sweep, 0.03125)
    for t in (0.25 - 0.03125, 0.25 + 0.03125)
        x, V = reference_flow(field, START .+ 1.0e-3, t)
        @test holds(balls(slid.radius), x - finish(path))
        @test holds(slid.velocity, field_value(field, t, x))
        @test holds(derivative(sweep, slid), V)
    end
end

@testset "a rotating box does not wrap" begin
    integrator = Integrator(equations(:y, :(-x)), ones(2))
    sweep = carry_box(
        integrator,
        trace_path(integrator, [1.0, 0.0], 100π),
        fill(ball(1.0e-3), 2),
    )
    @test maximum(mag, deviation(sweep)) < 1.0001e-3
end

@testset "a step that cannot be verified is a failure, never a result" begin
    for (rate, x) in (
            (:(x^2), 1.0),
            (:(-sqrt(x)), 0.25),
            (:(log(x)), -1.0),
            (:(sign(x) - 2), 1.0),
            (:(max(0, 1.0e-6 - (t - 0.7)^2)), 1.0),
            (:(1 / (1 - t)), 0.0),
        )
        @test_throws ProofFailure trace_path(Integrator(equations(rate), [1.0]), [x], 2.0)
    end
    # The path is fine, but the set around it blows up or leaves the domain.
    for rate in (:(x^2), :(0 * log(x)), :(0 * abs(x)))
        integrator = Integrator(equations(rate), [1.0])
        path = trace_path(integrator, [0.25], 2.0)
        @test_throws ProofFailure carry_box(integrator, path, [ball(0.3)])
    end
end

end
