"""A job, and the key under which its result is kept."""

import hashlib
import inspect
import json
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, is_dataclass
from fractions import Fraction
from functools import cached_property, partial
from types import CodeType
from typing import Any

import numpy as np

from sanode._version import __version__
from sanode.data.trajectories import Trajectories
from sanode.errors import InputError
from sanode.systems.system import System


@dataclass(frozen=True, eq=False)
class Job:
    """The call `function(**settings)`. Among waiting jobs, the largest `effort` starts first."""

    function: Callable[..., Any]
    settings: Mapping[str, Any]
    effort: float = 0.0

    @cached_property
    def description(self) -> dict[str, Any]:
        """All that the result is taken to depend on, in JSON's types."""
        return {
            "function": _of_function(self.function),
            "settings": {name: described(name, value) for name, value in self.settings.items()},
            "sanode": __version__,
        }

    @cached_property
    def key(self) -> str:
        name = re.sub(r"\W", "", self.description["function"]["name"], flags=re.ASCII)[-40:]
        return f"{name}-{_digest(json.dumps(self.description, sort_keys=True).encode())}"

    def __str__(self) -> str:
        settings = self.description["settings"].items()
        plain = [f"{name}={value!r}" for name, value in settings if np.isscalar(value)]
        return f"{self.description['function']['name']}({', '.join(plain)})"


def described(name: str, value: Any) -> Any:
    """`value` in JSON's types, with a digest in place of bulky numbers."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | str):
        return value
    if isinstance(value, float) and np.isfinite(value):
        return value
    if isinstance(value, float | complex | Fraction | range):
        return {type(value).__name__: str(value)}
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Mapping):
        return {"items": [[described(name, part) for part in item] for item in value.items()]}
    if isinstance(value, list | tuple):
        return [described(name, item) for item in value]
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufcU":
        return {"array": _of_arrays([value])}
    if isinstance(value, Trajectories):
        return {"trajectories": _of_arrays([*value.t, *value.x]), "names": list(value.names)}
    if isinstance(value, System):
        parts = [value.equations, value.parameters, value.period, value.start]
        return {"system": described(name, parts)}
    if is_dataclass(value) and not isinstance(value, type):
        # A field added after a release opts out, so that jobs saved without it keep their keys.
        parts_by_name = {
            entry.name: getattr(value, entry.name)
            for entry in fields(value)
            if entry.metadata.get("keyed_at_default", True)
            or getattr(value, entry.name) != entry.default
        }
        return {type(value).__name__: {k: described(name, v) for k, v in parts_by_name.items()}}
    if inspect.ismodule(value) or isinstance(value, type | np.ufunc):
        return {"name": value.__name__}
    if inspect.isroutine(value) or isinstance(value, partial):
        return _of_function(value)
    return _of_network(name, value)


def _of_network(name: str, value: Any) -> Any:
    # Imported late, so that a sweep over plain numbers never waits for torch.
    from sanode.models.model import Model
    from sanode.network.module import SANODE

    if isinstance(value, SANODE):
        return {"field": _of_arrays(list(value.weights().values())), "kind": value.extra_repr()}
    if isinstance(value, Model):
        parts = [value.fields, value.starts, value.names, value.record, value.report.steps]
        return {"model": _digest(json.dumps(described(name, parts)).encode())}
    raise InputError(
        f"{name} is a {type(value).__name__}, and a resumed sweep could not tell whether it has "
        "changed. Give numbers, text, lists, dicts, arrays, dataclasses or sanode's own objects, "
        "and build anything else inside the function."
    )


def _of_function(function: Any) -> dict[str, Any]:
    """Its name, its own code and what is bound to it, so that an edit is not met by old results."""
    if isinstance(function, partial):
        bound = described("An argument of the partial", [function.args, function.keywords])
        return {**(inner := _of_function(function.func)), "bound": [inner.get("bound"), bound]}
    if inspect.isbuiltin(function):
        return {"name": function.__name__, "module": function.__module__}
    if not inspect.isfunction(function):
        raise InputError(
            f"A job must be a function, not a {type(function).__name__}. Wrap it in a def."
        )
    function = inspect.unwrap(function)
    parameters = inspect.signature(function).parameters.values()
    given = {each.name: each.default for each in parameters if each.default is not each.empty}
    given |= inspect.getclosurevars(function).nonlocals
    # A function may capture itself, so those that it captures are not followed further.
    bound = {
        name: _of_code(value.__code__) if inspect.isfunction(value) else described(name, value)
        for name, value in given.items()
    }
    return {"name": function.__name__, "code": _of_code(function.__code__), "bound": bound}


def _of_code(code: CodeType) -> str:
    """The bytecode, since the source file may have been edited after it was imported."""

    def stable(constant: object) -> object:
        if isinstance(constant, frozenset):
            return sorted(map(repr, constant))
        return _of_code(constant) if isinstance(constant, CodeType) else constant

    names = (code.co_names, code.co_varnames, list(map(stable, code.co_consts)))
    return _digest(code.co_code + repr(names).encode())


def _of_arrays(arrays: list[np.ndarray]) -> str:
    return _digest(b"".join(f"{a.dtype.str}{a.shape}".encode() + a.tobytes() for a in arrays))


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:20]
