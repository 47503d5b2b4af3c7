"""The certificate file: a loop, a claim about it and the proof, all in one JSON object."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast, get_args

import numpy as np

from sigi_common.arrays import Array
from sigi_common.errors import InputError, quoted
from sigi_common.files import MEGABYTE, read_json, require_version, write_json
from sigi_common.schema import validated
from sigi_model.controller_folder import Model
from sigi_model.loop import Loop
from sigi_model.loop_file import loop_document, parse_loop, read_array
from sigi_model.robot.physics import Physics

VERSION = 1
MAX_BYTES = 16 * MEGABYTE


@dataclass(frozen=True, eq=False)
class Certificate:
    """A claim with its proof. It means nothing until ``check_certificate`` has accepted it."""

    model: Model
    loop: Loop
    physics: Physics | None
    equilibrium: Array
    proof: Any
    assumptions: Any = None
    """For the robust model: what the claim covers."""
    statement: tuple[str, ...] = ()
    """The claim in words, for readers of the file. The checker derives its own."""


def certificate_document(certificate: Certificate) -> dict[str, Any]:
    """Return the JSON form of a certificate."""
    return {
        "version": VERSION,
        "model": certificate.model,
        "statement": list(certificate.statement),
        "assumptions": certificate.assumptions,
        "physics": certificate.physics and certificate.physics.model_dump(),
        "equilibrium": certificate.equilibrium.tolist(),
        "loop": loop_document(certificate.loop),
        "proof": certificate.proof,
    }


def save_certificate(certificate: Certificate, path: str | Path) -> None:
    """Write a certificate atomically."""
    write_json(Path(path), certificate_document(certificate), indent=None)


def load_certificate(path: str | Path) -> Certificate:
    """Return the certificate in a file, without checking its proof."""
    return parse_certificate(read_json(Path(path), MAX_BYTES), path)


def parse_certificate(document: dict[str, Any], source: str | Path) -> Certificate:
    """Validate the JSON form of a certificate, all but its proof; ``source`` names it in errors."""
    remedy = "give a file that sigi verify wrote"
    if not isinstance(document.get("loop"), dict):
        raise InputError(source, "loop", "is missing", remedy)
    require_version(source, document.get("version"), VERSION)
    model, physics = document.get("model"), document.get("physics")
    if model not in get_args(Model):
        raise InputError(source, "model", f"is {quoted(model)}", remedy)
    loop = parse_loop(document["loop"], f"{source}: loop")
    shape = (len(loop.plant.state_names),)
    state = read_array(source, "equilibrium", document.get("equilibrium"), shape)
    return Certificate(
        model=cast(Model, model),
        loop=loop,
        physics=None if physics is None else validated(Physics, physics, f"{source}: physics"),
        equilibrium=np.asarray(state),
        proof=document.get("proof"),
        assumptions=document.get("assumptions"),
    )
