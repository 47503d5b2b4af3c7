"""Runs the simulator in real time, in a process of its own."""

import shutil
import subprocess
import tempfile
from contextlib import suppress

from sigi_common.errors import SigiError
from sigi_model.robot.settings import Robot
from sigi_runtime.guardian import module_command

_LONGEST_FOLDER = 80  # bytes, so that the socket's path fits in an address
_EXIT_TIME = 2.0  # s


class SimulatorProcess:
    """A simulator whose bus is the socket at ``path``. It ends when its parent does.

    If ``patient``, its world waits for a loop that stalls; see ``sigi_sim.real_time.Pace``.
    """

    def __init__(self, robot: Robot, seed: int = 0, patient: bool = False) -> None:
        """Start the process, and wait until it listens."""
        truth = robot.as_simulated()
        short = len(tempfile.gettempdir().encode()) <= _LONGEST_FOLDER
        self._folder = tempfile.mkdtemp(prefix="sigi-", dir=None if short else "/tmp")
        self.path = f"{self._folder}/bus"
        command, environment = module_command("sigi_sim.real_time", self.path, seed, patient)
        # In a session of its own, it outlives a Ctrl-C for long enough to see the motors stop.
        self._process = process = subprocess.Popen(
            command,
            env=environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,
        )
        self.pid = process.pid
        assert process.stdin is not None
        assert process.stdout is not None
        self._pipes = (process.stdin, process.stdout)
        try:
            with suppress(BrokenPipeError):
                process.stdin.write(truth.model_dump_json().encode() + b"\n")
                process.stdin.flush()
            answer = process.stdout.readline().decode()
            if answer != "\n":
                failure = "the simulator's process did not start; run 'sigi doctor sim'"
                raise SigiError(answer.strip() or failure)
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> "SimulatorProcess":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def running(self) -> bool:
        """Whether the process is still there."""
        return self._process.poll() is None

    def close(self) -> None:
        """End the process."""
        self._process.terminate()
        try:
            self._process.wait(_EXIT_TIME)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
        for pipe in self._pipes:
            with suppress(BrokenPipeError):
                pipe.close()
        shutil.rmtree(self._folder, ignore_errors=True)
