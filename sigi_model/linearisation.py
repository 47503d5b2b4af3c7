"""A plant's sampled linearisation, and whether feedback can stabilise it."""

import numpy as np
from scipy.linalg import expm

from sigi_common.arrays import Array
from sigi_common.errors import DesignError
from sigi_model.plant import Plant
from sigi_model.symbolic import equations_function, with_jacobians


def zero_order_hold(a: Array, b: Array, duration: float) -> tuple[Array, Array]:
    """Return A and B of x+ = A x + B u, for x' = a x + b u with u held for ``duration`` seconds."""
    states, inputs = b.shape
    held = expm(np.block([[a, b], [np.zeros((inputs, states + inputs))]]) * duration)
    return held[:states, :states], held[:states, states:]


def linearise(plant: Plant, state: Array, inputs: Array) -> tuple[Array, Array]:
    """Return A and B of dx+ = A dx + B du about an equilibrium, in the plant's units.

    Raises a ``DesignError`` if the equations have no finite derivative there.
    """
    _, a, b = (each.full() for each in with_jacobians(equations_function(plant))(state, inputs))
    if plant.continuous and np.isfinite(a).all() and np.isfinite(b).all():
        # Scaling keeps the exponential accurate when units differ widely.
        x, u = plant.state_box.binary_scale, plant.input_box.binary_scale
        with np.errstate(all="ignore"):
            a, b = zero_order_hold(a * x / x[:, None], b * u / x[:, None], plant.sample_time)
        if not np.isfinite(a).all():
            problem = (
                f"is {plant.sample_time:g}, in which the state overflows: it cannot be stabilised"
            )
            raise DesignError(
                plant.source, "sample_time", problem, "shorten it, or check the units"
            )
        a, b = a / x * x[:, None], b / u * x[:, None]
    for name, row in zip(plant.state_names, np.hstack([a, b]), strict=True):
        if not np.isfinite(row).all():
            problem = "has no finite derivative at the set point"
            remedy = "move the set point away from the edge of a square root or a power"
            raise DesignError(plant.source, f"states.{name}", problem, remedy)
    return a, b


def require_stabilisable(plant: Plant, a: Array, b: Array) -> None:
    """Raise a ``DesignError`` that names the states of a lasting mode that no input reaches.

    This is the Popov-Belevitch-Hautus test, in states and inputs divided by their half ranges.
    """
    x, u = plant.state_box.half_widths, plant.input_box.half_widths
    a, b = a * x / x[:, None], b * u / x[:, None]
    for pole in np.linalg.eigvals(a):
        if abs(pole) < 1 - 1e-10:
            continue
        pencil = np.hstack([a - pole * np.eye(len(a)), b])
        left, sizes, _ = np.linalg.svd(pencil)
        if sizes[-1] <= 1e-10 * sizes[0]:
            shares = np.abs(left[:, -1])
            names = [n for n, s in zip(plant.state_names, shares, strict=True) if s > 0.1]
            problem = (
                f"is not stabilisable at the set point: no input acts on a mode of "
                f"{', '.join(names)}, which does not decay by itself (|pole| = {abs(pole):.4g})"
            )
            remedy = "check that an input enters those equations, also to first order"
            raise DesignError(plant.source, "", problem, remedy)
