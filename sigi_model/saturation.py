"""The clip on a network's output, written as ReLU neurons."""

import numpy as np

from sigi_common.arrays import Array
from sigi_common.errors import SigiError
from sigi_model.network import Layer, Network


def saturated(network: Network, limit: Array) -> Network:
    """Return the ReLU network clip(network(x), -limit, limit), with two more neurons an output.

    clip(u) = L - relu(2 L - relu(u + L)). Only the sum of the last bias and L is rounded.
    """
    if network.activation != "relu" and len(network.layers) > 1:
        raise SigiError("saturation neurons are ReLUs, so they need a ReLU network")
    *hidden, last = network.layers
    limit = np.broadcast_to(limit, last.bias.shape).astype(np.float64)
    flip = np.diag(np.full(len(limit), -1.0))
    added = (Layer(last.weight, last.bias + limit), Layer(flip, 2 * limit), Layer(flip, limit))
    return Network((*hidden, *added), "relu")
