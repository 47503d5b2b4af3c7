"""The nodes' side of the composed layout: it records every tick, and publishes what it can."""

import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from sigi_common.errors import InputError
from sigi_nodes.loop.link import DEADLINE, DURATION, Entry, Link, LoopEndedError, Setup
from sigi_nodes.nodes.base import Host
from sigi_nodes.nodes.control import ControlNode
from sigi_nodes.nodes.estimator import EstimatorNode
from sigi_nodes.nodes.motors import MotorsNode
from sigi_nodes.nodes.sensors import EncodersNode, ImuNode
from sigi_nodes.transport.clock import SECOND

_PERIOD = 0.035  # s between looks at the ring: waking costs more than publishing a tick
_ATTEND_PERIOD = 0.25  # s, at most, between signs of life
_LONGEST_BACKLOG = 0.25  # s of ticks, beyond which only the newest are published
_NEWEST = 3


class Relay:
    """Gives each node a stand-in for its stage of the loop, and its part of each tick."""

    def __init__(self, host: Host, link: Link, nodes: dict[str, Any]) -> None:
        self._host, self._link = host, link
        self._imu: ImuNode = nodes["imu"]
        self._encoders: EncodersNode = nodes["encoders"]
        self._estimator: EstimatorNode = nodes["estimator"]
        self._control: ControlNode = nodes["control"]
        self._motors: MotorsNode = nodes["motors"]
        motors, control, sim = self._motors, self._control, nodes.get("sim")
        if motors.simulated != bool(sim):
            problem = "must be set exactly when the sim node runs"
            raise InputError("node motors", "simulated", problem, "use `sigi up sim` or `robot`")
        automatic = control.settings["auto_arm"], control.settings["auto_track"]
        places = motors.bus_path, motors.drivers, control.get_namespace()
        timing = motors.priority, motors.settings["steady_delay"]
        setup = Setup(control.robot, *places, *timing, *automatic, sim and sim.settings)
        host.real_time = link.call("loop", "open", setup)
        link.select(control.selection.law)
        for name in nodes.keys() & {"imu", "encoders", "estimator", "control", "motors", "sim"}:
            nodes[name].stage = link.part("wheels" if name == "encoders" else name)
        self._tick = link.part("tick")
        self._most = max(_NEWEST, round(_LONGEST_BACKLOG / control.robot.sample_time))
        self._laws = 0
        self._relay()  # which brings the first picture of the stages
        if host.recorder:
            host.recorder.begin()

    @contextmanager
    def running(self) -> Iterator[None]:
        """Let the ticks begin. On leaving, stop the loop and pass on its last ticks."""
        link, motors = self._link, self._motors
        with ExitStack() as held:
            held.enter_context(self._attending())
            link.call("loop", "start")
            if motors.drivers:
                from sigi_nodes.loop.backstop import Backstop

                topic, timeout = motors.drivers.command_topic, motors.robot.safety.timeout
                backstop = Backstop(motors, topic, link.ring, timeout)
                held.callback(lambda: backstop.close(loop_died=not link.ended))
            with suppress(LoopEndedError):
                yield
            link.tell("loop", "stop")
            while not (link.ended or self._host.parent.gone()):
                time.sleep(_PERIOD)
                self._relay()
            self._relay()

    def step(self) -> None:
        """Wait a little, pass on the ticks that have run, and take ``cmd_vel`` to the loop."""
        time.sleep(_PERIOD)
        self._relay()
        self._control.take_velocities(self._control.stamp)

    @contextmanager
    def _attending(self) -> Iterator[None]:
        """Give signs of life from a thread, as a slow disk holds up no service."""
        settings, times, done = self._control.settings, self._link.times, threading.Event()
        patience = settings["nodes_timeout"]

        def attend() -> None:
            times[DURATION] = round(settings["duration"] * SECOND)
            times[DEADLINE] = self._host.clock.now() + round(patience * SECOND)

        def repeat() -> None:
            while not done.wait(min(patience / 4, _ATTEND_PERIOD)):
                attend()

        attend()
        threading.Thread(target=repeat, name="attending", daemon=True).start()
        try:
            yield
        finally:
            done.set()

    def _relay(self) -> None:
        host, link = self._host, self._link
        count, entries = link.backlog()
        shed = count - _NEWEST if count > self._most else 0
        if shed:
            host.shed(shed)
        for index, entry in enumerate(entries):
            host.shedding = index < shed
            self._publish(entry)
        if link.ring.overruns and host.recorder:
            host.recorder.gap = "the recording has a gap, as the nodes fell minutes behind the loop"
        if link.ended:
            host.stop()

    def _publish(self, entry: Entry) -> None:
        stamp, written, age, laws, (imu, wheels, estimate, command, _) = entry
        while self._laws < laws:
            self._laws += 1
            self._control.take_charge(stamp)
        if estimate:
            self._host.delays.add(age + written - stamp)
        self._imu.publish(imu)
        self._encoders.publish(wheels)
        if imu and wheels and estimate:
            self._estimator.publish(imu, wheels, estimate)
        self._control.publish(command, stamp, written)
        self._encoders.publish_battery(stamp, self._tick.board)
