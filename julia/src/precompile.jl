# Compiling takes far longer than a small proof, so it is done once, with the package. Julia 1.9 and
# newer keep the native code of whatever runs here.

if ccall(:jl_generating_output, Cint, ()) == 1
    if VERSION >= v"1.9"
        Workload.answer(Workload.all_requests())
        Workload.rehearse_verner()
    else
        # Only inferred types are kept, and these give them in half the workload's time.
        for prove! in (Proofs.certify!, Proofs.certify_equilibrium!)
            precompile(prove!, (Message, Vector{String}, Message, Float64, Function))
        end
        precompile(Proofs.prove_cycle, (Proofs.Integrator, Vector{Float64}, Float64))
        precompile(handle, (Vector{UInt8}, Function))
    end
    for name in (:describe, :trajectory, :orbit, :error_bounds, :warm_up)
        precompile(operate, (Val{name}, Message, Function))
    end
    precompile(serve, (Base.PipeEndpoint, Base.PipeEndpoint))
end
