"""The MPC, solved in a process of its own.

Loading its compiler holds the interpreter for longer than a balancing robot can wait, and nearly
doubles the memory. A question and its answer over a socket cost far less than the solve's budget.
"""

import gc
import math
import socket
import struct
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from sigi_common.errors import RefusalError, SigiError
from sigi_common.progress import Progress
from sigi_control.laws import Law, load_law
from sigi_model.robot.settings import Robot
from sigi_nodes.bringup.child import Child

_QUESTION, _ANSWER = struct.Struct("<Q4d"), struct.Struct("<Qd")  # each begins with a count


class MpcClient:
    """Maps a state to volts; to NaN, with a ``problem``, if no answer comes in ``patience`` s.

    A pickled copy has no socket until it is given one.
    """

    def __init__(self, patience: float) -> None:
        self.problem = ""
        self._patience, self._count = patience, 0

    def __reduce__(self) -> tuple[type["MpcClient"], tuple[float]]:
        return MpcClient, (self._patience,)

    def connect(self, solver: socket.socket) -> None:
        """Ask on this socket from now on."""
        self._socket = solver
        solver.settimeout(self._patience)

    def fileno(self) -> int:
        """Return the socket's file number."""
        return self._socket.fileno()

    def __call__(self, state: Sequence[float]) -> float:
        """Ask for the voltage."""
        self._count += 1
        with suppress(OSError, struct.error):
            self._socket.send(_QUESTION.pack(self._count, *state))
            while True:
                count, voltage = _ANSWER.unpack(self._socket.recv(_ANSWER.size))
                if count == self._count:
                    self.problem = ""
                    return float(voltage)
        self.problem = "the MPC's process does not answer; select a controller again"
        return math.nan

    def close(self) -> None:
        """Close the socket."""
        self._socket.close()


class MpcProcess(MpcClient):
    """A client that starts the solver's process, and owns it."""

    def __init__(self, robot: Robot, config: str, patience: float) -> None:
        super().__init__(patience)
        self._limit = robot.input_limit
        self._socket, theirs = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        with theirs:
            link = theirs.fileno()
            self.child = Child(f"{__name__}:serve", robot, config, link, files=[link])

    def law(self) -> Law:
        """Wait until the solver is ready, and return it as a law."""
        if not (digest := self._socket.recv(256)):
            self._socket.close()
            self.child.result()
            raise RefusalError("the MPC's process ended before it was ready")
        self.connect(self._socket)
        return Law("mpc", "mpc", digest.decode(), self, self._limit)

    def close(self) -> None:
        """End the process."""
        super().close()
        self.child.cancel()
        with suppress(SigiError):
            self.child.result()


def serve(robot: Robot, config: str, link: int, progress: Progress) -> None:
    """In the child: load the MPC, give its digest, and answer until the socket closes."""
    from sigi_synthesis.design import ensure_design

    path = Path(config) if config else None
    ensure_design(robot, path)
    law = load_law("mpc", robot, config=path)
    gc.freeze()
    with socket.socket(fileno=link) as caller, suppress(ConnectionError):
        caller.send(law.digest.encode())
        while question := caller.recv(_QUESTION.size):
            count, *state = _QUESTION.unpack(question)
            caller.send(_ANSWER.pack(count, law(state)))
