import numpy as np
import pytest
from small_loops import random_loop

from sigi_model.loop import Loop
from sigi_model.network import Layer, Network
from sigi_verification.diagnosis import find_target


@pytest.mark.parametrize("activation", ["relu", "tanh"])
def test_the_equilibrium_is_found_in_any_units(activation):
    loop, units = random_loop(2, activation, 3, offset=0.01), np.array([1e6, 1e-4, 1.0])
    first, *rest = loop.network.layers
    network = Network((Layer(first.weight / units, first.bias), *rest), activation)
    a, b = loop.A * units[:, None] / units, loop.B * units[:, None]
    found = find_target(Loop(a, b, network, loop.input_limit, loop.state_limits * units))
    assert found.centre / units == pytest.approx(find_target(loop).centre, rel=1e-9)
