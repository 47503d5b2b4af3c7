"""The control stage: supervisor, references and law, with no bus and no clock of its own."""

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sigi_common.arrays import Mask
from sigi_common.scalars import clipped
from sigi_control.command import Command, Mixer, tracking_error
from sigi_control.laws import Law
from sigi_control.reference import References
from sigi_driver.samples import WheelSample
from sigi_estimator.estimator import Estimate
from sigi_estimator.observer import StateObserver
from sigi_model.robot.settings import Robot
from sigi_runtime.stall import StallWatch, wheel_rates
from sigi_runtime.supervisor import BALANCING, Answer, Mode, Supervisor

if TYPE_CHECKING:
    from sigi_verification.region import Region

BenchDrive = Callable[[Estimate], tuple[float, float]]
"""Returns the left and right terminal volts of a bench test, once a tick."""


class LoopState(NamedTuple):
    """What the controller knows of the closed loop's state at one sample."""

    error: tuple[float, float, float, float]
    previous: float  # V, the feedback that the motors got at the sample before
    residual: float  # m, of the observer
    recovering: bool


def loop_state(
    robot: Robot,
    error: tuple[float, float, float, float],
    earlier: Command,
    observer: StateObserver,
) -> LoopState:
    """Join the error that the law sees with the command of the sample before, and the observer."""
    feedforward = earlier.reference.voltage if earlier.reference else 0.0
    previous = clipped(earlier.feedback + feedforward, robot.input_limit)
    return LoopState(error, previous - feedforward, observer.residual, observer.recovering)


def inside_set(region: "Region", states: Sequence[LoopState]) -> Mask:
    """Test each state against a certified set, with the observer's states if it is about them."""
    if getattr(region, "contains_running", None) is not None:
        return np.array([_inside(region, state) for state in states], bool)
    return region.contains(np.array([state.error for state in states]))


def inside_region(law: Law | None, state: LoopState | None) -> bool | None:
    """Return whether the loop is in the law's certified set; None without either of them."""
    if state is None or law is None or law.region is None:
        return None
    return _inside(law.region, state)


def _inside(region: "Region", state: LoopState) -> bool:
    if (test := getattr(region, "contains_running", None)) is not None:
        return not state.recovering and bool(test((*state.error, state.previous, state.residual)))
    return bool(region.contains(np.array(state.error)))


class ControlStage:
    """Answers each estimate with a command. Call it from one thread; assign ``law`` to switch."""

    def __init__(self, robot: Robot, law: Law | None, *, auto_arm: bool = False) -> None:
        """Without a law it serves bench tests only. ``auto_arm`` arms it once, when it can."""
        self.law = law
        self.auto_track = False  # whether to run the manoeuvre as soon as the robot balances
        self._robot = robot
        self._supervisor = Supervisor(robot)
        self._stall = StallWatch(robot)
        self.observer = StateObserver(robot)
        self._references = References(robot)
        self._mixer = Mixer(robot)
        self._auto_arm = auto_arm
        self.velocity_command: tuple[float, float] | None = None  # the last that was taken
        self._bench_drive: BenchDrive = lambda _: (0.0, 0.0)
        self._bench_limit = min(robot.safety.bench_voltage, robot.limits.terminal_voltage)
        self._estimate: Estimate | None = None
        self._observed: Estimate | None = None
        self._command = self._earlier = Command(0, 0.0, 0.0)
        self._pressed = True  # a button that is down from the start is not a press

    @property
    def mode(self) -> Mode:
        """The supervisor's state."""
        return self._supervisor.mode

    @property
    def reason(self) -> str:
        """Why the motors are not running; it may be empty."""
        return self._supervisor.reason

    @property
    def healthy(self) -> bool:
        """Whether data are fresh and nothing is wrong at present."""
        return self._supervisor.healthy

    @property
    def late_ticks(self) -> int:
        """How many estimates came more than half a sample late."""
        return self._supervisor.late_ticks

    @property
    def tracking(self) -> bool:
        """Whether the manoeuvre is running."""
        return self.mode is Mode.BALANCING and self._references.tracking

    @property
    def error(self) -> tuple[float, float, float, float] | None:
        """The state that the law saw minus the reference, while balancing."""
        reference = self._command.reference
        if reference is None or self._observed is None or self.mode is not Mode.BALANCING:
            return None
        return tracking_error(self._observed, reference)

    @property
    def loop_state(self) -> LoopState | None:
        """The error with the loop's other states, while balancing."""
        if (error := self.error) is None:
            return None
        return loop_state(self._robot, error, self._earlier, self.observer)

    def inside_region(self) -> bool | None:
        """Return whether the loop is in the certified set; None without either of them."""
        return inside_region(self.law, self.loop_state)

    def step(
        self,
        estimate: Estimate | None,
        now: int,
        problem: str = "",
        wheels: WheelSample | None = None,
    ) -> Command:
        """Answer an estimate. Without one, the last command stands until it is stale.

        ``wheels`` serves to notice a stall. Without it the wheels' rates are inferred from the
        estimate, which misses a single blocked wheel while the robot is off the floor.
        """
        supervisor = self._supervisor
        supervisor.update(estimate, now, problem)
        if not supervisor.driving:
            self._stall.reset(now)
        if estimate is not None:
            self._estimate = estimate
            if self._auto_arm and supervisor.mode is Mode.READY:
                self.arm()
            if supervisor.driving:
                self._earlier = self._command
                self._command = command = self._drive(estimate, now)
                if wheels is None:
                    rates = wheel_rates(self._robot.wheel, estimate)
                else:
                    rates = (wheels.left_rate, wheels.right_rate)
                if stall := self._stall.update((command.left, command.right), rates, now):
                    supervisor.fault(stall)
        if self.auto_track and supervisor.mode is Mode.BALANCING:
            self.auto_track = not self.track().accepted
        if not supervisor.driving:
            self._command = Command(now if estimate is None else estimate.stamp, 0.0, 0.0)
        return self._command

    def fault(self, reason: str) -> None:
        """Cut the motors for a cause that another stage saw."""
        self._supervisor.fault(reason)

    def arm(self) -> Answer:
        """Balance where the robot stands."""
        if self.law is None:
            return Answer(False, "no controller is loaded")
        balancing = self.mode is Mode.BALANCING
        answer = self._supervisor.arm()
        if answer.accepted and not balancing and self._estimate is not None:
            self._references.hold(self._estimate.position, self._estimate.yaw)
            self._auto_arm = False
        return answer

    def disarm(self) -> Answer:
        """Stop the motors, and acknowledge a fall or a fault."""
        self._auto_arm = False
        return self._supervisor.disarm()

    def press(self, buttons: tuple[bool, bool, bool]) -> Answer | None:
        """Take the buttons' state: pressing A arms or disarms."""
        pressed, self._pressed = buttons[0] and not self._pressed, buttons[0]
        if not pressed:
            return None
        return self.disarm() if self._supervisor.driving else self.arm()

    def track(self) -> Answer:
        """Run the paper's manoeuvre from where the robot stands."""
        if self.mode is not Mode.BALANCING:
            return Answer(False, "the robot is not balancing; arm it first")
        if not self._references.track():
            return Answer(False, "the robot is on the move; wait until it stands")
        plan = self._robot.control.manoeuvre
        travel = f"{plan.travel:g} s at {plan.speed:g} m/s"
        return Answer(True, f"{plan.rest:g} s at rest, {travel}, {plan.rest:g} s at rest")

    def drive(self, speed: float, turn_rate: float, stamp: int, now: int) -> Answer:
        """Take a velocity command (m/s, rad/s). A zero stamp means now."""
        age = (now - (stamp or now)) / 1e9
        if not (math.isfinite(speed) and math.isfinite(turn_rate)):
            return Answer(False, "the velocity command is not finite")
        if abs(age) > self._robot.control.command_timeout:
            when = f"{age:.2f} s old" if age > 0 else f"stamped {-age:.2f} s in the future"
            return Answer(False, f"the velocity command is stale ({when}); check the clocks")
        if self.mode is not Mode.BALANCING:
            return Answer(False, "the robot is not balancing; arm it first")
        self._references.drive(speed, turn_rate, min(stamp or now, now))
        self.velocity_command = (speed, turn_rate)
        return Answer(True, "driving")

    def bench(self, drive: BenchDrive, duration: float, max_pitch: float | None = None) -> Answer:
        """Hand the motors to a test, within ``safety.bench_time`` and ``safety.bench_voltage``."""
        answer = self._supervisor.bench(duration, max_pitch)
        if answer.accepted:
            self._bench_drive = drive
        return answer

    def _drive(self, estimate: Estimate, now: int) -> Command:
        try:
            if self._supervisor.mode is BALANCING and self.law is not None:
                reference = self._references.step(estimate, now)
                self._observed = self.observer.step(estimate)
                command = self._mixer.command(self.law, self._observed, reference)
                self.observer.apply(command.left, command.right)
            else:
                left, right = self._bench_drive(estimate) if self.mode is Mode.BENCH else (0, 0)
                limit = self._bench_limit
                command = Command(estimate.stamp, clipped(left, limit), clipped(right, limit))
        except Exception as error:
            self.fault(f"the controller failed: {error}")
            raise
        if math.isnan(command.left + command.right):
            cause = getattr(self.law and self.law.function, "problem", "")
            self.fault(cause or "the controller's output is not finite")
        return command
