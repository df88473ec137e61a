# Compiled with the package, so that the first call in each process does not wait for it.

precompile(handle, (Vector{UInt8}, Function))
precompile(serve, (Base.PipeEndpoint, Base.PipeEndpoint))
for name in (:describe, :trajectory, :section_return, :orbit)
    precompile(operate, (Val{name}, Message, ProgressSender))
end
for F in (TapeField, NetworkField)
    State = Vector{Float64}
    precompile(trajectory, (TaylorSolver, F, State, Vector{Float64}, Float64, Float64))
    precompile(section_return, (TaylorSolver, F, State, SectionDisc{Float64}, ReturnLimits))
    precompile(periodic_orbit, (F, Matrix{Float64}, Float64, State))
end
precompile(orbit_reply, (ShootingPass, Bool))
