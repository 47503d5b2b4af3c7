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
    cells, safe_cells = _counts(reach)
    parts = f"a parallelotope and {cells} cells" if cells else "a parallelotope"
    when = "at the samples and between them" if system.substep else "at every sample"
    safe = " or ".join(["the parallelotope"] * core.safe + [_cells(safe_cells)] * bool(safe_cells))
    return (
        f"Proved for {_model(certificate)}: every state of the region, {parts}, "
        f"{_fate(core, uncertain)}. A state may leave the region on its way.",
        _decay(core),
        f"Safe: the state keeps its limits {when} if it starts in {safe}."
        if safe
        else "Safe: no state is proved to keep the limits.",
        loop_identity(certificate.loop),
        *assumed(certificate.physics),
    )


def paved_statement(chain: tuple[str, ...], reach: Reach, widens: bool) -> tuple[str, ...]:
    """Extend the claim of a chain of ellipsoids by that of its paving."""
    cells, safe_cells = _counts(reach)
    first, *rest = chain
    if widens:
        first = first.replace("every state of the region,", "every state of the region's core,")
        first += f" The region adds {cells} cells, from which every state reaches that core."
    if safe_cells:
        place = next(index for index, text in enumerate(rest) if text.startswith("Safe:"))
        rest[place] += f" It also keeps them from {_cells(safe_cells)}."
    return first, *rest


def _counts(reach: Reach) -> tuple[int, int]:
    paving = reach.paving
    return (len(paving.leaves), len(paving.safe_part.leaves)) if paving else (0, 0)


def _cells(count: int) -> str:
    return f"{count} cells (check --states --safe tests for them)"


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
    place = "the origin"
    if centre.any():
        place = f"the certificate's centre, which rounds to {state_text(centre)}"
    radius = "(" + ", ".join(map(rounded_up, core.radius)) + ")"
    if core.rate is None:
        return (
            f"ends in the final set, within {radius} of {place}. Convergence to an equilibrium is "
            "not proved"
        )
    if not core.radius.any():
        return f"converges to the equilibrium x*: {place}"
    if uncertain:
        return f"converges to an equilibrium x* that may depend on them, within {radius} of {place}"
    return f"converges to an exact equilibrium x* within {rounded_up(core.radius.max())} of {place}"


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
