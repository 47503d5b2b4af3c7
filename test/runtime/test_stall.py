import numpy as np
import pytest

from sigi_commissioning.identification.bench import Bench, posed_simulation
from sigi_commissioning.identification.experiments import body_experiment, motor_experiment
from sigi_common.errors import InputError
from sigi_control.laws import load_law
from sigi_driver.samples import WheelSample
from sigi_estimator.estimator import Estimate
from sigi_model.robot.config import parse_robot, robot_text
from sigi_runtime.control import ControlStage
from sigi_runtime.supervisor import Mode
from sigi_sim.rig import SimulatedRig

UPRIGHT = Estimate(0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
FREE = 27.0  # rad/s, of a free wheel at full voltage


def cut_after(robot, volts, rates, seconds=5):
    """Return the time of the cut on the bench, if any, and the reason. ``rates`` takes the tick."""
    control, period = ControlStage(robot, None), round(robot.sample_time * 1e9)
    control.step(UPRIGHT, 0)
    assert control.bench(lambda _: volts, 300).accepted
    for tick in range(1, round(seconds / robot.sample_time)):
        now = tick * period
        wheels = rates and WheelSample(now, 0.0, 0.0, *rates(tick))
        command = control.step(UPRIGHT._replace(stamp=now), now, "", wheels)
        if control.mode is Mode.FAULT:
            assert command[1:3] == (0, 0)
            return now / 1e9, control.reason
    return None, ""


@pytest.mark.parametrize("time", [0.2, 1.0, 3.0])
@pytest.mark.parametrize(
    ("volts", "rates", "words"),
    [
        ((9, 9), lambda _: (0, FREE), "the left wheel"),
        ((-9, -9), lambda _: (-FREE, 0), "the right wheel"),
        ((1.7, -1.7), lambda tick: (2 * (-1) ** tick, 1), "both wheels"),
        ((9, 9), None, "both wheels"),
    ],
)
def test_a_blocked_wheel_is_named_and_cut_off_in_the_set_time(robot, time, volts, rates, words):
    when, reason = cut_after(robot.changed({"safety.stall_time": time}), volts, rates)
    assert when == pytest.approx(time, abs=0.011)
    assert f"stall: {words}" in reason


def test_a_wheel_that_slips_now_and_then_is_still_cut_off(robot):
    assert 1 < cut_after(robot, (9, 9), lambda tick: (FREE * (tick % 50 < 4), FREE))[0] < 2


def test_a_low_voltage_or_a_laden_wheel_is_no_stall(robot):
    assert cut_after(robot, (1.6, 1.6), lambda _: (0, 0))[0] is None
    assert cut_after(robot, (9, 9), lambda _: (FREE / 3, FREE))[0] is None
    fast = robot.changed({"sample_time": 0.001})  # most samples then see no count at all
    assert cut_after(fast, (9, 9), lambda tick: (FREE * (tick % 3 == 0), FREE), 4)[0] is None


@pytest.mark.parametrize("name", ["lqr", "default"])
def test_a_jammed_robot_is_cut_off_until_it_is_freed_and_armed_again(robot, name):
    rig = SimulatedRig(robot, load_law(name, robot, require=None))
    control, simulator = rig.tick.control, rig.simulator
    rig.calibrate()
    control.arm()
    simulator.clamp_wheels()
    simulator.world.drive = lambda *_: None  # the body is wedged as well
    simulator.world.hand = 0.5
    modes = [rig.step().mode for _ in range(300)]
    assert 100 < modes.index(Mode.FAULT) < 150
    assert (modes[-1], simulator.board.commands) == (Mode.FAULT, (0, 0))
    assert "stall" in control.reason
    del simulator.world.drive
    simulator.hold()
    for _ in range(300):
        rig.step()
    assert control.arm().accepted
    assert [rig.step().mode for _ in range(300)][-1] is Mode.BALANCING


@pytest.fixture(scope="module")
def touchy(robot):
    """With a quarter of the default time, so that the tests below show a margin."""
    return robot.changed({"safety.stall_time": robot.safety.stall_time / 4})


@pytest.mark.parametrize("name", ["lqr", "default"])
def test_pushes_and_hard_driving_are_no_stall(touchy, name):
    rig = SimulatedRig(touchy, load_law(name, touchy, require=None))
    control, draw = rig.tick.control, np.random.default_rng(0)
    rig.calibrate()
    control.arm()
    for step in range(2000):
        record = rig.step()
        if step < 1000 and step % 250 == 50:
            rig.simulator.push(draw.choice([-0.1, 0.1]))
        if step >= 1000:
            way = (-1) ** (step // 300)
            control.drive(way, 9 * way, 0, record.command.stamp)
    assert control.mode is Mode.BALANCING, control.reason


@pytest.mark.parametrize(("name", "run"), [("motor", motor_experiment), ("body", body_experiment)])
def test_identification_is_no_stall(touchy, name, run):
    bench = Bench(posed_simulation(name, touchy))
    bench.calibrate()
    run(bench, periods=2)
    assert bench.rig.tick.control.mode is Mode.READY


def test_a_robot_yaml_without_the_settings_gets_the_defaults(robot):
    lines = [line for line in robot_text(robot).splitlines() if "stall_" not in line]
    assert parse_robot("\n".join(lines), "released") == robot
    with pytest.raises(InputError, match=r"safety\.stall_time"):
        robot.changed({"safety.stall_time": 0})
