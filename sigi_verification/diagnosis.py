"""Finds a loop's equilibrium, and says in floating point why a loop has no certificate."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import matrix_balance

from sigi_common.arrays import Array
from sigi_common.errors import InvalidCertificateError
from sigi_model.loop import Loop
from sigi_verification.checker.equilibrium import Equilibrium, prove_equilibrium
from sigi_verification.search.budget import Budget
from sigi_verification.statement import state_text

_STEPS = 3000
_SHOWN = 200  # states of a trajectory
_ROUNDING = 1e-12  # within which a pole counts as on the unit circle
_NEAR = 1e-9  # of the box: the distance at which the equilibrium's neighbourhood is probed
_FAR = 1e3  # boxes


@dataclass(frozen=True, eq=False)
class Obstruction:
    """What stands in the way of a proof."""

    reason: str
    trajectory: Array | None = None
    """States that show it, one step apart."""
    equilibrium: Array | None = None
    """One that is not ruled out, and that another kind of proof may suit."""


def find_equilibria(loop: Loop, near: Array | None = None) -> list[Array]:
    """Return the equilibria that Newton's method finds from many starts.

    They are sorted by their distance from ``near``, which is the origin by default.
    """
    states, scale, random = len(loop.A), _scale(loop), np.random.default_rng(0)
    near = np.zeros(states) if near is None else near
    radii = np.r_[0, np.geomspace(1e-4, 3, 40)][:, None]
    found: list[Array] = []

    def search_from(starts: Array) -> None:
        for start in starts:
            state = _newton(loop, start)
            if state is not None and all(np.abs((state - x) / scale).max() > 1e-7 for x in found):
                found.append(state)
        found.sort(key=lambda state: float(np.linalg.norm((state - near) / scale)))

    search_from(near + radii * scale * random.standard_normal((len(radii), states)))
    if len(found) > 1:  # saturation puts a stable equilibrium between two unstable ones
        search_from(np.linspace(found[0], found[1], 30)[1:-1])
    return found


def _newton(loop: Loop, state: Array) -> Array | None:
    """Return the equilibrium that Newton's method reaches from ``state``, if any."""
    scale, identity = _scale(loop), np.eye(len(state))
    for _ in range(25):
        drift = loop.step(state) - state
        if not np.abs(drift).max() < 1e12 or np.all(np.abs(drift) <= 1e-17 * scale):
            break
        # Balanced, since least squares would take a state in small units for noise.
        slope, units = matrix_balance(_jacobian(loop, state) - identity, permute=False)
        state = state - units @ np.linalg.lstsq(slope, drift / np.diag(units))[0]
    at_rest = np.all(np.abs(loop.step(state) - state) <= 1e-13 * (scale + np.abs(state)))
    return state if at_rest else None


def find_target(loop: Loop, near: Array | None = None) -> Equilibrium | Obstruction:
    """Return the equilibrium nearest to ``near``, or why states cannot be proved to reach it."""
    found = find_equilibria(loop, near)
    try:
        return ruled_out(loop, found, near) or prove_equilibrium(loop, found[0])
    except InvalidCertificateError as error:
        local = Obstruction(f"cannot be proved stable: {error}")
        return replace(_about(loop, found, local), equilibrium=found[0])


def ruled_out(loop: Loop, equilibria: list[Array], near: Array | None) -> Obstruction | None:
    """Say why no proof can exist for the first of the ``equilibria``, if that is plain."""
    if not equilibria:
        centre = loop.plant.setpoint if near is None else near
        return _simulated(loop, centre, np.geomspace(1e-6, 1, 200), "no equilibrium was found")
    local = _local_obstruction(loop, equilibria[0])
    return local and _about(loop, equilibria, local)


def _about(loop: Loop, equilibria: list[Array], local: Obstruction) -> Obstruction:
    where = f"the equilibrium at {state_text(equilibria[0])}"
    return Obstruction(f"{where} {local.reason}{_others(loop, equilibria)}", local.trajectory)


def explain(
    loop: Loop, equilibrium: Array, cause: str, equilibria: list[Array] | None = None
) -> Obstruction:
    """Return ``cause``, with other equilibria and a state that a simulation does not bring in."""
    cause += _others(loop, equilibria or find_equilibria(loop, equilibrium))
    return _simulated(loop, equilibrium, np.geomspace(1e-6, 1, 400), cause)


def exhausted(allowed: Budget) -> str:
    """Say why a search ended without a proof."""
    if allowed.exhausted:
        kind = "time" if allowed.timed else "work"
        return f"the {kind} budget was exhausted before a proof was found (a larger one may help)"
    return "the search was exhausted without a proof, which does not mean that the loop is unstable"


def _local_obstruction(loop: Loop, equilibrium: Array) -> Obstruction | None:
    """Say what the poles of the linearisation rule out, as a sentence without its subject."""
    jacobian = _jacobian(loop, equilibrium)
    poles, vectors = np.linalg.eig(matrix_balance(jacobian, permute=False)[0])
    radius = float(np.abs(poles).max())
    if radius < 1 - _ROUNDING:
        return None
    paths = _paths(loop, equilibrium, np.full(50, _NEAR))
    distances = np.abs((paths - equilibrium) / _scale(loop)).max(axis=2)
    farthest = int(distances[-1].argmax())
    trajectory = paths[:_SHOWN, farthest]
    relu = loop.is_linear and loop.network.activation == "relu"
    gain = _gain(loop, equilibrium)
    if any(np.abs(_gain(loop, x) - gain).max() > 1e-6 * np.abs(gain).max() for x in paths[0]):
        # On a kink one Jacobian decides nothing, so only an escape ends the search.
        if distances[-1, farthest] < _FAR * _NEAR:
            return None
        reason = (
            f"lies on a kink and appears unstable: in simulation, a state {_NEAR:g} of the box "
            f"away is at {state_text(paths[-1, farthest])} after {_STEPS} steps"
        )
        return Obstruction(reason, trajectory)
    if radius > 1 + _ROUNDING:
        size = f"{radius:.5g}" if radius > 1.001 else f"1 + {radius - 1:.2g}"
        return Obstruction(f"is unstable (spectral radius {size})", trajectory)
    if not relu:
        kind = "has a marginal linearisation, which leaves its stability open"
    elif np.linalg.cond(vectors[:, np.abs(poles) >= 1 - _ROUNDING]) > 1e6:
        kind = "has a repeated pole on the unit circle, so nearby states may drift away"
    else:
        kind = "is marginally stable: nearby states stay near it, but need not approach it"
    reason = f"{kind} (spectral radius 1, within rounding); a proof needs a radius below 1"
    return Obstruction(reason, trajectory)


def _others(loop: Loop, equilibria: list[Array]) -> str:
    """Name the second equilibrium, and how to prove the nearest one that has stable poles."""
    if len(equilibria) < 2:
        return ""
    equilibria = [state * (np.abs(state) > 1e-13 * _scale(loop)) for state in equilibria]
    text = f"; there is a second equilibrium at {state_text(equilibria[1])}"
    for state in equilibria[1:]:
        if np.abs(np.linalg.eigvals(_jacobian(loop, state))).max() < 1 - _ROUNDING:
            which = "it" if state is equilibria[1] else f"another at {state_text(state)}"
            entries = ",".join(f"{entry + 0.0:.7g}" for entry in state)
            return f"{text}; {which} has stable poles, and --equilibrium={entries} selects it"
    return text + "; if you mean another, name it with --equilibrium"


def _paths(loop: Loop, centre: Array, radii: Array) -> Array:
    """Simulate from one random state at each radius; the axes are time, start and state."""
    starts = np.random.default_rng(0).uniform(-1, 1, (len(radii), len(centre)))
    path = [centre + starts * radii[:, None] * _scale(loop)]
    with np.errstate(all="ignore"):
        for _ in range(_STEPS):
            path.append(np.clip(np.nan_to_num(loop.step(path[-1]), nan=1e30), -1e30, 1e30))
    return np.array(path)


def _simulated(loop: Loop, centre: Array, radii: Array, cause: str) -> Obstruction:
    """Add to ``cause`` the nearest start that a simulation does not bring closer to ``centre``."""
    paths = _paths(loop, centre, radii)
    distances = np.abs((paths - centre) / _scale(loop)).max(axis=2)
    middle, late = (part.max(axis=0) for part in np.array_split(distances, 3)[1:])
    failing = np.flatnonzero((late >= 0.999 * middle) & (late > 1e-3 * radii))
    if not len(failing):
        return Obstruction(cause)
    trajectory = paths[:, failing[0]]
    fate = "diverges" if late[failing[0]] > _FAR else "has not converged, though it may yet"
    reason = (
        f"{cause}; in simulation the state {state_text(trajectory[0])} {fate}: "
        f"after {_STEPS} steps it is at {state_text(trajectory[-1])}"
    )
    return Obstruction(reason, trajectory[:_SHOWN])


def _jacobian(loop: Loop, state: Array) -> Array:
    if loop.is_linear:
        return loop.A + loop.B @ _gain(loop, state)
    steps = np.diag(1e-7 * _scale(loop))
    changes = steps @ _gain(loop, state).T
    ahead, behind = (
        loop.plant.step(state + sign * steps, loop.control(state) + sign * changes)
        for sign in (1, -1)
    )
    return np.nan_to_num((ahead - behind).T / (2 * np.diag(steps)), posinf=1e30, neginf=-1e30)


def _gain(loop: Loop, state: Array) -> Array:
    inputs, (low, high) = loop.network(state), loop.plant.input_box
    return loop.network.gain(state) * ((inputs > low) & (inputs < high))[:, None]


def _scale(loop: Loop) -> Array:
    half = loop.plant.state_box.half_widths
    return np.where(np.isfinite(half), half, 1.0)
