"""The loop's process: it senses, estimates, controls and drives, and leaves the rest to others."""

import gc
import socket
import sys
import threading
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from multiprocessing.connection import Connection
from typing import Any

from sigi_control.laws import Law
from sigi_driver.i2c import i2c_devices
from sigi_driver.reserved_bus import reserved_bus
from sigi_nodes.bringup.priority import SWITCH_INTERVAL, raise_helpers, raise_priority
from sigi_nodes.loop.link import (
    DEADLINE,
    DURATION,
    END,
    SHOWN,
    Setup,
    as_socket,
    encode_picture,
    encode_tick,
)
from sigi_nodes.loop.stop_line import StopLine
from sigi_nodes.nodes.mpc_process import MpcClient
from sigi_nodes.transport.clock import SECOND, Clock, Pace, SteadyDelay
from sigi_runtime.guardian import Guardian
from sigi_runtime.ring import Ring
from sigi_runtime.tick import Tick

_DEAF = "the ROS nodes have not answered in time (nodes_timeout)"
_PICTURE_PERIOD = SECOND // 10


class Loop:
    """Runs the ticks in the main thread. The nodes call its methods as ``loop``."""

    def __init__(
        self, ring: Ring, times: memoryview, connection: Connection, clock: Clock, held: ExitStack
    ) -> None:
        """Whatever it opens is closed with ``held``."""
        self.stopping = False
        self.result: Any = None
        """What the nodes' process left as it ended: its outcome, or its error."""
        self._ring, self._connection, self._clock, self._held = ring, connection, clock, held
        self._lock = threading.Lock()  # held during a tick, and during a request
        self._parts: dict[str, Any] = {"loop": self}
        self._started = False
        self._laws = 0
        self._times = times
        self._helper = threading.Thread(target=self._serve, name="requests", daemon=True)

    def prepare(self) -> bool:
        """Answer the nodes as they set the loop up; return False if they end instead."""
        while not self._started:
            if not self._answer():
                return False
        return True

    def open(self, setup: Setup) -> bool:
        """Open the devices, and return whether the loop has real-time priority."""
        self._setup, robot, guardian = setup, setup.robot, None
        if setup.sim is not None:
            from sigi_nodes.loop.attendant import Attendant

            self._parts["sim"] = Attendant(robot, setup.sim)
            devices = i2c_devices(self._parts["sim"].simulator.bus, robot)
        elif setup.drivers:
            from sigi_nodes.loop.drivers import ros_devices

            devices = self._held.enter_context(ros_devices(robot, setup.drivers))
        else:
            guardian = self._held.enter_context(Guardian(setup.bus, robot))
            devices = i2c_devices(self._held.enter_context(reserved_bus(setup.bus)), robot)
        self._tick = tick = Tick(devices, robot, None, guardian=guardian, auto_arm=setup.auto_arm)
        self._motors = devices.motors
        self._held.callback(tick.motors.stop)
        tick.control.auto_track = setup.auto_track
        if setup.steady_delay and setup.sim is None:
            tick.hold = SteadyDelay(self._clock, robot.sample_time, setup.steady_delay).hold
        self._stop_line = self._held.enter_context(closing(StopLine(setup.namespace)))
        self._parts |= {name: getattr(tick, name, tick) for name in SHOWN.keys() - {"sim"}}
        self._real_time = bool(setup.priority) and raise_priority(setup.priority)
        if guardian and self._real_time:  # or the loop could keep it from running
            raise_priority(setup.priority + 1, guardian.pid)
        return self._real_time

    def select(self, law: Law, file: int | None = None) -> None:
        """Put a law in charge from the next tick on. The MPC comes with its solver's socket."""
        if isinstance(law.function, MpcClient) and file is not None:
            law.function.connect(socket.socket(fileno=file))
        previous, self._tick.control.law = self._tick.control.law, law
        self._laws += 1
        if previous and isinstance(previous.function, MpcClient):
            previous.function.close()

    def start(self) -> None:
        """Let the ticks begin."""
        self._started = True

    def stop(self) -> None:
        """End the run after this tick."""
        self.stopping = True

    def run(self, orphaned: Callable[[], bool]) -> None:
        """Tick until told to stop, or until the nodes' process has gone."""
        setup, tick, sim, clock = self._setup, self._tick, self._parts.get("sim"), self._clock
        self._helper.start()
        threading.Thread(target=self._stop_line.serve, args=[self._disarm], daemon=True).start()
        if self._real_time:
            raise_helpers(max(1, setup.priority - 1))
        sys.setswitchinterval(SWITCH_INTERVAL)
        gc.freeze()  # or a full collection would walk every module, in the middle of a tick
        period = round(setup.robot.sample_time * SECOND)
        pace = Pace(clock, setup.robot.sample_time, simulated=bool(sim))
        first, picture_due, shown, times, motors = 0, 0, None, self._times, self._motors
        while not self.stopping:
            stamp = pace.next()
            first = first or stamp
            with self._lock:
                if stamp > times[DEADLINE] and not sim:
                    tick.control.fault(_DEAF)
                record = tick.step(stamp)
                if (written := motors.written_at + clock.offset) < stamp:
                    written = clock.now()  # the write has failed
                if stamp >= picture_due:
                    picture_due, shown = stamp + _PICTURE_PERIOD, None
                    if orphaned():
                        self.stop()
                if shown is not (mode := record.mode):
                    shown = mode
                    self._show()
                self._ring.put(encode_tick(stamp, written, tick.age, self._laws, record))
                if sim:
                    sim.advance()
            if 0 < times[DURATION] <= stamp - first + period:
                self.stop()

    def finish(self, patience: float) -> None:
        """Tell the nodes that the run is over, and wait so many seconds for their ``result``."""
        with self._lock:
            self._show()
            self._ring.put(END)
        if self._helper.is_alive():
            self._helper.join(patience)

    def _show(self) -> None:
        self._ring.put(encode_picture(self._parts))

    def _disarm(self) -> None:
        with self._lock:
            self._tick.control.disarm()

    def _serve(self) -> None:
        try:
            while self._answer():
                pass
        finally:
            self.stopping = True

    def _answer(self) -> bool:
        """Wait for a request and answer it; return False if there will be no more."""
        try:
            part, method, arguments, with_file = self._connection.recv()
            if with_file:
                with as_socket(self._connection) as channel:
                    arguments += tuple(socket.recv_fds(channel, 1, 1)[1])
        except (EOFError, OSError):
            return False
        if part is None:
            self.result = arguments
            return False
        with self._lock:
            answer = getattr(self._parts[part], method)(*arguments)
            if method != "drive":  # the next report shows what the request did
                self._show()
        with suppress(OSError):
            self._connection.send(answer)
        return True
