"""Finished jobs on disk: one JSON file each, beside the files of its models. No pickles."""

import json
import math
import sys
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sanode.errors import InputError
from sanode.files import PathLike, atomic_path, check_writable
from sanode.jobs.job import Job

FORMAT = 1
# A dict with this key stands for a value that JSON lacks.
_KIND = "$kind"


@dataclass(frozen=True)
class Packed:
    """A result as it travels from a worker, which need not see the folder."""

    value: Any
    models: list[bytes]
    cpu_seconds: float


@dataclass(frozen=True)
class Finished:
    value: Any
    cpu_seconds: float


def pack(value: Any, cpu_seconds: float) -> Packed:
    models: list[bytes] = []
    return Packed(_encoded(value, models), models, cpu_seconds)


def writable_folder(path: PathLike) -> Path:
    """Create the folder, and refuse it now if no file can be written there."""
    try:
        folder = Path(path)
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, TypeError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot use {path} as a folder: {cause}. Choose another path.") from None
    check_writable(folder / "result.json")
    return folder


class Store:
    def __init__(self, folder: PathLike) -> None:
        self.folder = writable_folder(folder)

    def write(self, job: Job, packed: Packed) -> None:
        """The JSON file comes last, so a job that has one is whole."""
        for number, content in enumerate(packed.models):
            with atomic_path(self._model_path(job, number)) as draft:
                draft.write_bytes(content)
        record = {"format": FORMAT, **job.description, "cpu_seconds": packed.cpu_seconds}
        with atomic_path(self.folder / f"{job.key}.json") as draft:
            draft.write_text(json.dumps({**record, "result": packed.value}), encoding="utf-8")

    def read(self, job: Job) -> Finished | None:
        """None if the job has not finished, or its files are damaged or of another format."""
        try:
            record = json.loads((self.folder / f"{job.key}.json").read_text(encoding="utf-8"))
            if record["format"] != FORMAT:
                return None
            return Finished(self._decoded(record["result"], job), float(record["cpu_seconds"]))
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def _model_path(self, job: Job, number: int) -> Path:
        return self.folder / f"{job.key}.{number}.safetensors"

    def _decoded(self, value: Any, job: Job) -> Any:
        if isinstance(value, list):
            return [self._decoded(item, job) for item in value]
        if not isinstance(value, dict):
            return value
        if _KIND not in value:
            return {name: self._decoded(item, job) for name, item in value.items()}
        kind, content = value[_KIND], self._decoded(value["content"], job)
        if kind == "model":
            from sanode.models.loading import load

            return load(self._model_path(job, int(content)))
        if kind == "array":
            return np.array(content, dtype=value["dtype"]).reshape(value["shape"])
        return {"float": float, "complex": complex, "dict": dict}[kind](content)


def _encoded(value: Any, models: list[bytes]) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | str):
        return value
    if isinstance(value, float):
        return value if math.isfinite(value) else {_KIND: "float", "content": str(value)}
    if isinstance(value, complex):
        return {_KIND: "complex", "content": str(value)}
    if isinstance(value, list | tuple):
        return [_encoded(item, models) for item in value]
    if isinstance(value, Mapping) and all(np.isscalar(name) for name in value):
        if all(isinstance(name, str) and name != _KIND for name in value):
            return {name: _encoded(item, models) for name, item in value.items()}
        return {_KIND: "dict", "content": _encoded(list(value.items()), models)}
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufcU":
        content = _encoded(value.ravel().tolist(), models)
        return {_KIND: "array", "dtype": value.dtype.str, "shape": value.shape, "content": content}
    # Whoever holds a model has imported its module.
    module = sys.modules.get("sanode.models.model")
    if module is not None and isinstance(value, module.Model):
        with tempfile.TemporaryDirectory() as folder:
            value.save(path := Path(folder, "model.safetensors"))
            models.append(path.read_bytes())
        return {_KIND: "model", "content": len(models) - 1}
    cure = " Call its to_dict()." if hasattr(value, "to_dict") else ""
    raise InputError(
        f"The result holds a {type(value).__name__}, which cannot be kept. Return numbers, text, "
        f"NumPy arrays or models, or lists and dicts of them.{cure}"
    )
