"""Checks of a robot whose drivers are ROS nodes."""

import time
from collections.abc import Iterator

from sigi_commissioning.doctor.finding import Finding
from sigi_commissioning.doctor.hands import watch
from sigi_commissioning.doctor.wheels import PULSE, VOLTAGE
from sigi_driver.devices import Sensor
from sigi_runtime.rig import Rig
from sigi_runtime.supervisor import Mode

_TIME_OUT = "motor time-out"
_REMEDY = (
    "have the motors' driver stop them after 0.1 s without a command: "
    "Sigi cannot reach it after a kill"
)
_SILENCE = (0.8, 0.4)  # s without a command: for the wheels to coast, and then to be watched
_STILL = 0.2  # share of the driven speed


def check_topics(rig: Rig) -> Iterator[Finding]:
    """Listen for a second, and check that both sensors are heard and the motors listen."""
    sensors: dict[str, Sensor] = {"IMU topic": rig.tick.imu, "joint topic": rig.tick.wheels}
    problems: dict[str, str] = {}
    for _ in range(round(1 / rig.robot.sample_time)):
        rig.step()
        problems |= {check: sensor.problem for check, sensor in sensors.items() if sensor.problem}
    for check, sensor in sensors.items():
        yield _sensor(check, sensor, problems.get(check, ""), rig.robot.sample_time)
    detail, _, remedy = rig.tick.motors.problem.partition("; ")
    topic = rig.robot.hardware.ros.command_topic
    yield Finding("command topic", "problem" if detail else "ok", detail or topic, remedy)


def _sensor(check: str, sensor: Sensor, problem: str, sample_time: float) -> Finding:
    if problem:  # one that has passed by now may have been a stall of this computer
        detail, _, remedy = (sensor.problem or problem).partition("; ")
        return Finding(check, "problem" if sensor.problem else "warning", detail, remedy)
    rate = sensor.figures["rate"] or 0.0
    detail = f"{sensor.figures['topic']} at {rate:.0f} Hz"
    if sensor.figures["other_clock"]:
        remedy = "stamp its messages with this computer's time, or the delay is underestimated"
        return Finding(check, "warning", f"{detail}, stamped by another clock", remedy)
    if rate * sample_time < 0.9:
        remedy = f"publish at {2 / sample_time:g} Hz or more, which shortens the delay"
        return Finding(check, "warning", f"{detail}, slower than the loop", remedy)
    return Finding(check, "ok", detail)


def check_time_out(rig: Rig, may_drive: bool) -> Finding:
    """Drive the lifted wheels, fall silent, and see whether the motors' driver stops them."""
    control, volts = rig.tick.control, rig.robot.motor.deadband + VOLTAGE
    if not (may_drive and control.bench(lambda _: (volts, volts), 2 * PULSE).accepted):
        return Finding(_TIME_OUT, "skipped", "it is tried only on lifted, sound wheels", _REMEDY)
    try:
        watch(rig, PULSE / 2)
        samples = [record.wheels for record in watch(rig, PULSE / 2) if record.wheels]
        driven = abs(samples[-1].left - samples[0].left) / (PULSE / 2) if samples else 0.0
        sound = control.mode is Mode.BENCH
        before, after = (_angle_after(rig, seconds) for seconds in _SILENCE)
    finally:
        control.disarm()
        rig.tick.motors.stop()
    if before is None or after is None or not (sound and driven):
        return Finding(_TIME_OUT, "skipped", "the trial was interrupted", _REMEDY)
    if abs(after - before) / _SILENCE[1] > _STILL * driven:
        return Finding(_TIME_OUT, "warning", "the wheels run on when the commands stop", _REMEDY)
    return Finding(
        _TIME_OUT, "ok", f"the wheels stand within {_SILENCE[0]:g} s of the last command"
    )


def _angle_after(rig: Rig, seconds: float) -> float | None:
    sample = None
    for _ in range(round(seconds / rig.robot.sample_time)):
        time.sleep(rig.robot.sample_time)
        sample = rig.tick.wheels.read(0)
    return sample and sample.left
