"""The checker's system in plain floating point, which guides the search and proves nothing."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sigi_common.arrays import Array
from sigi_model.integration import runge_kutta
from sigi_verification.checker.reach.system import System


@dataclass(frozen=True, eq=False)
class Simulation:
    """Points are columns (x, z): a state, then the uncertain parameters in [-1, 1]."""

    system: System
    scale: Array
    """A typical range of each state."""

    @property
    def units(self) -> Array:
        """The same for each row of a point."""
        return np.r_[self.scale, np.ones(self.system.dimensions - self.system.states)]

    def nominal(self, state: Array) -> Array:
        """Return the point with the nominal parameters."""
        return np.r_[state, np.zeros(self.system.dimensions - self.system.states)][:, None]

    def _plant(self, points: Array) -> Callable[[Array], Array]:
        """Return f as a function of the state, with the inputs and parameters of the points."""
        count, program = self.system.states, self.system.program
        signal = points[:count]
        for stage in self.system.controller.stages:
            signal = stage.weight @ signal + stage.bias[:, None]
            low, high = stage.low[:, None], stage.high[:, None]
            signal = np.tanh(signal) if stage.tanh else np.minimum(np.maximum(signal, low), high)
        results = np.empty((program.results, points.shape[1]))
        results[count : program.variables] = np.vstack([signal, points[count:]])

        def evaluate(states: Array) -> Array:
            results[:count] = states
            for sums, groups in program.levels:
                operands = sums.weight @ results[sums.used] + sums.bias[:, None]
                for name, rows, into in groups:
                    values = operands[rows]
                    if name == "product":
                        results[into] = values[: len(into)] * values[len(into) :]
                    else:
                        results[into] = getattr(np, name)(values)
            sums = program.outputs
            return sums.weight @ results[sums.used] + sums.bias[:, None]

        return evaluate

    def drift(self, points: Array) -> Array:
        """Return what vanishes at an equilibrium: the rate, or the change over one sample."""
        states = points[: self.system.states]
        return self._plant(points)(states) - (self.system.substep is None) * states

    def step(self, points: Array) -> Array:
        """Return the points one sample later."""
        system, plant, after = self.system, self._plant(points), points.copy()
        states = after[: system.states]
        if system.substep is None:
            states[:] = plant(states)
        else:
            states[:] = runge_kutta(
                plant, states, system.substep * system.substeps, system.substeps
            )
        return after

    def step_seconds(self, points: int) -> float:
        """Estimate the time of ``step``. It does not depend on the machine."""
        system = self.system
        calls = (3 + len(system.tape.operations)) * (4 * system.substeps if system.substep else 1)
        neurons = sum(len(stage.bias) for stage in system.controller.stages)
        fixed = 30 + 6 * calls + 10 * len(system.controller.stages)
        return 1e-6 * (fixed + points * (0.006 * calls + 0.004 * neurons + 0.02))

    def jacobians(self, function: Callable[[Array], Array], points: Array, share: float) -> Array:
        """Return central differences over ``share`` of the units, as (points, outputs, rows)."""
        steps = np.diag(share * self.units)
        around = points[:, :, None] + np.hstack([steps, -steps])[:, None]
        values = function(around.reshape(len(points), -1)).reshape(-1, *around.shape[1:])
        ahead, behind = np.split(values, 2, axis=2)
        return ((ahead - behind) / (2 * share * self.units)).transpose(1, 0, 2)
