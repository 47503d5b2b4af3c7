"""Recorded data on ROS topics."""

from concurrent.futures import ThreadPoolExecutor
from itertools import count

import pytest
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu, JointState
from stacks import PATIENCE, SIGI, started, until
from std_msgs.msg import String

from sigi_control.command import Command
from sigi_driver.samples import ImuSample, WheelSample
from sigi_logs import wire
from sigi_logs.message_types import JOINT_STATE, STRING, encode_string
from sigi_nodes.transport.client import connect
from sigi_nodes.transport.inbox import Inbox, best_effort
from sigi_nodes.transport.player import play
from sigi_nodes.transport.topics import TOPICS
from sigi_nodes.transport.wiring import clock_stamp

pytestmark = pytest.mark.usefixtures("domain")
START, STEP = 10**18, 10**7


@pytest.mark.parametrize("namespace", ["", "replay"])
def test_a_replay_has_a_clock_latches_by_name_and_never_reaches_the_motors(namespace, monkeypatch):
    monkeypatch.setattr(
        "sigi_nodes.transport.player._DISCOVERY_TIME", 0
    )  # this recording has no end
    playing = True

    def recording():
        yield "/lab/robot_description", STRING, START, encode_string("<robot/>")
        yield "/odd", "os/msg/Path", START, b""
        for stamp in count(START, STEP):
            command = Command(stamp, 1.0, 1.0)
            yield "/lab/motor_command", JOINT_STATE, stamp, wire.encode_command(command)
            if not playing:
                return

    with connect("", PATIENCE) as stack, ThreadPoolExecutor() as pool:
        node = stack.node
        commands = Inbox(node, JointState, "/replay/motor_command")
        clock = Inbox(node, Clock, "/clock")
        player = pool.submit(play, recording(), 1.0, namespace)
        try:
            assert list(until(lambda: commands.wait(0.1)).effort) == [1, 1]
            assert clock_stamp(until(lambda: clock.wait(0.1))) >= START
            late = Inbox(node, String, "/replay/robot_description", TOPICS["/tf_static"].qos())
            assert until(lambda: late.wait(0.1)).data == "<robot/>"
            assert node.count_publishers("/motor_command") == 0
            assert node.count_publishers("/lab/motor_command") == 0
        finally:
            playing = False
        assert player.result() > 1


def test_the_estimator_hears_sensors_played_with_best_effort(tmp_path):
    with started(*SIGI, "node", "estimator", log=tmp_path / "log"), connect() as stack:
        imu = stack.node.create_publisher(Imu, "imu/data_raw", best_effort())
        wheels = stack.node.create_publisher(JointState, "joint_states", best_effort())
        states, stamps = Inbox(stack.node, JointState, "state"), count(START, STEP)

        def estimate():
            stamp = next(stamps)
            imu.publish(wire.encode_imu(ImuSample(stamp, (0, 0, 0), (0, 0, 9.81))))
            wheels.publish(wire.encode_wheels(WheelSample(stamp, 0, 0, 0, 0)))
            return states.wait(0.01)

        assert START <= wire.stamp_of(until(estimate)) < next(stamps)
