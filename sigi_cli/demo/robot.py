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

_PROOF_WORK = {"paper": 35.0, "best": 45.0, "robust": 240.0}
_ROBUST_FROM = 0.3  # the effort from which the network is trained for the robust proof
_WIDTHS = (28, 20, 10)  # the shipped network's; it takes these to fit the MPC within that proof
_LEAST_BALANCING_SECONDS = 4.0


def robot_demo(demo: Demo, robot: Robot) -> dict[str, Any]:
    """Run the stages, and return their results."""
    importlib.import_module("rclpy")  # its libraries may not load; better to learn that now
    design(demo, robot_plant(robot, demo.source))
    widths = _WIDTHS if demo.effort >= _ROBUST_FROM else None
    controller, bag = train(demo, robot, widths), demo.folder / "bag"
    proofs = _prove(demo, controller, robot)
    robust = _prove_robust(demo, controller, robot)
    run = _balance(demo, controller, robot, bag)
    paths = {"controller": str(controller.path), "bag": str(bag)}
    paths["report"] = report(demo, [bag], controller)
    return {**paths, "proofs": proofs, "robust": robust, "run": run}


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
                work=demo.work(_PROOF_WORK[method]),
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


def _prove_robust(demo: Demo, controller: Controller, robot: Robot) -> dict[str, Any] | None:
    """Prove the robot as it runs. The demo goes on without this proof, and says so."""
    from sigi_cli.verdicts import summary
    from sigi_model.robot.assumptions import assumptions_for
    from sigi_model.robot.closed_loop import Assumptions
    from sigi_verification.certificate import save_certificate
    from sigi_verification.verify import verify_robust

    if demo.effort < _ROBUST_FROM:
        demo.say(f"The robust proof is left out below an effort of {_ROBUST_FROM:g}")
        return None
    with one_bar("Proving the nonlinear, uncertain, delayed robot") as progress:
        work = demo.work(_PROOF_WORK["robust"])
        verdict = verify_robust(controller.loop, robot, work=work, progress=progress)
        if verdict.certificate:
            save_certificate(verdict.certificate, controller.certificate_path("robust"))
        if verdict.interrupted:
            raise KeyboardInterrupt
    if verdict.certificate is None:
        demo.say(f"  No proof: {verdict.reason}")
    else:
        whole = Assumptions.model_validate(verdict.certificate.assumptions) == assumptions_for(
            robot
        )
        covered = "all" if whole else "only part ('sigi check --model robust' says which)"
        demo.say(
            f"  Certified for {100 * (verdict.box_share or 0):.3g}% of the state box, "
            f"with {covered} of the configured errors and driving"
        )
    return summary(verdict)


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
