"""The claim of a proof by reachability, in plain sentences."""

from sigi_model.plant import Plant
from sigi_verification.certificate import Certificate
from sigi_verification.checker.reach.core import Core
from sigi_verification.checker.reach.proof import Reach
from sigi_verification.checker.reach.system import uncertain_names
from sigi_verification.statement import assumed, loop_identity, rounded_down, rounded_up, state_text


def reach_statement(certificate: Certificate, reach: Reach, core: Core) -> tuple[str, ...]:
    """Return the claim of a certificate of the kind ``reach``."""
    system = reach.system
    uncertain = system.dimensions > system.states
    cells = sum(paving.cells for paving in reach.pavings)
    parts = f"a parallelotope and {cells} cells" if cells else "a parallelotope"
    when = "at the samples and between them" if system.substep else "at every sample"
    safe = [each for each in (core, *reach.pavings) if each.safe]
    return (
        f"Proved for {_model(certificate)}: every state of the region, {parts}, "
        f"{_fate(core, uncertain)}. It may leave the region on its way.",
        _decay(core),
        f"Safe: from the parts that the certificate marks as safe, the state keeps its limits "
        f"{when}; check --states --safe tests for them."
        if safe
        else "Safe: no state is proved to keep the limits.",
        loop_identity(certificate.loop),
        *assumed(certificate.physics),
    )


def _model(certificate: Certificate) -> str:
    plant = certificate.loop.plant
    if not isinstance(plant, Plant):
        return "the linear model x+ = A x + B clip(net(x))"
    if certificate.model == "linear":
        return (
            f"the linearisation of the plant at {state_text(certificate.equilibrium)} with its "
            "nominal parameters, not for the plant itself, under u = clip(net(x))"
        )
    model = "the nonlinear plant as written, x+ = f(x, clip(net(x)))"
    if plant.continuous:
        model = (
            "the nonlinear plant as written, the true flow of x' = f(x, u) with u = clip(net(x)) "
            f"held for each sample of {plant.sample_time:g} s"
        )
    shares = [f"{n} +-{rounded_down(100 * plant.uncertainty[n])} %" for n in uncertain_names(plant)]
    return f"{model}, for any constant {', '.join(shares)}" if shares else model


def _fate(core: Core, uncertain: bool) -> str:
    centre = core.frame.centre
    place = state_text(centre) if centre.any() else "the origin"
    radius = "(" + ", ".join(map(rounded_up, core.radius)) + ")"
    if core.rate is None:
        return (
            f"ends within {radius} of {place} and stays there. The parameters move the "
            "equilibrium, and convergence to it is not proved"
        )
    if not core.radius.any():
        return f"converges to the equilibrium x*, {place}"
    if uncertain:
        return f"converges to an equilibrium x* that may depend on them, within {radius} of {place}"
    return (
        f"converges to the exact equilibrium x*, which is within {rounded_up(core.radius.max())} "
        f"of {place}"
    )


def _decay(core: Core) -> str:
    steps = int(core.steps.max())
    norm = "with L in the certificate's proof.core.axes"
    if core.rate is None:
        return f"The parallelotope is max |L^-1 (x - centre)| <= 1, {norm}."
    return (
        f"The parallelotope is V = max |L^-1 (x - x*)| <= 1, {norm}. From any state in it, V falls "
        f"to {core.rate} of its value within {steps} samples, which is at least "
        f"{rounded_down(100 * (1 - core.rate ** (1 / steps)))} % a sample on average."
    )
