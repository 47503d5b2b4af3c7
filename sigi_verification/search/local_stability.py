"""The robot's linearisation under the network's gain, with the estimator, delay and parameters."""

from itertools import product

import numpy as np

from sigi_common.arrays import Array
from sigi_common.errors import RefusalError
from sigi_model.robot.closed_loop import Assumptions, linear_system
from sigi_model.robot.physics import Physics


def slowest_mode(physics: Physics, assumptions: Assumptions, gain: Array) -> float:
    """Return the largest spectral radius, or refuse with the first effect that is unstable."""
    estimator = "the observer" if assumptions.observer else "the velocity filter"
    delays = {delay: f"{estimator} and {1e3 * delay:g} ms of delay" for delay in assumptions.delay}
    cases = [(physics, delay, words) for delay, words in delays.items()]
    shares = assumptions.uncertainty.model_dump()
    for signs in product(*({-share, share} for share in shares.values())):
        changes = dict(zip(shares, signs, strict=True))
        corner = {name: getattr(physics, name) * (1 + share) for name, share in changes.items()}
        where = ", ".join(f"{name} {share:+.0%}" for name, share in changes.items())
        actual = physics.model_copy(update=corner)
        cases += [(actual, delay, f"{words}, at {where}") for delay, words in delays.items()]
    worst = 0.0
    for actual, delay, words in cases:
        a, b, c = linear_system(physics, assumptions, delay, actual)
        radius = float(np.abs(np.linalg.eigvals(a + b @ gain @ c)).max())
        if radius >= 1:
            raise RefusalError(
                f"the equilibrium is unstable with {words} (spectral radius {radius:.5g})"
            )
        worst = max(worst, radius)
    return worst
