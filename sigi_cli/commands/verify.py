"""``sigi verify``: search for a certificate."""

from os.path import realpath
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from sigi_cli.options import ConfigOption, JsonOption, SchedulerOption, WorkOption, proof_seconds
from sigi_cli.output import notice, print_json, progress_bars
from sigi_model.controller_folder import (
    LOOP_FILE,
    MANIFEST_FILE,
    SHIPPED,
    Controller,
    Model,
    load_controller,
)
from sigi_model.errors import InputError, RefusalError, SigiError
from sigi_model.files import require_writable
from sigi_model.robot import Robot

if TYPE_CHECKING:
    from sigi_verification.verdict import Verdict


def command(
    controller: Annotated[
        str,
        typer.Argument(
            metavar="CONTROLLER", help="lqr, default, paper, a controller folder or a loop file."
        ),
    ],
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="CERT",
            help="Where to write the certificate. By default a controller folder gets it, "
            "unless it holds a larger one.",
        ),
    ] = None,
    method: Annotated[
        Literal["best", "paper"],
        typer.Option(help="Branch and bound, or the paper's SOS programs."),
    ] = "best",
    budget: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Time for the search; 300 by default.")
    ] = None,
    work: WorkOption = None,
    model: Annotated[
        Literal["linear", "robust"],
        typer.Option(help="The linear plant, or the nonlinear robot with filter and delay."),
    ] = "linear",
    basis: Annotated[
        Literal["states", "neurons", "quartic"],
        typer.Option(help="The largest basis for --method paper."),
    ] = "quartic",
    config: ConfigOption = None,
    scheduler: SchedulerOption = None,
    json: JsonOption = False,
) -> None:
    """Prove from which states a network converges.

    Ctrl-C keeps the best proof so far. Exit status: 0 certified, 1 not certified, 2 bad input.
    """
    from sigi_cli.verdicts import describe, summary
    from sigi_model.config import load_robot
    from sigi_verification.verify import DEFAULT_BUDGET, verify, verify_robust

    budget = proof_seconds(budget, work, DEFAULT_BUDGET)
    if model == "robust" and method == "paper":
        raise InputError("--method", "", "paper is for the linear model", "leave the flag out")
    robot = load_robot(config) if config or model == "robust" or controller == "lqr" else None
    if robot and controller == "lqr":
        from sigi_control.lqr import lqr_loop

        loop = lqr_loop(robot, str(config or "robot.yaml"))
        loaded = Controller(Path(controller), loop, robot.physics, {})
    else:
        loaded = load_controller(controller)
    _require_robot(loaded, robot)
    own = loaded.path.is_dir() and controller not in (*SHIPPED, "lqr")
    destination = out or (loaded.certificate_path(model) if own else None)
    if destination:
        _require_writable(destination, loaded, config)
    with progress_bars() as progress:
        if robot and model == "robust":
            verdict = verify_robust(
                loaded.loop, robot, budget=budget, work=work, scheduler=scheduler, progress=progress
            )
        else:
            verdict = verify(
                loaded.loop,
                robot.physics if robot else loaded.physics,
                method=method,
                budget=budget,
                work=work,
                basis=basis,
                scheduler=scheduler,
                progress=progress,
            )
    if verdict.interrupted and verdict.certified:
        notice("The search was interrupted; this is the best proof so far.")
    path = _store(verdict, loaded, model, out, own)
    result = summary(verdict) | {"model": model, "certificate": path and str(path)}
    if robot and model == "robust" and verdict.certificate:
        from sigi_analysis.error_bounds import compare_errors

        try:
            result["errors"] = compare_errors(verdict.certificate, robot)
        except SigiError as error:  # the proof stands without the comparison
            notice(f"The error bounds were not compared with the simulated robot: {error}")
    if json:
        print_json(result)
    elif verdict.certified:
        print(describe(result, "certified"))
    if not verdict.certified:
        raise RefusalError(f"{controller} is not certified: {verdict.reason}")


def _require_robot(controller: Controller, robot: Robot | None) -> None:
    from sigi_verification.checker.plant import is_model_of

    if robot is None:
        return
    remedy = "give --config with the robot.yaml that it was trained for, or train again"
    if controller.physics not in (None, robot.physics) or not is_model_of(
        controller.loop, robot.physics
    ):
        raise InputError(controller.path, "", "is not for this robot's parameters", remedy)


def _require_writable(out: Path, controller: Controller, config: Path | None) -> None:
    """Refuse a hopeless path before the search rather than after it."""
    require_writable(out)
    inputs = [controller.path, controller.path / LOOP_FILE, controller.path / MANIFEST_FILE, config]
    if out.is_dir() or realpath(out) in [realpath(path) for path in inputs if path]:
        raise InputError(
            out, "", "is a folder, or a file that this command reads", "name a new file"
        )


def _store(
    verdict: "Verdict", controller: Controller, model: Model, out: Path | None, own: bool
) -> Path | None:
    """Save the certificate to ``out``, or else into the user's ``own`` controller folder."""
    from sigi_verification.certificate import save_certificate

    if verdict.certificate is None:
        return None
    if out is None:
        if not own:
            beside = f" {controller.certificate_path(model)}" * controller.path.is_file()
            notice(f"The certificate was not saved; give --out{beside} to keep it.")
            return None
        out = controller.certificate_path(model)
        if _holds_more(controller, model, verdict):
            notice(f"{out} proves a larger region, and was kept.")
            return out
    save_certificate(verdict.certificate, out)
    return out


def _holds_more(controller: Controller, model: Model, verdict: "Verdict") -> bool:
    """Whether the folder's certificate is valid, covers the same, and has a larger region."""
    from sigi_verification.certificate import load_certificate
    from sigi_verification.trust import certified_region
    from sigi_verification.volume import volume

    assert verdict.region is not None
    assert verdict.certificate is not None
    try:
        region = certified_region(controller, model=model)
    except SigiError:
        return False
    old, new = load_certificate(controller.certificate_path(model)), verdict.certificate
    if old.assumptions != new.assumptions:
        return False
    box = controller.loop.state_limits
    return volume(region.shape, box).value > volume(verdict.region.shape, box).value
