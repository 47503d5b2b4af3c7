"""Decides whether a stored controller is certified, checking each certificate only once."""

import shlex
import sys
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path

from sigi_common.errors import InputError, InvalidCertificateError
from sigi_common.files import digest, read_json, write_json
from sigi_common.locations import cache_folder, shipped
from sigi_model.controller_folder import SHIPPED, Controller, Model, own_model
from sigi_model.loop import Loop
from sigi_model.loop_file import loop_document
from sigi_model.robot.settings import Robot
from sigi_verification.certificate import (
    Certificate,
    certificate_document,
    load_certificate,
    parse_certificate,
)
from sigi_verification.checker.claim import check_certificate, claimed_region
from sigi_verification.checker.plant import is_model_of
from sigi_verification.coverage import uncovered, waived
from sigi_verification.region import Region
from sigi_verification.trusted_code import trusted_code

_VERDICT_VERSION = 1
_SLOW_TO_CHECK = 500_000  # bytes


def check(certificate: Certificate | str | Path, loop: Loop | None = None) -> Region:
    """Run the checker on a certificate or its file, and return the ``Region`` that it proves.

    Raises ``InvalidCertificateError`` if the proof fails, or is not for the given ``loop``.
    """
    if isinstance(certificate, Certificate):
        reread = parse_certificate(certificate_document(certificate), "certificate")
        return accept(reread, "certificate", loop=loop)
    return accept(load_certificate(certificate), certificate, loop=loop)


def certified_region(
    controller: Controller,
    robot: Robot | None = None,
    model: Model = "linear",
    *,
    quickly: bool = False,
    wholly: bool = False,
) -> Region:
    """Return the ``Region`` of a controller's own certificate, and cache the verdict.

    ``model`` is linear, nonlinear or robust. Raises
    ``InvalidCertificateError`` unless the proof holds, for this controller and any given ``robot``.
    ``quickly`` leaves out unchecked cells that add only to the safe part, which take the most time.
    ``wholly`` also refuses a proof for less than the errors of a robot with the paper's estimator.
    """
    path = stored_certificate(controller, model, robot)
    certificate = load_certificate(path)
    proof = certificate.proof if isinstance(certificate.proof, dict) else {}
    if quickly and proof.get("widens") is False and not _is_remembered(certificate):
        chain = {key: value for key, value in proof.items() if key not in ("paving", "widens")}
        certificate = replace(certificate, proof=chain)
    return accept(
        certificate,
        path,
        model=model,
        controller=controller,
        robot=robot,
        remember=True,
        wholly=wholly,
    )


def stored_certificate(controller: Controller, model: Model, robot: Robot | None = None) -> Path:
    """Return the file of a controller's certificate, which must exist.

    A controller may hold a second robust one, for a robot with the paper's velocity filter.
    """
    path = controller.certificate_path(model)
    second = path.with_suffix(".filter.json")
    if model == "robust" and robot and not robot.estimator.observer and second.exists():
        return second
    if not path.exists():
        remedy = _prove_again(controller, model)
        if model == "linear" and not controller.loop.is_linear:
            remedy = f"ask for the model nonlinear, which is the plant as written, or {remedy}"
        raise InvalidCertificateError(f"{controller.path} has no {model} certificate; {remedy}")
    return path


def accept(
    certificate: Certificate,
    path: str | Path,
    *,
    model: Model | None = None,
    controller: Controller | None = None,
    loop: Loop | None = None,
    robot: Robot | None = None,
    remember: bool = False,
    wholly: bool = False,
) -> Region:
    """Check the certificate from the file ``path``, and that it is for whatever is given.

    With ``remember``, an earlier verdict of this same checker on this same content stands.
    What is ``waived`` gets a notice, or with ``wholly`` is a fault.
    """
    again = _prove_again(controller, model or certificate.model)
    faults: list[str] = []
    lacks: list[str] = []
    if model not in (None, certificate.model):
        other = "" if controller else "leave --model out, or "
        faults.append(f"is for the {certificate.model} model; {other}{again}")
    if controller:
        faults += [f"{fault}; {again}" for fault in _other_loop(certificate.loop, controller.loop)]
        if controller.physics not in (None, certificate.physics):
            faults.append(f"is for other physical parameters than the controller's; {again}")
    if loop:
        remedy = _prove_again(None, certificate.model)
        faults += [f"{fault}; {remedy}" for fault in _other_loop(certificate.loop, loop)]
    if robot and certificate.model == "nonlinear" and certificate.loop.is_linear:
        remedy = _prove_again(controller, "robust", for_another_robot=True)
        faults.append(f"is not for the nonlinear robot, but at most its linearisation; {remedy}")
    elif robot:
        remedy = "give --config with the robot.yaml that it was made for, or " + _prove_again(
            controller, certificate.model, for_another_robot=True
        )
        try:
            faults += [f"{fault}; {remedy}" for fault in _other_robot(certificate, robot)]
            lacks = waived(certificate, robot) if certificate.model == "robust" else []
        except InvalidCertificateError as error:  # the comparison reads a part of the proof
            faults.append(f"is invalid: {error}; {again}")
    notice = f"{', and '.join(lacks)}; a proof of all that needs estimator.observer: true"
    faults += [notice] if lacks and wholly else []
    if faults:
        raise InvalidCertificateError(f"{path}: the certificate {faults[0]}")
    if lacks:
        print(f"sigi: {path}: the certificate {notice}", file=sys.stderr)
    try:
        if remember and _is_remembered(certificate):
            return claimed_region(certificate)
        if remember and Path(path).stat().st_size > _SLOW_TO_CHECK:
            print(f"sigi: checking {path}; this takes a while, but only once", file=sys.stderr)
        region = check_certificate(certificate)
    except InvalidCertificateError as error:
        problem = f"{path}: the certificate is invalid: {error}; {again}"
        raise InvalidCertificateError(problem) from None
    remember_verdict(certificate)
    return region


def _prove_again(
    controller: Controller | None, model: Model, for_another_robot: bool = False
) -> str:
    """Return the remedy: the command that writes a certificate where it will be looked for."""
    words = ["run: sigi verify", shlex.quote(str(controller.path)) if controller else "LOOP.json"]
    if model != (own_model(controller.loop) if controller else "linear"):
        words.append(f"--model {model}")
    if model == "robust" or for_another_robot:
        words.append("--config ROBOT.yaml")
    ours = [shipped("controllers", name) for name in SHIPPED]
    if for_another_robot or (controller and controller.path in ours):
        words.append("--save-as DIR, and use DIR")
    elif controller is None:
        words.append("--out CERT")
    elif controller.path.is_file():
        words.append(f"--out {shlex.quote(str(controller.certificate_path(model)))}")
    return " ".join(words)


def _other_loop(proved: Loop, demanded: Loop) -> list[str]:
    ours, theirs = loop_document(proved), loop_document(demanded)
    names = {"layers": "weights"}
    return [
        f"is for another loop (its {names.get(field, field)} differ{'s' * (field != 'layers')})"
        for field in ours
        if ours[field] != theirs.get(field)
    ]


def _other_robot(certificate: Certificate, robot: Robot) -> list[str]:
    if not certificate.loop.is_linear:
        return ["is for a plant that is given by equations, not for a robot"]
    faults = []
    if certificate.physics is not None:
        proved = certificate.physics.model_dump()
        faults += [
            f"is for another robot ({name} {proved[name]:g}, not {value:g})"
            for name, value in robot.physics.model_dump().items()
            if proved[name] != value
        ]
    if not is_model_of(certificate.loop, robot.physics):
        faults.append("is for another plant than this robot")
    if loop_document(certificate.loop)["input_limit"] != robot.input_limit:
        faults.append(f"is for another voltage limit than this robot's {robot.input_limit:g} V")
    if certificate.model == "robust":
        lacks = uncovered(certificate, robot)
        faults += [", and ".join(lacks)] if lacks else []
    return faults


def remember_verdict(certificate: Certificate) -> None:
    """Note that the checker has accepted this certificate. A read-only cache is no fault."""
    with suppress(InputError):
        write_json(_verdict_path(certificate), {"version": _VERDICT_VERSION, "valid": True})


def _is_remembered(certificate: Certificate) -> bool:
    try:
        verdict = read_json(_verdict_path(certificate), 1000)
    except InputError:
        return False
    return verdict == {"version": _VERDICT_VERSION, "valid": True}


def _verdict_path(certificate: Certificate) -> Path:
    content = certificate_document(certificate) | {"statement": None}
    return cache_folder("verdicts", digest([_checker_digest(), content]) + ".json")


@cache
def _checker_digest() -> str:
    """Identifies the checker's source, so that a mended checker looks at everything again."""
    return trusted_code(__name__).digest
