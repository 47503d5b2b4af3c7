import asyncio
import threading
from contextlib import ExitStack

import pytest

from sigi_control.laws import load_law
from sigi_logs.recording import recording
from sigi_nodes.view.access import Access
from sigi_nodes.view.server import address, listening, serve
from sigi_sim.rig import SimulatedRig


@pytest.fixture(scope="session")
def bag(robot, tmp_path_factory):
    """A second of calibration, two of a left turn under the LQR, and one under ``default``."""
    robot = robot.changed({"estimator.calibration_time": 1.0})
    folder = tmp_path_factory.mktemp("view") / "<b id=injected>run"
    rig = SimulatedRig(robot, load_law("lqr", robot))
    control = rig.tick.control
    with recording(folder, rig, live=False) as record:
        rig.calibrate(record)
        assert control.arm().accepted
        for step in range(300):
            if step == 200:
                control.law = load_law("default", robot, require=None)
            record(tick := rig.step())
            control.drive(0.1, 0.5, 0, tick.command.stamp)
    return folder


@pytest.fixture
def served():
    """Serve a source on loopback from a thread, and return the page's address."""
    with ExitStack() as held:

        def start(source, token=""):
            sockets, stop = held.enter_context(listening("127.0.0.1", 0)), threading.Event()
            serving = serve(source, sockets, Access(token), stop.is_set)
            thread = threading.Thread(target=asyncio.run, args=[serving])
            thread.start()
            held.callback(thread.join)
            held.callback(stop.set)
            return address(sockets, Access(token))

        yield start
