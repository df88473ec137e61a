"""
PythonCall adds methods to `>`, `!=` and `&`, which makes Julia discard much of Sanode's compiled
code. This compiles that part again, once, and not in every juliacall host.
"""
module SanodePythonCallExt

using Sanode: Workload

include("keep_compiled.jl")

# Unless juliacall or juliapkg has named a Python, PythonCall would download one.
if haskey(ENV, "JULIA_PYTHONCALL_EXE")
    try
        @eval import PythonCall
    catch
        # A Python without a shared library cannot start here, and juliacall needs none.
    end
    keep_compiled() do
        Workload.answer(Workload.all_requests())
        Workload.rehearse_verner()
    end
end

end
