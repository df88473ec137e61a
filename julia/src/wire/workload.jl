"""Small requests that between them run nearly all of the code, and so have it compiled."""
module Workload

using ..Sanode:
    Message,
    REFERENCE_SOLVER,
    TaylorSolver,
    VernerSolver,
    decode_message,
    encode_message,
    handle,
    vetted

"""x' = x g - y, y' = y g + x with g = 1/4 - (x² + y²)/4. The unit circle attracts."""
circle(prefix) = Message(
    "$prefix.kind" => "tape",
    "$prefix.ops" => "state state literal square square add mul sub mul mul sub add",
    "$prefix.operands" => hcat(
        [0, 1, 0, 0, 1, 3, 2, 2, 0, 1, 8, 9],
        [-1, -1, -1, -1, -1, 4, 5, 6, 7, 7, 1, 0],
    ),
    "$prefix.literals" => "0.25",
    "$prefix.outputs" => [10, 11],
    "$prefix.period" => -1,
)

"""The same with a third component, a parameter, in place of 1/4."""
circles() = merge(
    circle("field"),
    Message(
        "field.ops" =>
            "state state state square square add mul sub mul mul sub add literal",
        "field.operands" => hcat(
            [0, 1, 2, 0, 1, 3, 2, 2, 0, 1, 8, 9, 0],
            [-1, -1, -1, -1, -1, 4, 5, 6, 7, 7, 1, 0, -1],
        ),
        "field.literals" => "0",
        "field.outputs" => [10, 11, 12],
    ),
)

"""x' = -tanh x, y' = -tanh y. With `forcing`, each argument also has a wave of period 1."""
sink(prefix, forcing = zeros(0)) = Message(
    "$prefix.kind" => "network",
    "$prefix.W" => [-1.0 -1.0],
    "$prefix.A" => reshape([1.0, 0.0, 0.0, 1.0], 1, 2, 2),
    "$prefix.C" => reshape(forcing, 1, 2, length(forcing) ÷ 2),
    "$prefix.B" => zeros(1, 2),
    "$prefix.activation" => "tanh",
    "$prefix.encoding" => isempty(forcing) ? "autonomous" : "periodic",
    "$prefix.period" => 1.0,
)

forced_sink(prefix) = sink(prefix, [0.01, 0.0, 0.0, 0.01])

"""A field with a cycle, and a guess at it."""
cycle(field, prefix, point, period) = merge(
    field(prefix),
    Message(
        "$prefix.guess" => point,
        "$prefix.guess_period" => period,
        "$prefix.scale" => ones(2),
    ),
)

const SETTINGS = Message(
    "scale" => ones(2),
    "order" => 16,
    "tolerance" => 1.0e-16,
    "time_limit" => 600,
)

function request(operation, fields::Message, @nospecialize(entries::Pair...))
    message = merge(SETTINGS, fields)
    message["operation"] = operation
    for (name, value) in entries
        message[name] = value
    end
    return message
end

"""What it takes to follow, measure and prove the cycles of equations and of networks."""
function cycle_requests(; basin::Bool)
    requests = [request("describe", Message(), "solver" => "")]
    for (field, x, period) in ((circle, [1.0, 0.0], 2π), (forced_sink, zeros(2), 1.0))
        one = field("field")
        both = merge(cycle(field, "field", x, period), cycle(field, "target", x, period))
        basin && (both["basin"] = 0.05)
        run = ("x0" => x, "times" => [0.0, 1.0], "clock" => 0.0, "max_step" => Inf)
        push!(
            requests,
            request("trajectory", one, run...),
            request("orbit", one, "nodes" => hcat(x), "period" => period),
            request("certify", both),
        )
    end
    return requests
end

function other_requests()
    disc = (
        "x0" => [1.0, 0.0],
        "point" => [1.0, 0.0],
        "normal" => [0.0, 1.0],
        "radius" => 1,
    )
    limits = ("not_before" => 0.1, "max_time" => 7.0, "max_steps" => 1000)
    disc_of(prefix, size) = (
        "$prefix.centre" => zeros(2),
        "$prefix.axes" => size * [1 0; 0 1],
        "$prefix.exponents" => [2 0; 0 2],
        "$prefix.coefficients" => [1.2, 1.2],
    )
    basin = ("widen" => 1, "sets" => 1, "radius" => 0.7, disc_of("set1", 1.0)...)
    region = (
        "states" => 2,
        "lower" => zeros(2),
        "upper" => zeros(2),
        disc_of("set", 2.0)...,
    )
    legs = ("fields" => [0], "origins" => [0.0], "switches" => zeros(0), "reset" => 0)
    times = ("start" => 0.0, "until" => 0.1, "target.origin" => 0.0, "slack" => 0.01)
    box = ("lower" => zeros(2, 1), "upper" => fill(0.01, 2, 1))
    nodes = cycle(circle, "field", [1.0 -1.0; 0.0 0.0], 2π)
    range = ("lower" => [0.249], "upper" => [0.251], "scale" => ones(3))
    requests = [
        request("certify", nodes),
        request(
            "parameter_box",
            circles(),
            range...,
            "guess" => [1.0, 0.0],
            "field.guess_period" => 2π,
        ),
        request("parameter_box", circles(), range..., "guess" => zeros(2)),
    ]
    for (field, other) in ((circle, sink), (sink, circle))
        pair = merge(field("field0"), other("target"))
        push!(
            requests,
            request("section_return", field("field"), disc..., limits...),
            request("equilibrium", field("field"), "guess" => zeros(2), basin...),
            request("invariant_set", field("field"), region...),
            request("error_bounds", pair, legs..., times..., box...),
        )
    end
    return requests
end

all_requests() = [cycle_requests(basin = true); other_requests()]

"""Run all that calls Vern9. Without its extension, that is the core's side of those calls."""
function rehearse_verner()
    vetted(() -> nothing, VernerSolver())
    is_guided(request) = request["operation"] in ("trajectory", "section_return")
    return answer(filter(is_guided, all_requests()), VernerSolver())
end

"""The replies on `solver`. It loads nothing, as befits a package that is being compiled."""
function answer(requests::Vector{Message}, solver = TaylorSolver())
    chosen, REFERENCE_SOLVER[] = REFERENCE_SOLVER[], solver
    try
        return [decode_message(handle(encode_message(message))) for message in requests]
    finally
        REFERENCE_SOLVER[] = chosen
    end
end

end
