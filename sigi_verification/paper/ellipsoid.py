"""The paper's set Q = {x : x' Q x <= alpha}, in states divided by their limits.

Q solves (A + B K)' Q (A + B K) - Q = -I, where K is the network's gain at the equilibrium. At a
kink K is the mean gain around it, and if that mean is unstable, Q is a ball. States without limits
are not scaled.
"""

import numpy as np
from scipy.linalg import solve_discrete_lyapunov

from sigi_common.arrays import Array
from sigi_common.errors import RefusalError
from sigi_model.loop import Loop
from sigi_verification.region import Ellipsoid

PAPER_ALPHA = 1.5
PAPER_Q = np.array(
    [
        [96.35753395702750, 83.52818772147614, 10.54573377306265, 53.75827694114691],
        [83.52818772147614, 186.7815684474361, 18.30758126302962, 120.0136008099704],
        [10.54573377306265, 18.30758126302962, 7.332093812671625, 12.38447787535704],
        [53.75827694114691, 120.0136008099704, 12.38447787535704, 78.63364772994072],
    ]
)
"""As printed, for the authors' own network. It serves only for comparison."""

_PROBE = 1e-7  # in scaled states


def published_set(state_limits: Array) -> Ellipsoid:
    """Return the set Q that the paper prints, which holds the region that it certifies."""
    return Ellipsoid(np.zeros(4), _axes(PAPER_Q / PAPER_ALPHA, state_limits))


def unit_set(loop: Loop, centre: Array) -> Ellipsoid:
    """Return Q at alpha = 1 for this loop: (A + B K)' Q (A + B K) - Q = -I in scaled states.

    K is the network's gain at the equilibrium ``centre``, averaged over a tiny
    sphere so that it also has a meaning at a kink. If that mean is unstable, Q is a ball. States
    without limits are not scaled.
    """
    scale = np.ones(len(centre)) if loop.state_limits is None else loop.state_limits
    offsets = _PROBE * scale * directions(len(centre), 256)
    gains = np.array([loop.network.gain(centre + offset) for offset in offsets])
    closed = (loop.A + loop.B @ gains.mean(axis=0)) * scale / scale[:, None]
    radius = np.abs(np.linalg.eigvals(closed)).max()
    if radius >= 1 and np.ptp(gains, axis=0).any():
        return Ellipsoid(centre, np.diag(scale))
    if radius >= 1:
        raise RefusalError(f"the equilibrium is not stable: it has a pole of size {radius:.6g}")
    return Ellipsoid(centre, _axes(solve_discrete_lyapunov(closed.T, np.eye(len(centre))), scale))


def directions(states: int, count: int) -> Array:
    """Return the same uniform unit vectors at every call, in opposite pairs."""
    half = np.random.default_rng(0).standard_normal((count // 2, states))
    half /= np.linalg.norm(half, axis=1, keepdims=True)
    return np.vstack([half, -half])


def _axes(form: Array, scale: Array) -> Array:
    values, vectors = np.linalg.eigh(form)
    return scale[:, None] * vectors / np.sqrt(values)
