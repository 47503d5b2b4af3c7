"""``hardware.kind: ros`` against drivers in a process that knows nothing of Sigi.

The robot is lifted, so that no load on this machine can topple it. Balancing, and how soon a bad
topic stops the motors, are tested on a simulated clock in ``test/driver/test_topics.py``.
"""

import json
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import Imu, JointState
from stacks import PATIENCE, QUICK, descendants, frozen, gone, own_domain, until, up
from std_msgs.msg import Float64MultiArray

from sigi_common.errors import RefusalError
from sigi_driver.messages import encode_numbers, imu_fields, joint_fields

DRIVERS = {"joints": ["motor1", "motor2"], "axes": ["y", "-x", "z"], "command_scale": "1/12"}
PATIENT = {"safety.late_share": 1, "safety.lift_time": 600, "safety.stall_time": 600, **QUICK}
numbers = st.floats(allow_nan=False)
words = st.lists(st.sampled_from("abé_"), max_size=9).map("".join)


@pytest.fixture(scope="module")
def process(tmp_path_factory):
    command = [sys.executable, Path(__file__).with_name("foreign_robot.py"), "125", "50"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    with own_domain(tmp_path_factory.mktemp("ros")), subprocess.Popen(command, **pipes) as process:
        yield process


@pytest.fixture
def running(process):
    """Set the robot's conditions, and say whether its motors have a voltage."""

    def running(conditions=""):
        print("lifted", conditions, file=process.stdin)
        return any(map(float, process.stdout.readline().split()[:2]))

    running()
    return running


@pytest.fixture
def config(config_with):
    changes = {"hardware.kind": "ros", "hardware.ros": DRIVERS, **PATIENT}
    return lambda timeout, more=(): config_with(
        {**changes, "safety.timeout": timeout, **dict(more)}
    )


def drive(stack, running):
    def armed():
        with suppress(RefusalError):
            stack.arm()
            stack.drive(0.2, 0)  # or a lifted robot that is upright would need no voltage
        return running()

    until(armed)


def test_a_bad_topic_disarms_with_its_name_and_the_bag_replays(
    running, config, cli, capsys, tmp_path
):
    arguments = ("robot", "--split", "--controller=lqr", f"--config={config(0.5)}")
    with up(*arguments, f"--record={tmp_path / 'bag'}", log=tmp_path / "log") as stack:
        stack.wait_for_mode("ready")
        assert not running(), "a robot never arms by itself"
        for topic, count in (("/imu/data_raw", 1), ("/joint_states", 2), ("/robot_description", 0)):
            assert stack.node.count_publishers(topic) <= count
        for condition, reason in {
            "silent": "motor1 on /joint_states is silent",
            "nan": "motor2 on /joint_states holds NaN",
            "stale": "/imu/data_raw is stale",
            "doubled": "/imu/data_raw has two publishers",
        }.items():

            def named(condition=condition, reason=reason):
                drive(stack, running)
                until(lambda: not running(condition))
                return reason in stack.wait_for_mode("fault")["reason"]

            until(named)  # again if a stall of this machine came first
        drive(stack, running)
        control = stack.wait_for("control", lambda values: values["delay"])
        assert 0 < float(control["delay_least"]) < float(control["delay"]) < 0.6
        with frozen(stack.process.pid):
            until(lambda: not running())
        assert stack.wait_for_mode("fault")["reason"]
        drive(stack, running)
        (nodes,) = descendants(stack.process.pid).values()
        stack.process.kill()  # the nodes then send zeros, and close the bag
        until(lambda: gone(nodes))
        until(lambda: not running())
    capsys.readouterr()
    replayed = json.loads(cli("replay", tmp_path / "bag", "--json").stdout)
    assert replayed["reproduced"]


def test_a_delay_that_the_robust_certificate_does_not_cover_is_told_and_refused(
    running, config, tmp_path
):
    """The joints come every 20 ms, so their age alone breaks both bounds."""
    with up("robot", "--require=robust", f"--config={config(0.5)}", log=tmp_path / "log") as stack:
        stack.wait_for_mode("ready", 5 * PATIENCE)
        control = stack.wait_for("control", lambda values: "leaves" in values["delay_problem"])
        assert (control["delay_covered"], control["level"]) == ("false", "warning")
        assert control["delay_problem"] in control["message"]
        assert "error_bounds.jitter" in control["delay_problem"]
        with pytest.raises(RefusalError, match="covers a delay of 10 ms"):
            stack.arm()
        assert not running()


def test_the_doctor_finds_a_reversed_motor(running, config, sigi):
    def findings(drivers, *options):
        path = config(60, {"hardware.ros": DRIVERS | drivers})
        report = json.loads(sigi("doctor", "--config", path, "--json", *options, status=1).stdout)
        return {finding["check"]: finding for finding in report["findings"]}

    found = findings({"command_signs": [1, -1]}, "--lifted")
    assert "/imu/data_raw at" in found["IMU topic"]["detail"]
    assert "ms from sensor to command" in found["delay"]["detail"]
    assert found["gravity"]["status"] == "ok"
    assert "hardware.ros.command_signs to [1, 1]" in found["motors"]["remedy"]
    assert "after a kill" in found["motor time-out"]["remedy"]
    until(lambda: not running())


@given(words, st.data())
def test_messages_are_read_and_written_as_rclpy_does(frame, data):
    names = data.draw(st.lists(words, max_size=4))
    positions = data.draw(st.lists(numbers, max_size=4))
    imu, joints = Imu(), JointState(name=names, position=positions, velocity=[1.0])
    for header in (imu.header, joints.header):
        header.frame_id, header.stamp.sec, header.stamp.nanosec = frame, 7, 5
    imu.angular_velocity.x, imu.linear_acceleration.z = a, b = data.draw(numbers), 2.0
    assert imu_fields(serialize_message(imu)) == (7_000_000_005, (a, 0, 0), (0, 0, b))
    assert joint_fields(serialize_message(joints)) == (7_000_000_005, (*names,), (*positions,))
    assert list(deserialize_message(encode_numbers(a, b), Float64MultiArray).data) == [a, b]
