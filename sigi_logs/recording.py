"""Recording the ticks of a robot, real or simulated, on the stack's topics."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sigi_common.errors import SigiError
from sigi_control.laws import Law
from sigi_logs import wire
from sigi_logs.bag_writer import BagWriter
from sigi_logs.message_types import (
    DIAGNOSTICS,
    IMU,
    JOINT_STATE,
    TWIST_STAMPED,
    VECTOR_STAMPED,
)
from sigi_runtime.rig import Rig
from sigi_runtime.supervisor import Mode
from sigi_runtime.tick import Record

TRUTH_TOPIC = "sim/state"
SHOVE_TOPIC = "sim/impulse"
VELOCITY_TOPIC = "cmd_vel"
CUT_MODES = (Mode.FALLEN, Mode.FAULT)


class Recorder:
    """Writes what a replay needs. Give it every tick, from the estimator's first."""

    def __init__(self, bag: BagWriter, namespace: str = "") -> None:
        self._bag = bag
        self._prefix = f"/{namespace.strip('/')}/".replace("//", "/")
        self._law: Law | None = None
        self._mode = ""
        bag.add_topic("/diagnostics", DIAGNOSTICS)
        bag.add_topic(f"{self._prefix}imu/data_raw", IMU)
        for name in ("joint_states", "state", "reference", "motor_command", TRUTH_TOPIC):
            bag.add_topic(self._prefix + name, JOINT_STATE)

    def add(self, record: Record, law: Law | None = None, reason: str = "") -> None:
        """Record one tick, any new law in charge, and any new mode with its ``reason``."""
        write, prefix, command = self._bag.write, self._prefix, record.command
        stamp = command.stamp
        # A tick without an estimate repeats the last command, with its old stamp.
        if law is not None and law is not self._law and record.estimate:
            self._law = law
            self._bag.note_controller(law.name, law.digest, stamp)
        if record.imu:
            write(prefix + "imu/data_raw", record.imu.stamp, wire.encode_imu(record.imu))
        if record.wheels:
            write(prefix + "joint_states", record.wheels.stamp, wire.encode_wheels(record.wheels))
        if record.estimate:
            write(prefix + "state", record.estimate.stamp, wire.encode_state(record.estimate))
        write(prefix + "reference", stamp, wire.encode_reference(stamp, command.reference))
        write(prefix + "motor_command", stamp, wire.encode_command(command))
        if record.mode != self._mode:
            self._mode = str(record.mode)
            report = _diagnostics(stamp, prefix + "control", self._mode, reason)
            write("/diagnostics", stamp, report)

    def add_velocity(self, stamp: int, speed: float, turn_rate: float) -> None:
        """Record a velocity command (m/s, rad/s) that the robot took."""
        topic = self._prefix + VELOCITY_TOPIC
        self._bag.add_topic(topic, TWIST_STAMPED)
        self._bag.write(topic, stamp, wire.encode_velocity(stamp, speed, turn_rate))

    def add_shove(self, stamp: int, impulse: float) -> None:
        """Record a shove (N s) of the simulated robot."""
        topic = self._prefix + SHOVE_TOPIC
        self._bag.add_topic(topic, VECTOR_STAMPED)
        self._bag.write(topic, stamp, wire.encode_shove(stamp, impulse))

    def add_truth(self, stamp: int, state: tuple[float, ...], yaw: float) -> None:
        """Record the simulator's true state at a tick."""
        position, velocity, pitch, pitch_rate = state
        data = wire.encode_joints(
            stamp, "", wire.COORDINATES, (position, pitch, yaw), (velocity, pitch_rate, 0.0)
        )
        self._bag.write(self._prefix + TRUTH_TOPIC, stamp, data)


@contextmanager
def recording(
    folder: str | Path, rig: Rig, about: dict[str, Any] | None = None, live: bool = True
) -> Iterator[Callable[[Record], None]]:
    """Yield a callback that records a rig's ticks, with the true state if it is simulated."""
    simulator = getattr(rig, "simulator", None)
    real = simulator is None and rig.robot.hardware.is_real
    about = {"source": "robot" if real else "simulation", **(about or {})}
    with BagWriter(folder, rig.robot, about, live) as bag:
        recorder, control = Recorder(bag), rig.tick.control
        pushes = [] if simulator is None else simulator.pushes
        driven, shoves = control.velocity_command, len(pushes)

        def on_record(record: Record) -> None:
            nonlocal driven, shoves
            recorder.add(record, control.law, control.reason)
            if (newest := control.velocity_command) and newest is not driven:
                recorder.add_velocity(record.command.stamp, *newest)
            for impulse in pushes[shoves:]:
                recorder.add_shove(record.command.stamp, impulse)
            driven, shoves = newest, len(pushes)
            if simulator is not None and record.estimate:
                recorder.add_truth(record.estimate.stamp, simulator.state, simulator.yaw)

        yield on_record
    if bag.error:
        raise SigiError(bag.error)


def _diagnostics(stamp: int, node: str, mode: str, reason: str) -> bytes:
    """Serialise the supervisor's mode as the ``control`` node reports it."""
    level, text = 2 if mode in CUT_MODES else 0, f"{mode}: {reason}" if reason else mode
    return wire.encode_status(stamp, level, node, text, "", {"mode": mode})
