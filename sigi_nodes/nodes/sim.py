"""The ``sim`` node: a simulated robot whose time waits for the stack, so no stall can topple it."""

import contextlib
import time
from pathlib import Path

from rosgraph_msgs.msg import Clock

from sigi_common.errors import InputError
from sigi_logs.wire import encode_shove
from sigi_nodes.loop.attendant import Attendant
from sigi_nodes.nodes.base import AWAIT_NODES, OK, Host, Report, StackNode
from sigi_nodes.nodes.parameters import Setting
from sigi_nodes.transport.clock import Pace
from sigi_nodes.transport.inbox import Inbox
from sigi_nodes.transport.wiring import Roll, clock_bytes, clock_stamp
from sigi_sim.server import BusServer

_SERVING_TIME = 0.003  # s, between looks at whether the tick has ended
_LOST_TIME = 2.0  # s of wall time, after which a tick is taken as lost on its way


class SimNode(StackNode):
    """Stands behind the I2C bus, and offers ``sim/push``."""

    SETTINGS = (
        AWAIT_NODES,
        Setting("push", 0.02, "Forward impulse of sim/push, in N s.", bounds=(-1, 1)),
        Setting("seed", 0, "Random seed.", bounds=(0, 2**32 - 1), read_only=True),
    )
    KEEPS_TIME = True
    stage: Attendant

    def __init__(self, name: str, host: Host) -> None:
        super().__init__(name, host)
        self._awaited: tuple[int, float] | None = None
        self._held = contextlib.ExitStack()
        self._roll: Roll | None = None
        self._shoves = self.outlet("sim/impulse")
        self.trigger("push", self._push)

    def open(self) -> None:
        """Serve the bus on a socket, in a folder of its own that also serves as the bus's lock."""
        folder = Path(self.settings["bus"]).parent
        try:
            folder.mkdir(mode=0o700)
        except OSError as error:
            problem = f"needs a new folder, and {folder} cannot be made ({error.strerror})"
            raise InputError(f"node {self.get_name()}", "bus", problem, "choose another") from None
        self._held.callback(folder.rmdir)
        self.stage = Attendant(self.robot, self.settings)
        self._server = BusServer(self.stage.simulator, self.bus_path)
        self._held.callback(self._server.close)
        self._begun = self.outlet("_tick_begun")
        self._ended = Inbox(self, Clock, "_tick_ended")
        self._roll = Roll(self)
        self._pace = Pace(self.host.clock, self.robot.sample_time, simulated=True)

    def step(self) -> None:
        """Begin a tick once the last one has reached the motors."""
        assert self._roll
        self._server.serve(_SERVING_TIME if self._awaited else self.robot.sample_time)
        if self._awaited:
            stamp, end = self._awaited
            if stamp not in map(clock_stamp, self._ended) and time.monotonic() < end:
                return
        with self.host.lock:
            self.stage.advance()
        if self._roll.complete():
            stamp = self._pace.next()
            self._begun.send(stamp, clock_bytes(stamp))
            self._awaited = stamp, time.monotonic() + _LOST_TIME

    def status(self) -> Report:
        """Report the true state."""
        waiting = self._roll and self._roll.missing
        message = f"waiting for {waiting}" if waiting else "simulating"
        return Report(OK, message, self.stage.figures)

    def close(self) -> None:
        """Remove the socket."""
        self._held.close()

    def _push(self) -> tuple[bool, str]:
        impulse = self.settings["push"]
        with self.host.lock:
            answer = self.stage.push(impulse)
        if answer.accepted:
            now = self.host.clock.now()
            self._shoves.send(now, encode_shove(now, impulse))
        return answer
