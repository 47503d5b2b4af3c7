"""The report's section on one network: what is proved, in words and in pictures."""

from dataclasses import dataclass, replace

from sigi_analysis.networks import CheckedNetwork
from sigi_analysis.report.region_plots import Slices, region_comparison, region_solids
from sigi_analysis.report.style import Plot
from sigi_common.arrays import Array
from sigi_verification.paper.ellipsoid import published_set
from sigi_verification.region import Shape
from sigi_verification.volume import box_share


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
    controller, region, box = network.controller, network.region, network.robot.state_limits
    widths = "-".join(map(str, controller.loop.network.widths))
    cards = [(widths, f"units of the {controller.loop.network.activation} network")]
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


def _share(shape: Shape, box: Array) -> str:
    return f"{100 * box_share(shape, box).value:.3g} %"
