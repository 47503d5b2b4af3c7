import math
from pathlib import Path

import numpy as np
import pytest

from sigi_common.errors import InputError
from sigi_control.laws import load_law
from sigi_driver.battery import BatteryMonitor
from sigi_model.robot.config import load_robot
from sigi_model.robot.hardware import Battery, Board
from sigi_sim.rig import SimulatedRig
from sigi_sim.simulator import Simulator
from sigi_sim.task import run_task

CELLS = {"hardware.board.supply_voltage": 8.4, "hardware.board.battery.compensate": True}


def monitor_after(readings, compensate=True):
    monitor = BatteryMonitor(Board(supply_voltage=8.4, battery=Battery(compensate=compensate)))
    for reading in readings:
        monitor.update(reading)
    return monitor


def test_the_supply_follows_its_circuit(robot):
    sagging = {"simulator.supply_drain": 0.1, "simulator.supply_resistance": 2.0}
    simulator = Simulator(robot.changed(CELLS | sagging))
    simulator.lift()
    simulator.world.drive((4.2, -4.2), 0.0)
    simulator.advance(0.005)
    assert simulator.world.supply == pytest.approx(8.4 / (1 + 2 * 2 * 0.25 / 8.82), abs=0.2)
    simulator.advance(1.995)  # at their no-load speed, the motors draw only the deadband's current
    current = sum(simulator.deadbands) / 8.82 / 2
    assert simulator.world.supply == pytest.approx(8.4 - 0.2 - 2 * current, abs=0.005)
    assert simulator.voltages == pytest.approx(np.array([0.5, -0.5]) * simulator.world.supply)


@pytest.mark.parametrize(("compensate", "volts"), [(True, 2.0), (False, 2.0 * 6.3 / 8.4)])
def test_the_motors_get_their_volts_from_sagged_cells_only_with_compensation(
    robot, compensate, volts
):
    changes = CELLS | {"hardware.board.battery.compensate": compensate}
    changes |= {"simulator.actual": {"hardware.board.supply_voltage": 6.3}}
    rig = SimulatedRig(robot.changed(changes | {"estimator.calibration_time": 0.2}))
    rig.simulator.lift()
    rig.calibrate()
    assert rig.tick.control.bench(lambda _: (2.0, -2.0), 1.0).accepted
    for _ in range(3):
        rig.step()
    assert rig.simulator.voltages == pytest.approx((volts, -volts), abs=0.01)
    assert "low" in rig.tick.motors.warning


def test_a_draining_battery_warns_then_disarms_and_refuses_to_arm(robot):
    robot = robot.changed(CELLS | {"simulator.supply_drain": 0.2, "simulator.supply_resistance": 1})
    rig = SimulatedRig(robot, load_law("lqr", robot))
    warned = []
    run = run_task(
        rig,
        "regulation",
        on_record=lambda _: rig.tick.motors.warning and warned.append(rig.simulator.world.supply),
    )
    assert "battery is flat" in run.reason
    assert (warned[0], warned[-1]) == pytest.approx((6.55, 5.95), abs=0.07)
    assert np.abs(run.errors[:, 0]).max() < 0.05
    rig.simulator.hold()
    for _ in range(80):
        rig.step()
    assert rig.simulator.voltages == (0, 0)
    assert "battery is flat" in rig.tick.control.arm().message


@pytest.mark.parametrize("garbled", [65.535, math.nan, 5.6, 12.0])
def test_a_burst_of_bad_readings_changes_nothing(garbled):
    monitor = monitor_after([7.0] * 9 + [garbled] * 4)
    assert (monitor.supply, monitor.warning, monitor.problem) == (7.0, "", "")


def test_cells_that_recover_without_load_stay_flat():
    assert monitor_after([5.9] * 9 + [6.1] * 9).problem
    assert not monitor_after([5.9] * 9 + [7.5] * 9).problem


@pytest.mark.parametrize("reading", [math.nan, 65.535])
def test_no_reading_stops_only_a_robot_that_depends_on_it(reading):
    assert "compensate" in monitor_after([reading] * 3).problem
    assert not monitor_after([reading] * 3, compensate=False).problem


def test_a_regulated_supply_below_the_thresholds_is_not_watched(robot):
    robot = robot.changed({"hardware.board.supply_voltage": 5.8})
    assert not run_task(SimulatedRig(robot, load_law("lqr", robot)), "regulation", 0.5).fell


def test_a_released_file_has_no_battery_section_and_so_is_warned_but_never_disarmed():
    released = load_robot(Path(__file__).parents[1] / "release" / "stored" / "robot.yaml")
    flat = {"simulator.actual": {"hardware.board.supply_voltage": 5.8}}
    robot = released.changed({"hardware.board.supply_voltage": 7.2} | flat)
    rig = SimulatedRig(robot, load_law("lqr", robot))
    assert not run_task(rig, "regulation", 1.0).reason
    assert (rig.tick.motors.warning, rig.tick.motors.supply) == (
        "the battery is low; charge it",
        7.2,
    )


def test_a_certified_network_needs_its_volts_down_to_the_cutoff(robot):
    weak = robot.changed(CELLS | {"hardware.board.max_command": 150})
    with pytest.raises(InputError, match=r"at most 2\.25 V"):
        load_law("default", weak)
