import pickle

import numpy as np
import pytest

from sigi_common.errors import InputError, InvalidCertificateError
from sigi_control.laws import load_law, network_law
from sigi_control.neural import NeuralLaw
from sigi_model.controller_folder import save_controller
from sigi_model.network import Layer, Network
from sigi_model.robot.loop import robot_loop

GAIN = np.array([1.67413, 5.16712, 4.77732, 0.45641])
NETWORK = Network(
    (Layer(np.array([GAIN, -GAIN]), np.zeros(2)), Layer(np.array([[1.0, -1.0]]), np.zeros(1))),
    "relu",
)


@pytest.fixture
def folder(robot, tmp_path):
    return save_controller(tmp_path, robot_loop(robot, NETWORK), robot.physics, {}).path


def test_laws_are_saturated_and_picklable(robot, folder):
    for name in ("lqr", folder):
        law = pickle.loads(pickle.dumps(load_law(name, robot, require=None)))
        assert law((0.01, 0.02, -0.03, 0.5)) == pytest.approx(
            GAIN @ (0.01, 0.02, -0.03, 0.5), abs=1e-5
        )
        assert (law((9, 0, 0, 0)), law((-9, 0, 0, 0)), law.region) == (2, -2, None)


def test_a_lower_terminal_cap_lowers_the_limit(robot):
    assert load_law("lqr", robot.changed({"limits.terminal_voltage": 2.0}))((9, 0, 0, 0)) == 1.375


def test_a_network_needs_a_certificate_and_a_board_that_can_give_its_voltage(robot, folder):
    with pytest.raises(InvalidCertificateError):
        load_law(folder, robot)
    with pytest.raises(InputError, match=r"at most 2\.25 V"):
        load_law(folder, robot.changed({"hardware.board.supply_voltage": 3}))


def test_a_network_for_another_plant_is_refused(robot):
    with pytest.raises(InputError, match="2 states"):
        network_law(robot, Network(NETWORK.layers[1:], "relu"))


@pytest.mark.parametrize("activation", ["relu", "tanh"])
@pytest.mark.parametrize("widths", [(4, 18, 12, 6, 1), (4, 1), (4, 64, 64, 1)])
def test_the_fast_evaluation_agrees_with_numpy_and_keeps_nan(widths, activation):
    random = np.random.default_rng(0)
    shapes = zip(widths[1:], widths[:-1], strict=True)
    layers = (Layer(random.normal(size=shape), random.normal(size=shape[0])) for shape in shapes)
    network, states = Network(tuple(layers), activation), random.normal(size=(50, 4))
    law = pickle.loads(pickle.dumps(NeuralLaw(network)))
    assert [law(state) for state in states] == pytest.approx(network(states)[:, 0], rel=1e-11)
    assert np.isnan(law((0, np.nan, 0, 0)))
