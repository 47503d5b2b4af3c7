import json
import shutil

import numpy as np
import pytest

from sigi_analysis.replay import Difference, as_messages, replay
from sigi_common.errors import InputError
from sigi_control.laws import load_law
from sigi_control.lqr import design_lqr
from sigi_logs.bag_reader import Bag
from sigi_logs.bag_writer import BagWriter
from sigi_logs.recording import recording
from sigi_logs.table import Column, read_table
from sigi_model.controller_folder import save_controller
from sigi_model.network import Layer, Network
from sigi_model.robot.loop import robot_loop
from sigi_sim.rig import SimulatedRig


def save_network(robot, folder, factor):
    gain = factor * design_lqr(robot.plant).K
    layers = (
        Layer(np.vstack([gain, -gain]), np.zeros(2)),
        Layer(np.array([[1.0, -1]]), np.zeros(1)),
    )
    return save_controller(folder, robot_loop(robot, Network(layers, "relu")), robot.physics, {})


@pytest.fixture(scope="module")
def session(robot, tmp_path_factory):
    """A drive with a change of controller, failed reads, and a second calibration."""
    folder = tmp_path_factory.mktemp("session")
    network = save_network(robot, folder / "net", 1.5)
    rig = SimulatedRig(robot, load_law("lqr", robot), seed=1)
    control = rig.tick.control
    with recording(folder / "bag", rig, live=False) as on_record:

        def run(ticks):
            for _ in range(ticks):
                on_record(record := rig.step())
                control.drive(0.05, 0.5, 0, record.command.stamp)

        rig.calibrate(on_record)
        assert control.arm().accepted
        run(50)
        control.law = load_law(network.path, robot, require=None)
        rig.simulator.inject("nack", 2)
        run(50)
        control.disarm()
        run(3)
        rig.simulator.hold()
        run(200)
        rig.tick.estimator.calibrate()
        rig.calibrate(on_record)
        assert control.arm().accepted
        run(50)
    return folder


def figures(path, robot, controller=None):
    difference = Difference()
    for step in replay(Bag(path), robot, controller):
        difference.add(step)
    return difference.figures()


def copy_of(source, target, robot, keep):
    bag = Bag(source)
    with BagWriter(target, robot, live=False) as writer:
        for index, message in enumerate(bag.messages()):
            if keep(index, message.topic):
                writer.add_topic(message.topic, bag.topics[message.topic])
                writer.write(*message)
    return target


def test_the_recorded_controllers_reproduce_every_command_exactly(robot, session):
    result = figures(session / "bag", robot)
    assert result["max_difference"] == 0
    assert 147 <= result["compared"] <= 150


def test_another_controller_or_estimator_shows_its_difference(robot, session):
    assert figures(session / "bag", robot, "lqr")["max_difference"] > 0.01
    other = robot.changed({"estimator.velocity_cutoff": 40})
    assert figures(session / "bag", other)["reproduced"] is False


def test_a_moved_network_is_found_beside_the_bag_and_a_changed_one_is_refused(
    robot, session, tmp_path
):
    moved = shutil.copytree(session, tmp_path / "moved")
    (session / "net").rename(session / "away")
    try:
        assert figures(moved / "bag", robot)["reproduced"]
        save_network(robot, moved / "net", 1.6)
        with pytest.raises(InputError, match="moved or changed"):
            figures(moved / "bag", robot)
    finally:
        (session / "away").rename(session / "net")


def test_sensors_alone_can_be_replayed(robot, session, tmp_path):
    sensors = ("/imu/data_raw", "/joint_states")
    path = copy_of(session / "bag", tmp_path / "bag", robot, lambda _, topic: topic in sensors)
    with pytest.raises(InputError, match="give --controller"):
        figures(path, robot)
    commands = [step.command for step in replay(Bag(path), robot, "lqr") if step.command]
    assert len(commands) > 300
    assert max(abs(command.left) for command in commands) > robot.motor.deadband


def test_onto_ros_the_new_results_take_the_place_of_the_recorded_ones(robot, session):
    bag = Bag(session / "bag")
    sent = {}
    for topic, _, time_ns, data in as_messages(bag, replay(bag, robot)):
        sent.setdefault(topic, {})[time_ns] = data
    assert sent["state"] == sent["recorded/states"]
    assert sent["motor_command"].items() <= sent["recorded/commands"].items()
    assert len(sent["motor_command"]) == bag.counts["/state"]
    assert "/motor_command" not in sent


def test_the_command_writes_each_tick_and_says_no_when_a_sample_is_lost(
    cli, robot, session, tmp_path
):
    result = cli("replay", session / "bag", "--json", "--out", tmp_path / "ticks.csv")
    table = read_table(
        tmp_path / "ticks.csv", [Column("left", blanks=True), Column("recorded_left")]
    )
    balancing = ~np.isnan(table["left"])
    assert balancing.sum() == json.loads(result.stdout)["compared"]
    assert np.array_equal(table["left"][balancing], table["recorded_left"][balancing])
    lossy = copy_of(session / "bag", tmp_path / "bag", robot, lambda i, _: not 1300 < i < 1320)
    assert "does not reproduce" in cli("replay", lossy, status=1).stderr


def test_a_bag_without_sensors_is_refused_with_its_topics(robot, data):
    with pytest.raises(InputError, match=r"imu/data_raw, but has .*/topic \(10\)"):
        figures(data / "bags" / "talker_sqlite3", robot, "lqr")
