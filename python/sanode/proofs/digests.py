"""The hash that ties a certificate to its subject."""

import hashlib
from typing import Any

from sanode.bridge import wire
from sanode.dynamics.subject import Subject, fields_of, of_parts, parts_of, resolve
from sanode.proofs.certificate import Certificate


def digest_of(field: Subject) -> str:
    """SHA-256 of exactly what Julia is given: the weights, the tape, or both."""
    return _hashed(dict(sorted(field.description.items())))


def digest_of_model(model: Any) -> str:
    """Of all its fields and their clocks."""
    if not hasattr(model, "starts"):
        return digest_of(resolve(model))
    clocks = [*model.starts, getattr(model, "period", 0.0)]
    return _hashed({"fields": " ".join(map(digest_of, fields_of(model))), "clocks": clocks})


def digest_with_inputs(subject: object) -> str:
    """Of the field whose last states are its inputs."""
    parts = parts_of(subject)
    whole = parts.extended(parts.input_names) if parts.input_names else parts
    return digest_of(of_parts(whole.tape, whole.network, whole.names))


def is_about(certificate: Certificate, model: Any) -> bool:
    digest = digest_of_model if certificate.kind == "error" else digest_with_inputs
    return digest(model) == certificate.digest


def _hashed(message: wire.Message) -> str:
    return f"sha256:{hashlib.sha256(wire.encode(message)).hexdigest()}"
