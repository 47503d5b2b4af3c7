"""A small network evaluated at one state, without numpy's cost for each call."""

from array import array
from collections.abc import Sequence

import casadi
import numpy as np

from sigi_model.network import Network

_MOST_WEIGHTS = 3000  # beyond which matrix products are as fast, and need no graph


class NeuralLaw:
    """Runs a 4-input, 1-output network in CasADi's virtual machine. Use it from one thread."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._run = None
        if sum(layer.weight.size for layer in network.layers) > _MOST_WEIGHTS:
            return
        signal = state = casadi.SX.sym("state", 4)
        for index, layer in enumerate(network.layers):
            if index and network.activation == "relu":
                signal = (signal + casadi.fabs(signal)) / 2  # exact, and unlike fmax it keeps NaN
            elif index:
                signal = casadi.tanh(signal)
            signal = casadi.DM(layer.weight) @ signal + casadi.DM(layer.bias)
        self._function = casadi.Function("law", [state], [casadi.densify(signal)])
        self._state, self._voltage = array("d", [0.0] * 4), array("d", [0.0])
        self._buffer, self._run = self._function.buffer()
        self._buffer.set_arg(0, memoryview(self._state))
        self._buffer.set_res(0, memoryview(self._voltage))

    def __call__(self, state: Sequence[float]) -> float:
        """Return the network's output, unclipped."""
        if self._run is None:
            return self._network(np.array(state)).item()
        slots = self._state
        slots[0], slots[1], slots[2], slots[3] = state
        self._run()
        return self._voltage[0]

    def __reduce__(self) -> tuple[type["NeuralLaw"], tuple[Network]]:
        return NeuralLaw, (self._network,)
