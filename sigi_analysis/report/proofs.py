"""The report's section on one network: what is proved, in words and in pictures."""

from dataclasses import dataclass, replace

import numpy as np

from sigi_analysis.networks import CheckedNetwork
from sigi_analysis.report.loop_plots import region_plot, trajectories, trajectory_plot
from sigi_analysis.report.loop_study import LoopStudy
from sigi_analysis.report.region_plots import Slices, region_comparison, region_solids
from sigi_analysis.report.style import Plot
from sigi_common.arrays import Array
from sigi_model.network import Network
from sigi_verification.paper.ellipsoid import published_set
from sigi_verification.region import Shape
from sigi_verification.volume import box_share

_SAMPLES = 2000


@dataclass(frozen=True)
class ProofSection:
    """Headline figures, the accepted certificates' statements, refusals, and plots."""

    label: str
    cards: list[tuple[str, str]]
    statements: dict[str, tuple[str, ...]]
    refusals: list[str]
    plots: list[Plot]


def proof_section(label: str, network: CheckedNetwork, cuts: Slices, suffix: str) -> ProofSection:
    """Describe a network. Only a certificate that the exact checker accepts is quoted."""
    region, box = network.region, network.robot.state_limits
    cards = [_size_card(network.controller.loop.network)]
    statements, refusals, plots = {}, [], [region_comparison(cuts)]
    if region is None:
        refusals.append(f"Nothing is proved on the linear model: {network.refusal}")
    else:
        statements["Accepted by the exact checker: the linear model"] = region.statement
        plots.insert(0, region_solids(region, box))
        cards[:0] = [
            (_share(region.shape, box), "of the state box is certified to converge"),
            (_share(region.safe, box), "is also certified to keep the limits"),
            (_share(published_set(box), box), "lies in the paper's set Q, for comparison"),
        ]
    if robust := network.robust.region:
        statements["Accepted by the exact checker: the robust model"] = robust.statement
        cards.insert(
            -1, (_share(robust.shape, box), "of the box is certified for the robust model")
        )
    elif network.robust.refusal:
        refusals.append(f"Nothing is proved on the robust model: {network.robust.refusal}")
    named = [replace(plot, name=plot.name + suffix) for plot in plots]
    return ProofSection(label, cards, statements, refusals, named)


def loop_section(label: str, study: LoopStudy, suffix: str) -> ProofSection:
    """Describe a loop that is not the robot's, likewise."""
    loop, cards, statements = study.loop, [], {}
    for model, verdict in study.verdicts.items():
        if verdict.region:
            statements[f"Accepted by the exact checker: the {model} model"] = (
                verdict.region.statement
            )
        scope = "" if verdict.region is study.own_region else ", for the linearisation only"
        if verdict.box_share is None:
            cards.append((f"{verdict.volume:.3g}", f"is the certified region's volume{scope}"))
        else:
            meaning = f"of the state box is certified to converge{scope}"
            cards.append((_percent(verdict.box_share), meaning))
        if verdict.safe_box_share is not None and not scope:
            cards.append((_percent(verdict.safe_box_share), "is also certified to keep the limits"))
    if np.isfinite(loop.plant.state_box).all() and not study.is_too_slow:
        states = loop.plant.state_box.sample(np.random.default_rng(0), _SAMPLES)
        meaning = f"of {_SAMPLES} random states in the box converge in simulation"
        cards.append((_percent(float(study.converges(states).mean())), meaning))
    runs = trajectories(study)
    plots = [region_plot(study, runs["network"]), trajectory_plot(study, runs)]
    named = [replace(plot, name=plot.name + suffix) for plot in plots]
    return ProofSection(
        label, [*cards, _size_card(loop.network)], statements, study.refusals, named
    )


def _size_card(network: Network) -> tuple[str, str]:
    kinds = " and ".join(dict.fromkeys(filter(None, network.activations))) or "linear"
    return "-".join(map(str, network.widths)), f"units of the {kinds} network"


def _percent(share: float) -> str:
    return f"{100 * share:.3g} %"


def _share(shape: Shape, box: Array) -> str:
    return _percent(box_share(shape, box).value)
