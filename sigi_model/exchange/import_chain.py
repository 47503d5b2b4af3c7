"""Folds a chain of affine maps, activations and clips into the layers of a ``Network``."""

from dataclasses import dataclass, replace

import numpy as np

from sigi_common.arrays import Array
from sigi_common.errors import InputError
from sigi_model.loop_file import MAX_LAYERS, MAX_NEURONS
from sigi_model.network import Activation, Layer, Network


@dataclass(frozen=True, eq=False)
class Chain:
    """The function clip(weight @ h + bias, *bounds), where h is the output of ``hidden``.

    A clip stays in ``bounds`` until something follows it, so that a final one can become the
    loop's input limit. ``source`` names the model in errors.
    """

    source: str
    weight: Array
    bias: Array
    hidden: tuple[Layer, ...] = ()
    activation: Activation | None = None
    bounds: tuple[Array, Array] | None = None

    @classmethod
    def start(cls, source: str, size: int) -> "Chain":
        """Return the identity on ``size`` inputs."""
        if not 1 <= size <= MAX_NEURONS:
            raise InputError(source, "", f"has {size} inputs", f"give 1 to {MAX_NEURONS}")
        return cls(source, np.eye(size), np.zeros(size))

    @property
    def size(self) -> int:
        """The number of outputs."""
        return len(self.bias)

    def affine(self, weight: Array, bias: Array | float = 0.0) -> "Chain":
        """Append y = weight @ x + bias."""
        if weight.ndim != 2 or weight.shape[1] != self.size or len(weight) > 2 * MAX_NEURONS:
            problem = f"applies a matrix of shape {weight.shape} to {self.size} values"
            remedy = f"give layers that fit each other, with up to {MAX_NEURONS} neurons"
            raise InputError(self.source, "", problem, remedy)
        plain = self._unclipped()
        return replace(plain, weight=weight @ plain.weight, bias=weight @ plain.bias + bias)

    def scale(self, factor: Array | float, shift: Array | float = 0.0) -> "Chain":
        """Append y = factor * x + shift, entry by entry."""
        return self.affine(np.eye(self.size) * factor, shift)

    def activate(self, activation: Activation) -> "Chain":
        """Append an activation."""
        plain = self._unclipped()
        if plain.activation not in (None, activation):
            problem = "mixes ReLU or clipping with tanh or sigmoid"
            remedy = "use one kind, and give a final clip as the loop's input_limit"
            raise InputError(self.source, "", problem, remedy)
        hidden = (*plain.hidden, Layer(plain.weight, plain.bias))
        if len(hidden) >= MAX_LAYERS or sum(len(layer.bias) for layer in hidden) > MAX_NEURONS:
            problem = f"has more than {MAX_LAYERS} layers or {MAX_NEURONS} neurons"
            raise InputError(self.source, "", problem, "use a smaller network")
        return Chain(self.source, np.eye(plain.size), np.zeros(plain.size), hidden, activation)

    def sigmoid(self) -> "Chain":
        """Append (1 + tanh(x / 2)) / 2."""
        return self.scale(0.5).activate("tanh").scale(0.5, 0.5)

    def leaky(self, slope: float) -> "Chain":
        """Append relu(x) - slope * relu(-x)."""
        one = np.eye(self.size)
        both = self.affine(np.vstack([one, -one])).activate("relu")
        return both.affine(np.hstack([one, -slope * one]))

    def clip(self, lower: Array | float, upper: Array | float) -> "Chain":
        """Append a clip; either bound may be infinite."""
        if not np.all(np.less_equal(lower, upper)):
            raise InputError(self.source, "", "clips to an empty range", "correct the bounds")
        low, high = self.bounds or (np.full(self.size, -np.inf), np.full(self.size, np.inf))
        return replace(self, bounds=(np.clip(low, lower, upper), np.clip(high, lower, upper)))

    def network(self) -> Network:
        """Return the whole function, with clips as ReLU neurons."""
        plain = self._unclipped()
        layers = (*plain.hidden, Layer(plain.weight, plain.bias))
        if not all(np.isfinite(one.weight).all() and np.isfinite(one.bias).all() for one in layers):
            raise InputError(self.source, "", "has weights that are not finite", "train it again")
        return Network(layers, plain.activation or "relu")

    def network_and_limit(self) -> tuple[Network, Array | None]:
        """Return the function without its final clip, if that is symmetric, and the limit."""
        if self.bounds is not None:
            lower, upper = self.bounds
            if np.array_equal(lower, -upper) and np.isfinite(upper).all():
                return replace(self, bounds=None).network(), upper
        return self.network(), None

    def _unclipped(self) -> "Chain":
        if self.bounds is None:
            return self
        chain = replace(self, bounds=None)
        for sign, bound in zip((1.0, -1.0), self.bounds, strict=True):
            if not np.isinf(bound).all():  # max(x, b) = b + relu(x - b), and min likewise
                chain = chain.scale(sign, -sign * bound).activate("relu").scale(sign, bound)
        return chain
