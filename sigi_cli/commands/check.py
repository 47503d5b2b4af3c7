"""``sigi check``: run the exact checker on a certificate."""

import atexit
import gc
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from sigi_cli.options import JsonOption
from sigi_cli.output import notice, print_json
from sigi_common.errors import InputError, InvalidCertificateError
from sigi_common.files import read_json
from sigi_model.controller_folder import Controller, controller_path, load_controller, own_model
from sigi_model.loop_file import parse_loop

if TYPE_CHECKING:
    from sigi_verification.certificate import Certificate


def command(
    target: Annotated[
        str,
        typer.Argument(
            metavar="CERT|CONTROLLER", help="A certificate, or a controller that has one."
        ),
    ],
    model: Annotated[
        Literal["linear", "nonlinear", "robust"] | None,
        typer.Option(
            help="The model that it must be for; by default that of a controller's plant."
        ),
    ] = None,
    loop: Annotated[
        Path | None, typer.Option(metavar="LOOP.json", help="The loop that it must be for.")
    ] = None,
    states: Annotated[
        Path | None,
        typer.Option(metavar="STATES.csv", help="Print 1 for each state in the region, else 0."),
    ] = None,
    safe: Annotated[
        bool,
        typer.Option("--safe", help="With --states: 1 only if also proved to keep the limits."),
    ] = False,
    config: Annotated[Path | None, typer.Option(help="The robot.yaml that it must be for.")] = None,
    json: JsonOption = False,
) -> None:
    """Check a proof, with no tolerance. Exit status: 0 valid, 1 invalid, 2 unreadable."""
    from sigi_cli.verdicts import describe, summary
    from sigi_verification.certificate import load_certificate
    from sigi_verification.checker.claim import robust_assumptions
    from sigi_verification.trust import accept, stored_certificate
    from sigi_verification.verdict import measured

    if safe and not states:
        raise InputError(
            "--safe", "", "tests states, and none are given", "add --states STATES.csv"
        )
    atexit.register(gc.freeze)  # the last collection would take a tenth of the time
    start, path = time.monotonic(), controller_path(target)
    given, controller = _read(path), None
    demanded = load_controller(loop).loop if loop else None
    robot = points = None
    if config:
        from sigi_model.robot.config import load_robot

        robot = load_robot(config)
    try:
        if isinstance(given, Controller):
            controller, model = given, model or own_model(given.loop)
            path = stored_certificate(controller, model, robot)
            certificate = load_certificate(path)
        else:
            certificate = given
        if states:
            from sigi_logs.states import read_states

            points = read_states(states, certificate.loop.plant)
        region = accept(
            certificate, path, model=model, controller=controller, loop=demanded, robot=robot
        )
    except InvalidCertificateError as error:
        if json:
            print_json({"valid": False, "certified": False, "reason": str(error)})
        raise
    test = region.keeps_limits if safe else region.contains
    inside = None if points is None else test(points).astype(int).tolist()
    if inside is not None and not json:
        if region.model == "linear" and not certificate.loop.is_linear:
            notice("This certificate is about the plant's linearisation, not the plant itself.")
        print("".join(f"{flag}\n" for flag in inside), end="")
        return
    result = {"valid": True, **summary(measured(certificate, region)), "model": region.model}
    result["seconds"] = time.monotonic() - start
    if json and region.model == "robust":
        result["errors"] = robust_assumptions(certificate).errors.model_dump()
    if json:
        print_json(result if inside is None else result | {"inside": inside})
    else:
        print(describe(result, "valid"))


def _read(path: Path) -> "Controller | Certificate":
    """Tell a controller from a certificate, reading a file only once, as it may be a pipe."""
    from sigi_verification.certificate import MAX_BYTES, parse_certificate

    if path.is_dir():
        return load_controller(path)
    document = read_json(path, MAX_BYTES)
    if "layers" in document:
        return Controller(path, parse_loop(document, path), None, {})
    return parse_certificate(document, path)
