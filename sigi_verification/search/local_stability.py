"""The robot's linearisation under the network's gain, with the filter, delay and parameters."""

from itertools import product

import numpy as np
from scipy.linalg import expm

from sigi_common.arrays import Array
from sigi_common.errors import RefusalError
from sigi_model.robot.physics import Physics
from sigi_model.robot.settings import Uncertainty
from sigi_verification.checker.exact import rounded
from sigi_verification.checker.uncertain_robot import SIZE, Assumptions, flows, jump

CERTAIN = Uncertainty(motor_constant=0, motor_resistance=0, body_inertia=0, cog_height=0)


def transition(physics: Physics, assumptions: Assumptions, gain: Array, delay: float) -> Array:
    """Return the map of the loop's state over one sample, for ``delay`` as a share of it."""
    exact = assumptions.model_copy(update={"uncertainty": CERTAIN})
    late, early = (rounded(flow.rate)[:, :SIZE] for flow in flows(physics, exact, 1e-6, 1e-6))
    sample = jump(physics, exact)
    after, measured = rounded(sample.after), rounded(sample.measured)[:, :SIZE]
    closed = after[:, :SIZE] + after[:, SIZE : SIZE + 1] @ gain @ measured
    step = physics.sample_time
    return expm(late * step * (1 - delay)) @ expm(early * step * delay) @ closed


def slowest_mode(physics: Physics, assumptions: Assumptions, gain: Array) -> float:
    """Return the largest spectral radius, or refuse with the first effect that is unstable."""
    unfiltered = assumptions.model_copy(update={"velocity_cutoff": None})
    cases = [(physics, assumptions, 0.0, "with the velocity filter")]
    if assumptions.delay:
        cases.append((physics, unfiltered, 1.0, "with one sample of delay"))
        cases.append(
            (physics, assumptions, 1.0, "with the velocity filter and one sample of delay")
        )
    shares = assumptions.uncertainty.model_dump()
    for signs in product(*({-share, share} for share in shares.values())):
        changes = dict(zip(shares, signs, strict=True))
        corner = {name: getattr(physics, name) * (1 + share) for name, share in changes.items()}
        words = ", ".join(f"{name} {share:+.0%}" for name, share in changes.items())
        case = (physics.model_copy(update=corner), assumptions, float(assumptions.delay))
        cases.append((*case, f"with the filter, the delay and {words}"))
    worst = 0.0
    for plant, covered, delay, words in cases:
        radius = float(np.abs(np.linalg.eigvals(transition(plant, covered, gain, delay))).max())
        if radius >= 1:
            raise RefusalError(
                f"the equilibrium is unstable {words} (spectral radius {radius:.5g})"
            )
        worst = max(worst, radius)
    return worst
