"""``sigi verify``: search for a certificate."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from sigi_cli.options import ConfigOption, ControllerArgument, JsonOption, SchedulerOption
from sigi_cli.output import notice, print_json, progress_bars
from sigi_model.controller_folder import SHIPPED, Controller, Model, load_controller
from sigi_model.errors import InputError, RefusalError, SigiError
from sigi_model.robot import Robot

if TYPE_CHECKING:
    from sigi_verification.verdict import Verdict


def command(
    controller: ControllerArgument,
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
    budget: Annotated[float, typer.Option(metavar="SECONDS", help="Time for the search.")] = 300.0,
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
    """Prove from which states a network converges. Ctrl-C keeps the best proof so far."""
    from sigi_cli.verdicts import describe, summary
    from sigi_model.config import load_robot
    from sigi_verification.verify import verify, verify_robust

    if model == "robust" and method == "paper":
        raise InputError("--method", "", "paper is for the linear model", "leave the flag out")
    loaded = load_controller(controller)
    robot = load_robot(config) if config or model == "robust" else None
    _require_robot(loaded, robot)
    _require_writable(out, loaded)
    with progress_bars() as progress:
        if robot and model == "robust":
            verdict = verify_robust(
                loaded.loop, robot, budget=budget, scheduler=scheduler, progress=progress
            )
        else:
            verdict = verify(
                loaded.loop,
                robot.physics if robot else loaded.physics,
                method=method,
                budget=budget,
                basis=basis,
                scheduler=scheduler,
                progress=progress,
            )
    path = _store(verdict, loaded, model, out, controller in SHIPPED)
    result = summary(verdict) | {"model": model, "certificate": path and str(path)}
    if robot and model == "robust" and verdict.certificate:
        from sigi_analysis.error_bounds import compare_errors

        result["errors"] = compare_errors(verdict.certificate, robot)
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


def _require_writable(out: Path | None, controller: Controller) -> None:
    """Refuse a hopeless path before the search rather than after it."""
    if out is None:
        return
    inputs = [
        controller.path,
        *(controller.path / name for name in ("loop.json", "controller.json")),
    ]
    if out.is_dir() or out.resolve() in [path.resolve() for path in inputs]:
        raise InputError(out, "", "is a folder or the controller's own file", "name a new file")
    if not next(folder for folder in out.resolve().parents if folder.exists()).is_dir():
        raise InputError(out, "", "is not in a folder", "choose another path")


def _store(
    verdict: "Verdict", controller: Controller, model: Model, out: Path | None, shipped: bool
) -> Path | None:
    from sigi_verification.certificate import save_certificate

    if verdict.certificate is None:
        return None
    if out is None:
        if shipped or not controller.path.is_dir():
            notice("The certificate was not saved; give --out to keep it.")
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
