"""A simulated robot with someone beside it, who picks it up and shoves it on request."""

from typing import Any

from sigi_model.robot.settings import Robot
from sigi_runtime.supervisor import Answer
from sigi_sim.simulator import Simulator

_CATCH_TIME = 0.05  # s without power, after which a hand catches an upright robot
_LYING_TIME = 2.0  # s, after which it stands a fallen one up


class Attendant:
    """Steps a simulator one sample at a time. Call it from one thread at a time."""

    def __init__(self, robot: Robot, settings: dict[str, Any]) -> None:
        """``settings`` are the parameters of the ``sim`` node."""
        self.simulator = Simulator(robot, seed=settings["seed"], compiled=False)
        self._robot = robot
        self._unpowered: float | None = None  # s; None while the hand holds the robot

    @property
    def figures(self) -> dict[str, Any]:
        """The true state, and whether the robot is held."""
        position, _, pitch, _ = self.simulator.state
        held = self._unpowered is None
        return {"position": position, "pitch": pitch, "yaw": self.simulator.yaw, "held": held}

    def advance(self) -> None:
        """Let one sample time pass. A robot without power is picked up, ready to be armed."""
        simulator, robot = self.simulator, self._robot
        simulator.advance(robot.sample_time)
        if any(simulator.voltages):
            self._unpowered = 0.0
        elif self._unpowered is not None:
            self._unpowered += robot.sample_time
            upright = abs(simulator.state[2]) < robot.safety.fall_tilt
            if self._unpowered >= (_CATCH_TIME if upright else _LYING_TIME):
                simulator.hold()
                self._unpowered = None

    def push(self, impulse: float) -> Answer:
        """Shove the robot forward (N s), unless it is held."""
        if self._unpowered is None:
            return Answer(False, "the robot is being held; arm it first")
        self.simulator.push(impulse)
        return Answer(True, f"pushed with {impulse:g} N s")
