"""The stages of the demo. Each is computed anew, and its files appear whole or not at all."""

import itertools
import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from sigi_cli.output import progress_bars
from sigi_model.config import load_robot
from sigi_model.controller_folder import Controller
from sigi_model.errors import InputError, RefusalError, quoted
from sigi_model.extras import require_extras
from sigi_model.files import require_writable
from sigi_model.progress import Progress
from sigi_model.robot import Robot

_PROOF_SECONDS = {"paper": 60.0, "best": 45.0}
_RUN_SECONDS = 30.0


def run_demo(
    config: Path | None, out: Path | None, seed: int, effort: float, say: Callable[[str], None]
) -> dict[str, Any]:
    """Run every stage into a new folder, ``say`` each result, and return them all."""
    start, robot = time.monotonic(), load_robot(config)
    if not 0.01 <= effort <= 10:
        raise InputError("--effort", "", f"is {quoted(effort)}", "give 0.01 to 10")
    require_extras("design", "train", "report", "ros")
    folder = _new_folder(out)
    require_writable(folder / "report.html")

    from sigi_analysis.report import write_report
    from sigi_control.design_file import path_in_cache, save_design
    from sigi_synthesis.design import compute_design
    from sigi_synthesis.training.recipes import train_controller

    with progress_bars() as progress:
        progress("Designing the LQR and the tube MPC", 0.0)
        design = compute_design(robot, config)
        save_design(design, path_in_cache(robot))
        progress("Designing the LQR and the tube MPC", 1.0)
        controller = train_controller(
            robot,
            "default",
            folder / "controller",
            seed=seed,
            effort=effort,
            budget=None,
            config=config,
            progress=progress,
        )
        proofs = _prove(controller, robot, folder, effort, progress)
        run = _balance(controller, config, folder / "bag", seed, effort, progress)
        write_report(folder / "report.html", [folder / "bag"], controller.path, progress=progress)

    misfit = controller.provenance["errors"]["feasible_set"]["share_beyond_disturbance"]
    say(f"LQR gain: {', '.join(f'{entry:.4g}' for entry in design.K_lqr[0])}")
    within = f"within {robot.mpc.disturbance:g} V of the MPC"
    say(f"Network: {within} on {1 - misfit:.1%} of its feasible set")
    for method, words in (("paper", "the paper's SOS programs"), ("best", "branch and bound")):
        share = proofs[method]["box_share"]
        outcome = (
            f"{share:.2%} of the state box" if share else f"no proof ({proofs[method]['reason']})"
        )
        say(f"Certified by {words}: {outcome}")
    say(f"Simulated robot over ROS 2: balanced for {run['balanced_seconds']:.0f} s")
    say(f"Report: {folder / 'report.html'}")
    return {
        "controller": str(controller.path),
        "bag": str(folder / "bag"),
        "report": str(folder / "report.html"),
        "proofs": proofs,
        "run": run,
        "seconds": time.monotonic() - start,
    }


def _new_folder(out: Path | None) -> Path:
    def is_free(folder: Path) -> bool:
        return not folder.exists() or (folder.is_dir() and not any(folder.iterdir()))

    if out is None:
        names = (
            f"sigi-demo-{number}" if number > 1 else "sigi-demo" for number in itertools.count(1)
        )
        return next(folder for folder in map(Path, names) if is_free(folder))
    if not is_free(out):
        raise InputError(
            out, "", "already exists and is not an empty folder", "choose another --out"
        )
    return out


def _prove(
    controller: Controller, robot: Robot, folder: Path, effort: float, progress: Progress
) -> dict[str, Any]:
    """Prove by both methods, and give the controller the larger certificate."""
    from sigi_cli.verdicts import summary
    from sigi_verification.certificate import save_certificate
    from sigi_verification.verify import Method, verify

    methods: tuple[Method, ...] = ("paper", "best")
    results, best = {}, 0.0
    for method in methods:
        budget = _PROOF_SECONDS[method] * max(effort, 0.2)
        verdict = verify(
            controller.loop, robot.physics, method=method, budget=budget, progress=progress
        )
        if verdict.certificate and method == "paper":
            save_certificate(verdict.certificate, folder / "certificate.paper.json")
        if verdict.certificate and (verdict.box_share or 0.0) >= best:
            save_certificate(verdict.certificate, controller.certificate_path())
            best = verdict.box_share or 0.0
        if verdict.interrupted:
            raise KeyboardInterrupt
        results[method] = summary(verdict)
    if not any(result["certified"] for result in results.values()):
        raise RefusalError(f"{controller.path} is not certified: {verdict.reason}")
    return results


def _balance(
    controller: Controller,
    config: Path | None,
    bag: Path,
    seed: int,
    effort: float,
    progress: Progress,
) -> dict[str, Any]:
    """Run ``sigi up sim`` with the paper's manoeuvre, in a namespace of its own."""
    from sigi_nodes.table import PARENT

    stage, seconds = "Balancing the simulated robot over ROS 2", max(6.0, _RUN_SECONDS * effort)
    options = {
        "controller": controller.path.resolve(),
        "config": config,
        "record": bag,
        "seed": seed,
    }
    options |= {"duration": seconds, "namespace": f"demo_{os.getpid()}"}
    command = [sys.executable, "-m", "sigi_cli", "up", "sim", "--track", "--json"]
    command += [f"--{name}={value}" for name, value in options.items() if value is not None]
    environment, start = {**os.environ, PARENT: str(os.getpid())}, time.monotonic()
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=environment) as child:
        try:
            while child.poll() is None:
                progress(stage, min(0.99, (time.monotonic() - start) / (seconds + 3)))
                time.sleep(0.2)
        finally:
            child.terminate()
            output, _ = child.communicate()
    if child.returncode:
        raise RefusalError(f"the simulated run failed; its recording is {bag}")
    progress(stage, 1.0)
    return json.loads(output)
