"""The body of the simulator's process: the world keeps pace with the wall clock."""

import gc
import select
import signal
import sys
import time
from contextlib import suppress
from pathlib import Path

from sigi_common.errors import SigiError
from sigi_estimator.estimator import LONGEST_STEP
from sigi_model.robot.settings import Robot
from sigi_sim.server import BusServer
from sigi_sim.simulator import Simulator

_IDLE = 0.02  # s between looks at the clock and the parent when nobody asks anything
_FINEST = 0.0005  # s; requests that follow each other more closely see the same world


class Pace:
    """Advances a simulator by the time that has passed.

    If ``patient``, the world waits once the IMU has not been read for a few samples while the
    motors run, so that a stalled computer does not topple the robot.
    """

    def __init__(self, simulator: Simulator, patient: bool) -> None:
        self._simulator = simulator
        self._patience = LONGEST_STEP * simulator.truth.sample_time if patient else None
        self._last = time.monotonic()

    def catch_up(self) -> None:
        """Bring the world to the present."""
        simulator, now = self._simulator, time.monotonic()
        span = now - self._last
        if span >= _FINEST:
            self._last = now
            if self._patience is not None and any(simulator.board.commands):
                span = min(span, simulator.imu.sampled_at + self._patience - simulator.time)
            simulator.advance(max(span, 0.0))


def main(path: str, seed: str, patient: str) -> None:
    """Serve the robot whose JSON is the first line of stdin, until stdin closes.

    The one line of output is empty once it listens, or else says why it cannot.
    """
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    try:
        description = sys.stdin.readline()
        if not description.endswith("\n"):  # the parent went before it had said everything
            return
        # Interpreted physics can fall behind the clock, and then each request has more to catch up.
        waits = patient == "True"
        simulator = Simulator(Robot.model_validate_json(description), int(seed), compiled=not waits)
        gc.freeze()
        pace = Pace(simulator, waits)
        server = BusServer(simulator, path, pace.catch_up)
        print(flush=True)
        while not select.select([sys.stdin], [], [], 0)[0]:
            server.serve(_IDLE)
            pace.catch_up()
    except SigiError as error:
        print(error, flush=True)
    except BrokenPipeError:
        pass
    finally:
        Path(path).unlink(missing_ok=True)
        with suppress(OSError):
            Path(path).parent.rmdir()


if __name__ == "__main__":
    main(*sys.argv[1:])
