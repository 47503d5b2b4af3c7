"""Gathering everything that a report shows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import yaml

from sigi_analysis.comparison import Comparison, compare
from sigi_analysis.containment import containment_sentences
from sigi_analysis.networks import CLASSICAL, CheckedNetwork, check_network, short_name
from sigi_analysis.report.law_plots import control_laws
from sigi_analysis.report.loop_plots import law_plot
from sigi_analysis.report.loop_study import study_loop
from sigi_analysis.report.overview import at_a_glance
from sigi_analysis.report.proofs import ProofSection, loop_section, proof_section
from sigi_analysis.report.region_plots import slices
from sigi_analysis.report.style import Plot
from sigi_analysis.report.time_plots import colours_of, time_plots
from sigi_analysis.report.timeline import read_timeline, timeline_plot
from sigi_analysis.runs import MeasuredRun, measure_bags
from sigi_common.errors import InputError
from sigi_common.progress import Progress
from sigi_model.controller_folder import Controller, load_controller
from sigi_model.loop_file import loop_document
from sigi_model.robot.config import robot_text
from sigi_model.robot.loop import robot_loop
from sigi_model.robot.settings import Robot
from sigi_synthesis.design import ensure_design

MAX_NETWORKS = 3  # each takes three of the 16 WebGL contexts that a browser allows
MAX_TIMELINES = 6


@dataclass(frozen=True, eq=False)
class Contents:
    """A report before it is laid out. ``settings`` holds the texts of the machines' files."""

    settings: dict[str, str]
    comparisons: list[Comparison]
    controllers: dict[str, Controller]
    notices: list[str]
    overview: Plot | None
    proofs: list[ProofSection]
    time_plots: list[Plot]
    laws: list[Plot]
    containment: Sequence[str] = ()
    """For each bag, whether the run stayed inside a certified set."""

    @property
    def plots(self) -> list[Plot]:
        """Every figure, in the page's order."""
        regions = [plot for proof in self.proofs for plot in proof.plots]
        return [*filter(None, [self.overview]), *regions, *self.time_plots, *self.laws]


def gather(
    bags: Sequence[Path], controller: str | Path | None, fallback: Robot, progress: Progress
) -> Contents:
    """Measure the bags, check the networks' certificates, and draw the figures."""
    offered = [] if controller is None else [load_controller(controller)]
    notices: list[str] = []
    runs: list[MeasuredRun] = []
    progress("report", 0.0)
    for done, found in enumerate(measure_bags(bags, fallback, offered, notices.append), 1):
        runs += found
        progress("report", 0.5 * done / len(bags))
    if not runs and not offered:
        remedy = "arm the robot while recording, or give --controller"
        raise InputError(bags[0] if bags else "BAG", "", "holds no balancing run", remedy)
    robot = runs[0].robot if runs else fallback
    stays = list(containment_sentences(list(dict.fromkeys(r.bag for r in runs)), fallback, offered))
    for other in offered:
        if not _is_the_robots(other, robot) and all(other.digest != run.digest for run in runs):
            report = _robot_report(runs, robot, None, notices, progress) if runs else None
            report = _with_loop(report, _loop_label(other), other, notices, progress)
            return replace(report, containment=stays)
    named = (short_name(str(controller)), offered[0]) if offered else None
    return replace(_robot_report(runs, robot, named, notices, progress), containment=stays)


def _loop_label(controller: Controller) -> str:
    """Name a loop by its file or folder; every demo's is ``controller``, so add where that is."""
    path = controller.path.absolute()
    parts = path.parts[-2:] if path.name == "controller" else path.parts[-1:]
    return "/".join(map(short_name, parts))


def _is_the_robots(controller: Controller, robot: Robot) -> bool:
    """Whether a controller was made for a balancing robot, or its loop holds this one's model."""
    loop = controller.loop
    if not loop.is_linear or loop.network.ends != (4, 1):
        return False
    model = robot_loop(robot, loop.network)
    same = np.allclose(loop.A, model.A, rtol=1e-6) and np.allclose(loop.B, model.B, rtol=1e-6)
    return same or controller.physics is not None


def _with_loop(
    report: Contents | None,
    label: str,
    controller: Controller,
    notices: list[str],
    progress: Progress,
) -> Contents:
    """Describe a loop that is not the robot's, after the ``report`` on any runs of the robot."""
    suffix = "-loop" if report else ""
    if report:
        notices.append(f"{label} is not a controller of the robot that made these runs.")
    study = study_loop(controller, notices.append)
    progress("report", 0.9 if report else 0.3)
    section = loop_section(label, study, suffix)
    laws = law_plot(study, label, controller.provenance.get("teacher"))
    document = loop_document(controller.loop)
    plant = document.get("plant") or {k: v for k, v in document.items() if k != "layers"}
    text = yaml.safe_dump(plant, sort_keys=False, default_flow_style=None, allow_unicode=True)
    report = report or Contents({}, [], {}, notices, None, [], [], [])
    return replace(
        report,
        settings={**report.settings, "The plant": text},
        controllers={**report.controllers, label: controller},
        proofs=[*report.proofs, section],
        laws=[*report.laws, replace(laws, name=laws.name + suffix)],
    )


def _robot_report(
    runs: list[MeasuredRun],
    robot: Robot,
    offered: tuple[str, Controller] | None,
    notices: list[str],
    progress: Progress,
) -> Contents:
    comparisons = compare(runs)
    networks = _networks(comparisons, notices)
    if offered:
        name, extra = offered
        if all(extra.digest != network.controller.digest for network in networks.values()):
            name = f"{name} {extra.digest[:6]}" if name in networks else name
            networks = {name: check_network(extra, robot), **networks}
            notices += [f"None of these runs was made with {name}."] * bool(runs)
    if len(networks) > MAX_NETWORKS:
        notices.append(f"Regions and laws are drawn for the first {MAX_NETWORKS} networks only.")
        networks = dict(list(networks.items())[:MAX_NETWORKS])
    if any(run.robot.physics != robot.physics for run in runs):
        notices.append("The bags are of different robots; the LQR and MPC drawn are the first's.")

    colours, overview, proofs = colours_of(comparisons), None, []
    for index, (label, network) in enumerate(networks.items()):
        cuts = slices(network, ensure_design(network.robot))
        proofs.append(proof_section(label, network, cuts, f"-{index + 1}" if index else ""))
        if comparisons and not overview:
            its_own = [c for c in comparisons if any(r.label == label for r in c.results)]
            overview = at_a_glance(label, network, cuts, (its_own or comparisons)[-1], colours)
        progress("report", 0.5 + 0.4 * (index + 1) / len(networks))
    over_time = [
        replace(time_plots(comparison, colours), name=f"time-{index}")
        for index, comparison in enumerate(comparisons, 1)
    ]
    over_time += [
        timeline_plot(read_timeline(bag), f"recording-{index}")
        for index, bag in enumerate(_shown_bags(runs, comparisons), 1)
    ]
    laws = control_laws(robot, ensure_design(robot), networks)
    settings = {"robot.yaml": robot_text(robot)}
    controllers = {label: network.controller for label, network in networks.items()}
    return Contents(
        settings, comparisons, controllers, notices, overview, proofs, over_time, [laws]
    )


def _shown_bags(runs: list[MeasuredRun], comparisons: list[Comparison]) -> list[Path]:
    """Choose the recordings to draw whole: those with a fall, then the plotted runs', then any."""
    medians = [result.median_run for part in comparisons for result in part.results]
    ranked = [*(run for run in runs if run.fell), *medians, *runs]
    return list(dict.fromkeys(run.bag for run in ranked))[:MAX_TIMELINES]


def _networks(comparisons: list[Comparison], notices: list[str]) -> dict[str, CheckedNetwork]:
    firsts = {result.label: result.runs[0] for part in comparisons for result in part.results}
    notices += [
        f"The network {label} that was recorded has moved or changed, so nothing is said about its "
        "proof. Give it with --controller."
        for label, run in firsts.items()
        if not run.network and run.digest and run.controller not in CLASSICAL
    ]
    return {label: run.network for label, run in firsts.items() if run.network}
