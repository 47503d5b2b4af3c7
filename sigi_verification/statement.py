"""A certificate's claim in plain sentences."""

from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from typing import Any

from sigi_common.arrays import Array
from sigi_common.files import digest
from sigi_model.loop import Loop
from sigi_model.loop_file import loop_document
from sigi_model.robot.physics import Physics
from sigi_verification.region import Shape

_REGIONS = {
    "chain": "a union of ellipsoids",
    "sos": "a sublevel set of a sum-of-squares Lyapunov function",
}


def state_text(state: Array) -> str:
    """Return a state as users read it."""
    return "(" + ", ".join(f"{entry + 0.0:.4g}" for entry in state) + ")"


def linear_statement(
    loop: Loop, physics: Physics | None, equilibrium: Array, proof: dict[str, Any], safe: Shape
) -> tuple[str, ...]:
    """Return the claim for x+ = A x + B u."""
    law = "net(x)" if loop.input_limit is None else "clip(net(x))"
    return (
        f"Proved for the linear model x+ = A x + B {law}: every state of the region, "
        f"{_REGIONS[proof['kind']]}, stays in it and converges to {target_text(equilibrium)}.",
        _decay(proof),
        _safety(loop, proof["kind"], len(safe.cover)),
        loop_identity(loop),
        *assumed(physics),
    )


def assumed(physics: Physics | None) -> tuple[str, ...]:
    """Return what a claim about a loop as written takes for granted."""
    sentences = ["Assumed: the state is known exactly and the input acts without delay."]
    if physics is not None:
        sentences.append(
            "Not covered: the nonlinear dynamics, the estimator, delay, errors in the parameters, "
            "deadband, quantisation, backlash, wheel slip and yaw."
        )
    return tuple(sentences)


def loop_identity(loop: Loop) -> str:
    """Return the sentence that names a loop by the digest that bags and exports also record."""
    return f"The loop's SHA-256 is {digest(loop_document(loop))}."


def _decay(proof: dict[str, Any]) -> str:
    if proof["kind"] == "sos":
        return (
            f"V = v' P v, with P in the certificate's proof.lyapunov, falls by at least "
            f"{rounded_down(proof['margin'])} |y|^2 a step, where x - x* = proof.frame y and v is "
            "y with the neurons' variables."
        )
    links = proof["links"]
    fall = rounded_down(100 * (1 - max(link["rate"] for link in links)))
    return (
        f"Each ellipsoid ({len(links)} in all) is V = (x - x*)' P (x - x*) <= 1, where P is the "
        "inverse of L L' and L is in the certificate's proof.links[i].axes; --json lists each P. "
        f"The V of the first ellipsoid that holds the state falls by at least {fall} % a step."
    )


def _safety(loop: Loop, kind: str, parts: int) -> str:
    if loop.state_limits is None and loop.limit_rows is None:
        return "Safe: the loop has no limits on its states."
    if not parts:
        return "Safe: no state is proved to keep the limits."
    where = "first ellipsoid" if parts == 1 else f"first {parts} ellipsoids"
    where = "largest sublevel set of V that is shown to fit in them" if kind == "sos" else where
    return f"Safe: the state keeps its limits at every sample if it starts in the {where}."


def target_text(equilibrium: Array) -> str:
    """Return the equilibrium in words."""
    if abs(equilibrium).max() < 1e-30:
        return "the origin"
    if abs(equilibrium).max() < 1e-12:
        return "the exact equilibrium, which is within 1e-12 of the origin"
    return f"the equilibrium {state_text(equilibrium)}, which is off the origin"


def rounded_down(value: float) -> str:
    """Return three digits that are not above the value."""
    return f"{float(Context(3, ROUND_FLOOR).create_decimal(f'{value:.12g}')):g}"


def rounded_up(value: float | Decimal) -> str:
    """Return three digits that are not below the value."""
    return f"{float(Context(3, ROUND_CEILING).create_decimal(value)):g}"
