"""The loop on topics that a simulated robot fills at their own rates, on the simulator's clock."""

import math
import struct

import numpy as np
import pytest

from sigi_commissioning.identification.bench import Bench
from sigi_commissioning.identification.body import identify_body
from sigi_commissioning.identification.experiments import body_experiment, motor_experiment
from sigi_commissioning.identification.motor import identify_motor
from sigi_common.errors import InputError
from sigi_control.laws import load_law
from sigi_driver.devices import Devices
from sigi_driver.i2c import i2c_devices
from sigi_driver.streams import Delivery
from sigi_driver.topics import HINDSIGHT, TopicImu, TopicMotors, TopicWheels
from sigi_logs import wire
from sigi_model.robot.config import parse_robot, robot_text
from sigi_model.robot.hardware import RosDrivers
from sigi_runtime.rig import Rig
from sigi_runtime.tick import Tick
from sigi_sim.simulator import Simulator
from sigi_sim.task import run_task

MS, EPOCH = 10**6, 1_800_000_000 * 10**9
SETTINGS = RosDrivers(joints=("a", "b"), joint_signs=(1, -1), command_scale=0.25)


class Topic:
    """A feed and a sink."""

    def __init__(self, topic):
        self.topic, self.time, self.waiting, self.number = topic, EPOCH, [], 0
        self.writers, self.readers, self.sent = 1, 1, (0.0, 0.0)

    def put(self, data, number=None):
        self.number += 1
        self.waiting.append(Delivery(data, self.time, number or self.number))

    def take(self):
        waiting, self.waiting = self.waiting, []
        return waiting

    def send(self, data):
        self.sent = struct.unpack("<2d", data[-16:])

    def now(self):
        return self.time

    def publishers(self):
        return self.writers

    def subscribers(self):
        return self.readers


def joints(stamp, left, right):
    return wire.encode_joints(stamp, "", ("b", "neck", "a"), (-right, math.nan, left), ())


class TopicRig(Rig):
    """``periods`` are the IMU's and the joints', in ms. ``fault`` names what goes wrong."""

    def __init__(self, robot, law=None, periods=(5, 5), stamp=lambda time: time):
        robot = robot.changed({"estimator.calibration_time": 0.5})
        quick = robot.changed({"hardware.imu.rate": 1660, "simulator.delay": 0.001})
        self.simulator, self.time, self.fault = Simulator(quick), EPOCH, ""
        self.chips, self.periods, self.stamp = (
            i2c_devices(self.simulator.bus, quick),
            periods,
            stamp,
        )
        self.topics = imu, wheels, motors = Topic("/imu"), Topic("/joints"), Topic("/commands")
        timeout = robot.safety.timeout
        devices = Devices(
            TopicImu(imu, SETTINGS, timeout),
            TopicWheels(wheels, SETTINGS, timeout, robot.sample_time, 110),
            TopicMotors(motors, SETTINGS),
        )
        super().__init__(robot, Tick(devices, robot, law))

    def step(self):
        imu, wheels, motors = self.topics
        for _ in range(10):
            self.simulator.advance(0.001)
            imu.time = wheels.time = self.time = self.time + MS
            stamp, count = self.stamp(self.time), self.time // MS + 1
            if count % self.periods[0] == 0 and (sample := self.chips.imu.read(self.time)):
                self._put(imu, wire.encode_imu, sample._replace(stamp=stamp), gyro=(math.nan,) * 3)
            if count % self.periods[1] == 0:
                sample = self.chips.wheels.read(self.time)._replace(stamp=stamp)
                self._put(wheels, self._wrapped, sample, left=math.inf)
        record = self.tick.step(self.time)
        self.chips.motors.set_voltages(4 * motors.sent[0], 4 * motors.sent[1], math.inf)
        return record

    def _wrapped(self, sample):
        left = sample.left % math.tau if math.isfinite(sample.left) else sample.left
        return joints(sample.stamp, left, math.remainder(sample.right + 3.1, math.tau))

    def _put(self, topic, encode, sample, **garbled):
        kind = self.fault.removeprefix(topic.topic).strip()
        changes = {"nan": garbled, "old": {"stamp": sample.stamp - 200 * MS}}
        changes["frozen"] = {"stamp": EPOCH}
        topic.writers = 1 + (kind == "doubled")
        if kind != "silent":
            topic.put(encode(sample._replace(**changes.get(kind, {}))))
        if kind == "doubled":
            topic.put(encode(sample), number=1)


CLOCKS = {"ours": lambda t: t, "zero": lambda t: 0, "boot": lambda t: t - EPOCH + 5 * MS}


@pytest.mark.parametrize(
    ("periods", "clock"), [((20, 20), "ours"), ((1, 16), "boot"), ((7, 1), "zero")]
)
def test_the_robot_balances_on_topics_of_any_rate_and_clock(robot, periods, clock):
    rig = TopicRig(robot, load_law("default", robot, require=None), periods, CLOCKS[clock])
    run = run_task(rig, "regulation", 4.0)
    assert not run.fell, run.reason
    assert abs(rig.simulator.state[0]) < 0.05
    assert abs(rig.simulator.state[2]) < 0.05
    assert rig.tick.imu.figures["rate"] == pytest.approx(1000 / periods[0], rel=0.02)
    assert rig.tick.imu.figures["other_clock"] == (clock == "boot")
    assert rig.tick.wheels.figures["resets"] == 0
    assert rig.tick.age < max(periods) * MS + MS


@pytest.mark.parametrize("topic", ["/imu", "/joints"])
def test_a_bad_topic_stops_the_motors_within_70_ms_and_is_named(robot, topic):
    rig = TopicRig(robot, load_law("lqr", robot))
    rig.simulator.lift(0.05)
    rig.simulator.advance(2)
    control = rig.tick.control
    faults = {"silent": "silent", "old": "stale", "frozen": "stale", "nan": "NaN", "doubled": "two"}
    for kind, word in faults.items():
        rig.calibrate()
        assert control.bench(lambda _: (1.0, 1.0), 10).accepted
        assert all(rig.step().command[1:3])
        rig.fault = f"{topic} {kind}"
        for _ in range(7):
            rig.step()
        assert (control.mode, rig.topics[2].sent) == ("fault", (0, 0))
        assert topic in control.reason
        assert word in control.reason
        assert not control.arm().accepted
        rig.fault = ""


@pytest.mark.parametrize(("change", "words"), [("readers", "no subscriber"), ("writers", "two")])
def test_commands_that_nobody_hears_or_that_another_sends_too_disarm(robot, change, words):
    rig = TopicRig(robot, load_law("lqr", robot))
    rig.calibrate()
    assert rig.tick.control.arm().accepted
    setattr(rig.topics[2], change, 2 * (change == "writers"))
    for _ in range(7):
        rig.step()
    assert rig.topics[2].sent == (0, 0)
    assert f"/commands has {words}" in rig.tick.control.reason


@pytest.mark.parametrize("wrap", [math.tau, 65536 * math.tau / 5983, 1e6])
@pytest.mark.parametrize("period", [1, 7, 20])
def test_angles_follow_a_wheel_through_any_wrap_and_a_restart(wrap, period):
    topic = Topic("/joints")
    wheels, errors = TopicWheels(topic, SETTINGS, 0.05, 0.01, 110), []
    for time in range(4000):
        topic.time, angle = EPOCH + time * MS, 0.025 * time
        if time % period == 0:
            position = angle - 80 * (time > 3500)
            topic.put(joints(topic.time, position % wrap, math.remainder(-position, wrap)))
        if time % 10 == 0 and time > 40:
            sample = wheels.read(topic.time)
            errors += [sample.left - angle, sample.right + angle]
    assert np.abs(errors).max() < 1e-6
    assert sample[3:] == pytest.approx((25, -25))


def test_joints_may_have_publishers_of_their_own_and_a_missing_one_is_named():
    topic = Topic("/joints")
    wheels, topic.writers = TopicWheels(topic, SETTINGS, 0.05, 0.01, 110), 2
    topic.put(wire.encode_joints(EPOCH, "", ("a",), (1.0,), ()), number=900)
    assert wheels.read(EPOCH) is None
    assert "has no joint b, but ['a']" in wheels.problem
    topic.put(wire.encode_joints(EPOCH, "", ("b",), (2.0,), ()), number=1)
    assert wheels.read(EPOCH)[1:3] == (0, 0)
    topic.put(wire.encode_joints(EPOCH + 1, "", ("b",), (), (2.0,)), number=2)
    assert wheels.read(EPOCH) is None
    assert "joint b on /joints has no position" in wheels.problem


@pytest.mark.parametrize("period", [1, 7, 20])
def test_without_prediction_an_accelerating_wheel_is_read_exactly_but_late(period):
    topic = Topic("/joints")
    wheels, errors = TopicWheels(topic, SETTINGS, 0.05, 0.01, 110), []
    wheels.predicts = False
    for time in range(400):
        topic.time = EPOCH + time * MS
        if time % period == 0:
            topic.put(joints(topic.time, 50 * (time / 1000) ** 2, 0.0))
        if time % 10 == 0 and time > 70:
            errors.append(wheels.read(topic.time).left - 50 * (time / 1000 - HINDSIGHT) ** 2)
    assert np.abs(errors).max() < 1e-9


@pytest.mark.parametrize(("period", "widest"), [(7, 0.03), (20, 0.05)])
def test_the_motor_experiment_recovers_the_motors_within_its_uncertainty(robot, period, widest):
    rig = TopicRig(robot, periods=(10, period))
    rig.simulator.turn_upside_down()
    rig.simulator.advance(3.0)
    rig.calibrate()
    found = identify_motor(motor_experiment(Bench(rig), periods=1), robot).changes
    for name in ("constant", "resistance"):
        error = found[f"motor.{name}"] / getattr(robot.motor, name) - 1
        assert abs(error) < found[f"uncertainty.motor_{name}"] < widest
    assert found["motor.deadband"] == pytest.approx(robot.motor.deadband, abs=0.08)
    assert rig.tick.wheels.predicts


def test_the_body_experiment_recovers_the_body(robot):
    rig = TopicRig(robot, periods=(2, 4))
    rig.simulator.clamp_wheels(rig.simulator.state[2])
    rig.simulator.advance(3.0)
    rig.calibrate()
    found = identify_body(body_experiment(Bench(rig), periods=1), robot).changes
    assert found["body.inertia"] == pytest.approx(robot.body.inertia, rel=0.05)
    assert found["body.cog_height"] == pytest.approx(robot.body.cog_height, rel=0.05)
    assert found["body.cog_offset"] == pytest.approx(rig.simulator.cog_offset, abs=0.002)


def test_ros_drivers_without_their_kind_are_not_taken_for_a_balboa(robot):
    text = robot_text(robot).replace("  kind: balboa\n", "")
    with pytest.raises(InputError, match="kind: ros"):
        parse_robot(text, "robot.yaml")


@pytest.mark.parametrize(
    ("typed", "words"),
    [
        ("command_scale: 1/12", ""),
        ("command_scale: 1/0", "command_scale"),
        ("command_scale: 0", "should not be 0"),
        ("joints: [a, a]", "two different joints"),
        ("imu_topic: my imu", "topic's name"),
    ],
)
def test_the_settings_are_read_as_typed_or_refused(robot, typed, words):
    text = robot_text(robot)
    start, end = text.index("hardware:"), text.index("\ncontrol:")
    text = f"{text[:start]}hardware: {{kind: ROS, ros: {{{typed}}}}}{text[end:]}"
    if words:
        with pytest.raises(InputError, match=words):
            parse_robot(text, "robot.yaml")
    else:
        assert parse_robot(text, "robot.yaml").hardware.ros.command_scale == 1 / 12
