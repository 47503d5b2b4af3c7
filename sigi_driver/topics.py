"""The devices of a robot whose drivers are ROS nodes. ROS itself stays behind two protocols."""

import math
import time
from bisect import bisect_left
from collections import deque
from typing import Any, Protocol

from sigi_common.errors import quoted
from sigi_common.scalars import clipped
from sigi_driver.messages import encode_numbers, imu_fields, joint_fields
from sigi_driver.samples import ImuSample, Vector, WheelSample
from sigi_driver.streams import SECOND, Feed, Stream
from sigi_model.robot.hardware import RosDrivers

HINDSIGHT = 0.025  # s, by which a 50 Hz topic has a reading on either side
_LARGEST = 1e9  # beyond any reading
_NOT_FINITE = "holds NaN or infinity; check its driver"
_SHORTEST = 0.02  # s, for which a wheel is given credit however close its stamps lie


class Sink(Protocol):
    """A publisher."""

    topic: str

    def send(self, data: bytes) -> None:
        """Publish a serialised message without waiting. It may raise ``OSError``."""

    def subscribers(self) -> int:
        """Return how many subscribers are connected."""

    def publishers(self) -> int:
        """Return how many publishers the topic has, this one included."""


class _TopicSensor:
    """A sensor whose last reading stands until it is stale, so that any problem is a failure."""

    def __init__(self, feed: Feed, streams: list[Stream]) -> None:
        self.problem, self.failed, self.age = "", False, 0
        self._feed, self._streams = feed, streams

    @property
    def figures(self) -> dict[str, Any]:
        """The count of bad messages, the topic's rate (Hz), and whose clock stamps it."""
        period = max(stream.period for stream in self._streams)
        return {
            "errors": max(stream.errors for stream in self._streams),
            "topic": self._feed.topic,
            "rate": 1 / period if period else None,
            "other_clock": any(stream.other_clock for stream in self._streams),
        }

    def _judge(self, now: int) -> bool:
        self.problem = next(filter(None, (stream.problem(now) for stream in self._streams)), "")
        self.failed = bool(self.problem)
        self.age = 0 if self.failed else max(stream.age(now) for stream in self._streams)
        return not self.failed


class TopicImu(_TopicSensor):
    """Gives each tick the newest angular velocity, and the mean acceleration since the last."""

    def __init__(self, feed: Feed, settings: RosDrivers, timeout: float) -> None:
        super().__init__(feed, [Stream(feed, timeout)])
        self._axes = [("xyz".index(axis[-1]), -1 if "-" in axis else 1) for axis in settings.axes]
        self._gyro = self._accel = (0.0, 0.0, 0.0)

    def read(self, stamp: int) -> ImuSample | None:
        """Return the sample for this tick, unless the topic has a problem."""
        (stream,), readings = self._streams, []
        for delivery in self._feed.take():
            measured, gyro, accel = imu_fields(delivery.data)
            sound = math.hypot(*gyro, *accel) < _LARGEST
            if stream.admit(delivery, measured, "" if sound else _NOT_FINITE):
                readings.append((gyro, accel))
        if readings:
            self._gyro = self._in_body(readings[-1][0])
            axes = zip(*(accel for _, accel in readings), strict=True)
            self._accel = self._in_body(tuple(sum(axis) / len(readings) for axis in axes))
        return ImuSample(stamp, self._gyro, self._accel) if self._judge(self._feed.now()) else None

    def _in_body(self, vector: tuple[float, ...]) -> Vector:
        x, y, z = (sign * vector[index] for index, sign in self._axes)
        return x, y, z


class _Joint:
    """One wheel's unwrapped angle, and its rate over at least ``span`` seconds."""

    def __init__(self, fastest: float, span: float) -> None:
        self.angle = self.rate = 0.0
        self.jumps = 0
        self._fastest, self._span = fastest, span
        self._position: float | None = None
        self._past: deque[tuple[int, float]] = deque(maxlen=200)
        self._history: deque[tuple[int, float]] = deque(maxlen=100)  # also those before the span

    def update(self, stamp: int, position: float) -> None:
        """Take a position (rad), which may have wrapped at any value or started again."""
        past = self._past
        if past and self._position is not None:
            dt = (stamp - past[-1][0]) / SECOND
            step, reach = position - self._position, self._fastest * max(dt, _SHORTEST)
            expected = self.rate * min(max(dt, 0.0), 2 * _SHORTEST)
            if abs(step - expected) > min(reach / 2, math.pi):
                step = expected + math.remainder(step - expected, math.tau)
                if abs(step - expected) > reach / 8:  # whole turns do not explain it
                    step = expected
                    self.jumps += 1
            self.angle += step
            if dt <= 0:
                past.clear()
                self._history.clear()
        self._position = position
        past.append((stamp, self.angle))
        self._history.append(past[-1])
        while len(past) > 2 and stamp - past[1][0] >= self._span * SECOND:
            past.popleft()
        if (span := (stamp - past[0][0]) / SECOND) >= self._span / 2:
            self.rate = (self.angle - past[0][1]) / span

    def angle_after(self, seconds: float) -> float:
        """Return the angle so long after the newest reading, or before it if that is negative.

        The past is read from a parabola, since a chord would act as a low-pass filter.
        """
        if seconds >= 0:
            return self.angle + self.rate * seconds
        newest = self._history[-1][0]
        readings = [((stamp - newest) / SECOND, angle) for stamp, angle in self._history]
        if not (after := bisect_left(readings, (seconds,))):
            return readings[0][1]
        (start, low), (end, high) = readings[after - 1 : after + 1]
        slope, bend = (high - low) / (end - start), 0.0
        for earlier, angle in reversed(readings[: after - 1]):
            if start - earlier >= (end - start) / 2:  # a nearer one would amplify the noise
                bend = (slope - (low - angle) / (start - earlier)) / (end - earlier)
                break
        return low + (seconds - start) * (slope + bend * (seconds - end))


class TopicWheels(_TopicSensor):
    """Finds two joints by name, in one message or in several, and uses only their positions.

    Each angle is carried forward to the tick at its own rate. Holding it would show the estimator
    steps of uneven size, wherever the topic's rate is no multiple of the loop's.
    """

    def __init__(
        self, feed: Feed, settings: RosDrivers, timeout: float, sample_time: float, fastest: float
    ) -> None:
        """No wheel turns faster than ``fastest`` (rad/s)."""
        super().__init__(feed, [Stream(feed, timeout, f"joint {name}") for name in settings.joints])
        self._names, self._signs = settings.joints, settings.joint_signs
        self._joints = [_Joint(fastest, sample_time) for _ in settings.joints]
        self._strangers: tuple[str, ...] = ()
        self.predicts = True

    @property
    def figures(self) -> dict[str, Any]:
        """Also the count of jumps that no wheel could make, which were left out."""
        return {**super().figures, "resets": sum(joint.jumps for joint in self._joints)}

    def read(self, stamp: int) -> WheelSample | None:
        """Return the sample for this tick, unless the topic has a problem."""
        sides = list(zip(self._names, self._signs, self._streams, self._joints, strict=True))
        for delivery in self._feed.take():
            measured, names, positions = joint_fields(delivery.data)
            self._strangers = names
            for name, sign, stream, joint in sides:
                if name not in names:
                    continue
                if (index := names.index(name)) >= len(positions):
                    stream.admit(delivery, measured, "has no position; have its driver publish one")
                elif not abs(positions[index]) < _LARGEST:
                    stream.admit(delivery, measured, _NOT_FINITE)
                elif stream.admit(delivery, measured):
                    joint.update(measured or delivery.arrival, sign * positions[index])
        if not self._judge(now := self._feed.now()):
            unseen = [name for name, _, stream, _ in sides if stream.stamp is None]
            if self._strangers and (lacking := set(unseen) - set(self._strangers)):
                self.problem = (
                    f"{self._feed.topic} has no joint {min(lacking)}, but "
                    f"{quoted(list(self._strangers), 120)}; correct hardware.ros.joints"
                )
            return None
        lag = 0.0 if self.predicts else HINDSIGHT
        left, right = (j.angle_after(stream.age(now) / SECOND - lag) for *_, stream, j in sides)
        return WheelSample(stamp, left, right, self._joints[0].rate, self._joints[1].rate)

    def read_board(self) -> None:
        """Return nothing, as there are no buttons."""


class TopicMotors:
    """Publishes left and right, in the driver's own units."""

    def __init__(self, sink: Sink, settings: RosDrivers) -> None:
        self.problem = self.warning = ""
        self.supply = None
        self.written_at = 0
        self._sink = sink
        self._scales = [settings.command_scale * sign for sign in settings.command_signs]

    def set_voltages(self, left: float, right: float, cap: float) -> tuple[float, float]:
        """Drive within +-``cap`` volts, and return the volts asked for."""
        if not math.isfinite(left + right):
            left = right = 0.0
        left, right = clipped(left, cap), clipped(right, cap)
        self._sink.send(encode_numbers(left * self._scales[0], right * self._scales[1]))
        self.written_at = time.monotonic_ns()
        return left, right

    def watch(self) -> None:
        """See that the commands reach a driver, and that nobody else commands it."""
        sink, self.problem = self._sink, ""
        if not sink.subscribers():
            self.problem = f"{sink.topic} has no subscriber; check its name, and the motors' driver"
        elif sink.publishers() > 1:
            self.problem = f"{sink.topic} has two publishers; stop the other one"
