"""A plant in the coordinates of training: deviations from the operating point, of size about 1."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import casadi
import numpy as np
from numpy.typing import NDArray

from sigi_common.arrays import Array
from sigi_control.design import Design
from sigi_model.integration import runge_kutta
from sigi_model.network import Layer, Network
from sigi_model.plant import Box, Plant
from sigi_model.symbolic import equations_function
from sigi_synthesis.vectorised import Vectorised

Law = Callable[[Array], Array]  # from scaled states to scaled inputs, one per row

_STEP_ERROR = 3e-5  # of the integration over one sample, in half ranges


@dataclass(frozen=True, eq=False)
class Dynamics:
    """z+ = F(z, v) and its derivatives, for one state and input per row."""

    successor: Vectorised
    with_slopes: Vectorised

    @classmethod
    def of(cls, step: Callable[[casadi.SX, casadi.SX], casadi.SX], n: int, m: int) -> "Dynamics":
        """Differentiate a symbolic step of ``n`` states and ``m`` inputs."""
        point = casadi.SX.sym("point", n + m)
        value = step(point[:n], point[n:])
        slopes = casadi.vec(casadi.jacobian(value, point).T)
        return cls(Vectorised(point, value), Vectorised(point, casadi.vertcat(value, slopes)))

    def step(self, states: Array, inputs: Array) -> Array:
        """Return the next states, or NaN where the equations are undefined."""
        return self.successor(np.hstack([states, inputs]))

    def linearised(self, states: Array, inputs: Array) -> tuple[Array, Array]:
        """Return the next states, and for each the matrix [dF/dz, dF/dv]."""
        points, n = np.hstack([states, inputs]), states.shape[1]
        values = np.ascontiguousarray(self.with_slopes(points))
        return values[:, :n], values[:, n:].reshape(len(points), n, points.shape[1])


@dataclass(frozen=True, eq=False)
class ScaledPlant:
    """A plant and its design in z = (x - x*) / state_scale and v = (u - u*) / input_scale.

    A run ends as lost when the size of a state's deviation passes its entry in ``envelope``.
    """

    plant: Plant
    design: Design
    envelope: Array | float = np.inf

    @cached_property
    def state_scale(self) -> Array:
        """Half of each state's range."""
        return self.plant.state_box.half_widths

    @cached_property
    def input_scale(self) -> Array:
        """Half of each input's range, or less if the LQR uses only a small part of it."""
        half = self.plant.input_box.half_widths
        used = 2 * np.abs(self.design.K_lqr) @ self.state_scale
        return np.clip(used, 1e-4 * half, half)

    @property
    def sizes(self) -> tuple[int, int]:
        """The numbers of states and of inputs."""
        return self.design.state_count, self.design.input_count

    def states(self, scaled: Array) -> Array:
        """Return scaled states in the plant's units."""
        return self.design.setpoint + scaled * self.state_scale

    def scaled_inputs(self, inputs: Array) -> Array:
        """Return the scaled form of inputs in the plant's units."""
        return (inputs - self.design.holding_input) / self.input_scale

    @cached_property
    def state_box(self) -> Box:
        """The limits of z."""
        return Box(*((np.array(self.plant.state_box) - self.design.setpoint) / self.state_scale))

    @cached_property
    def input_box(self) -> Box:
        """The limits of v."""
        return Box(*self.scaled_inputs(np.array(self.plant.input_box)))

    @cached_property
    def limit_rows(self) -> Array:
        """All limits of the states and outputs, as limit_rows @ z <= 1."""
        design, count = self.design, len(self.design.rows)
        rows = design.rows * self.state_scale
        above, below = design.limits[:count, None], design.lower_limits[:count, None]
        return np.vstack([rows / above, -rows / below])

    @cached_property
    def terminal_rows(self) -> Array:
        """The set in which the LQR meets no limit, as terminal_rows @ z <= 1."""
        rows = self.design.terminal_rows * self.state_scale
        return np.vstack([rows, -rows / self.design.terminal_lower[:, None]])

    def terminal_gauge(self, states: Array) -> Array:
        """Return the least multiple of the terminal set that holds each state."""
        parts = np.array_split(states, len(states) // 2048 + 1)
        return np.concatenate([(self.terminal_rows @ part.T).max(axis=0) for part in parts])

    @cached_property
    def matrices(self) -> tuple[Array, Array]:
        """A and B of the linearisation."""
        x, u = self.state_scale, self.input_scale
        return self.design.A * x / x[:, None], self.design.B * u / x[:, None]

    @cached_property
    def costs(self) -> tuple[Array, Array, Array]:
        """The LQR's Q, R and P, divided by the largest cost of one scaled variable."""
        x, u, design = self.state_scale, self.input_scale, self.design
        q, r, p = design.Q * np.outer(x, x), design.R * np.outer(u, u), design.P * np.outer(x, x)
        unit = max(q.max(), r.max())
        return q / unit, r / unit, p / unit

    @cached_property
    def lqr_gain(self) -> Array:
        """K of the LQR, v = K z."""
        return self.design.K_lqr * self.state_scale / self.input_scale[:, None]

    def lqr(self, states: Array) -> Array:
        """Return the LQR's unclipped inputs."""
        return states @ self.lqr_gain.T

    def poles(self, gain: Array) -> NDArray[Any]:
        """Return the poles of the linearisation under v = gain z."""
        return np.linalg.eigvals(self.matrices[0] + self.matrices[1] @ gain)

    @property
    def time_constant(self) -> float:
        """Of the LQR's slowest pole, in samples."""
        return float(1 / (1 - np.abs(self.poles(self.lqr_gain)).max()))

    @cached_property
    def linear(self) -> Dynamics:
        """One sample of the linearisation."""
        a, b = map(casadi.DM, self.matrices)
        return Dynamics.of(lambda z, v: a @ z + b @ v, *self.sizes)

    @cached_property
    def dynamics(self) -> Dynamics:
        """One sample of the plant, integrated just accurately enough for training."""
        return self.held(1)

    def held(self, samples: int, substeps: int | None = None) -> Dynamics:
        """Return the plant over several samples with the input held."""
        plant, equations = self.plant, equations_function(self.plant)
        if plant.continuous and substeps is None:
            substeps = self._substeps(samples * plant.sample_time)

        def step(z: casadi.SX, v: casadi.SX) -> casadi.SX:
            x = self.design.setpoint + z * self.state_scale
            u = self.design.holding_input + v * self.input_scale
            if plant.continuous:
                duration = samples * plant.sample_time
                x = runge_kutta(lambda at: equations(at, u), x, duration, substeps or 1)
            for _ in range(0 if plant.continuous else samples):
                x = equations(x, u)
            return (x - self.design.setpoint) / self.state_scale

        return Dynamics.of(step, *self.sizes)

    def _substeps(self, duration: float) -> int:
        """Return how many Runge-Kutta steps are within ``_STEP_ERROR`` at most of the box."""
        plant, random = self.plant, np.random.default_rng(0)
        states, inputs = plant.state_box.sample(random, 200), plant.input_box.sample(random, 200)

        def end(count: int) -> Array:
            with np.errstate(all="ignore"):
                return np.asarray(
                    runge_kutta(lambda x: plant.right_hand_side(x, inputs), states, duration, count)
                )

        most = plant.substeps * round(duration / plant.sample_time)
        exact = end(most)
        defined = np.isfinite(exact).all(axis=1)
        for count in (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 128, 256):
            with np.errstate(all="ignore"):
                errors = np.abs((end(count) - exact) / self.state_scale).max(axis=1)[defined]
            if count >= most or (defined.any() and np.mean(errors < _STEP_ERROR) > 0.8):
                return count
        return most

    @cached_property
    def is_odd(self) -> bool:
        """Whether F(-z, -v) = -F(z, v) with symmetric limits, so that the best law is odd."""
        random = np.random.default_rng(0)
        states, inputs = self.state_box.sample(random, 200), self.input_box.sample(random, 200)
        there, mirrored = self.dynamics.step(states, inputs), self.dynamics.step(-states, -inputs)
        return self.design.is_symmetric and bool(np.allclose(there, -mirrored, 0, 1e-9))

    def of_plant_state(self, network: Network) -> Network:
        """Return a network of z as one of the plant's own state."""
        first, *others = network.layers
        # Rounded to float32, so that an ONNX export holds the very same hidden weights.
        weight = (first.weight / self.state_scale).astype(np.float32).astype(np.float64)
        first = Layer(weight, first.bias - weight @ self.design.setpoint)
        return replace(network, layers=(first, *others))

    def network(self, scaled: Network, odd: bool) -> Network:
        """Return a network from z to v in the plant's units, with exactly u* at x*."""
        design, (*hidden, last) = self.design, self.of_plant_state(scaled).layers
        last = Layer(last.weight * self.input_scale[:, None], np.zeros(len(last.bias)))
        network = replace(scaled, layers=(*hidden, last))
        if odd and not design.setpoint.any() and not design.holding_input.any():
            return network  # its terms cancel exactly, and a proof may use the symmetry
        last = Layer(last.weight, design.holding_input - network(design.setpoint))
        return replace(scaled, layers=(*hidden, last))

    def law(self, network: Network) -> Law:
        """Return a network in the plant's units as a function from z to v."""
        return lambda scaled: self.scaled_inputs(network(self.states(scaled)))
