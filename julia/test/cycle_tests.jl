module CycleTests

using LinearAlgebra
using Sanode: SumField
using Sanode.Proofs: Integrator, Interval, ProofFailure, ball, carry_box, exact_period
using Sanode.Proofs: hausdorff_bound, land, local_basin, monodromy, multipliers, period_of
using Sanode.Proofs: Section, prove_cycle, start_point, widen_basin, ⋆
using Sanode.Proofs: failure_of, trace_path
using Sanode.Proofs:
    Gates,
    Slab,
    after_joining,
    enclose_inverse,
    first_slab,
    local_tube,
    mids
using Sanode.Proofs: is_through, slab_at_its_end, try_disc!, try_step, widen_tube
using Test

isdefined(Main, :ProofFixtures) ||
    Base.include(Main, joinpath(@__DIR__, "proof_fixtures.jl"))
using Main.ProofFixtures

"""r′ = r(a - r²) and θ′ = 1 about (c, 0): a circle of radius √a with multiplier exp(-4πa)."""
function circle(a, c = 0)
    u, growth = :(x - $c), :($a - (x - $c)^2 - y^2)
    return equations(:($growth * $u - y), :($growth * y + $u))
end

function proved(field, x, period; settings...)
    integrator = Integrator(field, ones(length(x)); settings...)
    return integrator, prove_cycle(integrator, x, period)
end

@testset "order $order encloses a known cycle" for (order, tolerance) in (
        (4, 1.0e-6),
        (8, 1.0e-10),
        (24, 1.0e-16),
    )
    _, cycle = proved(
        circle(0.25),
        [0.5001, 0.0],
        6.283;
        order = order,
        tolerance = tolerance,
    )
    multiplier = exp(-big(π))
    @test holds(period_of(cycle), 2 * big(π))
    @test holds(sum(x -> x * x, start_point(cycle)), 0.25)
    @test holds(multipliers(cycle, ones(2)).radius, multiplier)
    @test holds(monodromy(cycle)[1, 1] + monodromy(cycle)[2, 2], 1 + multiplier)
end

@testset "a guess of several laps gives the least period" begin
    for laps in (2, 3)
        @test holds(period_of(proved(circle(0.25), [0.5, 0.0], laps * 2π)[2]), 2 * big(π))
    end
end

@testset "multiple shooting encloses a very unstable cycle" for (
        order,
        tolerance,
        laps,
    ) in ((6, 1.0e-7, 1), (16, 1.0e-16, 2))
    # The circle of radius 2 with its growth reversed: the multiplier is exp(16π), or 7e21.
    growth = :(x^2 + y^2 - 4)
    field = equations(:($growth * x - y), :($growth * y + x))
    angles = 2π * laps * (0:(24 * laps - 1)) / (24 * laps)
    nodes = permutedims(2.00001 * [cos.(angles) sin.(angles)])
    integrator = Integrator(field, ones(2); order = order, tolerance = tolerance)
    cycle = prove_cycle(integrator, nodes, 6.2832 * laps)
    @test holds(period_of(cycle), 2 * big(π))
    @test holds(sum(x -> x * x, start_point(cycle)), 4)
    @test holds(multipliers(cycle, ones(2)).radius, exp(16 * big(π)))
    @test holds(monodromy(cycle)[1, 1] + monodromy(cycle)[2, 2], 1 + exp(16 * big(π)))
    # The joined path is one path: each step starts where the last one ends, and holds the orbit.
    steps = cycle.sweep.path.steps
    @test all(k -> steps[k].finish == steps[k + 1].tube.curve[:, 1], 1:(length(steps) - 1))
    @test all(zip(steps, cycle.sweep.passages)) do (step, passage)
        abs(norm(big.(step.tube.curve[:, 1])) - 2) <= norm(passage.radius)
    end

    centre = Integrator(equations(:(-y), :x), ones(2))
    @test_throws ProofFailure prove_cycle(centre, nodes, 2π * laps)
end

@testset "time and memory limit a path, and say how far it got" begin
    stiff = equations(:(-1.0e6 * (x - y)), :(-y))
    failure(; deadline = Inf, settings...) = failure_of() do
        trace_path(
            Integrator(stiff, ones(2); deadline = deadline),
            ones(2),
            1.0;
            settings...,
        )
    end
    @test occursin("after 50 steps", failure(most_steps = 50))
    @test occursin(r"at t = .* Raise time_limit", failure(deadline = 0.0))
end

@testset "no cycle is proved where there is no isolated one" begin
    spiral(damping) = equations(:y, :(-x - $damping * y))
    for field in (spiral(0), spiral(1.0e-13), spiral(1.0e-6), spiral(0.1)), x in (
            1.0,
            1.0e-9,
            0.0,
        )
        @test_throws ProofFailure proved(field, [x, 0.0], 2π)
    end
    @test_throws ProofFailure proved(equations(:(1 + x^2), :(-y)), [0.0, 0.0], 2π)
end

@testset "a landing holds the true return map and its derivative" begin
    # With shear, the return time varies across the section. Its map is that of r′ = r(1/4 - r²).
    growth, turn = :(0.25 - x^2 - y^2), :(0.75 + x^2 + y^2)
    field = equations(:($growth * x - $turn * y), :($growth * y + $turn * x))
    integrator, cycle = proved(field, [0.5, 0.0], 2π)
    sweep = carry_box(integrator, cycle.sweep.path, [ball(1.0e-3), Interval(0.0)])
    landing = land(integrator, cycle.map, sweep, 0.0)
    radius(r, t) = 1 / sqrt(4 + (1 / r^2 - 4) * exp(-t / 2))
    function returned(r)
        t = 2 * big(π)
        for _ in 1:60
            # the angle turned is t - log(radius(r, t) / r)
            t = 2 * big(π) + log(radius(r, t) / r)
        end
        return radius(r, t), t
    end
    for offset in (-1.0e-3, 1.0e-3)
        r = big(0.5) + offset
        (image, t), nudged = returned(r), returned(r + big(1.0e-30))[1]
        @test holds((landing.C ⋆ [offset, 0.0] + landing.offset)[1], image - 0.5)
        @test holds(landing.derivative[1, 1], (nudged - image) / 1.0e-30)
        @test abs(t - 2π) < landing.slide.reach
    end
end

@testset "a slanted section gives the same multiplier" begin
    integrator, cycle = proved(circle(0.25), [0.5, 0.0], 2π)
    section = Section([0.5, 0.0], [1.0, 0.5], ones(2))
    sweep = carry_box(integrator, cycle.sweep.path, zeros(Interval, 2))
    slope = (land(integrator, section, sweep, 0.0).derivative ⋆ section.basis)[1]
    @test holds(slope, exp(-big(π))) && slope.hi - slope.lo < 1.0e-10
end

@testset "a basin stops short of the equilibrium, and its bound holds" begin
    integrator, cycle = proved(circle(0.25), [0.5, 0.0], 2π)
    core = local_basin(integrator, cycle, multipliers(cycle, ones(2)).radius.hi)
    wide, obstacle = widen_basin(integrator, cycle, core, 0.4, (label, fraction) -> nothing)
    @test (wide.radius, obstacle) == (0.4, nothing)
    blocked, obstacle = widen_basin(
        integrator,
        cycle,
        core,
        0.6,
        (label, fraction) -> nothing,
    )
    @test 0.45 < blocked.radius < 0.5 && obstacle == :escape
    for basin in (core, wide, blocked), δ in basin.radius * [-1, -0.01, 0.3, 1]
        distance(t) = abs(1 / sqrt(4 + (1 / (big(0.5) + δ)^2 - 4) * exp(-t / 2)) - 0.5)
        @test all(
            t -> distance(t) <= basin.constant * basin.rate^(t / 2π) * abs(δ),
            0:0.25:60,
        )
    end
end

@testset "a tube stops short of the equilibrium" begin
    integrator, cycle = proved(circle(0.25), [0.5, 0.0], 2π)
    core = local_basin(integrator, cycle, multipliers(cycle, ones(2)).radius.hi)
    thin = local_tube(integrator, cycle, core)
    widened(wanted) = widen_tube(
        integrator,
        cycle,
        core,
        thin,
        wanted,
        Inf,
        (_...) -> nothing,
    )
    @test core.radius / 20 < thin <= core.radius
    @test widened(0.15) == (0.15, nothing)
    radius, obstacle = widened(0.6)
    @test 0.2 < radius < 0.5 && obstacle == :escape
    @test 0.2 < widened(1000.0)[1] < 0.5
end

@testset "a tube heeds a basin that is narrow far from the section" begin
    # With g = 1.5 + x, u = z g obeys u′ = u (100 u² - 1)/4 on the unit circle. So the basin ends
    # at |z| = 0.1/g: 0.2 at the section, and 0.04 opposite it.
    growth, u = :(1 - x^2 - y^2), :(z * (1.5 + x))
    field = equations(
        :($growth * x - y),
        :($growth * y + x),
        :(z * ((100 * $u^2 - 1) / 4 + y / (1.5 + x))),
    )
    integrator, cycle = proved(field, [-1.0, 0.0, 0.0], 2π)
    core = local_basin(integrator, cycle, multipliers(cycle, ones(3)).radius.hi)
    thin = local_tube(integrator, cycle, core)
    # A start at x = 1 arrives five times as far out, and must still be in the basin.
    @test 0 <
        5 * thin <=
        core.ellipsoid.size / minimum(svdvals(mids(core.ellipsoid.inverse)))
    gates = Gates(integrator, cycle, core)
    reach(k) = norm((gates.sections[k].basis * gates.axes[k])[3, :])
    @test try_disc!(integrator, gates, 1, 0.05 / reach(1))
    @test !try_disc!(integrator, gates, 9, 0.05 / reach(9))
    # The first gate also passes its basin, so another shows the disc alone.
    passes(w) = is_through(
        gates,
        2,
        gates.axes[2],
        Interval[0.6 * w, 0.8 * w],
        zeros(Interval, 2),
    )
    @test !passes(0.0)
    gates.radii[2] = 0.05
    @test passes(0.049) && !passes(0.051)
end

@testset "a slab from $inner to $outer holds its solutions at its end" for (
        inner,
        outer,
    ) in ((-0.2, 0.2), (0.19, 0.2), (-0.2, -0.19), (0.3, 0.31))
    integrator, cycle = proved(circle(0.25), [0.5, 0.0], 2π)
    axes, tube = first_slab(cycle, 5, 0.0, 0.2).axes, cycle.sweep.path.steps[5].tube
    # The closed form, from the radius r at the part s of the step, to its part `last`.
    function ended(r, s, last)
        angle = tube.t.lo + last * tube.h
        return [cos(angle), sin(angle)] /
            sqrt(4 + (1 / r^2 - 4) * exp((s - last) * tube.h / 2))
    end
    outward = axes[:, 2] * sign(dot(axes[:, 2], tube.curve[:, 1]))
    across = dot(outward, axes[:, 2]) * Interval(inner, outer)
    for (first, last) in ((0.0, 0.125), (0.5, 0.5 + 1 / 64), (0.875, 1.0))
        slab = Slab(5, Interval(first, last), axes, [across], 0.0)
        centre, ends = slab_at_its_end(integrator, cycle, slab, enclose_inverse(axes))
        for s in (first, last), b in (inner, outer)
            r = 0.5 + b / dot(outward, normalize(ended(0.5, s, s)))
            @test holds(ends, axes \ (ended(r, s, last) - centre))
        end
    end
    far = Slab(5, Interval(0.0, 1.0), axes, [across + 1], 0.0)
    @test !any(isfinite, slab_at_its_end(integrator, cycle, far, enclose_inverse(axes))[2])
end

@testset "a solution that joins a step is bounded at its end" begin
    integrator = Integrator(equations(:(x^2)), [1.0])
    step, _ = try_step(integrator, 0.0, [1.0], 0.125)
    exact(x) = x / (1 - 0.125 * x)
    @test 1 <= after_joining(integrator, step, [0.3])[1] / (exact(1.3) - exact(1)) < 1.1
end

@testset "progress never shows a radius beyond the one proved" begin
    integrator, cycle = proved(circle(0.25), [0.5, 0.0], 2π)
    core = local_basin(integrator, cycle, multipliers(cycle, ones(2)).radius.hi)
    # On a line, the fraction is the radius proved over the radius wanted.
    ratios, wanted = Float64[], 0.4321
    shown(label) = parse(Float64, split(label)[end])
    record(label, fraction) = push!(ratios, shown(label) / (fraction * wanted))
    widen_basin(integrator, cycle, core, wanted, record)
    @test length(ratios) > 10 && all(ratio -> 0.99 < ratio <= 1, ratios)
end

@testset "the Hausdorff distance of two circles is bounded closely" begin
    cycle(a, c) = proved(circle(a, c), [c + sqrt(a) * cos(c), sqrt(a) * sin(c)], 2π)[2]
    for (a, c) in ((0.25, 0.0), (0.250001, 0.0), (0.25, 1.0e-4), (0.36, 0.05), (0.01, 3.0))
        exact = abs(sqrt(a) - 0.5) + c
        @test exact <=
            hausdorff_bound(cycle(0.25, 0.0), cycle(a, c)) <=
            1.11 * exact + 1.0e-7
    end
end

@testset "$forcing repeats after $period" for (forcing, period, exact, is_stated) in (
        (:(cos(t)), :(2 * pi), 2 * big(π), true),
        (
            :(sin(1.2 * t + 0.3) + cos(3.6 * t)),
            :(2 * pi / 1.2),
            2 * big(π) / big"1.2",
            true,
        ),
        (:(sin(sqrt(2) * (t - x))), :(2 * pi / sqrt(2)), sqrt(big(2)) * π, true),
        (:(sin(t)^2 + tanh(sin(t)) * cos(3 * t)), :pi, big(π), true),
        (:(exp(cos(2 * pi * t / 7))), 7, 7, true),
        (:(abs(sin(t)) + cosh(cos(t)) + atan(sin(t)) * sinh(cos(t))), :pi, big(π), true),
        (:(cos(t)), 2π, 2 * big(π), false),
        (:(cos($(2π) * t)), 1, 2 * big(π) / big"6.283185307179586", false),
    )
    enclosure, stated = exact_period(equations(:($forcing - x); period = period))
    @test holds(enclosure, exact) && stated == is_stated
end

@testset "a sum repeats only if its terms share the network's period" begin
    clocked, still = (
        random_network(Draws(1), 1, "tanh", e)
        for e in ("periodic", "autonomous")
    )
    forced = equations(:(cos(t)); period = :(2 * pi))
    @test holds(exact_period(SumField(forced, still))[1], 2 * big(π))
    @test holds(exact_period(SumField(equations(:x), clocked))[1], 1.7)
    @test_throws ProofFailure exact_period(SumField(forced, clocked))
end

@testset "$forcing is not taken to repeat after $period" for (forcing, period) in (
        (:(cos(t)), :pi),
        (:(cos(t)), 6.2832),
        (:(cos(t) + 1.0e-300 * t), :(2 * pi)),
        (:(cos(t) + cos(1.0000000000000002 * t)), :(2 * pi)),
        (:(cos(t * x)), :(2 * pi)),
        (:(cos(t * t)), :(2 * pi)),
        (:(cos(1 / t)), :(2 * pi)),
        (:(exp(sin(t))), :pi),
        (:(sinh(sin(t))), :pi),
        (:(max(sin(t), 0)), :pi),
        (:(cos(t)), nothing),
    )
    @test_throws ProofFailure exact_period(equations(:($forcing - x); period = period))
end

end
