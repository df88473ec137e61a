"""
While an extension is precompiled, run `work` and keep all the code that it needs.

Left alone, Julia drops what other packages' methods compile. PrecompileTools does this job, but is
not in the standard library. If Julia's list has moved, only time is lost.
"""
function keep_compiled(work)
    ccall(:jl_generating_output, Cint, ()) == 1 || return nothing
    work()
    owner = isdefined(Base, :newly_inferred) ? Base : Core.Compiler
    try
        foreach(code -> precompile(code.def.specTypes), copy(owner.newly_inferred))
    catch
    end
    return nothing
end
