"""What takes a reduced model's outputs back to the user's columns: arrays beside the export."""

import io
from pathlib import Path

import numpy as np

from sanode.models.reduced import ReducedModel

ABOUT_THE_LIFT = [
    "",
    "The outputs y are principal components. The .lift.npz file beside this one has the names of",
    "the original columns, and the arrays that give their values v:",
    "    h = [tanh([y, 1] @ inner), y, 1]",
    "    v = mean + scale * ([y, h @ outer] @ modes)",
    "The other way, y begins modes @ ((v - mean) / scale), with 0 where scale is 0.",
]


def lift_file(model: ReducedModel, beside: Path) -> dict[Path, bytes]:
    reduction, file = model._reduction, io.BytesIO()
    arrays = {
        name: getattr(reduction, name) for name in ("mean", "scale", "modes", "inner", "outer")
    }
    np.savez(file, names=np.array(model.names), **arrays)
    return {beside.with_suffix(".lift.npz"): file.getvalue()}
