"""Finds a loop's equilibrium, and says in floating point why a loop has no certificate."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import matrix_balance

from sigi_model.arrays import Array
from sigi_model.errors import InvalidCertificateError
from sigi_model.loop import Loop
from sigi_verification.checker.equilibrium import Equilibrium, prove_equilibrium
from sigi_verification.statement import state_text

_STEPS = 3000
_SHOWN = 200  # states of a trajectory


@dataclass(frozen=True, eq=False)
class Obstruction:
    """What stands in the way of a proof."""

    reason: str
    trajectory: Array | None = None
    """States that show it, one step apart."""


def find_equilibria(loop: Loop) -> list[Array]:
    """Return the equilibria that Newton's method finds from many starts, nearest first."""
    states, scale = len(loop.A), _scale(loop)
    radii = np.r_[0, np.geomspace(1e-4, 3, 40)][:, None]
    found: list[Array] = []
    for state in radii * scale * np.random.default_rng(0).standard_normal((len(radii), states)):
        for _ in range(25):
            drift = loop.step(state) - state
            if not np.abs(drift).max() < 1e12 or np.all(np.abs(drift) <= 1e-17 * scale):
                break
            # Balanced, since least squares would take a state in small units for noise.
            slope, units = matrix_balance(_jacobian(loop, state) - np.eye(states), permute=False)
            state = state - units @ np.linalg.lstsq(slope, drift / np.diag(units))[0]
        at_rest = np.all(np.abs(loop.step(state) - state) <= 1e-13 * (scale + np.abs(state)))
        if at_rest and all(np.abs((state - other) / scale).max() > 1e-7 for other in found):
            found.append(state)
    return sorted(found, key=lambda state: float(np.linalg.norm(state / scale)))


def find_target(loop: Loop) -> Equilibrium | Obstruction:
    """Return the equilibrium nearest to the origin, unless it is plainly unstable."""
    found = find_equilibria(loop)
    if not found:
        return _first_to_fail(
            loop, np.zeros(len(loop.A)), np.geomspace(1e-6, 1, 200), "no equilibrium was found"
        )
    where = f"the equilibrium at {state_text(found[0])}"
    radius = np.abs(np.linalg.eigvals(_jacobian(loop, found[0]))).max()
    if radius >= 1:
        # At a kink the Jacobian says little, so let the trajectories decide.
        escape = _first_to_fail(loop, found[0], np.full(50, 1e-9), "")
        if escape.trajectory is not None:
            reason = f"{where} is unstable (spectral radius {radius:.5g})"
            others = (
                f"; there is a second equilibrium at {state_text(found[1])}" if found[1:] else ""
            )
            return Obstruction(reason + others, escape.trajectory)
    try:
        return prove_equilibrium(loop, found[0])
    except InvalidCertificateError as error:
        return Obstruction(f"{where} cannot be proved stable: {error}")


def explain(loop: Loop, equilibrium: Array, cause: str) -> Obstruction:
    """Return ``cause``, with the nearest second equilibrium or state that does not converge."""
    others = [
        state
        for state in find_equilibria(loop)
        if np.abs((state - equilibrium) / _scale(loop)).max() > 1e-7
    ]
    if others:
        cause += f"; there is a second equilibrium at {state_text(others[0])}"
    return _first_to_fail(loop, equilibrium, np.geomspace(1e-6, 1, 400), cause)


def _first_to_fail(loop: Loop, centre: Array, radii: Array, cause: str) -> Obstruction:
    scale = _scale(loop)
    starts = np.random.default_rng(0).uniform(-1, 1, (len(radii), len(centre)))
    path = [centre + starts * radii[:, None] * scale]
    with np.errstate(all="ignore"):
        for _ in range(_STEPS):
            path.append(np.clip(loop.step(path[-1]), -1e30, 1e30))
    distances = np.abs((np.array(path) - centre) / scale).max(axis=2)
    middle, late = (part.max(axis=0) for part in np.array_split(distances, 3)[1:])
    failing = np.flatnonzero((late >= 0.999 * middle) & (late > 1e-3 * radii))
    if not len(failing):
        return Obstruction(cause)
    trajectory = np.array(path)[:, failing[0]]
    fate = "diverges" if late[failing[0]] > 1e3 else "does not converge"
    reason = (
        f"{cause}; the state {state_text(trajectory[0])} {fate}: "
        f"after {_STEPS} steps it is at {state_text(trajectory[-1])}"
    )
    return Obstruction(reason, trajectory[:_SHOWN])


def _jacobian(loop: Loop, state: Array) -> Array:
    gain = loop.network.gain(state)
    if loop.input_limit is not None:
        gain = gain * (np.abs(loop.network(state)) < loop.input_limit)[:, None]
    return loop.A + loop.B @ gain


def _scale(loop: Loop) -> Array:
    return np.ones(len(loop.A)) if loop.state_limits is None else loop.state_limits
