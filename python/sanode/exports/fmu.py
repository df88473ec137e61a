"""The model as an FMU of FMI 2.0, for model exchange and for co-simulation."""

import io
import uuid
import zipfile
from dataclasses import replace
from pathlib import Path

from sanode.exports.c_source import c_sources, identifier
from sanode.exports.description import Description
from sanode.exports.fmu_binary import binaries
from sanode.exports.fmu_xml import TOLERANCE, model_description
from sanode.exports.rendering import rendered, visible

# In model exchange, a delayed input is recorded to this share of its range in training.
_INPUT_RESOLUTION = 1e-3


def fmu_files(model: Description, about: list[str], path: Path) -> dict[Path, bytes]:
    name = identifier(path)
    source, header = c_sources(replace(model, estimator=None), about, name, f"{name}_model.h")
    guid = f"{{{uuid.uuid5(uuid.NAMESPACE_OID, source + header)}}}"
    values = {"name": name, "NAME": name.upper(), "guid": guid, "tolerance": TOLERANCE}
    leeway = [_INPUT_RESOLUTION * (u.upper - u.lower or abs(u.upper) or 1.0) for u in model.inputs]
    main = f"{name}_fmu.c"
    sources = {
        main: rendered("fmu.c", model=model, leeway=leeway, **values),
        f"{name}_model.c": source,
        f"{name}_model.h": header,
    }
    members = {
        "modelDescription.xml": model_description(model, about, name, guid, main),
        "documentation/about.txt": "".join(f"{visible(line)}\n" for line in about).encode(),
        **{f"sources/{file}": text.encode() for file, text in sources.items()},
        **binaries(sources, main, name),
    }
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for member, data in members.items():
            # It bears no date, so the same model gives the same file.
            entry = zipfile.ZipInfo(member)
            entry.external_attr = 0o100644 << 16
            archive.writestr(entry, data, zipfile.ZIP_DEFLATED)
    return {path: packed.getvalue()}
