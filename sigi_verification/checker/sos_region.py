"""What a proof of kind ``sos`` claims, and the sets of states that follow from it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from flint import fmpq

from sigi_model.arrays import Array, Mask
from sigi_model.loop import Loop
from sigi_model.network import Layer
from sigi_model.saturation import saturated
from sigi_verification.checker.equilibrium import Equilibrium, exact_state
from sigi_verification.checker.exact import matrix, numbers, part, rational, require
from sigi_verification.region import Ellipsoid, Shape, Union

MAX_KINKS = 80
_ROUNDING = 1e-13


@dataclass(frozen=True, eq=False)
class Claim:
    """V = v' lyapunov v has V >= floor |y|^2, and falls by margin |y|^2 a step on Q."""

    frame: Array
    alpha: float
    depths: Array
    """How far each neuron passes its kink on D. Only one with a depth has a variable in v."""
    lyapunov: Array
    floor: float
    margin: float
    level: float


def read_claim(loop: Loop, proof: dict) -> Claim:
    """Validate the part of a proof that says what is claimed."""
    require(loop.network.activation == "relu", "this proof needs a ReLU network")
    states, neurons = len(loop.A), part(proof, "neurons", list)
    count = sum(loop.network.widths[1:-1]) + (loop.input_limit is not None) * 2 * loop.B.shape[1]
    require(len(neurons) == count, f"it must bound each of the loop's {count} neurons")
    depths = np.array([numbers(neuron, "depth") for neuron in neurons])
    require((depths >= 0).all(), "a neuron's depth is negative")
    kinks = int((depths > 0).sum())
    require(kinks <= MAX_KINKS, f"more than {MAX_KINKS} of its neurons change sign")
    frame = numbers(proof, "frame", states, states)
    require(matrix(frame).det() != 0, "its frame is singular")
    alpha, floor, margin, level = (
        float(numbers(proof, name)) for name in ("alpha", "floor", "margin", "level")
    )
    require(0 < alpha <= 1, "its alpha must be above 0 and at most 1")
    require(min(floor, margin, level) > 0, "its floor, margin and level must be positive")
    lyapunov = numbers(proof, "lyapunov", states + kinks, states + kinks)
    return Claim(frame, alpha, depths, lyapunov, floor, margin, level)


@dataclass(frozen=True, eq=False)
class Sublevel:
    """The states of Q at which V is at most the claim's level."""

    centre: Array
    claim: Claim
    layers: tuple[Layer, ...]
    scales: Array
    """From each neuron's input to its variable, before the ReLU."""

    @cached_property
    def cover(self) -> tuple[Ellipsoid, ...]:
        """The set Q."""
        return (Ellipsoid(self.centre, self.claim.frame * np.sqrt(self.claim.alpha)),)

    def contains(self, states: Array) -> Mask:
        """Test one state, or one state per row."""
        return self.cover[0].contains(states) & (self.value(states) <= self._level)

    def value(self, states: Array) -> Array:
        """Return V at states of D."""
        vector = self.variables(states)
        return np.einsum("...i,...i->...", vector @ self.claim.lyapunov, vector)

    def variables(self, states: Array) -> Array:
        """Return v = (y, w) at states of D."""
        signal, inputs = states, [states[..., :0]]
        for layer in self.layers:
            inputs.append(signal @ layer.weight.T + layer.bias)
            signal = np.maximum(inputs[-1], 0.0)
        w = np.maximum(np.concatenate(inputs, axis=-1) * self.scales, 0.0)
        return np.concatenate([(states - self.centre) @ self._inverse.T, w[..., self._kinks]], -1)

    @cached_property
    def _kinks(self) -> Mask:
        return self.claim.depths > 0

    @cached_property
    def _inverse(self) -> Array:
        return np.linalg.inv(self.claim.frame).astype(np.float64)

    @cached_property
    def _level(self) -> float:
        """The level, less a bound on the rounding error of V, given that no |v_i| exceeds 1."""
        sizes = [np.abs(self.centre) + np.abs(self.claim.frame).sum(axis=1)]
        for layer in self.layers:
            sizes.append(np.abs(layer.weight) @ sizes[-1] + np.abs(layer.bias))
        w = (np.concatenate(sizes)[len(self.centre) :] * np.abs(self.scales))[self._kinks]
        error = _ROUNDING * (1 + np.concatenate([np.abs(self._inverse) @ sizes[0], w]))
        form = np.abs(self.claim.lyapunov) + np.abs(self.claim.lyapunov.T)
        return self.claim.level - float(error @ form @ (1 + error))


def sublevel(loop: Loop, equilibrium: Equilibrium, claim: Claim) -> Sublevel:
    """Return the region of a claim."""
    limit = loop.input_limit
    network = loop.network if limit is None else saturated(loop.network, limit)
    signs = [-1.0 if low > 0 else 1.0 for layer in equilibrium.signals[:-1] for low, _ in layer]
    signs += [-1.0] * (len(claim.depths) - len(signs))  # no input is clipped at the equilibrium
    scales = np.array(signs) / np.where(claim.depths > 0, claim.depths, np.inf)
    return Sublevel(equilibrium.centre, claim, network.layers[:-1], scales)


def shapes(loop: Loop, equilibrium: Equilibrium, proof: dict) -> tuple[Shape, Shape]:
    """Return the region of a checked proof, and the part of it that keeps the loop's limits.

    That part is a lower sublevel set, so it is invariant; V >= floor |y|^2 keeps it in a ball.
    """
    claim = read_claim(loop, proof)
    region = sublevel(loop, equilibrium, claim)
    limits: list[tuple[Array, float]] = []
    if loop.state_limits is not None:
        limits += zip(np.eye(len(loop.A)), loop.state_limits, strict=True)
    if loop.limit_rows is not None:
        limits += [(row, 1.0) for row in loop.limit_rows]
    level = rational(claim.level)
    for row, limit in limits:
        exact = matrix(row).transpose()
        room = rational(limit) - abs((exact * exact_state(equilibrium))[0, 0])
        reach = sum((entry**2 for entry in (exact * matrix(claim.frame)).entries()), fmpq(0))
        if room <= 0:
            return region, Union(())
        if reach * rational(claim.alpha) > room**2:
            level = min(level, rational(claim.floor) * room**2 / reach)
    return region, replace(region, claim=replace(claim, level=float(level)))
