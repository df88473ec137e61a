# Runs every `*_tests.jl` in this folder, or those whose names hold one of the arguments.
using LinearAlgebra
using Sanode
using Test

is_chosen(file) = isempty(ARGS) || any(part -> occursin(part, file), ARGS)
const FILES = filter(
    file -> endswith(file, "_tests.jl") && is_chosen(file),
    readdir(@__DIR__),
)
isempty(FILES) && error("No test file matches $ARGS.")

@testset "Sanode" begin
    @testset "$file" for file in FILES
        include(file)
    end
end
