"""The paper's post-processing: the smallest change of the last layer that gives network(0) = 0."""

from dataclasses import replace

import numpy as np
from scipy.optimize import linprog

from sigi_model.network import Layer, Network


def remove_offset(network: Network, input_limit: float) -> Network:
    """Solve min |[dW / W, db]|_inf subject to (W + dW) h + b + db = 0, for one output.

    h is the last hidden layer's output at the origin. The offset that rounding leaves is near
    1e-16 V, and the verifier proves convergence to the equilibrium that results.
    """
    *hidden, last = network.layers
    width = last.weight.shape[1]
    body = replace(network, layers=(*hidden, Layer(np.eye(width), np.zeros(width))))
    signal = body(np.zeros(network.widths[0]))
    terms = last.weight[0] * signal
    offset = terms.sum() + last.bias[0]
    if abs(offset) <= 8 * np.finfo(float).eps * np.abs(terms).sum():
        return network  # as for an odd network, whose terms cancel exactly
    # The unknowns are the changes and their bound, per volt of offset so that tolerances scale.
    one, bound = np.eye(width + 1), -np.ones((width + 1, 1))
    solution = linprog(
        c=np.append(np.zeros(width + 1), 1.0),
        A_ub=np.block([[one, bound], [-one, bound]]),
        b_ub=np.zeros(2 * width + 2),
        A_eq=[[*terms, 1.0, 0.0]],
        b_eq=[-1.0],
        bounds=(None, None),
    )
    # A neuron that is off at the origin does not enter the constraint: leave its weight alone.
    weight = last.weight * (1 + offset * solution.x[:width] * (terms != 0))
    # Rounded so that adding the limit, as the saturation neurons do, is exact.
    bias = -(weight @ signal)
    bias = np.sign(bias) * ((np.abs(bias) + input_limit) - input_limit)
    return replace(network, layers=(*hidden, Layer(weight, bias)))
