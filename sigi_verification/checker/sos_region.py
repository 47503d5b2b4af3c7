"""What a proof of kind ``sos`` claims, and the sets of states that follow from it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from flint import fmpq, fmpq_mat

from sigi_common.arrays import Array, Mask
from sigi_model.loop import Loop
from sigi_verification.checker.equilibrium import Equilibrium, exact_state
from sigi_verification.checker.exact import matrix, numbers, part, rational, read_axes, require
from sigi_verification.checker.rounding import TINY, below, nearest, product_size, rounding_error
from sigi_verification.region import Ellipsoid, Shape, Union, settled

MAX_KINKS = 80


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
    frame = read_axes(proof, "frame", states)
    alpha, floor, margin, level = (
        float(numbers(proof, name)) for name in ("alpha", "floor", "margin", "level")
    )
    require(0 < alpha <= 1, "its alpha must be above 0 and at most 1")
    require(min(floor, margin, level) > 0, "its floor, margin and level must be positive")
    lyapunov = numbers(proof, "lyapunov", states + kinks, states + kinks)
    return Claim(frame, alpha, depths, lyapunov, floor, margin, level)


@dataclass(frozen=True, eq=False)
class _Neurons:
    """A layer of ReLUs, whose inputs are ``rest + weight @ (the deviations of the one before)``."""

    weight: Array
    rest: list[fmpq]

    @cached_property
    def rounded_rest(self) -> Array:
        return np.array([nearest(entry) for entry in self.rest])

    @cached_property
    def active(self) -> Mask:
        return np.array([entry > 0 for entry in self.rest])


@dataclass(frozen=True, eq=False)
class Sublevel:
    """The states of Q at which V is at most the claim's level.

    A neuron's excess is how far its input is past the kink, seen from the equilibrium. Its
    variable is the excess over its depth, and its output deviates by the excess, plus the
    deviation of its input if it is active at the equilibrium.
    """

    domain: Ellipsoid
    """The ball D."""
    claim: Claim
    layers: tuple[_Neurons, ...]

    @property
    def centre(self) -> Array:
        """The equilibrium in floating point."""
        return self.domain.centre

    @cached_property
    def cover(self) -> tuple[Ellipsoid, ...]:
        """The set Q, rounded inwards."""
        return (self.domain.shrunk(rational(self.claim.alpha)),)

    def moved(self, shift: Array) -> "Sublevel":
        """Return the same set about ``centre + shift``."""
        return replace(self, domain=self.domain.moved(shift))

    def contains(self, states: Array) -> Mask:
        """Test one state, or one state per row."""
        within, level = self.cover[0].contains(states), self.claim.level
        with np.errstate(all="ignore"):
            value, error = self.value(states), self._error
            inside = within & np.isfinite(value) & (value + error < level)
            possible = within & ~(value - error > level)
        return settled(states, inside, possible, self._is_below_level)

    def value(self, states: Array) -> Array:
        """Return V at states of D."""
        vector = self.variables(states)
        return np.einsum("...i,...i->...", vector @ self.claim.lyapunov, vector)

    def variables(self, states: Array) -> Array:
        """Return v = (y, w) at states of D."""
        signal = states - self.centre
        parts = [signal @ self.domain.inverse.T]
        for layer in self.layers:
            change = signal @ layer.weight.T
            before = change + layer.rounded_rest
            parts.append(np.maximum(np.where(layer.active, -before, before), 0.0))
            signal = change * layer.active + parts[-1]
        return np.concatenate(parts, axis=-1)[..., self._kept] / self._depths[self._kept]

    def _is_below_level(self, state: Array) -> bool:
        """Decide V <= level in rationals."""
        signal = matrix(state) - fmpq_mat([[low] for low, _ in self.domain.intervals])
        parts = (fmpq_mat(self.domain.exact_inverse) * signal).entries()
        for layer in self.layers:
            changes, outputs = (matrix(layer.weight) * signal).entries(), []
            for change, rest in zip(changes, layer.rest, strict=True):
                parts.append(max(-(change + rest) if rest > 0 else change + rest, 0))
                outputs.append([max(change + rest, 0) - max(rest, 0)])
            signal = fmpq_mat(outputs)
        vector = fmpq_mat([[parts[i] / rational(self._depths[i]) for i in self._kept]])
        value = (vector * matrix(self.claim.lyapunov) * vector.transpose())[0, 0]
        return bool(value <= rational(self.claim.level))

    @cached_property
    def _depths(self) -> Array:
        return np.concatenate([np.ones(len(self.centre)), self.claim.depths])

    @cached_property
    def _kept(self) -> list[int]:
        return np.flatnonzero(self._depths).tolist()

    @cached_property
    def _error(self) -> float:
        """A bound on the rounding error of V on D, where the proof shows that no |v_i| > 1."""
        errors = [self.domain.error(self.domain.inverse)]
        size = np.abs(self.domain.axes).sum(axis=1)  # of the true deviations
        error = self.domain.error(np.eye(len(size)))  # of the computed ones
        for layer in self.layers:
            terms = product_size(layer.weight, size + error) + np.abs(layer.rounded_rest)
            error = product_size(layer.weight, error) + rounding_error(terms, len(size) + 4)
            size = product_size(layer.weight, size)
            errors.append(error)
            error = 2 * error  # an output adds the deviation and the excess
        error = np.concatenate(errors)[self._kept] / self._depths[self._kept]
        error, form = error + rounding_error(1 + error, 1), np.abs(self.claim.lyapunov)
        carried = error @ product_size(form + form.T, 1 + error)
        added = rounding_error((1 + error) @ product_size(form, 1 + error), 2 * len(error))
        return float(2 * carried + added + TINY)


def sublevel(loop: Loop, equilibrium: Equilibrium, claim: Claim) -> Sublevel:
    """Return the region of a claim."""
    *layers, last = (
        _Neurons(layer.weight, [low for low, _ in rest])
        for layer, rest in zip(loop.network.layers, equilibrium.signals, strict=True)
    )
    if loop.input_limit is not None:  # clip(u) = L - relu(2 L - relu(u + L))
        pairs = list(zip(map(rational, loop.input_limit), last.rest, strict=True))
        layers.append(_Neurons(last.weight, [limit + u for limit, u in pairs]))
        layers.append(_Neurons(-np.eye(len(pairs)), [limit - u for limit, u in pairs]))
    domain = Ellipsoid(equilibrium.centre, claim.frame, equilibrium.state)
    return Sublevel(domain, claim, tuple(layers))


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
    level = claim.level
    for row, limit in limits:
        exact = matrix(row).transpose()
        room = rational(limit) - abs((exact * exact_state(equilibrium))[0, 0])
        reach = sum((entry**2 for entry in (exact * matrix(claim.frame)).entries()), fmpq(0))
        if room <= 0:
            return region, Union(())
        if reach * rational(claim.alpha) > room**2:
            level = min(level, below(rational(claim.floor) * room**2 / reach))
    return region, replace(region, claim=replace(claim, level=level))
