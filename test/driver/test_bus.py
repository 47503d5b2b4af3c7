import ctypes
import errno
import subprocess
import sys
import threading
from contextlib import closing
from types import SimpleNamespace

import pytest
import smbus2.smbus2

from sigi_control.laws import load_law
from sigi_driver.balboa import Balboa
from sigi_driver.bus import HardwareError, open_bus
from sigi_driver.i2c import i2c_devices
from sigi_driver.linux_bus import LinuxBus
from sigi_driver.lock import BusLock
from sigi_driver.reserved_bus import ReservedBus, reserved_bus
from sigi_runtime.supervisor import Mode
from sigi_runtime.tick import Tick
from sigi_sim.process import SimulatorProcess
from sigi_sim.remote import Remote
from sigi_sim.simulator import Simulator


def test_the_robot_balances_through_smbus2s_own_ioctl_structures(robot, tmp_path, monkeypatch):
    simulator = Simulator(robot)

    def kernel(file, request, argument):
        if request == smbus2.smbus2.I2C_FUNCS:
            return
        assert request == smbus2.smbus2.I2C_RDWR
        first, last = argument.msgs[0], argument.msgs[argument.nmsgs - 1]
        if not last.flags & smbus2.smbus2.I2C_M_RD:
            simulator.bus.write(first.addr, bytes(first))
        elif argument.nmsgs == 1:
            ctypes.memmove(last.buf, simulator.bus.read(last.addr, last.len), last.len)
        else:
            reply = simulator.bus.write_read(last.addr, bytes(first)[0], last.len)
            ctypes.memmove(last.buf, reply, last.len)

    monkeypatch.setattr(smbus2.smbus2, "ioctl", kernel)
    (tmp_path / "i2c").touch()
    with closing(LinuxBus(str(tmp_path / "i2c"))) as bus:
        bus.pause = simulator.bus.pause
        tick = Tick(i2c_devices(bus, robot), robot, load_law("lqr", robot), auto_arm=True)
        for _ in range(600):
            simulator.advance(0.01)
            record = tick.step(round(simulator.time * 1e9))
    assert record.mode is Mode.BALANCING
    assert abs(simulator.state[2]) < 0.02
    assert simulator.board.violations == 0


@pytest.mark.parametrize("slowness", [0.0, 60e-6, 200e-6])
def test_a_reserved_bus_puts_pauses_off_but_never_cuts_one_short(robot, monkeypatch, slowness):
    simulator, sleeps = Simulator(robot.changed({"simulator.watchdog": True})), []
    bus, pause = simulator.bus, simulator.bus.pause

    def monotonic():
        pause(slowness)
        return bus.now

    monkeypatch.setattr("sigi_driver.reserved_bus.time", SimpleNamespace(monotonic=monotonic))
    tick = Tick(i2c_devices(ReservedBus(bus), robot), robot, load_law("lqr", robot), auto_arm=True)
    bus.pause = lambda seconds: (sleeps.append(seconds), pause(seconds))
    for _ in range(500):
        simulator.advance(0.01)
        record = tick.step(round(simulator.time * 1e9))
    assert record.mode is Mode.BALANCING
    assert abs(simulator.state[2]) < 0.02
    assert simulator.board.violations == 0
    assert len(sleeps) <= (0 if slowness > 100e-6 else 1.5 * 500)


def test_a_path_that_is_no_bus_is_explained(tmp_path):
    with pytest.raises(HardwareError, match="enable I2C"):
        open_bus(str(tmp_path / "i2c-1"))
    (tmp_path / "notes").touch()
    with pytest.raises(HardwareError, match="is not an I2C device"):
        open_bus(str(tmp_path / "notes"))


def test_the_lock_excludes_other_processes_but_never_hangs_and_dies_with_its_holder(tmp_path):
    script = (
        "import sys; from sigi_driver.lock import BusLock\nwith BusLock(sys.argv[1]): input('!')"
    )
    lock = BusLock(str(tmp_path))
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script, tmp_path], **pipes) as holder:
        assert holder.stdout.read(1) == b"!"
        with pytest.raises(OSError, match="holds the bus"), lock:
            pass
        holder.kill()
    with lock, pytest.raises(OSError, match="holds the bus"), lock:
        pass


def test_threads_and_separate_handles_never_mix_their_replies(robot):
    with SimulatorProcess(robot.changed({"hardware.board.supply_voltage": 6.0})) as simulator:
        buses = [open_bus(simulator.path), open_bus(simulator.path)]
        Balboa(buses[0], robot.hardware.board).mark()
        with closing(Remote(simulator.path)) as remote:
            remote.call("press", 2)
        replies = []

        def work(bus, read):
            done = 0
            while done < 100:
                try:
                    replies.append(read(Balboa(bus, robot.hardware.board)))
                    done += 1
                except OSError as error:
                    if error.errno != errno.EBUSY:
                        replies.append(error)
                        return

        reads = (lambda board: board.read_counts()[2], Balboa.read_status)
        threads = [threading.Thread(target=work, args=(b, r)) for b in buses for r in reads]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()
        with reserved_bus(simulator.path), pytest.raises(OSError, match="holds the bus"):
            Balboa(buses[0], robot.hardware.board).read_status()
        with buses[0].lock, pytest.raises(HardwareError, match="stop it first"):
            reserved_bus(simulator.path).__enter__()
        for bus in buses:
            bus.close()
    assert len(replies) == 400
    assert set(replies) == {True, ((False, False, True), 6.0)}
