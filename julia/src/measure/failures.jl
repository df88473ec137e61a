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

"""From `time` on, the field points at a jump of `sign` from both sides."""
sliding_mode(time) = NumericalFailure(
    "The solution sticks to a jump of sign, $(round(Float64(time); sigdigits = 6)) after its " *
        "start: the field points at the jump from both sides (a sliding mode). Smooth the jump, " *
        "as in tanh(x/1e-6) for sign(x).",
)
