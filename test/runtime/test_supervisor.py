import math
from dataclasses import replace

import pytest

from sigi_common.errors import InputError, RefusalError
from sigi_control.command import Command, balance_command
from sigi_control.laws import load_law
from sigi_estimator.estimator import Estimate, Estimator
from sigi_estimator.observer import StateObserver
from sigi_runtime.control import ControlStage
from sigi_runtime.supervisor import Mode
from sigi_sim.bus import TRANSFER_FAULTS
from sigi_sim.rig import SimulatedRig

UPRIGHT = Estimate(0, 0.0, 0.0, 0.01, 0.0, 0.0, 0.0)
MS = 10**6


@pytest.fixture(scope="module")
def lqr(robot):
    return load_law("lqr", robot)


def run(rig, seconds):
    return [rig.step() for _ in range(round(seconds / 0.01))]


def balancing(robot, law, seed=0):
    rig = SimulatedRig(robot, law, seed)
    rig.calibrate()
    assert rig.tick.control.arm().accepted
    run(rig, 1)
    assert any(rig.simulator.board.commands)
    return rig


@pytest.fixture
def rig(robot, lqr):
    return balancing(robot, lqr)


def test_it_arms_only_calibrated_and_upright_and_the_button_toggles(robot, lqr):
    rig = SimulatedRig(robot, lqr)
    control, simulator = rig.tick.control, rig.simulator
    simulator.press(0)
    assert rig.step().mode is Mode.CALIBRATING
    assert "calibrating" in control.arm().message
    rig.calibrate()
    assert run(rig, 0.2)[-1].mode is Mode.READY
    simulator.hold(0.3)
    run(rig, 1)
    assert "leans 17 degrees" in control.arm().message
    simulator.hold()
    for expected in (Mode.BALANCING, Mode.READY):
        simulator.press(0, False)
        run(rig, 1)
        simulator.press(0)
        assert run(rig, 0.3)[-1].mode is expected
    assert simulator.board.commands == (0, 0)


def test_a_push_is_survived_and_a_blow_is_a_fall_from_which_it_can_be_armed_again(rig):
    control, simulator = rig.tick.control, rig.simulator
    simulator.push(0.08)
    assert run(rig, 6)[-1].mode is Mode.BALANCING
    simulator.push(0.6)
    assert run(rig, 4)[-1].mode is Mode.FALLEN
    assert simulator.fallen
    assert simulator.board.commands == (0, 0)
    assert not control.arm().accepted
    simulator.hold()
    assert run(rig, 4)[-1].mode is Mode.FALLEN
    assert control.arm().accepted
    assert run(rig, 8)[-1].mode is Mode.BALANCING
    assert abs(control.error[0]) < 0.05


def test_tipping_over_is_a_fall(rig):
    rig.simulator.clamp_wheels()
    rig.simulator.release()
    rig.simulator.push(1.0)
    run(rig, 0.1)
    assert (rig.tick.control.mode, rig.tick.control.reason) == (Mode.FALLEN, "the robot fell over")


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", ["lqr", "default"])
def test_lift_off_cuts_the_motors(robot, name, seed):
    rig = balancing(robot, load_law(name, robot, require=None), seed)
    rig.simulator.lift(0.03)
    run(rig, 0.7)
    assert "lift-off" in rig.tick.control.reason
    assert rig.simulator.board.commands == (0, 0)


@pytest.mark.parametrize(
    "fault",
    [
        "nack",
        "stretch",
        "stuck_high",
        "repeat",
        "glitch_low",
        "glitch_high",
        "glitch_bits",
        "board_reset",
    ],
)
def test_one_fault_on_the_bus_neither_kicks_the_motors_nor_leaves_an_offset(rig, fault):
    simulator = rig.simulator
    simulator.board.set_counts(1029, 1029)
    before = run(rig, 1)[-1].estimate.position - simulator.state[0]
    simulator.inject(fault)
    records = run(rig, 1)
    assert not simulator.bus.faults
    assert records[-1].mode is Mode.BALANCING
    assert max(abs(record.command.feedback) for record in records) < 0.3
    assert records[-1].estimate.position - simulator.state[0] == pytest.approx(before, abs=2e-3)


@pytest.mark.parametrize("length", [2, 3])
@pytest.mark.parametrize("fault", [fault for fault in TRANSFER_FAULTS if fault != "hang"])
def test_repeated_bursts_at_full_speed_leave_under_4_mm(robot, lqr, fault, length):
    rig = balancing(robot, lqr, seed=1)
    simulator, control = rig.simulator, rig.tick.control
    record = rig.step()
    before = record.estimate.position - simulator.state[0]
    for step in range(700):
        control.drive(0.25, 0.0, 0, record.command.stamp)
        if step % 13 == 0 and step < 680:
            simulator.inject(fault, length)
        record = rig.step()
        if record.estimate:
            assert record.estimate.position - simulator.state[0] == pytest.approx(before, abs=4e-3)
    assert record.mode is Mode.BALANCING
    assert rig.tick.wheels.figures["resets"] == 0
    simulator.inject("board_reset")
    position = run(rig, 0.1)[-1].estimate.position
    assert position - simulator.state[0] == pytest.approx(before, abs=4e-3)
    assert rig.tick.wheels.figures["resets"] == 1


@pytest.mark.parametrize(
    ("fault", "words"),
    [("imu_freeze", "no new data"), ("imu_reset", "no new data"), ("stuck_high", "lost")],
)
def test_stale_data_cuts_the_motors_and_the_fault_stays(rig, fault, words):
    control = rig.tick.control
    rig.simulator.inject(fault, None)
    run(rig, 0.06)
    assert control.mode is Mode.FAULT
    assert words in control.reason
    assert rig.simulator.board.commands == (0, 0)
    assert not control.arm().accepted
    rig.simulator.mend()
    rig.simulator.hold()
    assert run(rig, 3)[-1].mode is Mode.FAULT
    control.disarm()
    assert rig.step().mode is Mode.READY


@pytest.mark.parametrize("watchdog", [False, True])
@pytest.mark.parametrize("fault", ["nack", "hang"])
def test_on_a_lost_bus_only_the_firmware_can_stop_the_motors(robot, lqr, fault, watchdog):
    rig = balancing(robot.changed({"simulator.watchdog": watchdog}), lqr)
    rig.simulator.inject(fault, None)
    assert run(rig, 0.09)[-1].mode is Mode.FAULT
    assert any(rig.simulator.board.commands) != watchdog
    rig.simulator.mend()
    rig.step()
    assert rig.simulator.board.commands == (0, 0)


def test_one_long_stall_or_many_late_ticks_are_faults(robot, lqr, rig):
    rig.simulator.advance(0.02)
    assert rig.step().mode is Mode.BALANCING
    rig.simulator.advance(0.05)
    assert rig.step().mode is Mode.FAULT
    assert "no tick for 60 ms" in rig.tick.control.reason
    rig = balancing(robot, lqr)
    for _ in range(40):
        rig.simulator.advance(0.008)
        rig.step()
    assert "recent ticks were late" in rig.tick.control.reason


@pytest.mark.parametrize(
    ("estimate", "words"),
    [
        (UPRIGHT._replace(yaw=math.nan), "not finite"),
        (UPRIGHT._replace(stamp=-60 * MS), "stale"),
        (UPRIGHT._replace(calibrated=False), "calibrating"),
    ],
)
def test_a_bad_estimate_gives_zero_at_once(robot, lqr, estimate, words):
    control = ControlStage(robot, lqr, auto_arm=True)
    assert control.step(UPRIGHT, 0).left > 0
    assert control.step(estimate, 10 * MS)[1:3] == (0, 0)
    assert words in control.reason
    assert control.step(UPRIGHT._replace(stamp=20 * MS), 20 * MS)[1:3] == (0, 0)


def test_a_law_that_gives_nan_or_raises_stops_the_motors(robot, lqr, rig):
    rig.tick.control.law = replace(lqr, function=lambda _: math.nan)
    assert rig.step().mode is Mode.FAULT
    assert rig.simulator.board.commands == (0, 0)
    rig = balancing(robot, lqr)
    rig.tick.control.law = replace(lqr, function=lambda _: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        rig.step()
    assert rig.simulator.board.commands == (0, 0)


@pytest.mark.parametrize("bad", [Command(0, 1.0, 1.0), Command(99 * MS, math.nan, 1.0)])
def test_the_motor_stage_refuses_old_or_nan_commands_until_it_is_given_zero(rig, bad):
    motors, board, now = rig.tick.motors, rig.simulator.board, 100 * MS
    for command, expected in (
        (bad, 0),
        (Command(now, 1, 1), 0),
        (Command(now, 0, 0), 0),
        (Command(now, 9, 9), 210),
    ):
        motors.write(command, now)
        assert board.commands == (expected, expected)


def test_the_bench_is_limited_in_time_and_voltage_and_ignores_attitude(robot):
    rig = SimulatedRig(robot.changed({"safety.bench_voltage": 1.5}))
    control = rig.tick.control
    rig.simulator.turn_upside_down()
    run(rig, 3)
    for duration in (301, 0, math.nan):
        assert not control.bench(lambda _: (1, 1), duration).accepted
    assert control.bench(lambda _: (9, -9), 0.5).accepted
    assert not control.arm().accepted
    assert run(rig, 0.49)[-1].mode is Mode.BENCH
    assert rig.simulator.voltages == (1.5, -1.5)
    run(rig, 0.02)
    assert rig.simulator.voltages == (0, 0)
    control.bench(lambda _: (1, 1), 5, max_pitch=0.01)
    assert rig.step().mode is Mode.FALLEN


def test_it_reports_whether_the_error_is_in_the_region(lqr, rig):
    class Slab:
        def contains(self, state):
            return abs(state[..., 1]) < 0.1

    assert rig.tick.control.inside_region() is None
    rig.tick.control.law = replace(lqr, region=Slab())
    assert rig.tick.control.inside_region() is True
    rig.simulator.push(0.1)
    run(rig, 0.08)
    assert rig.tick.control.inside_region() is False


def test_recorded_samples_reproduce_the_recorded_commands(robot, lqr):
    rig, records = SimulatedRig(robot, lqr), []
    rig.calibrate(records.append)
    rig.tick.control.arm()
    rig.tick.control.drive(0.1, 1.0, 0, records[-1].command.stamp)
    rig.simulator.inject("nack")
    records += run(rig, 2)
    estimator, observer, compared = Estimator(robot), StateObserver(robot), 0
    for imu, wheels, _, command, _ in records:
        if imu and wheels:
            estimate = estimator.step(*imu, wheels[1:3])
            if command.reference:
                seen = observer.step(estimate)
                assert balance_command(robot, lqr, seen, command.reference) == command
                observer.apply(command.left, command.right)
                compared += 1
    assert compared == 199


def test_settings_that_could_never_work_are_refused(robot):
    with pytest.raises(InputError, match=r"safety\.timeout"):
        SimulatedRig(robot.changed({"safety.timeout": 0.01}))
    with pytest.raises(InputError, match=r"imu\.rate"):
        SimulatedRig(robot.changed({"hardware.imu.rate": 52}))
    with pytest.raises(RefusalError, match="moved during calibration"):
        SimulatedRig(robot.changed({"simulator.gyro_noise": 0.5})).calibrate()
