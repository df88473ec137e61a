# The `error_bounds` operation: a model, its target and boxes of starts in, a bound for each out.

# The target's path only carries the frame of the error, so its own truncation hardly matters.
const ERROR_TOLERANCE = 1.0e-8

"""
Leg k runs the field "field\$(fields[k])" on a clock that reads 0 at "origins"[k], until
"switches"[k]. With "reset" each leg is a run of its own.
"""
function requested_runs(request::Message, fields::Vector{Field}, terms::Terms)
    start, switches = Interval(number(request, "start")), vector(request, "switches")
    ends = Interval[Interval(-1.0); switches .- start; Interval(Inf)]
    expanders = Expander[
        expander_of(field, terms, number(request, "slack") / 2)
        for field in fields
    ]
    legs = Leg[
        Leg(
            expanders[Int(vector(request, "fields")[k]) + 1],
            start - origin,
            ends[k],
            ends[k + 1],
        )
        for (k, origin) in enumerate(vector(request, "origins"))
    ]
    return number(request, "reset") == 0 ? [legs] : [[leg] for leg in legs]
end

"""
"bounds" and "estimates" for the boxes between the columns of "lower" and "upper". A bound is Inf
where none was proved.
"""
function Sanode.operate(::Val{:error_bounds}, request::Message, progress)::Message
    check_arithmetic()
    target, start = read_field(request, "target"), Interval(number(request, "start"))
    fields = Field[
        read_field(request, "field$k")
        for k in 0:Int(maximum(vector(request, "fields")))
    ]
    integrator = Integrator(
        target,
        requested_scale(request, "scale");
        order = COARSE_ORDER,
        tolerance = ERROR_TOLERANCE,
        deadline = time() + number(request, "time_limit"),
        clock = start - number(request, "target.origin"),
    )
    terms = affordable_terms(dimension(target) + 1, 8, 130)
    comparison = Comparison(
        integrator,
        expander_of(target, terms),
        number(request, "slack"),
    )
    runs, duration = requested_runs(request, fields, terms),
        (number(request, "until") - start).hi
    boxes = map(Interval, array(request, "lower"), array(request, "upper"))::IntervalMatrix
    bounds, estimates = fill(Inf, size(boxes, 2)), zeros(size(boxes, 2))
    for k in eachindex(bounds)
        failure_of() do
            bounds[k], estimates[k] = error_bound(comparison, runs, boxes[:, k], duration)
        end
    end
    return Message("bounds" => bounds, "estimates" => estimates)
end
