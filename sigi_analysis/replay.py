"""Running a recording's sensors through the estimator and a controller again."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

from sigi_analysis.networks import CLASSICAL, find_network
from sigi_common.errors import InputError, quoted
from sigi_control.command import Command, balance_command
from sigi_control.laws import Law, load_law
from sigi_control.reference import Reference
from sigi_estimator.estimator import Estimate, Estimator
from sigi_estimator.observer import StateObserver
from sigi_logs import wire
from sigi_logs.bag_reader import Bag
from sigi_logs.message_types import JOINT_STATE
from sigi_logs.ticks import RecordedTick, read_ticks, topic_of
from sigi_model.robot.settings import Robot

TOLERANCE = 1e-6  # V; processors differ in the last bits of sines and sums


class Step(NamedTuple):
    """A recorded tick, with its estimate and (while balancing) its command computed anew."""

    recorded: RecordedTick
    estimate: Estimate
    command: Command | None


@dataclass
class Difference:
    """How far replayed commands are from recorded ones, at the motors' terminals."""

    ticks: int = 0
    compared: int = 0
    largest: float = 0.0
    squares: float = 0.0

    def add(self, step: Step) -> None:
        """Count one step."""
        self.ticks += 1
        old, new = step.recorded.command, step.command
        if old and new and math.isfinite(old.left + old.right + new.left + new.right):
            left, right = new.left - old.left, new.right - old.right
            self.compared += 1
            self.largest = max(self.largest, abs(left), abs(right))
            self.squares += (left * left + right * right) / 2

    def figures(self) -> dict[str, Any]:
        """Return the counts, and the differences in volts (None if nothing was compared)."""
        some = self.compared > 0
        return {
            "ticks": self.ticks,
            "compared": self.compared,
            "max_difference": self.largest if some else None,
            "rms_difference": math.sqrt(self.squares / self.compared) if some else None,
            "reproduced": self.largest <= TOLERANCE if some else None,
        }


def replay(bag: Bag, robot: Robot, controller: str | None = None) -> Iterator[Step]:
    """Stream the replay, with ``controller`` or else whichever the bag says was in charge.

    The loop is open: a different command does not change the sensors that follow it. References
    are the recorded ones; a bag without any is regulated about where its calibration ended.
    """
    ticks = read_ticks(bag, ["imu", "wheels"], ["estimate", "reference", "command"])
    if controller is not None:
        chosen = _law(controller, robot)
        laws = {None: chosen} | {note[1:]: chosen for note in bag.controllers}
    elif bag.controllers:
        notes = dict.fromkeys(note[1:] for note in bag.controllers)
        laws = {note: _recorded_law(bag, robot, *note) for note in notes}
    else:
        raise InputError(bag.path, "", "does not name its controller", "give --controller")
    return _steps(bag, robot, ticks, laws)


def as_messages(bag: Bag, steps: Iterator[Step]) -> Iterator[tuple[str, str, int, bytes]]:
    """Yield topic, type, time and CDR: the replay's results, among the bag's other topics.

    The recorded states and commands go under ``recorded/``, for plotting beside the new ones.
    """
    renamed = {
        topic_of(bag, "estimate"): "recorded/states",
        topic_of(bag, "command"): "recorded/commands",
    }
    imu, lag, now = topic_of(bag, "imu"), None, 0
    step = next(steps, None)
    for message in bag.messages(bag.topics.keys() - {"/clock"}):
        topic, now, data = message
        yield renamed.get(topic, topic), bag.topics[topic], now, data
        if lag is None and topic == imu:  # another recorder's clock need not be the stamps'
            lag = now - (wire.stamp_of(bag.decode(message)) or now)
        while step and lag is not None and step.recorded.stamp + lag <= now:
            yield from _results(step, now)
            step = next(steps, None)
    for late in chain([step] if step else [], steps):
        yield from _results(late, now)


def _results(step: Step, now: int) -> Iterator[tuple[str, str, int, bytes]]:
    command = step.command or Command(step.estimate.stamp, 0.0, 0.0)
    yield "state", JOINT_STATE, now, wire.encode_state(step.estimate)
    yield "motor_command", JOINT_STATE, now, wire.encode_command(command)


def _law(name: str | Path, robot: Robot) -> Law:
    if name == "mpc":
        from sigi_synthesis.design import ensure_design

        ensure_design(robot)
    return load_law(name, robot, require=None)


def _recorded_law(bag: Bag, robot: Robot, name: str, digest: str) -> Law:
    if name in CLASSICAL:
        return _law(name, robot)
    if network := find_network(name, digest, bag.path):
        return _law(network.path, robot)
    problem = f"was made with the network {quoted(name, 200)}, which has moved or changed"
    raise InputError(bag.path, "", problem, "give it, or another, with --controller")


def _steps(
    bag: Bag, robot: Robot, ticks: Iterator[RecordedTick], laws: dict[Any, Law]
) -> Iterator[Step]:
    imu, states = (bag.counts.get(topic_of(bag, part) or "", 0) for part in ("imu", "estimate"))
    # Where every estimate was recorded, they tell which samples reached the estimator.
    follow = states > 0.9 * imu or bool(states and bag.configuration)  # Sigi never thins them
    referenced = topic_of(bag, "reference") is not None
    estimator, wheels, home = Estimator(robot), None, None
    observer, calibrated = StateObserver(robot), False
    for tick in ticks:
        wheels = tick.wheels or (None if follow else wheels)
        if not (tick.imu and wheels) or (follow and not tick.estimate):
            continue
        if tick.estimate:
            if calibrated and not tick.estimate.calibrated:
                estimator.calibrate()
            calibrated = tick.estimate.calibrated
        angles = (wheels.left, wheels.right)
        stamp = tick.imu.stamp if follow else tick.stamp  # as the robot saw it, if it was there
        estimate = estimator.step(stamp, tick.imu.gyro, tick.imu.accel, angles)
        finite = math.isfinite(sum(estimate.state))
        if not referenced and home is None and estimate.calibrated and finite:
            home = Reference(estimate.position, 0.0, 0.0, 0.0, estimate.yaw, 0.0)
        command = None
        if finite and (reference := tick.reference or home):
            observed = observer.step(estimate)
            command = balance_command(robot, laws[tick.controller], observed, reference)
            applied = tick.command or command  # the sensors answer to what was really applied
            observer.apply(applied.left, applied.right)
        yield Step(tick, estimate, command)
