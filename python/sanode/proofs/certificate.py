"""What was proved about a field, as a record and as a JSON file."""

import json
import math
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from sanode._version import __version__
from sanode.errors import InputError
from sanode.files import PathLike, atomic_path
from sanode.proofs.rounding import Bounds
from sanode.proofs.summaries import summary_of
from sanode.text import Summarized

FORMAT = "sanode-certificate"
FORMAT_VERSION = 3
_MAX_FILE_BYTES = 2**26
_SYSTEMS = ("system", "target_system")
_KINDS = ("cycle", "equilibrium", "error", "region")
# What a file of version 1 lacks.
_SINCE_VERSION_2 = {"kind": "cycle"} | dict.fromkeys(
    (*_SYSTEMS, "eigenvalues", "tube_radius", "bound")
)
_SINCE_VERSION_3: dict[str, Any] = {"input_names": []} | dict.fromkeys(
    ("parts", "confidence_region", "region", "sublevel_set")
)


@dataclass(frozen=True, repr=False)
class Certificate(Summarized):
    """The outcome of a proof. docs/certificates.md states exactly what each entry means.

    Its `kind` is "cycle" from `certify`, "equilibrium" from `certify_equilibrium`, "error" from
    `certify_error`, whose `bound` holds for the starts and times in `settings`, or "region" from
    `certify_bounded`, whose `region` holds the solution from that start for ever.

    With "ranges" or "confidence" in `settings`, each entry holds for all of those parameters, and
    `parts` lists the boxes of them that were proved, each with its verdict. That the
    `confidence_region` holds the true coefficients is statistical, and not proved.

    Every pair is (lower, upper) and holds the true value. An entry is None where nothing was
    proved. Each of the `multipliers` and `eigenvalues` has a real pair and an imaginary pair.

    A start at distance δ ≤ `basin_radius` from `point` (on the section, if `autonomous`) is within
    `basin_constant` · `basin_rate`ᵏ · δ of the orbit throughout period k, counted from 0.
    Every start within `tube_radius` of the orbit converges to it; for a forced field, within that
    of the orbit's state at the same time. For an equilibrium, every start within `basin_radius` of
    it converges to it.

    `System(**system)` is the field that `digest` stands for, and `target_system` is the target's.
    They are None for a network.

    `moves` is False for a forced field's solution that is not proved to differ from an equilibrium.

    `measured_distance_to_data` is the one figure that is not proved.
    """

    kind: str = field(default="cycle", kw_only=True)
    verdict: str
    reason: str
    names: tuple[str, ...]
    autonomous: bool
    digest: str
    system: dict[str, Any] | None = field(default=None, kw_only=True)
    settings: dict[str, Any]
    julia_version: str
    sanode_version: str = __version__
    target_digest: str | None = None
    target_system: dict[str, Any] | None = field(default=None, kw_only=True)
    notes: tuple[str, ...] = ()
    rho: float | None = None
    point: tuple[Bounds, ...] | None = None
    period: Bounds | None = None
    moves: bool | None = None
    monodromy: tuple[tuple[Bounds, ...], ...] | None = None
    multipliers: tuple[tuple[Bounds, Bounds], ...] | None = None
    spectral_radius: Bounds | None = None
    section_normal: tuple[float, ...] | None = None
    basin_radius: float | None = None
    basin_rate: float | None = None
    basin_constant: float | None = None
    tube_radius: float | None = field(default=None, kw_only=True)
    distance_to_target: float | None = None
    phase_drift: Bounds | None = None
    measured_distance_to_data: float | None = None
    eigenvalues: tuple[tuple[Bounds, Bounds], ...] | None = None
    bound: float | None = None
    parts: tuple[tuple[str, tuple[Bounds, ...]], ...] | None = field(default=None, kw_only=True)
    confidence_region: dict[str, Any] | None = field(default=None, kw_only=True)
    input_names: tuple[str, ...] = field(default=(), kw_only=True)
    region: tuple[Bounds, ...] | None = field(default=None, kw_only=True)
    sublevel_set: dict[str, Any] | None = field(default=None, kw_only=True)

    @property
    def rho_proved(self) -> bool | None:
        """Whether the spectral radius is proved to be at most the training threshold `rho`."""
        if self.rho is None:
            return None
        return self.spectral_radius is not None and self.spectral_radius[1] <= self.rho

    def to_dict(self) -> dict[str, Any]:
        """Plain values for JSON, as `save` writes them."""
        entries = {item.name: getattr(self, item.name) for item in fields(self)}
        header = {"format": FORMAT, "format_version": FORMAT_VERSION}
        return json.loads(json.dumps(header | entries | {"rho_proved": self.rho_proved}))

    def save(self, path: PathLike) -> None:
        """Write JSON. Each number reads back as exactly the same float64."""
        lines = [
            f"  {json.dumps(name)}: {json.dumps(value, allow_nan=False)}"
            for name, value in self.to_dict().items()
        ]
        with atomic_path(path) as draft:
            draft.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")

    @classmethod
    def load(cls, path: PathLike) -> "Certificate":
        """Read a saved certificate. This checks its form, and does not repeat the proof."""
        saved = _read_json(Path(path))
        if not isinstance(saved, dict) or saved.get("format") != FORMAT:
            raise InputError(f"{path} is not a certificate. Give a file from Certificate.save.")
        if saved.get("format_version") == 1:
            saved |= _SINCE_VERSION_2
        if saved.get("format_version") in (1, 2):
            saved |= _SINCE_VERSION_3
        elif saved.get("format_version") != FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {saved.get('format_version')!r}, and this sanode "
                f"reads versions 1 to {FORMAT_VERSION}. Upgrade sanode."
            )
        try:
            return cls(**_checked_entries(saved))
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)
            raise InputError(f"{path} is damaged: {cause}. Run certify again.") from None

    def __str__(self) -> str:
        return summary_of(self)


def nested_tuples(values: Any) -> Any:
    """An array as floats in tuples, which cannot be changed by accident."""
    return float(values) if np.ndim(values) == 0 else tuple(map(nested_tuples, values))


def _read_json(path: Path) -> Any:
    try:
        if path.is_file() and path.stat().st_size <= _MAX_FILE_BYTES:
            return json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from error
    except (ValueError, RecursionError):
        raise InputError(f"{path} is not JSON. Give a file from Certificate.save.") from None
    raise InputError(f"{path} is not a certificate file. Check the path.")


def _checked_entries(saved: dict[str, Any]) -> dict[str, Any]:
    texts = ("kind", "verdict", "reason", "digest", "julia_version", "sanode_version")
    kinds: dict[str, Any] = dict.fromkeys(texts, str)
    kinds |= {"names": list, "notes": list, "autonomous": bool, "settings": dict}
    kinds |= {"target_digest": str | None, "moves": type(None) if saved["period"] is None else bool}
    kinds |= dict.fromkeys((*_SYSTEMS, "confidence_region", "sublevel_set"), dict | None)
    kinds |= {"input_names": list, "parts": list | None}
    entries = {name: saved[name] for name in kinds}
    for name, kind in kinds.items():
        if not isinstance(entries[name], kind):
            raise TypeError(f"'{name}' has the wrong type")
        if kind is list:
            entries[name] = tuple(map(str, entries[name]))
        if name in _SYSTEMS and entries[name] is not None and not _is_system(entries[name]):
            raise TypeError(f"'{name}' is not equations, parameters and a period, all as text")

    if entries["kind"] not in _KINDS:
        raise ValueError(f"'kind' is none of {', '.join(_KINDS)}")

    d = len(entries["names"])
    pairs = dict.fromkeys(("period", "spectral_radius", "phase_drift"), (2,)) | {
        "point": (d, 2),
        "region": (d, 2),
        "monodromy": (d, d, 2),
        "multipliers": (d - entries["autonomous"], 2, 2),
        "eigenvalues": (d, 2, 2),
    }
    for item in fields(Certificate):
        if item.name not in kinds:
            shape = pairs.get(item.name, (d,) if item.name == "section_normal" else ())
            entries[item.name] = _numbers(item.name, saved[item.name], shape, item.name in pairs)

    if entries["kind"] == "error":
        _require(entries["settings"], {"box": (2, d), "start": (), "until": (), "reset": ()})
    if entries["kind"] == "region":
        _check_region(entries, d)
    entries["parts"] = _checked_parts(entries)
    if entries["verdict"] != _implied_verdict(entries):
        raise ValueError("its verdict does not follow from its bounds")
    return entries


def _require(table: dict[str, Any], shapes: dict[str, tuple[int, ...]]) -> None:
    for name, shape in shapes.items():
        if _numbers(name, table[name], shape, False) is None:
            raise ValueError(f"'{name}' is null")


def _check_region(entries: dict[str, Any], d: int) -> None:
    count, found = len(entries["input_names"]), entries["sublevel_set"]
    _require(entries["settings"], {"x0": (d,)} | ({"inputs": (2, count)} if count else {}))
    if entries["region"] is not None:
        n = len(found["coefficients"])
        _require(found, {"centre": (d,), "extent": (d,), "exponents": (n, d), "coefficients": (n,)})


def _checked_parts(entries: dict[str, Any]) -> Any:
    settings, region = entries["settings"], entries["confidence_region"]
    if region is not None:
        count = len(region["names"])
        _require(region, {"centre": (count,), "axes": (count, count)})
        _require(settings, {"confidence": ()})
        texts = [*dict(region["equations"]).values(), *region["names"]]
        if not all(isinstance(text, str) for text in texts):
            raise TypeError("the confidence region's equations and names are not text")
    elif settings.get("ranges") is not None:
        count = len(settings["ranges"])
        _require(settings["ranges"], dict.fromkeys(settings["ranges"], (2,)))
    elif entries["parts"] is None and settings.get("confidence") is None:
        return None
    else:
        raise ValueError("it does not say which parameters vary")
    if any(
        verdict not in ("stable", "unstable") or box is None for verdict, box in entries["parts"]
    ):
        raise ValueError("'parts' is not a list of verdicts and boxes")
    return tuple((v, _numbers("parts", box, (count, 2), True)) for v, box in entries["parts"])


def _implied_verdict(entries: dict[str, Any]) -> str:
    if entries["kind"] in ("error", "region"):
        proved = entries["bound" if entries["kind"] == "error" else "region"]
        return "undecided" if proved is None else "bounded"
    (lower, upper), neutral = entries["spectral_radius"] or (0, math.inf), 1
    if entries["kind"] == "equilibrium":
        real_parts = [real for real, _ in entries["eigenvalues"] or ()] or [(0, 0)]
        (lower, upper), neutral = np.max(real_parts, axis=0), 0
    return "stable" if upper < neutral else "unstable" if lower > neutral else "undecided"


def _is_system(entry: dict[str, Any]) -> bool:
    tables = [entry.get("equations"), entry.get("parameters")]
    return (
        entry.keys() == {"equations", "parameters", "period"}
        and isinstance(entry["period"], str | None)
        and all(
            isinstance(table, dict) and all(isinstance(text, str) for text in table.values())
            for table in tables
        )
    )


def _numbers(name: str, value: Any, shape: tuple[int, ...], paired: bool) -> Any:
    if value is None:
        return None
    array = np.array(value, dtype=np.float64)
    if array.shape != shape or not np.isfinite(array).all():
        raise ValueError(f"'{name}' is not an array of finite numbers of shape {shape}")
    if paired and (array[..., 0] > array[..., 1]).any():
        raise ValueError(f"'{name}' has a lower bound above its upper bound")
    return nested_tuples(array)
