"""Valid input gave no answer. Python raises it as a `NumericalError`."""
struct NumericalFailure <: Exception
    reason::String
end

Base.showerror(io::IO, failure::NumericalFailure) = print(io, failure.reason)

"""A trajectory could not be continued past `time`."""
struct Divergence <: Exception
    time::Float64
end

Base.showerror(io::IO, divergence::Divergence) = print(
    io,
    "the trajectory diverges near t = ",
    divergence.time,
)
