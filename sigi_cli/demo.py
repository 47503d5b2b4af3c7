"""The stages of the demo. Each is computed anew, and its files appear whole or not at all."""

import importlib
import itertools
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from sigi_cli.output import notice, progress_bars
from sigi_common.errors import InputError, RefusalError, quoted
from sigi_common.extras import require_extras
from sigi_common.files import is_empty_folder, require_writable
from sigi_common.progress import Progress
from sigi_model.controller_folder import Controller
from sigi_model.robot.config import load_robot
from sigi_model.robot.plant import robot_plant
from sigi_model.robot.settings import Robot

Say = Callable[[str], None]

_PROOF_WORK = 60.0
_LEAST_PROOF_WORK = 2.0
_LEAST_BALANCING_SECONDS = 4.0


def run_demo(
    config: Path | None, out: Path | None, seed: int, effort: float, say: Say
) -> dict[str, Any]:
    """Run every stage into a new folder, ``say`` each result, and return them all."""
    start, robot = time.monotonic(), load_robot(config)
    if not 0.01 <= effort <= 10:
        raise InputError("--effort", "", f"is {quoted(effort)}", "give 0.01 to 10")
    folder = _new_folder(out)
    require_extras("design", "train", "report", "ros")
    importlib.import_module("rclpy")  # its libraries may not load; better to learn that now
    notice(f"Writing to {folder}. Ctrl-C stops the demo.")
    bag, report = folder / "bag", folder / "report.html"
    try:
        _design(robot, config, say)
        controller = _train(robot, config, folder / "controller", seed, effort, say)
        proofs = _prove(controller, robot, folder, effort, say)
        run = _balance(controller, robot, config, bag, seed, effort, say)
        _report(report, bag, controller, say)
    except KeyboardInterrupt:
        kept = os.path.isdir(folder) and os.listdir(folder)
        notice(f"Stopped; what was finished is in {folder}." if kept else "Stopped.")
        raise
    seconds = time.monotonic() - start
    say(f"Done in {seconds // 60:.0f} min {seconds % 60 // 1:.0f} s. Open {report} in a browser.")
    files = {"controller": controller.path, "bag": bag, "report": report}
    paths = {name: str(path) for name, path in files.items()}
    return {**paths, "proofs": proofs, "run": run, "seconds": seconds}


def _new_folder(out: Path | None) -> Path:
    def is_free(folder: Path) -> bool:
        return not os.path.lexists(folder) or is_empty_folder(folder)

    if out is None:
        names = itertools.chain(["sigi-demo"], (f"sigi-demo-{n}" for n in itertools.count(2)))
        out = next(filter(is_free, map(Path, names)))
    elif not is_free(out):
        raise InputError(out, "", "exists and is not an empty folder", "choose another --out")
    require_writable(out / "report.html")
    return out


@contextmanager
def _one_bar(title: str) -> Iterator[Progress]:
    """Show all the steps of a stage as one bar, which is full once the stage has ended."""
    with progress_bars() as progress:
        progress(title, 0.0)
        yield lambda _, share: progress(title, min(share, 0.99))
        progress(title, 1.0)


def _design(robot: Robot, config: Path | None, say: Say) -> None:
    with _one_bar("Designing the LQR and the tube MPC"):
        from sigi_control.design_file import path_in_cache, save_design
        from sigi_synthesis.design import compute_design

        design = compute_design(robot_plant(robot, config))
        with suppress(InputError):  # a read-only cache only costs time
            save_design(design, path_in_cache(robot.plant))
    for name, gain in (("LQR", design.K_lqr), ("Tube", design.K_tube)):
        say(f"  {name} gain: {', '.join(f'{entry:.5g}' for entry in gain[0])}")


def _train(
    robot: Robot, config: Path | None, folder: Path, seed: int, effort: float, say: Say
) -> Controller:
    from sigi_synthesis.training.quality import fit_sentence
    from sigi_synthesis.training.recipes import train_controller

    with progress_bars() as progress:
        controller = train_controller(
            robot,
            "default",
            folder,
            seed=seed,
            effort=effort,
            budget=None,
            config=config,
            progress=progress,
        )
    say(f"  {fit_sentence(controller.provenance, 'V')}")
    return controller


def _prove(
    controller: Controller, robot: Robot, folder: Path, effort: float, say: Say
) -> dict[str, Any]:
    """Prove by both methods, and give the controller the larger certificate."""
    from sigi_cli.verdicts import summary
    from sigi_verification.certificate import save_certificate
    from sigi_verification.verify import Method, verify

    methods: dict[Method, str] = {"paper": "the paper's SOS programs", "best": "branch and bound"}
    results: dict[str, Any] = {}
    best = 0.0
    for method, words in methods.items():
        with _one_bar(f"Proving by {words}") as progress:
            verdict = verify(
                controller.loop,
                robot.physics,
                method=method,
                work=max(_PROOF_WORK * effort, _LEAST_PROOF_WORK),
                basis="states",
                progress=progress,
            )
            share = verdict.box_share or 0.0
            if verdict.certificate and method == "paper":
                save_certificate(verdict.certificate, folder / "certificate.paper.json")
            if verdict.certificate and share >= best:
                save_certificate(verdict.certificate, controller.certificate_path())
                best = share
            if verdict.interrupted:
                raise KeyboardInterrupt
        results[method] = summary(verdict)
        say(
            f"  Certified for the linear model: {100 * share:.3g}% of the state box converges"
            if verdict.certified
            else f"  No proof: {verdict.reason}"
        )
    if not any(result["certified"] for result in results.values()):
        raise RefusalError(f"{controller.path} is not certified; try another --seed or --effort")
    return results


def _balance(
    controller: Controller,
    robot: Robot,
    config: Path | None,
    bag: Path,
    seed: int,
    effort: float,
    say: Say,
) -> dict[str, Any]:
    """Run ``sigi up sim`` with the paper's manoeuvre, in a namespace of its own."""
    from sigi_nodes.bringup.table import PARENT

    manoeuvre = robot.control.manoeuvre
    balancing = (2 * manoeuvre.rest + manoeuvre.travel) * min(effort, 1.0)
    seconds = robot.estimator.calibration_time + max(balancing, _LEAST_BALANCING_SECONDS)
    options = {
        "controller": controller.path.resolve(),
        "config": config,
        "record": bag,
        "seed": seed,
        "duration": seconds,
        "namespace": f"demo_{os.getpid()}",
    }
    command = [sys.executable, "-m", "sigi_cli", "up", "sim", "--track", "--json"]
    command += [f"--{name}={value}" for name, value in options.items() if value is not None]
    environment, start = {**os.environ, PARENT: str(os.getpid())}, time.monotonic()
    with (
        _one_bar("Balancing the simulated robot over ROS 2") as progress,
        tempfile.TemporaryFile("w+") as log,  # its lines would tear the bar
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log, env=environment) as child,
    ):
        try:
            while child.poll() is None:
                progress("", (time.monotonic() - start) / (seconds + 3))
                time.sleep(0.2)
        finally:
            child.terminate()
            output, _ = child.communicate()
        if child.returncode:
            log.seek(0)
            lines = log.read().splitlines() or [f"exit status {child.returncode}"]
            recording = f" (recorded in {bag})" if bag.exists() else ""
            cause = lines[-1].removeprefix("sigi: ")
            raise RefusalError(f"the simulated run failed{recording}: {cause}")
    run = json.loads(output)
    say(
        f"  Balanced for {run['balanced_seconds']:.0f} s, "
        f"{run['inside_share'] or 0:.0%} of them in the certified region"
    )
    return run


def _report(path: Path, bag: Path, controller: Controller, say: Say) -> None:
    with _one_bar("Writing the report") as progress:
        from sigi_analysis.report import write_report

        warnings = write_report(path, [bag], controller.path, progress=progress)
    for warning in warnings:
        say(f"  {warning}")
