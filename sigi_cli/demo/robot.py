"""The robot's demo: design, training, proofs, a run over ROS 2 and a report."""

import importlib
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from sigi_cli.demo.stages import Demo, design, one_bar, report, train
from sigi_common.errors import RefusalError
from sigi_model.controller_folder import Controller
from sigi_model.robot.plant import robot_plant
from sigi_model.robot.settings import Robot

_PROOF_WORK = 60.0
_LEAST_BALANCING_SECONDS = 4.0


def robot_demo(demo: Demo, robot: Robot) -> dict[str, Any]:
    """Run the stages, and return their results."""
    importlib.import_module("rclpy")  # its libraries may not load; better to learn that now
    design(demo, robot_plant(robot, demo.source))
    controller, bag = train(demo, robot), demo.folder / "bag"
    proofs = _prove(demo, controller, robot)
    run = _balance(demo, controller, robot, bag)
    paths = {"controller": str(controller.path), "bag": str(bag)}
    return {**paths, "report": report(demo, [bag], controller), "proofs": proofs, "run": run}


def _prove(demo: Demo, controller: Controller, robot: Robot) -> dict[str, Any]:
    """Prove by both methods, and give the controller the larger certificate."""
    from sigi_cli.verdicts import summary
    from sigi_verification.certificate import save_certificate
    from sigi_verification.verify import Method, verify

    methods: dict[Method, str] = {"paper": "the paper's SOS programs", "best": "branch and bound"}
    results: dict[str, Any] = {}
    best = 0.0
    for method, words in methods.items():
        with one_bar(f"Proving by {words}") as progress:
            verdict = verify(
                controller.loop,
                robot.physics,
                method=method,
                work=demo.work(_PROOF_WORK),
                basis="states",
                progress=progress,
            )
            share = verdict.box_share or 0.0
            if verdict.certificate and method == "paper":
                save_certificate(verdict.certificate, demo.folder / "certificate.paper.json")
            if verdict.certificate and share >= best:
                save_certificate(verdict.certificate, controller.certificate_path())
                best = share
            if verdict.interrupted:
                raise KeyboardInterrupt
        results[method] = summary(verdict)
        demo.say(
            f"  Certified for the linear model: {100 * share:.3g}% of the state box converges"
            if verdict.certified
            else f"  No proof: {verdict.reason}"
        )
    if not any(result["certified"] for result in results.values()):
        raise RefusalError(f"{controller.path} is not certified; try another --seed or --effort")
    return results


def _balance(demo: Demo, controller: Controller, robot: Robot, bag: Path) -> dict[str, Any]:
    """Run ``sigi up sim`` with the paper's manoeuvre, in a namespace of its own."""
    from sigi_nodes.bringup.table import PARENT

    manoeuvre = robot.control.manoeuvre
    balancing = (2 * manoeuvre.rest + manoeuvre.travel) * min(demo.effort, 1.0)
    seconds = robot.estimator.calibration_time + max(balancing, _LEAST_BALANCING_SECONDS)
    options = {
        "controller": controller.path.resolve(),
        "config": demo.source,
        "record": bag,
        "seed": demo.seed,
        "duration": seconds,
        "namespace": f"demo_{os.getpid()}",
    }
    command = [sys.executable, "-m", "sigi_cli", "up", "sim", "--track", "--json"]
    command += [f"--{name}={value}" for name, value in options.items() if value is not None]
    environment, start = {**os.environ, PARENT: str(os.getpid())}, time.monotonic()
    with (
        one_bar("Balancing the simulated robot over ROS 2") as progress,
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
    demo.say(
        f"  Balanced for {run['balanced_seconds']:.0f} s, "
        f"{run['inside_share'] or 0:.0%} of them in the certified region"
    )
    return run
