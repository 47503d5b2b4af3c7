"""The state machine that decides whether the motors may run."""

import math
from enum import StrEnum
from typing import NamedTuple

from sigi_common.errors import InputError
from sigi_estimator.estimator import Estimate
from sigi_model.robot.settings import Robot

_LATE = 1.5  # sample times between two ticks
_RECENT = 100  # ticks over which the share of late ones is averaged
_FAULT_LASTS = 500_000_000  # ns for which a reported fault prevents arming


class Mode(StrEnum):
    """The supervisor's states. The motors run only in ``BALANCING`` and ``BENCH``."""

    CALIBRATING = "calibrating"
    READY = "ready"
    BALANCING = "balancing"
    FALLEN = "fallen"
    FAULT = "fault"
    BENCH = "bench"


BALANCING = Mode.BALANCING  # for every tick's use: reading a member of an enum is slow


class Answer(NamedTuple):
    """Whether a request was accepted, and what to tell whoever made it."""

    accepted: bool
    message: str


class Supervisor:
    """Watches the estimates and the clock. Whatever cut the motors stays until the next request."""

    def __init__(self, robot: Robot) -> None:
        if robot.safety.timeout < 2 * robot.sample_time:
            remedy = f"allow at least two samples, {2 * robot.sample_time} s"
            raise InputError("robot.yaml", "safety.timeout", f"is {robot.safety.timeout:g}", remedy)
        self.mode = Mode.CALIBRATING
        self.driving = False
        """Whether the motors may run."""
        self.reason = "waiting for the sensors"
        self.late_ticks = 0
        self._safety = safety = robot.safety
        self._timeout = round(safety.timeout * 1e9)
        self._late = round(_LATE * robot.sample_time * 1e9)
        self._fallen = math.cos(safety.fall_tilt)
        geared = robot.motor.gear_ratio * robot.motor.constant
        self._free_speed = safety.lift_speed * robot.wheel.radius * robot.input_limit / geared
        self._estimate: Estimate | None = None
        self._now = self._arrival = self._slow_at = self._bench_end = 0
        self._bench_pitch = math.inf
        self._late_share, self._most_late = 0.0, safety.late_share
        self._trouble = ""
        self._reported = ("", 0)
        self._latched = False

    @property
    def healthy(self) -> bool:
        """Whether data are fresh and nothing is wrong at present, whatever stays latched."""
        return self._estimate is not None and not self._trouble

    def update(self, estimate: Estimate | None, now: int, problem: str = "") -> None:
        """Take a new estimate, or None and the reason (if known) why there is none."""
        self._now = now
        self._trouble = self._arrive(estimate, now) if estimate is not None else ""
        self._trouble = self._trouble or self._examine(now, problem)
        latest = self._estimate
        if latest is None or not self.driving:
            if not self._latched:
                self._idle()
        elif self._trouble:
            self._cut(Mode.FAULT, self._trouble)
        elif self.mode is BALANCING:
            self._watch_balance(latest, now)
        elif now >= self._bench_end:
            self._idle("the bench test has used up its time")
        elif abs(latest.pitch) > self._bench_pitch:
            self._cut(Mode.FALLEN, f"tipped to {math.degrees(latest.pitch):.0f} degrees")

    def fault(self, reason: str) -> None:
        """Cut the motors for a cause that was seen elsewhere."""
        self._reported = (reason, self._now + _FAULT_LASTS)
        self._trouble = reason
        if self.driving:
            self._cut(Mode.FAULT, reason)
        elif not self._latched:
            self._idle()

    def arm(self) -> Answer:
        """Start balancing, if the robot is healthy, calibrated and upright."""
        estimate = self._estimate
        if self.mode is Mode.BALANCING:
            return Answer(True, "already balancing")
        if self.mode is Mode.BENCH:
            return Answer(False, "a bench test is running; disarm first")
        if self._trouble or estimate is None:
            return Answer(False, self._trouble or "waiting for the sensors")
        if not estimate.calibrated:
            return Answer(False, "still calibrating; keep the robot still")
        tilt, most = math.acos(_uprightness(estimate)), self._safety.arm_tilt
        if tilt > most:
            leaning = f"the robot leans {math.degrees(tilt):.0f} degrees"
            return Answer(False, f"{leaning}; hold it within {math.degrees(most):.0f} of upright")
        self._start(Mode.BALANCING)
        return Answer(True, "balancing")

    def disarm(self) -> Answer:
        """Stop the motors, and acknowledge a fall or a fault."""
        self._latched = False
        self._idle("disarmed")
        return Answer(True, "disarmed")

    def bench(self, duration: float, max_pitch: float | None = None) -> Answer:
        """Let a test drive the motors for a limited time, in any attitude up to ``max_pitch``."""
        if self.driving:
            return Answer(False, f"the robot is in the {self.mode} state; disarm first")
        if self._trouble or self._estimate is None:
            return Answer(False, self._trouble or "waiting for the sensors")
        if not 0 < duration <= self._safety.bench_time:
            return Answer(False, f"safety.bench_time allows up to {self._safety.bench_time:g} s")
        self._bench_end = self._now + round(duration * 1e9)
        self._bench_pitch = math.inf if max_pitch is None else max_pitch
        self._start(Mode.BENCH)
        return Answer(True, f"bench test of {duration:g} s")

    def _arrive(self, estimate: Estimate, now: int) -> str:
        gap = now - self._arrival if self._estimate is not None else 0
        self._estimate, self._arrival = estimate, now
        late = gap > self._late
        self.late_ticks += late
        self._late_share += (late - self._late_share) / _RECENT
        return f"missed deadline: no tick for {gap / 1e6:.0f} ms" if gap > self._timeout else ""

    def _examine(self, now: int, problem: str) -> str:
        estimate = self._estimate
        if estimate is None:
            return problem
        stamp, position, velocity, pitch, pitch_rate, yaw, yaw_rate, roll = estimate[:8]
        if abs(now - stamp) > self._timeout:
            return problem or f"stale data: the newest is {(now - stamp) / 1e6:.0f} ms old"
        if not math.isfinite(position + velocity + pitch + pitch_rate + yaw + yaw_rate + roll):
            return "the estimate is not finite"
        if self._late_share > self._most_late:
            return f"missed deadlines: {self._late_share:.0%} of recent ticks were late or empty"
        return self._reported[0] if 0 < self._reported[1] - now <= _FAULT_LASTS else ""

    def _watch_balance(self, estimate: Estimate, now: int) -> None:
        if not estimate.calibrated:
            self._idle()
        elif _uprightness(estimate) < self._fallen:
            self._cut(Mode.FALLEN, "the robot fell over")
        elif abs(estimate.velocity) < self._free_speed:
            self._slow_at = now
        elif now - self._slow_at > self._safety.lift_time * 1e9:
            self._cut(Mode.FALLEN, "lift-off: the wheels spin freely (lifted, or running away)")

    def _start(self, mode: Mode) -> None:
        self.mode, self.reason, self._latched, self._slow_at = mode, "", False, self._now
        self.driving = True

    def _cut(self, mode: Mode, reason: str) -> None:
        self.mode, self.reason, self._latched, self.driving = mode, reason, True, False

    def _idle(self, reason: str = "") -> None:
        self.driving = False
        if self._trouble:
            self.mode, self.reason = Mode.FAULT, self._trouble
        elif self._estimate is None:
            self.mode, self.reason = Mode.CALIBRATING, "waiting for the sensors"
        elif not self._estimate.calibrated:
            self.mode, self.reason = Mode.CALIBRATING, "calibrating the gyro; keep the robot still"
        elif reason or self.mode is not Mode.READY:
            self.mode, self.reason = Mode.READY, reason


def _uprightness(estimate: Estimate) -> float:
    """Return the cosine of the tilt."""
    return math.cos(estimate.pitch) * math.cos(estimate.roll)
