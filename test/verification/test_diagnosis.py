import numpy as np
import pytest
from small_loops import in_units, random_loop

from sigi_verification.diagnosis import find_target


@pytest.mark.parametrize("activation", ["relu", "tanh"])
def test_the_equilibrium_is_found_in_any_units(activation):
    loop, units = random_loop(2, activation, 3, offset=0.01), np.array([1e6, 1e-4, 1.0])
    found = find_target(in_units(loop, units))
    assert found.centre / units == pytest.approx(find_target(loop).centre, rel=1e-9)
