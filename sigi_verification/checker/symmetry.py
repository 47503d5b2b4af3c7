"""Recognises networks that are odd about the equilibrium, for which half of the cells suffice."""

from collections.abc import Hashable, Sequence

from sigi_model.network import Network


def is_odd(network: Network, first_inputs: Sequence[Hashable]) -> bool:
    """Whether a ReLU network's weights show that net(x* - y) = -net(x* + y).

    ``first_inputs`` are those of the first layer's neurons at x*. Neurons get the same name only if
    they add up the same named signals in the same way, and so are the same function of y.
    """
    *hidden, last = network.layers
    if network.activation != "relu" or not hidden or last.bias.any():
        return False
    names: dict[Hashable, int] = {}

    def outputs(sign: int) -> list[list[tuple[int, float]]]:
        signals = list(range(network.widths[0]))
        for depth, layer in enumerate(hidden):
            rows = layer.weight if depth else sign * layer.weight
            sums = [tuple(sorted(zip(signals, row, strict=True))) for row in rows.tolist()]
            neurons = zip(sums, layer.bias.tolist() if depth else first_inputs, strict=True)
            signals = [names.setdefault((depth, *neuron), len(names)) for neuron in neurons]
        return [sorted(zip(signals, row, strict=True)) for row in (sign * last.weight).tolist()]

    return outputs(1) == outputs(-1)
