import json
import os
from contextlib import closing

import numpy as np
import pytest

from sigi_analysis.simulation import simulate
from sigi_common.errors import SigiError
from sigi_control.laws import load_law, network_law
from sigi_model.loop_file import save_loop
from sigi_model.network import Layer, Network
from sigi_model.robot.loop import robot_loop
from sigi_model.robot.physics import LIMIT_NAMES
from sigi_runtime.rig import real_rig
from sigi_sim.metrics import Run, summarise
from sigi_sim.process import SimulatorProcess
from sigi_sim.remote import Remote
from sigi_sim.rig import SimulatedRig
from sigi_sim.task import run_task, simulate_run

USELESS = Network((Layer(np.zeros((1, 4)), np.array([0.1])),), "relu")


@pytest.mark.parametrize("name", ["lqr", "default"])
def test_it_tracks_the_manoeuvre_with_every_effect_on(robot, name):
    run = simulate_run(robot, load_law(name, robot, require=None), "tracking", seed=1)
    assert not run.fell
    assert run.time[-1] == pytest.approx(39.99)
    assert run.states[[0, -1], 0] == pytest.approx([0, 1], abs=0.04)
    assert np.abs(run.errors[:, 0]).max() < 0.05
    assert np.abs(run.estimates - run.states)[:, 2].max() < 0.02


def test_a_push_gives_its_momentum_after_two_seconds(robot):
    law = load_law("lqr", robot)
    still, pushed = (simulate_run(robot, law, "push", 0, 2.1, impulse) for impulse in (0, -0.08))
    change = pushed.states - still.states
    assert not change[:200].any()
    mass = 0.368 + 2 * (0.02 + 2.249e-5 / 0.04**2)
    assert mass * change[200, 1] + 0.368 * 0.01 * change[200, 3] == pytest.approx(-0.08, rel=0.1)


def test_the_circle_is_driven_at_full_speed_and_full_turn_rate(robot):
    rig = SimulatedRig(robot, load_law("lqr", robot))
    yaws = []
    run = run_task(rig, "circle", 8, lambda _: yaws.append(rig.simulator.yaw))
    assert not run.fell
    assert run.states[-1, 0] - run.states[-201, 0] == pytest.approx(2 * 0.25, rel=0.15)
    assert yaws[-1] - yaws[-201] == pytest.approx(2 * 1.5, rel=0.05)


def test_the_commands_take_an_impulse(cli, tmp_path):
    push = ("--task", "push", "--runs", 1, "--duration", 3, "--json")
    gentle = json.loads(cli("simulate", "lqr", *push).stdout)
    assert (gentle["impulse"], gentle["falls"]) == (0.1, 0)
    assert json.loads(cli("simulate", "lqr", *push, "--impulse", 1).stdout)["falls"] == 1
    done = cli("experiment", "lqr", *push, "--impulse", 1, "--out", tmp_path / "out")
    (result,) = json.loads(done.stdout)["results"]
    assert (result["task"], result["falls"]) == ("push", 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("simulate lqr --impulse 0.1", "add --task push"),
        ("experiment lqr --impulse 0.1", "add --task push"),
        ("simulate lqr --task push --impulse nan", "--impulse"),
        ("simulate lqr --task push --duration 2", "comes after 2 s"),
        ("experiment lqr --task push --stack robot", "only a simulator"),
    ],
)
def test_a_push_that_would_not_happen_is_refused(cli, arguments, message):
    assert message in cli(*arguments.split(), status=2).stderr


def test_runs_are_seeded(robot):
    law = load_law("lqr", robot)
    first, again, other = (simulate(robot, law, runs=1, seed=s, duration=1) for s in (4, 4, 5))
    assert first == again != other


def test_a_hidden_degree_of_cog_offset_parks_the_lqr_seven_centimetres_away(robot):
    truth = {"body.cog_offset": -0.078 + np.radians(1), "simulator.cog_offset_error": 0}
    ideal = {"simulator.deadband_spread": 0, "simulator.backlash": 0}
    hidden = robot.changed({"simulator.actual": truth | ideal})
    run = simulate_run(hidden, load_law("lqr", robot), "regulation", 0, 20)
    assert abs(run.states[-1, 0]) == pytest.approx(0.07, abs=0.01)


def test_a_useless_law_is_counted_as_falling(robot):
    summary = simulate(robot, network_law(robot, USELESS), runs=2)
    assert (summary.falls, summary.runs_with_violations) == (2, 2)


def test_the_measures_are_the_papers(robot):
    def run(positions):
        states = np.outer(positions, [1, 0, 0, 0])
        return Run(
            np.arange(2.0), states + 1, states, np.ones((2, 4)), np.zeros(2), np.zeros((2, 2))
        )

    summary = summarise(robot, [run([0.01, -0.07]), run([0.08, -0.08])])
    assert (summary.rmse["position"], summary.max["position"]) == pytest.approx((0.065, 0.08))
    assert (summary.limit_violations, summary.runs_with_violations) == (2, 1)  # the CoG's limit


def test_runs_that_are_shared_among_cores_give_the_same_summary(robot, monkeypatch):
    law = load_law("default", robot, require=None)
    alone = simulate(robot, law, "tracking", runs=3, seed=5, duration=1)
    monkeypatch.setattr("sigi_analysis.simulation._WORKER_SECONDS", 1)
    monkeypatch.setattr("sigi_analysis.simulation.usable_cores", lambda: 2)
    assert simulate(robot, law, "tracking", runs=3, seed=5, duration=1) == alone
    assert simulate(robot, lambda state: law(state), "tracking", 3, 5, 1) == alone


def test_the_real_time_loop_balances_a_simulator_in_its_own_process(robot):
    robot = robot.changed(
        {"safety.timeout": 20, "safety.late_share": 1, "estimator.calibration_time": 0.5}
    )
    with SimulatorProcess(robot, patient=True) as process, closing(Remote(process.path)) as remote:
        with real_rig(robot.changed({"hardware.bus": process.path}), load_law("lqr", robot)) as rig:
            run = run_task(rig, "regulation", 1.5)
        assert not run.fell
        assert np.abs(run.voltages).max() > 0.625
        assert remote.status()["commands"] == [0, 0]
        with pytest.raises(SigiError, match="cannot 'advance'"):
            remote.call("advance", 1)
    assert not process.running
    assert not os.path.exists(os.path.dirname(process.path))


def test_the_command_prints_json_and_runs_an_uncertified_network(cli, robot, tmp_path):
    save_loop(robot_loop(robot, USELESS), tmp_path / "net.json")
    result = cli("simulate", tmp_path / "net.json", "--runs", 1, "--task", "tracking", "--json")
    summary = json.loads(result.stdout)
    assert summary["falls"] == 1
    assert summary["limit_violations"] > 0
    assert tuple(summary["rmse"]) == tuple(summary["max"]) == LIMIT_NAMES
    assert "no certificate" in result.stderr
    assert "--duration" in cli("simulate", "lqr", "--duration", "nan", status=2).stderr
