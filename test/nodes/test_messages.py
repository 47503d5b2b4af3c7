import math
import re
import xml.etree.ElementTree as ElementTree
from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from nav_msgs.msg import Odometry
from rclpy.serialization import deserialize_message
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import Imu
from visualization_msgs.msg import Marker, MarkerArray

from sigi_common.locations import shipped
from sigi_control.command import Command
from sigi_control.reference import Reference
from sigi_driver.samples import ImuSample, WheelSample
from sigi_estimator.estimator import Estimate
from sigi_logs.cdr import header_stamp
from sigi_logs.message_types import typestore
from sigi_nodes.loop.link import Entry, decode_tick, encode_tick
from sigi_nodes.nodes.description import urdf
from sigi_nodes.nodes.latency import DelayCheck, Latency
from sigi_nodes.nodes.markers import StateMarker
from sigi_nodes.nodes.pose import Pose, roll_of
from sigi_nodes.nodes.tally import Tally
from sigi_nodes.transport.clock import SteadyDelay
from sigi_nodes.transport.topics import TOPICS, TRANSFORMS
from sigi_runtime.supervisor import Mode
from sigi_runtime.tick import Record

STAMP = 1_800_000_000_123_456_789
IMU = ImuSample(STAMP, (1.0, 2.0, 3.0), (4.0, 5.0, 6.0))
WHEELS = WheelSample(STAMP, 0.5, -0.25, 0.0, 0.0)
angles = st.floats(-1.4, 1.4)


def xyz(vector):
    return [vector.x, vector.y, vector.z]


def rotation(q):
    return Rotation.from_quat([*xyz(q), q.w])


@given(angles, angles, angles)
def test_rclpy_reads_the_attitude_and_a_twist_in_the_body_frame(robot, roll, pitch, yaw):
    estimate = Estimate(STAMP, 0.0, 0.3, pitch, 0.2, yaw, 0.7, roll)
    imu_data, odom_data, _ = Pose(robot).messages(IMU, WHEELS, estimate)
    imu = deserialize_message(imu_data, Imu)
    body = Rotation.from_euler("ZYX", [yaw, pitch + robot.body.cog_offset, roll])
    assert rotation(imu.orientation).approx_equal(body)
    assert roll_of(imu.orientation) == pytest.approx(roll, abs=1e-9)
    assert xyz(imu.angular_velocity) + xyz(imu.linear_acceleration) == [1, 2, 3, 4, 5, 6]
    assert header_stamp(imu_data) == header_stamp(odom_data) == STAMP

    odom = deserialize_message(odom_data, Odometry)
    assert (odom.header.frame_id, odom.child_frame_id) == ("odom", "base_link")
    leaning = Rotation.from_euler("y", pitch + robot.body.cog_offset)
    assert leaning.apply(xyz(odom.twist.twist.linear)) == pytest.approx([0.3, 0, 0])
    assert leaning.apply(xyz(odom.twist.twist.angular)) == pytest.approx([0, 0.2, 0.7])


def test_odometry_follows_a_circle_and_transforms_match_the_urdf(robot):
    pose = Pose(robot)
    for yaw in np.linspace(0, math.pi, 500):
        pose.update(estimate := Estimate(STAMP, 0.5 * yaw, 0, 0, 0, yaw, 0))
    transforms = [
        transform
        for data in (pose.messages(IMU, WHEELS, estimate)[2], pose.static_transforms(STAMP))
        for transform in typestore().deserialize_cdr(data, TRANSFORMS).transforms
    ]
    frames = {(t.header.frame_id, t.child_frame_id): t.transform for t in transforms}
    place = xyz(frames.pop(("odom", "base_link")).translation)
    assert place == pytest.approx([0, 1, robot.wheel.radius], abs=1e-4)
    assert rotation(frames["base_link", "left_wheel"].rotation).as_rotvec() == pytest.approx(
        [0, 0.5, 0]
    )
    for joint in ElementTree.fromstring(urdf(robot)).iter("joint"):
        transform = frames.pop((joint.find("parent").get("link"), joint.find("child").get("link")))
        origin = list(map(float, joint.find("origin").get("xyz").split()))
        assert xyz(transform.translation) == pytest.approx(origin)
    assert not frames


def test_the_shipped_views_are_of_this_robot_and_these_topics(robot):
    assert shipped("config", "sigi.urdf").read_text() == urdf(robot)
    view = yaml.safe_load(shipped("config", "sigi.rviz").read_text())["Visualization Manager"]
    shown = {v["Value"] for d in view["Displays"] for k, v in d.items() if k.endswith("Topic")}
    assert shown == {"robot_description", "odom", "markers"} <= set(TOPICS)


@pytest.mark.parametrize(("inside", "green"), [(True, 0.8), (False, 0.1), (None, 0.6)])
def test_the_state_is_drawn_at_its_place_in_the_box(robot, inside, green):
    drawing, error = StateMarker(robot.state_limits), robot.state_limits * [1, -1, 0.5, 9]
    (ball,) = deserialize_message(drawing.message(error, inside), MarkerArray).markers
    assert xyz(ball.pose.position) == pytest.approx([0.15, 0.25, 0.275])
    assert [ball.color.g, *xyz(ball.scale)] == pytest.approx([green, 0.02, 0.02, 0.02])
    (gone,) = deserialize_message(drawing.message(None, None), MarkerArray).markers
    assert (gone.ns, gone.action) == (ball.ns, Marker.DELETE)


def test_latency_quantiles_are_within_two_percent():
    delays, latency = np.random.default_rng(0).lognormal(13, 1, 5000).astype(int), Latency()
    assert latency.quantile(0.5) is None
    for delay in delays:
        latency.add(delay)
    for share in (0.5, 0.99):
        exact = np.quantile(delays, share, method="inverted_cdf") / 1e9
        assert exact <= latency.quantile(share) <= 1.0201 * exact


def delays_of(*milliseconds):
    latency = Latency()
    for delay in milliseconds:
        latency.add(round(delay * 1e6))
    return latency.summary()


@pytest.mark.parametrize(
    ("odd", "fields"),
    [
        (5.4, []),
        (5.6, ["jitter"]),
        (4.4, ["jitter"]),
        (8.1, ["delay", "jitter"]),
        (1.9, ["delay", "jitter"]),
    ],
)
def test_one_recent_tick_outside_the_bounds_is_not_covered(robot, odd, fields):
    bounds = {"error_bounds.delay": [0.002, 0.008], "error_bounds.jitter": 0.0005}
    check = DelayCheck(robot.changed(bounds))
    problem = check.problem(delays_of(odd, *[5] * 999))
    assert re.findall(r"error_bounds\.(\w+)", problem) == fields
    assert not check.problem(delays_of(odd, *[5] * 1000))
    assert "varies" not in check.problem(delays_of(*[8.1] * 30))
    assert "leaves 2 to 8 ms" in check.problem(delays_of(*[8.1] * 30))


def test_a_delay_is_refused_once_over_one_in_a_hundred_is_too_long(robot):
    check = DelayCheck(robot.changed({"error_bounds.delay": [0.002, 0.008]}))
    assert delays_of(12) is None
    assert not check.refusal(delays_of(12, *[5] * 150))
    refusal = check.refusal(delays_of(12, 12, *[5] * 150))
    assert "a delay of 8 ms (error_bounds.delay), and it measures 12 ms" in refusal


@pytest.mark.parametrize(("delay", "age", "wait"), [(4, 0, 3), (4, 2, 1), (4, 5, 0), (30, 0, 7)])
def test_a_steady_delay_counts_from_the_samples_and_ends_in_its_tick(monkeypatch, delay, age, wait):
    waits = []
    monkeypatch.setattr("sigi_nodes.transport.clock.time", SimpleNamespace(sleep=waits.append))
    one_ms_later = SimpleNamespace(now=lambda: 10**9 + 10**6)
    SteadyDelay(one_ms_later, 0.01, delay / 1e3).hold(10**9, age * 10**6)
    assert sum(waits) == pytest.approx(wait / 1e3)


@pytest.mark.parametrize("mode", Mode)
def test_a_tick_passes_through_the_ring_unchanged(mode):
    imu, wheels = ImuSample(0, (0.1, 0.2, 0.3), (0.4, 0.5, 0.6)), WheelSample(0, 1.1, 1.2, 1.3, 1.4)
    estimate = Estimate(0, 2.1, 2.2, 2.3, 2.4, 2.5, 2.6, 2.7, False)
    command = Command(5, 3.1, 3.2, Reference(4.1, 4.2, 4.3, 4.4, 4.5, 4.6, 4.7, 4.8), 3.3)
    for parts in product(
        (imu, None), (wheels, None), (estimate, None), (command, Command(5, 0.0, 0.0))
    ):
        entry = Entry(2**62, 2**62 + 1, 3, 4, Record(*parts, mode))
        assert repr(decode_tick(encode_tick(*entry))) == repr(entry)


def test_a_tick_is_late_if_it_starts_or_ends_late():
    tally = Tally(0.01)
    for start, age in [(10, 1), (20, 9), (34, 1), (50, 1), (60, 11)]:
        tally.tick(start * 10**6, age * 10**6)
    assert (tally.ticks, tally.late_ticks, tally.seconds) == (5, 2, 0.06)
