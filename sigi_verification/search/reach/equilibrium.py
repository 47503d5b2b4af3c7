"""Finds the loop's equilibrium, a box that is proved to hold it, and coordinates about it."""

import numpy as np

from sigi_common.arrays import Array
from sigi_verification.checker.reach.core import in_cube, newton_image
from sigi_verification.search.reach.simulation import Simulation


@np.errstate(all="ignore")
def equilibria(simulation: Simulation, near: Array) -> list[Array]:
    """Return the equilibria that a damped Newton's method finds from many starts, nearest first."""
    count, scale = simulation.system.states, simulation.scale[:, None]
    radii = np.r_[0, np.geomspace(1e-4, 2, 63)]
    points = np.repeat(simulation.nominal(near), len(radii), axis=1)
    points[:count] += scale * radii * np.random.default_rng(0).uniform(-1, 1, (count, len(radii)))
    for _ in range(60):
        drift = simulation.drift(points) / scale
        slopes = simulation.jacobians(simulation.drift, points, 1e-7)[..., :count] * scale.T / scale
        inverse = np.linalg.pinv(np.nan_to_num(slopes, posinf=0.0, neginf=0.0), rcond=1e-13)
        move = np.nan_to_num(np.einsum("nik,kn->in", inverse, drift))
        points[:count] -= scale * move / np.maximum(1.0, 2 * np.abs(move).max(axis=0))
    rounding = 1e-11 * (1 + np.abs(points[:count] / scale).max(axis=0))
    tolerance = rounding * np.maximum(1.0, np.abs(slopes).max(axis=(1, 2)))
    states = points[:count, np.abs(simulation.drift(points) / scale).max(axis=0) <= tolerance].T
    found: list[Array] = []
    for state in sorted(states, key=lambda state: np.linalg.norm((state - near) / scale.T)):
        if all(np.abs((state - other) / scale.T).max() > 1e-6 for other in found):
            found.append(state)
    return found


@np.errstate(all="ignore")
def tidied(simulation: Simulation, state: Array, near: Array) -> Array:
    """Return a round state beside the given one if that is exactly an equilibrium."""
    scale = simulation.scale
    tidy = np.array([float(f"{entry:.10g}") for entry in state])
    tidy = np.where(np.abs(state - near) < 1e-11 * scale, near, tidy)
    if simulation.system.about(tidy, 0 * scale)[1]:
        return tidy
    return np.where(np.abs(state) < 1e-20 * scale, 0.0, state)


def enclosure(simulation: Simulation, centre: Array) -> Array | None:
    """Return the radius of a box about ``centre`` in which the checker finds an equilibrium."""
    system, scale = simulation.system, simulation.scale
    if system.about(centre, 0 * scale)[1]:
        return 0 * scale
    radius = 1e-13 * scale
    for _ in range(40):
        image = newton_image(system, centre, radius)
        if in_cube(image, 0.99).all():
            return radius
        radius = radius * np.maximum(1.1 * image.size.max(axis=1), 0.9)
        if not (radius < scale).all():
            break
    return None


@np.errstate(all="ignore")
def local_jacobian(simulation: Simulation, centre: Array) -> Array:
    """Return the Jacobian of one sample at a state; across a kink, the mean of both sides."""
    count = simulation.system.states
    jacobian = simulation.jacobians(simulation.step, simulation.nominal(centre), 1e-6)
    return np.nan_to_num(jacobian[0, :count, :count], posinf=1e30, neginf=-1e30)


def natural_axes(jacobian: Array, scale: Array) -> Array:
    """Return the principal axes of an ellipsoid that the linearised loop shrinks at every step.

    It is the sum of the images of the states' box, each weighed against a part of the decay.
    """
    matrix = jacobian * scale / scale[:, None]
    radius = np.abs(np.linalg.eigvals(matrix)).max()
    matrix = matrix / (max(radius, 0.25) ** 0.5 if radius < 1 else 1.05 * radius)
    spread = np.eye(len(scale))
    for _ in range(14):
        spread, matrix = spread + matrix @ spread @ matrix.T, matrix @ matrix
    values, vectors = np.linalg.eigh(spread)
    lengths = np.sqrt(np.maximum(values / values.max(), 1e-10))
    return scale[:, None] * vectors * lengths
