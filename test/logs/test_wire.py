import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sigi_common.errors import InputError
from sigi_control.command import Command
from sigi_control.reference import Reference
from sigi_driver.samples import ImuSample, WheelSample
from sigi_estimator.estimator import Estimate
from sigi_logs import wire
from sigi_logs.bag_writer import BagWriter
from sigi_logs.message_types import DIAGNOSTICS, IMU, JOINT_STATE, typestore
from sigi_logs.sensors import read_sensors


def samples(stamp, x):
    reference = Reference(*x)
    state = Estimate(stamp, *x[:6], calibrated=x[0] > 0)
    imu, wheels = ImuSample(stamp, tuple(x[:3]), tuple(x[3:6])), WheelSample(stamp, *x[:4])
    command = Command(stamp, *x[:2])
    return [
        (IMU, wire.encode_imu(imu), wire.decode_imu, imu),
        (JOINT_STATE, wire.encode_wheels(wheels), wire.decode_wheels, wheels),
        (JOINT_STATE, wire.encode_state(state), wire.decode_state, state),
        (JOINT_STATE, wire.encode_reference(stamp, reference), wire.decode_reference, reference),
        (JOINT_STATE, wire.encode_reference(stamp, None), wire.decode_reference, None),
        (JOINT_STATE, wire.encode_command(command), wire.decode_command, command),
    ]


@given(st.integers(0, 2 * 10**18), st.lists(st.floats(allow_nan=False), min_size=8, max_size=8))
def test_the_bytes_are_rosbags_own_and_read_back_exactly(stamp, values):
    for kind, data, decode, original in samples(stamp, values):
        message = typestore().deserialize_cdr(data, kind)
        assert bytes(typestore().serialize_cdr(message, kind)) == data
        assert decode(message) == original


texts = st.text(st.characters(codec="utf-8", exclude_characters="\0"), max_size=9)


@given(st.integers(0, 3), st.tuples(texts, texts, texts), st.dictionaries(texts, texts, max_size=3))
def test_a_status_of_any_text_reads_back_exactly(level, names, values):
    data = wire.encode_status(10**18 + 7, level, *names, values)
    message = typestore().deserialize_cdr(data, DIAGNOSTICS)
    (status,) = message.status
    assert bytes(typestore().serialize_cdr(message, DIAGNOSTICS)) == data
    assert (wire.stamp_of(message), status.level) == (10**18 + 7, level)
    assert (status.name, status.message, status.hardware_id) == names
    assert {pair.key: pair.value for pair in status.values} == values


def test_what_no_ros_string_can_hold_becomes_a_question_mark():
    data = wire.encode_status(0, 0, "control", "a\0b \udcff.yaml", "", {})
    assert typestore().deserialize_cdr(data, DIAGNOSTICS).status[0].message == "a?b ?.yaml"


def test_rclpy_reads_the_same_values():
    serialization = pytest.importorskip("rclpy.serialization")
    messages = pytest.importorskip("sensor_msgs.msg")
    for kind, data, decode, original in samples(10**18 + 7, [0.1 * i for i in range(1, 9)]):
        message = serialization.deserialize_message(data, getattr(messages, kind.split("/")[-1]))
        assert decode(message) == original


def test_another_robots_sensors_are_brought_to_the_imus_times(robot, tmp_path):
    names = ("wheel_right_joint", "left_arm", "wheel_left_joint")
    with BagWriter(tmp_path / "bag", robot, live=False) as bag:
        bag.add_topic("/base/gyro", IMU)
        bag.add_topic("/base/joint_states", JOINT_STATE)
        for step in range(1, 6):
            stamp, later = step * 10**7, step * 10**7 + 5 * 10**6
            bag.write(
                "/base/gyro", stamp, wire.encode_imu(ImuSample(stamp, (step, 0, 0), (0, 0, 9)))
            )
            joints = wire.encode_joints(later, "", names, (-step, 7, step), ())
            bag.write("/base/joint_states", later, joints)
    table = read_sensors(tmp_path / "bag")
    assert table["t"] == pytest.approx(0.01 * np.arange(5))
    assert table["gx"].tolist() == [1, 2, 3, 4, 5]
    assert table["left"] == pytest.approx([1, 1.5, 2.5, 3.5, 4.5])
    assert table["right"] == pytest.approx(-table["left"])
    assert "u_left" not in table


def test_two_robots_in_one_bag_are_not_mixed_up(robot, tmp_path):
    with BagWriter(tmp_path / "bag", robot, live=False) as bag:
        for topic in ("/a/imu/data_raw", "/b/imu/data_raw"):
            bag.add_topic(topic, IMU)
            bag.write(topic, 1, wire.encode_imu(ImuSample(1, (0, 0, 0), (0, 0, 9))))
    with pytest.raises(InputError, match="more than one imu/data_raw"):
        read_sensors(tmp_path / "bag")
