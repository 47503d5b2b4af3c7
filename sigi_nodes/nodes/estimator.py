"""The ``estimator`` node: the state, odometry, transforms and the robot's description."""

import time

from sensor_msgs.msg import Imu, JointState

from sigi_driver.samples import ImuSample, WheelSample
from sigi_estimator.estimator import Estimate, Estimator
from sigi_logs import wire
from sigi_logs.message_types import encode_string
from sigi_nodes.nodes.base import IDLE, OK, PUBLISH_EVERY, WARN, Host, Report, StackNode
from sigi_nodes.nodes.description import urdf
from sigi_nodes.nodes.pose import Pose
from sigi_nodes.transport.inbox import Inbox, best_effort
from sigi_runtime.tick import recalibrate

_BACKLOG = 100  # messages; the filters want every sample, even a late one
_SIMULATED_PATIENCE = 1.0  # s, for the IMU's sample while the simulator waits too
_OVERLOAD_LASTS = 2.0  # s, for which shedding is reported
_OVERLOAD = (
    "overloaded: topics skip ticks, while the loop and the recording go on; "
    "close some subscribers, or raise publish_every"
)


class EstimatorNode(StackNode):
    """Estimates the state from each pair of sensor messages with one stamp."""

    SETTINGS = (PUBLISH_EVERY,)
    stage: Estimator

    def __init__(self, name: str, host: Host) -> None:
        super().__init__(name, host)
        self._balancing = False
        self._pose = Pose(self.robot)
        self._state = self.outlet("state")
        self._derived = [self.outlet(topic) for topic in ("imu/data", "odom", "/tf")]
        self._static = self.outlet("/tf_static"), self.outlet("robot_description")
        self._problem = ""
        self.trigger("calibrate", self._calibrate)

    def open(self) -> None:
        """Subscribe to the sensors."""
        self.stage = Estimator(self.robot)
        self._imu = Inbox(self, Imu, "imu/data_raw", best_effort(_BACKLOG))
        self._wheels = Inbox(self, JointState, "joint_states", best_effort(_BACKLOG))
        self.inputs += [self._imu, self._wheels]
        self._reference = Inbox(self, JointState, "reference", best_effort(1))

    def step(self) -> None:
        """On the wheels' sample, find the IMU's that goes with it."""
        if (message := self._wheels.wait(IDLE)) is None:
            return
        try:
            wheels = wire.decode_wheels(message)
        except ValueError:
            self._problem = "joint_states lacks the positions of a left and a right wheel"
            return
        patience = _SIMULATED_PATIENCE if self.simulated else self.robot.sample_time
        while message := self._imu.wait(patience):
            if (imu := wire.decode_imu(message)).stamp >= wheels.stamp:
                break
        while message and wheels.stamp < imu.stamp and (later := next(iter(self._wheels), None)):
            try:
                wheels = wire.decode_wheels(later)  # an IMU sample was lost; catch up
            except ValueError:
                return
        if not message or imu.stamp != wheels.stamp:
            self._problem = "imu/data_raw has no sample with the stamp of joint_states"
            return
        self._problem = ""
        with self.host.lock:
            estimate = self.stage.step(imu.stamp, imu.gyro, imu.accel, (wheels.left, wheels.right))
        self.publish(imu, wheels, estimate)

    def poll(self) -> None:
        """Learn whether the robot balances, when no direct call tells."""
        for message in () if self.host.composed else self._reference:
            self._balancing = bool(len(message.effort))

    def publish(self, imu: ImuSample, wheels: WheelSample, estimate: Estimate) -> None:
        """Publish this tick's estimate in all its forms."""
        stamp, due = estimate.stamp, self.due()
        self._state.send(stamp, wire.encode_state(estimate), due or not self.host.composed)
        if not self.stamp:
            self._static[0].send(stamp, self._pose.static_transforms(stamp))
            self._static[1].send(stamp, encode_string(urdf(self.robot)))
        self.stamp = stamp
        self._pose.update(estimate)
        if due or self.host.recorder:
            messages = self._pose.messages(imu, wheels, estimate)
            for outlet, data in zip(self._derived, messages, strict=True):
                outlet.send(stamp, data, due)

    def status(self) -> Report:
        """Report how calibration goes, and whether the topics keep up."""
        stage = self.stage
        values = {"calibrated": stage.calibrated, "calibration_restarts": stage.restarts}
        if time.monotonic() - self.host.shed_at < _OVERLOAD_LASTS:
            return Report(WARN, _OVERLOAD, values)
        disturbed = self._problem or (stage.restarts and not stage.calibrated)
        return Report(WARN if disturbed else OK, self._problem or stage.status, values)

    def _calibrate(self) -> tuple[bool, str]:
        if self.host.loop:
            return self.host.loop.part("tick").calibrate()
        with self.host.lock:
            return recalibrate(self.stage, self._balancing)
