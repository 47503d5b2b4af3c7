"""The 100 Hz nodes in one process: a tick is direct calls, and the topics follow the motors."""

from typing import Any

from sigi_common.errors import InputError
from sigi_driver.bus import open_bus
from sigi_nodes.nodes.base import Host
from sigi_nodes.nodes.control import ControlNode
from sigi_nodes.nodes.estimator import EstimatorNode
from sigi_nodes.nodes.motors import MotorsNode
from sigi_nodes.nodes.sensors import EncodersNode, ImuNode
from sigi_nodes.transport.clock import Pace
from sigi_runtime.supervisor import Mode
from sigi_runtime.tick import Tick


class Composed:
    """Gives each node its stage of one ``Tick``."""

    def __init__(self, host: Host, nodes: dict[str, Any]) -> None:
        self._host, self._sim = host, nodes.get("sim")
        self._imu: ImuNode = nodes["imu"]
        self._encoders: EncodersNode = nodes["encoders"]
        self._estimator: EstimatorNode = nodes["estimator"]
        self._control: ControlNode = nodes["control"]
        self._motors: MotorsNode = nodes["motors"]
        motors, control = self._motors, self._control
        if motors.simulated != bool(self._sim):
            problem = "must be set exactly when the sim node runs"
            raise InputError("node motors", "simulated", problem, "use `sigi up sim` or `robot`")
        self._tick = tick = Tick(
            self._sim.simulator.bus if self._sim else open_bus(motors.bus_path),
            control.robot,
            control.selection.law,
            guardian=motors.guard(),
            auto_arm=control.settings["auto_arm"],
        )
        self._imu.stage, self._encoders.stage = tick.imu, tick.wheels
        self._estimator.stage, control.stage = tick.estimator, tick.control
        motors.stage = tick.motors
        self._pace = Pace(host.clock, control.robot.sample_time, motors.simulated)
        if host.recorder:
            host.recorder.begin()

    def step(self) -> None:
        """Wait for the next tick, and run it."""
        stamp = self._pace.next()
        with self._host.lock:
            self._control.prepare(stamp)
            record = self._tick.step(stamp)
            self._motors.written(stamp)
            self._estimator.balancing = record.mode is Mode.BALANCING
        self._imu.publish(record.imu)
        self._encoders.publish(record.wheels)
        if record.imu and record.wheels and record.estimate:
            self._estimator.publish(record.imu, record.wheels, record.estimate)
        self._control.publish(record.command, stamp)
        self._encoders.publish_battery(stamp, self._tick.board)
        if self._sim:
            with self._host.lock:
                self._sim.advance()
