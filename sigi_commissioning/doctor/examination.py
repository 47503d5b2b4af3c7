"""All checks of a robot, in an order in which each rests on those before it."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing, nullcontext

from sigi_commissioning.doctor.axes import check_axes
from sigi_commissioning.doctor.chips import check_chips
from sigi_commissioning.doctor.clocks import check_clock
from sigi_commissioning.doctor.drivers import check_time_out, check_topics
from sigi_commissioning.doctor.finding import Finding
from sigi_commissioning.doctor.hands import Hands, no_hands, simulated_hands
from sigi_commissioning.doctor.supply import check_supply
from sigi_commissioning.doctor.timing import check_delay, check_timing
from sigi_commissioning.doctor.wheels import check_wheels
from sigi_common.errors import SigiError
from sigi_driver.bus import Bus, HardwareError, open_bus
from sigi_model.robot.settings import Robot
from sigi_runtime.rig import Rig, real_rig
from sigi_sim.rig import SimulatedRig
from sigi_sim.simulator import Simulator


def examine_robot(robot: Robot, hands: Hands = no_hands, lifted: bool = False) -> Iterator[Finding]:
    """Check the robot on ``hardware.bus``. A wheel is driven only if it is ``lifted``."""
    try:
        bus = open_bus(robot.hardware.bus)
    except HardwareError as error:
        detail, _, remedy = str(error).rpartition("; ")
        yield Finding("bus", "problem", detail, f"{remedy} (no robot? try 'sigi doctor sim')")
        return
    with closing(bus):
        yield Finding("bus", "ok", robot.hardware.bus)
        yield from check_clock(robot.hardware.bus)
        yield from _examine(robot, bus, lambda: real_rig(robot), hands, lifted)


def examine_drivers(
    opening: AbstractContextManager[Rig], hands: Hands = no_hands, lifted: bool = False
) -> Iterator[Finding]:
    """Check a robot behind ROS topics. A wheel is driven only if it is ``lifted``."""
    try:
        with opening as rig:
            topics = list(check_topics(rig))
            yield from topics
            if any(finding.status == "problem" for finding in topics):
                yield Finding("loop", "skipped", "timing, axes and signs need all three topics")
                return
            yield from (check_timing(rig), check_delay(rig))
            yield from check_axes(rig, hands)
            wheels = list(check_wheels(rig, hands, lifted))
            yield from wheels
            yield check_time_out(rig, lifted and all(f.status != "problem" for f in wheels))
    except SigiError as error:
        yield _failure(error)


def examine_simulator(robot: Robot, lifted: bool = False) -> Iterator[Finding]:
    """Check the simulated robot, which is wired as ``simulator.actual`` says."""
    robot = robot.changed({"hardware.kind": "balboa"})  # the only kind that is simulated
    bus = Simulator(robot).bus
    yield Finding("bus", "ok", "simulated")
    yield from _examine(
        robot, bus, lambda: nullcontext(SimulatedRig(robot)), simulated_hands, lifted
    )


def _examine(
    robot: Robot,
    bus: Bus,
    open_rig: Callable[[], AbstractContextManager[Rig]],
    hands: Hands,
    lifted: bool,
) -> Iterator[Finding]:
    chips = list(check_chips(bus, robot.hardware))
    yield from chips
    if any(finding.status == "problem" for finding in chips):
        yield Finding("loop", "skipped", "timing, axes and signs need both chips")
        return
    yield (supply := check_supply(bus, robot.hardware.board))
    if supply.status == "problem":
        yield Finding("loop", "skipped", "timing, axes and signs need the battery")
        return
    try:
        with open_rig() as rig:
            yield check_timing(rig)
            yield from check_axes(rig, hands)
            yield from check_wheels(rig, hands, lifted)
    except SigiError as error:
        yield _failure(error)


def _failure(error: SigiError) -> Finding:
    detail, _, remedy = str(error).partition("; ")
    return Finding("loop", "problem", detail, remedy)
