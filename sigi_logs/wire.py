"""The recorded messages, to CDR and back. Decoders take rclpy's objects and rosbags' alike."""

from collections.abc import Mapping, Sequence
from functools import cache
from itertools import chain
from typing import Any

from sigi_control.command import Command
from sigi_control.reference import Reference
from sigi_driver.samples import ImuSample, WheelSample
from sigi_estimator.estimator import Estimate
from sigi_logs.cdr import STAMP, Layout, Slots, doubles

IMU_FRAME = "imu_link"
STATE_FRAME = "odom"
WHEEL_NAMES = ("left_wheel", "right_wheel")
COORDINATES = ("position", "pitch", "yaw")

_UNKNOWN = (0.0,) * 9  # a covariance
_NO_ORIENTATION = (0.0, 0.0, 0.0, 1.0, -1.0, *_UNKNOWN[1:])  # the -1 says that there is none
_IMU = Layout(STAMP, IMU_FRAME, _NO_ORIENTATION, doubles(3), _UNKNOWN, doubles(3), _UNKNOWN)
_TWIST = Layout(STAMP, "base_link", doubles(6))
_VECTOR = Layout(STAMP, "base_link", doubles(3))
_LEVEL = Slots("B", 1)


def encode_imu(sample: ImuSample) -> bytes:
    """Serialise ``imu/data_raw``."""
    return _IMU.pack(divmod(sample.stamp, 10**9), sample.gyro, sample.accel)


def encode_wheels(sample: WheelSample) -> bytes:
    """Serialise ``joint_states``."""
    rates = (sample.left_rate, sample.right_rate)
    return encode_joints(sample.stamp, "", WHEEL_NAMES, (sample.left, sample.right), rates)


def encode_state(estimate: Estimate) -> bytes:
    """Serialise ``state``. It has no frame until the estimator is calibrated."""
    frame = STATE_FRAME if estimate.calibrated else ""
    return encode_joints(estimate.stamp, frame, COORDINATES, *_coordinates(estimate))


def encode_reference(stamp: int, reference: Reference | None) -> bytes:
    """Serialise ``reference``. ``effort`` holds its voltages, and is empty unless balancing."""
    if reference is None:
        return encode_joints(stamp, STATE_FRAME, COORDINATES, (0, 0, 0), (0, 0, 0))
    voltages = (reference.voltage, 0.0, reference.turn_voltage)
    return encode_joints(stamp, STATE_FRAME, COORDINATES, *_coordinates(reference), voltages)


def encode_command(command: Command) -> bytes:
    """Serialise ``motor_command``."""
    return encode_joints(command.stamp, "", WHEEL_NAMES, (), (), (command.left, command.right))


def encode_velocity(stamp: int, speed: float, turn_rate: float) -> bytes:
    """Serialise a ``cmd_vel`` (m/s, rad/s) as a geometry_msgs/TwistStamped."""
    return _TWIST.pack(divmod(stamp, 10**9), (speed, 0.0, 0.0, 0.0, 0.0, turn_rate))


def encode_shove(stamp: int, impulse: float) -> bytes:
    """Serialise ``sim/impulse``: a forward impulse (N s) as a geometry_msgs/Vector3Stamped."""
    return _VECTOR.pack(divmod(stamp, 10**9), (impulse, 0.0, 0.0))


def encode_status(
    stamp: int, level: int, node: str, message: str, hardware: str, values: Mapping[str, str]
) -> bytes:
    """Serialise a diagnostic_msgs/DiagnosticArray that holds one node's status."""
    pairs = chain.from_iterable(values.items())
    layout = Layout(STAMP, "", 1, _LEVEL, node, message, hardware, len(values), *pairs)
    return layout.pack(divmod(stamp, 10**9), (level,))


def encode_joints(
    stamp: int,
    frame: str,
    names: tuple[str, ...],
    position: Sequence[float],
    velocity: Sequence[float],
    effort: Sequence[float] = (),
) -> bytes:
    """Serialise a sensor_msgs/JointState."""
    layout = _joint_layout(frame, names, (len(position), len(velocity), len(effort)))
    return layout.pack(divmod(stamp, 10**9), position, velocity, effort)


def stamp_of(message: Any) -> int:
    """Return a message's own time in nanoseconds."""
    return int(message.header.stamp.sec * 10**9 + message.header.stamp.nanosec)


def decode_imu(message: Any) -> ImuSample:
    """Read a sensor_msgs/Imu."""
    gyro, accel = message.angular_velocity, message.linear_acceleration
    return ImuSample(stamp_of(message), (gyro.x, gyro.y, gyro.z), (accel.x, accel.y, accel.z))


def decode_wheels(message: Any) -> WheelSample:
    """Read ``joint_states``. Without a left and a right joint, this raises ValueError."""
    left, right = _sides(tuple(message.name))
    angles, rates = _floats(message.position), _floats(message.velocity)
    if len(angles) != len(message.name):
        raise ValueError("the joints have no positions")
    rates = rates if len(rates) == len(angles) else [0.0] * len(angles)
    return WheelSample(stamp_of(message), angles[left], angles[right], rates[left], rates[right])


def decode_state(message: Any) -> Estimate:
    """Read ``state``, which has no roll."""
    calibrated = bool(message.header.frame_id)
    return Estimate(stamp_of(message), *_interleaved(message), calibrated=calibrated)


def decode_reference(message: Any) -> Reference | None:
    """Read ``reference``; there is none unless the robot balances."""
    if not len(message.effort):
        return None
    voltage, _, turn_voltage = _floats(message.effort)
    return Reference(*_interleaved(message), voltage, turn_voltage)


def decode_command(message: Any) -> Command:
    """Read ``motor_command``: the stamp and the two terminal voltages."""
    left, right = _floats(message.effort)
    return Command(stamp_of(message), left, right, None, 0.0)


def _coordinates(value: Estimate | Reference) -> tuple[Sequence[float], Sequence[float]]:
    rates = (value.velocity, value.pitch_rate, value.yaw_rate)
    return (value.position, value.pitch, value.yaw), rates


def _interleaved(message: Any) -> tuple[float, float, float, float, float, float]:
    position, pitch, yaw = _floats(message.position)
    velocity, pitch_rate, yaw_rate = _floats(message.velocity)
    return position, velocity, pitch, pitch_rate, yaw, yaw_rate


def _floats(values: Any) -> list[float]:
    return values.tolist() if hasattr(values, "tolist") else list(values)


@cache
def _sides(names: tuple[str, ...]) -> tuple[int, int]:
    wheels = [i for i, name in enumerate(names) if "wheel" in name.lower()] or range(len(names))
    (left,), (right,) = ([i for i in wheels if s in names[i].lower()] for s in ("left", "right"))
    return left, right


@cache
def _joint_layout(frame: str, names: tuple[str, ...], counts: tuple[int, int, int]) -> Layout:
    arrays: list[int | Slots] = []
    for count in counts:
        arrays += [count, doubles(count)]
    return Layout(STAMP, frame, len(names), *names, *arrays)
