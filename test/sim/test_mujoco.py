import json
import math

import numpy as np
import pytest

from sigi_analysis.simulation import simulate
from sigi_commissioning.identification.bench import Bench, posed_simulation
from sigi_commissioning.identification.body import identify_body
from sigi_commissioning.identification.experiments import body_experiment
from sigi_common.errors import InputError
from sigi_control.laws import load_law
from sigi_logs.bag_reader import Bag
from sigi_sim.simulator import Simulator

pytest.importorskip("mujoco")

ENGINES = ("sigi", "mujoco")
HEAVY = {"body.mass": 1.5, "body.inertia": 8e-3, "body.cog_height": 0.1, "wheel.radius": 0.06}
HEAVY["simulator.yaw_inertia"] = 0.01


@pytest.fixture
def free_body(robot):
    return robot.with_physics("mujoco")


@pytest.mark.parametrize("changes", [{}, {"simulator.backlash": 0}, HEAVY])
@pytest.mark.parametrize("fixture", ["hold", "clamp_wheels", "turn_upside_down"])
def test_both_engines_move_and_sense_alike(robot, changes, fixture):
    seen = []
    for engine in ENGINES:
        simulator = Simulator(robot.changed(changes).with_physics(engine), 3)
        getattr(simulator, fixture)()
        simulator.advance(3)
        world, before = simulator.world, simulator.world.shafts()
        for volts in ((0.9, 1.3), (-1.2, -1.0)):
            world.drive(volts, simulator.time)
            simulator.advance(0.08)
        turned = np.subtract(world.shafts(), before) / 49.86
        seen.append([*simulator.state, simulator.yaw, *turned, *np.ravel(world.inertial())])
    assert seen[1] == pytest.approx(seen[0], rel=0.02, abs=0.006)


def test_a_push_skids_the_tyres_and_gives_the_same_motion(robot):
    states = []
    for engine in ENGINES:
        simulator = Simulator(robot.with_physics(engine))
        simulator.release()
        simulator.push(0.1)
        simulator.advance(0.1)
        states.append(simulator.state)
    assert states[1] == pytest.approx(states[0], rel=0.06)


def test_a_tyre_passes_on_no_more_than_its_friction(free_body):
    simulator = Simulator(free_body.changed({"simulator.friction": 0.02, "body.inertia": 0.1}))
    simulator.world.drive((3.0, 3.0), 0.0)
    simulator.advance(0.3)
    assert simulator.state[1] == pytest.approx(0.02 * 9.81 * 0.3, rel=0.1)
    assert simulator.world.shafts()[0] / 49.86 * 0.04 > 10 * simulator.state[0]


def test_it_falls_lies_still_and_is_stood_up(free_body):
    simulator = Simulator(free_body)
    simulator.release()
    simulator.advance(4)
    assert simulator.fallen
    assert np.abs(simulator.state[1:]) == pytest.approx([0, 1.5, 0], abs=0.01)
    simulator.turn_upside_down()
    simulator.advance(3)
    simulator.release()
    simulator.advance(1)
    assert simulator.fallen
    assert np.abs(simulator.state[1:]) == pytest.approx([0, 1.5, 0], abs=0.01)
    simulator.hold()
    simulator.advance(2.5)
    assert simulator.state[1:] == pytest.approx([0, 0, 0], abs=1e-3)


@pytest.mark.parametrize("task", ["tracking", "push", "circle"])
def test_default_does_each_task_with_under_twice_the_error(robot, task):
    robot = robot.changed({"control.manoeuvre.rest": 1, "control.manoeuvre.travel": 4})
    law = load_law("default", robot, require=None)
    ours, theirs = (simulate(robot, law, task, 1, duration=7, physics=e) for e in ENGINES)
    assert theirs.falls == 0
    assert theirs.rmse["position"] < 2 * ours.rmse["position"]


def test_identification_finds_the_body_that_mujoco_was_given(free_body):
    actual = {"body.inertia": 4.5e-4, "body.cog_height": 0.012}
    robot = free_body.changed({"simulator.actual": actual})
    bench = Bench(posed_simulation("body", robot))
    bench.calibrate()
    found = identify_body(body_experiment(bench, 1, 0.1), robot).changes
    assert {name: found[name] for name in actual} == pytest.approx(actual, rel=0.05)


@pytest.mark.parametrize(
    "changes", [{"motor.resistance": 1e-3}, {"wheel.inertia": 1e-15, "motor.constant": 1e-9}]
)
def test_a_robot_that_mujoco_cannot_simulate_is_refused(free_body, changes):
    with pytest.raises(InputError, match="--physics sigi"):
        Simulator(free_body.changed(changes))


def test_an_unstable_simulation_is_an_error_and_leaves_no_log(free_body, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    simulator = Simulator(free_body)
    simulator.world.data.qvel[0] = math.inf
    with pytest.raises(InputError, match="unstable"):
        simulator.advance(0.01)
    assert not list(tmp_path.iterdir())


def test_the_commands_take_the_engine(cli, config_with, tmp_path):
    ice = ("--config", config_with({"simulator.friction": 0.001}), "--runs", 1, "--duration", 3)
    for engine, falls in zip(ENGINES, (0, 1), strict=True):
        push = ("lqr", "--task", "push", "--impulse", 0.2, "--physics", engine, *ice)
        summary = json.loads(cli("simulate", *push, "--json").stdout)
        assert (summary["physics"], summary["falls"]) == (engine, falls)
    table = cli("experiment", *push, "--out", tmp_path / "out").stdout
    assert "Push of 0.2 N s, simulated robot in MuJoCo" in table
    assert Bag(tmp_path / "out/push-lqr-1").robot.simulator.physics == "mujoco"


@pytest.mark.parametrize(
    "command", ["up robot", "experiment --stack robot", "identify motor --robot"]
)
def test_a_real_robot_takes_no_engine(cli, command):
    assert "simulated" in cli(*command.split(), "--physics", "mujoco", status=2).stderr
