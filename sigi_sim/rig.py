"""The robot's own loop on the simulator, as fast as it computes."""

from sigi_control.laws import Law
from sigi_driver.i2c import i2c_devices
from sigi_model.robot.settings import Robot
from sigi_runtime.rig import Rig
from sigi_runtime.tick import Record, Tick
from sigi_sim.simulator import Simulator


class SimulatedRig(Rig):
    """A rig whose clock is its simulator's. ``truth`` is hidden from the loop."""

    def __init__(
        self, robot: Robot, law: Law | None = None, seed: int = 0, truth: Robot | None = None
    ) -> None:
        self.simulator = Simulator(truth or robot, seed)
        super().__init__(robot, Tick(i2c_devices(self.simulator.bus, robot), robot, law))

    def step(self) -> Record:
        """Advance by one sample, and run one tick."""
        self.simulator.advance(self.robot.sample_time)
        return self.tick.step(round(self.simulator.time * 1e6) * 1000)
