"""``sigi verify``: search for a certificate."""

import re
from os.path import lexists, realpath
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from sigi_cli.options import ConfigOption, JsonOption, SchedulerOption, WorkOption, proof_seconds
from sigi_cli.output import notice, print_json, progress_bars
from sigi_common.errors import InputError, RefusalError, SigiError, quoted
from sigi_common.files import is_empty_folder, require_writable, staged
from sigi_model.controller_folder import (
    LOOP_FILE,
    MANIFEST_FILE,
    SHIPPED,
    Controller,
    load_controller,
    own_model,
)
from sigi_model.robot.settings import Robot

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
    save_as: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="Prove the network for the robot of --config, whichever robot it was trained "
            "for, and write it to this new controller folder.",
        ),
    ] = None,
    equilibrium: Annotated[
        str | None,
        typer.Option(metavar="X1,X2,...", help="Prove the equilibrium nearest to this state."),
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
        Literal["linear", "nonlinear", "robust"] | None,
        typer.Option(
            help="The linear plant; a plant's equations as written, which is their default; "
            "or the nonlinear robot with filter and delay."
        ),
    ] = None,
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
    from sigi_model.robot.config import load_robot
    from sigi_verification.recertify import loop_for
    from sigi_verification.verify import DEFAULT_BUDGET, verify, verify_robust

    budget = proof_seconds(budget, work, DEFAULT_BUDGET)
    if model in ("nonlinear", "robust") and method == "paper":
        raise InputError("--method", "", "paper is for the linear model", "leave the flag out")
    if out and save_as:
        raise InputError("--save-as", "", "replaces --out", "give only one of them")
    near = None if equilibrium is None else _numbers(equilibrium)
    for_robot = config or save_as or model == "robust" or controller == "lqr"
    robot = load_robot(config) if for_robot else None
    if robot and controller == "lqr":
        from sigi_control.laws import lqr_loop

        gain = lqr_loop(robot, str(config or "robot.yaml"))
        loaded = Controller(Path(controller), gain, robot.physics, {})
    else:
        loaded = load_controller(controller)
    loop = loaded.loop
    model = model or own_model(loop)
    if robot and not loop.is_linear:
        problem = "is for a plant that is given by equations, not for the robot"
        raise InputError(
            loaded.path, "", problem, "leave out --config, --save-as and --model robust"
        )
    if robot and save_as:
        _require_new_folder(save_as)
        loop = loop_for(loaded, robot)
    elif robot:
        _require_robot(loaded, robot)
    own = loaded.path.is_dir() and controller not in (*SHIPPED, "lqr")
    destination = out or (loaded.certificate_path(model) if own else None)
    if destination and not save_as:
        _require_writable(destination, loaded, config)
    options: dict[str, Any] = {"budget": budget, "work": work, "equilibrium": near}
    with progress_bars() as progress:
        options |= {"scheduler": scheduler, "progress": progress}
        if robot and model == "robust":
            verdict = verify_robust(loop, robot, **options)
        else:
            physics, options["model"] = robot.physics if robot else loaded.physics, model
            verdict = verify(loop, physics, method=method, basis=basis, **options)
    if verdict.interrupted and verdict.certified:
        notice("The search was interrupted; this is the best proof so far.")
    if robot and save_as:
        path = _store_copy(verdict, loaded, robot, save_as, near is not None)
    else:
        path = _store(verdict, loaded, robot, out, own, near is not None)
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


def _numbers(text: str) -> list[float]:
    """Read a state as it is typed, or as a message prints it."""
    try:
        return [float(entry) for entry in re.findall(r"[^\s,()\[\]]+", text)]
    except ValueError:
        remedy = "give one number for each state, as in 0.5,350"
        raise InputError("--equilibrium", "", f"is {quoted(text)}", remedy) from None


def _require_robot(controller: Controller, robot: Robot) -> None:
    from sigi_verification.recertify import has_plant_of, is_made_for

    anew = "add --save-as DIR to certify its network for this robot in a new folder"
    if not has_plant_of(controller, robot.physics):
        remedy = "give --config with the robot.yaml that it was trained for"
        if controller.loop.B.shape == (4, 1):
            remedy += f", or {anew}"
        raise InputError(controller.path, "", "is not for this robot's parameters", remedy)
    if not is_made_for(controller, robot):
        notice(f"This robot has another voltage limit, and will refuse the certificate; {anew}.")


def _require_new_folder(folder: Path) -> None:
    if lexists(folder) and not is_empty_folder(folder):
        raise InputError(folder, "", "exists and is not an empty folder", "name a new folder")
    require_writable(folder / LOOP_FILE)


def _require_writable(out: Path, controller: Controller, config: Path | None) -> None:
    """Refuse a hopeless path before the search rather than after it."""
    require_writable(out)
    inputs = [controller.path, controller.path / LOOP_FILE, controller.path / MANIFEST_FILE, config]
    if out.is_dir() or realpath(out) in [realpath(path) for path in inputs if path]:
        raise InputError(
            out, "", "is a folder, or a file that this command reads", "name a new file"
        )


def _store(
    verdict: "Verdict",
    controller: Controller,
    robot: Robot | None,
    out: Path | None,
    own: bool,
    named: bool,
) -> Path | None:
    """Save the certificate to ``out``, or else into the user's ``own`` controller folder."""
    from sigi_verification.certificate import save_certificate

    if verdict.certificate is None:
        return None
    model = verdict.certificate.model
    if out is None:
        out = controller.certificate_path(model)
        if not own:
            flags = f"--out {out}" if controller.path.is_file() else "--out FILE or --save-as DIR"
            notice(f"The certificate was not saved; give {flags} to keep it.")
            return None
        if _holds_more(controller, verdict, robot if model == "robust" else None, named):
            return out
    save_certificate(verdict.certificate, out)
    return out


def _store_copy(
    verdict: "Verdict", controller: Controller, robot: Robot, folder: Path, named: bool
) -> Path | None:
    """Publish the network and its certificate as a new controller folder for the robot."""
    from sigi_verification.recertify import save_copy

    if verdict.certificate is None:
        return None
    kept = _holds_more(controller, verdict, robot, named)
    with staged(folder) as scratch:
        copy = save_copy(controller, robot, None if kept else verdict.certificate, scratch)
        return folder / copy.certificate_path(verdict.certificate.model).name


def _holds_more(
    controller: Controller, verdict: "Verdict", robot: Robot | None, named: bool
) -> bool:
    """Whether to keep the stored certificate: it is larger, and about any ``named`` equilibrium."""
    import numpy as np

    from sigi_verification.recertify import larger_stored_region

    assert verdict.region is not None
    stored = larger_stored_region(controller, verdict.region, robot)
    if stored is None or (
        named and not np.allclose(stored.equilibrium, verdict.region.equilibrium)
    ):
        return False
    notice(f"{controller.certificate_path(stored.model)} proves a larger region, and was kept.")
    return True
