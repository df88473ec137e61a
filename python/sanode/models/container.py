"""The model file: safetensors arrays, with a JSON description in the metadata."""

import hashlib
import json
from pathlib import Path
from typing import Any

import numpy as np
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save

from sanode._version import __version__
from sanode.checks import Array
from sanode.errors import InputError
from sanode.files import PathLike, atomic_path
from sanode.limits import MAX_FILE_BYTES

FORMAT_VERSION = 3
_KEY = "sanode"


def write_container(path: PathLike, description: dict[str, Any], arrays: dict[str, Array]) -> None:
    arrays = {name: np.ascontiguousarray(value, "<f8") for name, value in arrays.items()}
    header = {
        "format_version": FORMAT_VERSION,
        "written_by": __version__,
        "sha256": _digest(description, arrays),
        "model": description,
    }
    with atomic_path(path) as draft:
        draft.write_bytes(save(arrays, {_KEY: json.dumps(header, allow_nan=False)}))


def read_container(path: PathLike) -> tuple[dict[str, Any], dict[str, Array]]:
    file = Path(path)
    try:
        if not file.is_file():
            raise InputError(f"There is no model file at {file}. Check the path.")
        if file.stat().st_size > MAX_FILE_BYTES:
            raise InputError(f"{file} is over {MAX_FILE_BYTES:,} bytes. Check that it is a model.")
        with safe_open(file, "numpy") as opened:
            text = (opened.metadata() or {}).get(_KEY)
            if text is None:
                raise InputError(
                    f"{file} holds tensors, but is not a sanode model. For a network trained "
                    "elsewhere, use SANODE.from_weights."
                )
            header = json.loads(text)
            _check_version(file, header["format_version"])
            names = opened.keys()
            arrays = {name: np.array(opened.get_tensor(name)) for name in names}
        if header["sha256"] != _digest(header["model"], arrays):
            raise ValueError("its checksum does not match")
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"Cannot read {file}: {error}. Check its permissions.") from None
    except (SafetensorError, ValueError, KeyError, TypeError, RecursionError) as error:
        raise damaged(file, error) from None
    return header["model"], arrays


def damaged(path: PathLike, cause: Exception) -> InputError:
    return InputError(
        f"{path} is damaged, or is not a model file ({str(cause)[:200]}). "
        "Copy it again from its source, or make a new one with `sanode fit`."
    )


def _check_version(file: Path, version: int) -> None:
    if version > FORMAT_VERSION:
        raise InputError(
            f"{file} has format version {version}, from a newer sanode; this one ({__version__}) "
            f"reads up to version {FORMAT_VERSION}. Upgrade sanode."
        )
    if version not in range(1, FORMAT_VERSION + 1):
        raise ValueError(f"no format has version {version}")


def _digest(description: dict[str, Any], arrays: dict[str, Array]) -> str:
    digest = hashlib.sha256(json.dumps(description, sort_keys=True).encode())
    for name, value in sorted(arrays.items()):
        digest.update(f"{name}{value.shape}{value.dtype.str}".encode() + value.tobytes())
    return digest.hexdigest()
