"""Gathering everything that a report shows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from sigi_analysis.comparison import Comparison, compare
from sigi_analysis.networks import CLASSICAL, CheckedNetwork, check_network, short_name
from sigi_analysis.report.law_plots import control_laws
from sigi_analysis.report.overview import at_a_glance
from sigi_analysis.report.proofs import ProofSection, proof_section
from sigi_analysis.report.region_plots import slices
from sigi_analysis.report.style import Plot
from sigi_analysis.report.time_plots import colours_of, time_plots
from sigi_analysis.runs import MeasuredRun, measure_bags
from sigi_common.errors import InputError
from sigi_common.progress import Progress
from sigi_model.controller_folder import load_controller
from sigi_model.robot.settings import Robot
from sigi_synthesis.design import ensure_design

MAX_NETWORKS = 3  # each takes three of the 16 WebGL contexts that a browser allows


@dataclass(frozen=True, eq=False)
class Contents:
    """A report before it is laid out."""

    robot: Robot
    comparisons: list[Comparison]
    networks: dict[str, CheckedNetwork]
    notices: list[str]
    overview: Plot | None
    proofs: list[ProofSection]
    time_plots: list[Plot]
    laws: Plot

    @property
    def plots(self) -> list[Plot]:
        """Every figure, in the page's order."""
        regions = [plot for proof in self.proofs for plot in proof.plots]
        return [*filter(None, [self.overview]), *regions, *self.time_plots, self.laws]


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
    comparisons, robot = compare(runs), runs[0].robot if runs else fallback
    networks = _networks(comparisons, notices)
    for extra in offered:
        if all(extra.digest != network.controller.digest for network in networks.values()):
            name = short_name(str(controller))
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
            overview = at_a_glance(label, network, cuts, comparisons[-1], colours)
        progress("report", 0.5 + 0.4 * (index + 1) / len(networks))
    over_time = [
        replace(time_plots(comparison, colours), name=f"time-{index}")
        for index, comparison in enumerate(comparisons, 1)
    ]
    laws = control_laws(robot, ensure_design(robot), networks)
    return Contents(robot, comparisons, networks, notices, overview, proofs, over_time, laws)


def _networks(comparisons: list[Comparison], notices: list[str]) -> dict[str, CheckedNetwork]:
    firsts = {result.label: result.runs[0] for part in comparisons for result in part.results}
    notices += [
        f"The network {label} that was recorded has moved or changed, so nothing is said about its "
        "proof. Give it with --controller."
        for label, run in firsts.items()
        if not run.network and run.digest and run.controller not in CLASSICAL
    ]
    return {label: run.network for label, run in firsts.items() if run.network}
