"""Outlines of sets of states, traced along rays from the equilibrium.

They leave out any part of a set that a ray reaches only after leaving it.
"""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from sigi_common.arrays import Array, Mask
from sigi_model.loop import Loop
from sigi_model.robot.physics import Physics, accelerations, motor_torque
from sigi_verification.region import Shape

Membership = Callable[[Array], Mask]
Step = Callable[[Array], Array]

SETTLED = 0.02  # of the state box: a simulated state this near the equilibrium has converged
_LOST = 30.0  # times the state box
_PATIENCE = 10.0  # s


def circle(count: int) -> Array:
    """Return unit vectors around the plane, the last equal to the first."""
    angles = np.linspace(0, 2 * np.pi, count + 1)
    return np.column_stack([np.cos(angles), np.sin(angles)])


def sphere(rings: int) -> tuple[Array, NDArray[np.int64]]:
    """Return unit vectors in space, and the corners of the triangles between them."""
    around = 2 * rings
    polar, azimuth = np.meshgrid(
        np.linspace(0, np.pi, rings + 1), np.arange(around) * np.pi / rings, indexing="ij"
    )
    points = [np.sin(polar) * np.cos(azimuth), np.sin(polar) * np.sin(azimuth), np.cos(polar)]
    here = np.arange(rings * around).reshape(rings, around)
    beside = np.roll(here, -1, axis=1)
    upper = np.stack([here, here + around, beside], axis=-1)[1:]
    lower = np.stack([beside, here + around, beside + around], axis=-1)[:-1]
    return np.stack(points, axis=-1).reshape(-1, 3), np.concatenate([upper, lower]).reshape(-1, 3)


def rays_in(axes: Sequence[int], directions: Array, window: Array) -> Array:
    """Return rays, in the subspace of these axes, that end on the faces of a box."""
    rays = np.zeros((len(directions), len(window)))
    rays[:, axes] = directions * window[list(axes)]
    return rays / np.abs(rays / window).max(axis=1, keepdims=True)


def spread(shape: Shape, axes: Sequence[int], directions: Array, window: Array) -> Array:
    """Like ``rays_in``, but denser along a thin shape's long side, and no longer than needed."""
    forms = [np.linalg.inv(part.axes @ part.axes.T)[np.ix_(axes, axes)] for part in shape.cover]
    if not forms:
        return rays_in(axes, directions, window)
    widest = min(forms, key=np.linalg.det)
    along = directions @ np.linalg.inv(np.linalg.cholesky(widest))
    rays = rays_in(axes, along / window[list(axes)], window)
    inside = rays[:, axes]
    reach = np.max([np.einsum("ni,ij,nj->n", inside, form, inside) ** -0.5 for form in forms], 0)
    return rays * np.minimum(1.0, 1.5 * reach)[:, None]


def outline(contains: Membership, centre: Array, rays: Array, parts: Sequence[int]) -> Array:
    """Return the last state inside on each ray, before the first that is outside.

    Each round cuts what is left of every ray into so many ``parts``; the first also tries its end.
    """
    near, width = np.zeros(len(rays)), 1.0
    for count in parts:
        ends = count + (width == 1.0)
        width /= count
        todo = near < 1 - width / 2
        shares = near[todo, None] + width * np.arange(1, ends)
        states = centre + shares[..., None] * rays[todo, None]
        if todo.any():
            inside = contains(states.reshape(-1, len(centre))).reshape(shares.shape)
            near[todo] += width * np.cumprod(inside, axis=1).sum(axis=1)
    return centre + near[:, None] * rays


def converging(step: Step, states: Array, centre: Array, box: Array, sample_time: float) -> Mask:
    """Simulate from each state, and tell which come to rest at the equilibrium."""
    settled = np.zeros(len(states), dtype=np.bool_)
    running = np.arange(len(states))
    with np.errstate(all="ignore"):
        for _ in range(round(_PATIENCE / sample_time / 10)):
            for _ in range(10):
                states = step(states)
            distance = np.abs((states - centre) / box).max(axis=1)
            settled[running[distance < SETTLED]] = True
            undecided = (distance >= SETTLED) & (distance < _LOST)
            states, running = states[undecided], running[undecided]
            if not len(running):
                break
    return settled


def nonlinear_step(physics: Physics, loop: Loop) -> Step:
    """Return one sample of the nonlinear robot under the network, by a Runge-Kutta step."""
    values, dt = physics.model_dump(), physics.sample_time

    def step(states: Array) -> Array:
        voltage = loop.control(states)[:, 0]

        def rates(x: Array) -> Array:
            rows = list(x)
            torque = motor_torque(values, rows, voltage)
            forward, pitching = accelerations(values, rows, torque, np.sin, np.cos)
            return np.array([x[1], forward, x[3], pitching])

        x = np.ascontiguousarray(states.T)
        k1 = rates(x)
        k2 = rates(x + dt / 2 * k1)
        k3 = rates(x + dt / 2 * k2)
        x = x + dt / 6 * (k1 + 2 * k2 + 2 * k3 + rates(x + dt * k3))
        return np.where(np.abs(x[2]) < np.pi / 2, x, np.inf).T  # past that, it lies on the floor

    return step
