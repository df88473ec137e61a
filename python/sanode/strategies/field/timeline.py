"""All runs end to end on one clock and in one frame, so that one drive serves them all."""

from functools import partial, reduce

import numpy as np

from sanode.checks import Array
from sanode.data.trajectories import Trajectories
from sanode.fields.maps import Map
from sanode.fields.terms import Terms, shifted
from sanode.fitting.frame import Frame, Run, centre_and_scale
from sanode.network.compact import CompactField
from sanode.network.drive import Drive, Timing
from sanode.strategies.survey import Surveyed
from sanode.systems.tape import TapeBuilder

# In the frame's unit of time. Before a run, its inputs stay at their first values for this long.
LONGEST_DEAD_TIME = 20.0


class Timeline:
    """`runs` are those of the data, and then those of the `validation`."""

    def __init__(self, data: Surveyed, validation: Trajectories | None) -> None:
        self.frame = frame = data.frame
        inputs = np.concatenate([u for _, u in data.signals])
        self.input_centre, self.input_scale = centre_and_scale(inputs)
        self.runs: list[Run] = []
        self._signal: list[Run] = []
        now = 0.0
        for source in (data, *([] if validation is None else [validation])):
            for (t, x), (times, u) in zip(source.measured, source.signals, strict=True):
                now += LONGEST_DEAD_TIME * bool(data.input_names)
                own, all_times = (now + (part - times[0]) / frame.unit for part in (t, times))
                self.runs.append((own, (x - frame.centre) / frame.scale))
                u = (u - self.input_centre) / self.input_scale
                self._signal += [(np.array([now - LONGEST_DEAD_TIME]), u[:1]), (all_times, u)]
                now = all_times[-1] + 1
        self.varying = any(np.ptp(u, axis=0).any() for _, u in data.signals)
        """Whether an input changes within a run. If none does, they are parameters."""

    @property
    def inputs(self) -> int:
        return len(self.input_scale)

    def drive(self, timing: Timing) -> Drive | None:
        """`timing` is in the frame."""
        if not self.inputs:
            return None
        t, u = map(np.concatenate, zip(*self._signal, strict=True))
        return Drive(t, u, timing)

    def whole_frame(self, dim: int) -> Frame:
        """That of a state with hidden components, which have no unit."""
        more = (0, dim - len(self.frame.scale))
        scale = np.pad(self.frame.scale, more, constant_values=1)
        return Frame(np.pad(self.frame.centre, more), scale, self.frame.unit)

    def zero(self, dim: int) -> Array:
        """The user's zero of the state and the inputs, in the frame."""
        frame = self.whole_frame(dim)
        return -np.r_[frame.centre / frame.scale, self.input_centre / self.input_scale]

    def map_out(self, field: CompactField, rate: bool) -> Map:
        """In the user's units. Its values are rates of change of the state, or else changes."""
        frame, builder = self.whole_frame(field.dim), TapeBuilder()
        centre, scale = np.r_[frame.centre, self.input_centre], np.r_[frame.scale, self.input_scale]
        origin = np.where(field.origin == self.zero(field.dim), 0, centre + scale * field.origin)
        sizes, outputs = frame.scale / (frame.unit if rate else 1), []
        for factors in field.terms[:, 1:].tolist():
            nodes = [shifted(builder, a, origin[a]) for a in factors if a < len(scale)]
            outputs.append(reduce(partial(builder.add, "mul"), nodes or [builder.literal("1")]))
        table = np.column_stack([field.terms[:, 0], np.arange(len(outputs))]).astype(np.int64)
        divisors = np.append(scale, 1)
        coefficients = (
            field.coefficients * sizes[table[:, 0]] / divisors[field.terms[:, 1:]].prod(1)
        )
        whole = Map.zero(field.dim, centre, scale, field.activation)
        whole = whole.with_layer(field.inner / divisors[:, None], field.outer * sizes[:, None])
        return whole.with_terms(Terms(builder.finish(outputs), table, len(scale)), coefficients)
