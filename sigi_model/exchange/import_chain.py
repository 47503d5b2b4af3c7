"""Folds affine maps, activations, clips and branches into the layers of a ``Network``."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag

from sigi_common.arrays import Array
from sigi_common.errors import InputError
from sigi_model.exchange.pruning import pruned
from sigi_model.loop_file import MAX_LAYERS, MAX_NEURONS
from sigi_model.network import Activation, Layer, Network
from sigi_model.plant import Box
from sigi_model.plant_file import MAX_MAGNITUDE

_FAR = 1e6  # adding and subtracting a larger bound of a clip would cost the signal its digits


@dataclass(frozen=True, eq=False)
class Chain:
    """The function clip(weight @ h + bias, *bounds), where h is the output of ``hidden``.

    A clip stays in ``bounds`` until something follows it, so that a final one can be left to the
    loop's input limits. ``source`` names the model in errors.
    """

    source: str
    weight: Array
    bias: Array
    hidden: tuple[Layer, ...] = ()
    activations: tuple[Activation | None, ...] = ()
    bounds: Box | None = None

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

    @property
    def final_clip(self) -> Box:
        """The ``bounds``, which are infinite where there is no clip."""
        return self.bounds or Box(np.full(self.size, -np.inf), np.full(self.size, np.inf))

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
        plain = self._unclipped()
        weight = np.reshape(factor, (-1, 1)) * plain.weight + 0.0  # the sum makes -0.0 into 0.0
        return replace(plain, weight=weight, bias=factor * plain.bias + shift + 0.0)

    def select(self, entries: NDArray[np.integer]) -> "Chain":
        """Keep these outputs, in this order. One may be kept several times."""
        if len(entries) > 2 * MAX_NEURONS:
            raise self._too_large()
        bounds = self.bounds and Box(self.bounds.low[entries], self.bounds.high[entries])
        return replace(self, weight=self.weight[entries], bias=self.bias[entries], bounds=bounds)

    def activate(self, activation: Activation) -> "Chain":
        """Append an activation."""
        plain = self._unclipped()
        hidden = (*plain.hidden, Layer(plain.weight, plain.bias))
        # Pruning may yet bring a network within the limits of a loop file.
        if len(hidden) > 2 * MAX_LAYERS or sum(len(one.bias) for one in hidden) > 3 * MAX_NEURONS:
            raise self._too_large()
        activations = (*plain.activations, activation)
        return Chain(self.source, np.eye(plain.size), np.zeros(plain.size), hidden, activations)

    def sigmoid(self) -> "Chain":
        """Append (1 + tanh(x / 2)) / 2."""
        return self.scale(0.5).activate("tanh").scale(0.5, 0.5)

    def leaky(self, slope: Array | float) -> "Chain":
        """Append relu(x) - slope * relu(-x)."""
        one = np.eye(self.size)
        both = self.affine(np.vstack([one, -one])).activate("relu")
        return both.affine(np.hstack([one, -slope * one]))

    def clip(self, lower: Array | float, upper: Array | float) -> "Chain":
        """Append a clip. A bound that is larger than any number in a loop file counts as none."""
        if not np.all(np.less_equal(lower, upper)):
            raise InputError(self.source, "", "clips to an empty range", "correct the bounds")
        low, high = (np.clip(side, lower, upper) for side in self.final_clip)
        low[low < -MAX_MAGNITUDE], high[high > MAX_MAGNITUDE] = -np.inf, np.inf
        return replace(self, bounds=Box(low, high))

    def beside(self, other: "Chain") -> "Chain":
        """Return the outputs of this function and then of another one of the same input.

        A value passes a ReLU layer of the other branch as relu(x) - relu(-x). No such identity
        passes a tanh layer, so a skip connection around one raises a ``ValueError``.
        """
        branches = [
            list(zip(network.layers, network.activations, strict=True))
            for network in (self._layers(), other._layers())
        ]
        layers: list[Layer] = []
        activations: list[Activation | None] = []
        while branches[0]:
            kinds = {branch[0][1] for branch in branches}
            if kinds == {None, "tanh"}:
                raise ValueError("a skip connection around a tanh layer is no chain of layers")
            for branch in branches:
                layer, activation = branch[0]
                if len(kinds) > 1 and activation != "relu":
                    one = np.eye(len(layer.bias))
                    both = np.vstack([one, -one])
                    apart = Layer(both @ layer.weight, both @ layer.bias)
                    branch[:1] = [(apart, "relu"), (Layer(both.T, np.zeros(len(one))), activation)]
            (first, activation), (second, _) = (branch.pop(0) for branch in branches)
            weights = first.weight, second.weight
            weight = block_diag(*weights) if layers else np.vstack(weights)
            if len(weight) > 2 * MAX_NEURONS:
                raise self._too_large()
            layers.append(Layer(weight, np.append(first.bias, second.bias)))
            activations.append(activation)
        both_ways = pruned(self._finite(Network(tuple(layers), tuple(activations))))
        *hidden, last = both_ways.layers
        bounds = Box(*map(np.append, self.final_clip, other.final_clip))
        kinds_kept = both_ways.activations[:-1]
        return Chain(self.source, last.weight, last.bias, tuple(hidden), kinds_kept, bounds)

    def network(self) -> Network:
        """Return the whole function, with clips as ReLU neurons."""
        return self._finite(self._unclipped()._layers())

    def _layers(self) -> Network:
        return Network((*self.hidden, Layer(self.weight, self.bias)), (*self.activations, None))

    def _finite(self, network: Network) -> Network:
        if not all(np.isfinite(np.append(one.weight, one.bias)).all() for one in network.layers):
            remedy = "train it again, and check that it divides by no zero"
            raise InputError(self.source, "", "has weights that are not finite", remedy)
        return network

    def _too_large(self) -> InputError:
        problem = f"has more than {MAX_LAYERS} layers or {MAX_NEURONS} neurons"
        return InputError(self.source, "", problem, "use a smaller network")

    def _unclipped(self) -> "Chain":
        chain = replace(self, bounds=None)
        for sign, bound in zip((1.0, -1.0), self.final_clip, strict=True):
            if not np.isinf(bound).all():  # min(x, b) = -max(-x, -b)
                chain = chain.scale(sign)._at_least(sign * bound).scale(sign)
        return chain

    def _at_least(self, bound: Array) -> "Chain":
        """Append max(x, b): b + relu(x - b), or relu(x) - relu(-x) + relu(b - x) if b is far."""
        one, far = np.eye(self.size), bound < -_FAR
        cuts, near = far & np.isfinite(bound), np.where(far, 0.0, bound)
        shifts = np.concatenate([-near, np.zeros(far.sum()), bound[cuts]])
        neurons = self.affine(np.vstack([one, -one[far], -one[cuts]]), shifts).activate("relu")
        return neurons.affine(np.vstack([one, -one[far], one[cuts]]).T, near)
