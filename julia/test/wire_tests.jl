using Sanode: Message, decode_message, encode_message

function Sanode.operate(::Val{:test_echo}, request::Message, progress)
    progress("halfway", 0.5)
    haskey(request, "fail") && throw(Sanode.NumericalFailure(Sanode.text(request, "fail")))
    return request
end

@testset "the layout is the documented one" begin
    # The same bytes stand in tests/bridge/test_wire.py.
    bytes = hex2bytes(
        "01000000000000006d0200000000000000020000000000000002000000000000002000000000000000" *
            "000000000000f03f000000000000084000000000000000400000000000001040",
    )
    @test encode_message(Message("m" => [1 2; 3 4])) == bytes
    @test decode_message(bytes) == Message("m" => [1.0 2.0; 3.0 4.0])
    for count in 1:(length(bytes) - 1)
        @test_throws Union{ArgumentError, EOFError} decode_message(bytes[1:count])
    end
end

@testset "a new method is a new operation, with progress and every bit intact" begin
    request = Message(
        "operation" => "test_echo",
        "μ" => "é\0",
        "x" => [-0.0, NaN, 5.0e-324],
    )
    reports = Message[]
    reply = Sanode.handle(
        encode_message(request),
        bytes -> push!(reports, decode_message(bytes)),
    )
    @test isequal(decode_message(reply), request)
    @test reports == [Message("progress" => "halfway", "fraction" => fill(0.5))]
end

@testset "failures come back as replies" begin
    answer(pairs...) = decode_message(Sanode.handle(encode_message(Message(pairs...))))
    @test answer("operation" => "test_echo", "fail" => "why") ==
        Message("error" => "why", "error.kind" => "numerical")
    @test answer("operation" => "exit")["error.kind"] == "fault"
    @test decode_message(Sanode.handle(UInt8[1, 2, 3]))["error.kind"] == "fault"
end

@testset "the requests that precompile the package get to their ends" begin
    requests = Sanode.Workload.all_requests()
    for (request, reply) in zip(requests, Sanode.Workload.answer(requests))
        @test get(reply, "error", "") == get(reply, "reason", "") == ""
        @test get(reply, "notes", "") == ""
        request["operation"] == "orbit" && @test haskey(reply, "period")
        request["operation"] == "certify" && @test haskey(reply, "tube_radius")
        request["operation"] == "error_bounds" && @test all(isfinite, reply["bounds"])
        request["operation"] == "parameter_box" && @test reply["verdict"] != "undecided"
        @test !haskey(reply, "obstacle")
    end
end
