"""Bags of other recorders, with clocks that are set and topics that are shared."""

import json
import shutil
import unicodedata

import numpy as np
import pytest
from rosbags import rosbag2
from rosbags.convert import convert

from sigi_common.errors import InputError
from sigi_driver.samples import ImuSample
from sigi_logs import wire
from sigi_logs.bag_reader import Bag
from sigi_logs.bag_writer import BagWriter
from sigi_logs.message_types import IMU, JOINT_STATE, typestore
from sigi_logs.sensors import read_sensors
from sigi_logs.ticks import read_ticks

START, STEP, COUNT = 1_700_000_000 * 10**9, 10**7, 80
SIDES = ("left_wheel_joint", "right_wheel_joint")


def imu(stamp, k):
    return "/imu/data_raw", wire.encode_imu(ImuSample(stamp, (k / 1e3, 0, 0), (0, 0, 9.8)))


def joints(stamp, angles, names=SIDES):
    return "/joint_states", wire.encode_joints(stamp, "", names, angles, ())


def written(folder, messages, arrival=lambda k: START + k * STEP):
    """Write ``messages(k)`` for each tick k, as another project's recorder would."""
    links = {}
    with rosbag2.Writer(folder, version=9, storage_plugin=rosbag2.StoragePlugin.MCAP) as writer:
        for k in range(COUNT):
            for topic, data in messages(k):
                if topic not in links:
                    kind = IMU if "imu" in topic else JOINT_STATE
                    links[topic] = writer.add_connection(topic, kind, typestore=typestore())
                writer.write(links[topic], arrival(k), data)
    return folder


def tick(k, jump=0):
    stamp = START + k * STEP + jump * (k >= 50)
    return [imu(stamp, k), joints(stamp, (k / 100, k / 50))]


@pytest.mark.parametrize(
    ("seconds", "recorder_too"), [(-10, False), (-10, True), (-0.2, False), (3600, False)]
)
def test_a_step_of_the_clock_is_taken_out_and_named(cli, tmp_path, seconds, recorder_too):
    jump = round(seconds * 1e9)
    path = written(
        tmp_path / "bag",
        lambda k: tick(k, jump),
        lambda k: START + k * STEP + k % 3 * 10**6 + jump * (k >= 50) * recorder_too,
    )
    log = read_sensors(path)
    assert log["t"] == pytest.approx(np.arange(COUNT) / 100)
    assert log["left"] == pytest.approx(10 * log["gx"]) == np.arange(COUNT) / 100
    assert all(each.imu and each.wheels for each in read_ticks(Bag(path), ["imu", "wheels"]))
    assert f"by {abs(seconds)} s at message 51" in cli("estimate", path).stderr
    step = json.loads(cli("bag", "info", path, "--json").stdout)["clock_steps"][0]
    assert step == {"topic": "/imu/data_raw", "message": 51, "seconds": seconds}
    assert f"Clock step of {seconds:+} s" in cli("bag", "info", path).stdout


def test_a_gap_and_a_late_message_are_no_steps(tmp_path):
    path = written(
        tmp_path / "bag",
        lambda k: tick({20: 22, 22: 20}.get(k, k), 5 * 10**9),
        lambda k: START + k * STEP + 5 * 10**9 * (k >= 50),
    )
    log = read_sensors(path)
    assert log["gx"] == pytest.approx(np.arange(COUNT) / 1e3)
    assert (log["t"][-1], log.notes) == (pytest.approx(5.79), ())


@pytest.mark.parametrize("names", [SIDES, SIDES[::-1]])
@pytest.mark.parametrize(("every", "offset"), [(10, 0), (10, STEP // 2), (1, 0), (1, STEP // 2)])
def test_a_second_publishers_zero_wheel_angles_are_left_out(tmp_path, names, every, offset):
    def messages(k):
        stamp = START + k * STEP
        zeros = [joints(stamp + offset, (0, 0), names)] * (k % every == every - 1)
        return [imu(stamp, k), joints(stamp, (1 + k / 100, 2)), *zeros]

    log = read_sensors(written(tmp_path / "bag", messages))
    assert log["left"] == pytest.approx(1 + np.arange(COUNT) / 100)
    assert "second publisher" in log.notes[0]


def test_wheels_that_pass_through_zero_are_believed(tmp_path):
    angles = 0.01 * np.round(2 * np.sin(np.arange(COUNT) / 3))
    path = written(
        tmp_path / "bag", lambda k: [tick(k)[0], joints(START + k * STEP, [angles[k]] * 2)]
    )
    log = read_sensors(path)
    assert (log["left"].tolist(), log.notes) == (angles.tolist(), ())


def test_other_joints_on_the_topic_do_not_stop_a_replay_and_alone_are_named(cli, tmp_path):
    def arm(k):
        return joints(START + k * STEP, (3.0,), ("elbow",))

    both = written(tmp_path / "both", lambda k: [*tick(k), arm(k)])
    assert json.loads(cli("replay", both, "--controller", "lqr", "--json").stdout)["ticks"] == COUNT
    alone = written(tmp_path / "alone", lambda k: [tick(k)[0], arm(k)])
    assert "['elbow']), so it is not used" in cli("estimate", alone).stderr


def test_the_shipped_geometry_is_not_lent_to_another_robot_in_silence(cli, config_with, tmp_path):
    path = written(tmp_path / "bag", tick)
    assert "wheel radius (0.04 m)" in cli("estimate", path).stderr
    assert cli("estimate", path, "--config", config_with({"wheel.radius": 0.05})).stderr == ""
    assert cli("estimate", written(tmp_path / "bare", lambda k: tick(k)[:1])).stderr == ""


def test_the_remedy_for_two_robots_in_one_bag_works(tmp_path):
    path = written(tmp_path / "bag", lambda k: [(f"/{x}/imu", tick(k)[0][1]) for x in "ab"])
    with pytest.raises(InputError, match=r"rosbags-convert .* --exclude-topic"):
        read_sensors(path)
    convert([path], tmp_path / "one", "mcap", 9, None, "file", None, None, ["/b/imu"], [], [], [])
    assert len(read_sensors(tmp_path / "one")) == COUNT


@pytest.mark.parametrize("name", ["Prüfung", "走行 1", "a: b #1 'c'", "é " * 40 + "x"])
def test_a_bag_may_have_any_name(robot, tmp_path, name):
    with BagWriter(tmp_path / "own" / name, robot, live=False):
        pass
    for folder in (tmp_path / "own" / name, written(tmp_path / name, lambda k: tick(k)[:1])):
        assert Bag(folder).damage == []
        file = next(folder.glob("*.mcap"))
        shutil.move(file, file.with_name(unicodedata.normalize("NFD", file.name)))
        assert Bag(folder).damage == []


def test_a_name_that_is_not_utf_8_is_recorded(robot, tmp_path):
    with BagWriter(tmp_path / "caf\udce9", robot, live=False):
        pass
    assert Bag(tmp_path / "caf\udce9").damage == []
