import json

import pytest
from sensor_msgs.msg import JointState
from stacks import PATIENCE, QUICK, SIGI, own_domain, started, until

from sigi_analysis.replay import replay
from sigi_logs import wire
from sigi_logs.bag_reader import Bag
from sigi_nodes.transport.client import connect
from sigi_nodes.transport.inbox import Inbox, best_effort
from sigi_sim.process import SimulatorProcess


@pytest.fixture
def domain(tmp_path):
    with own_domain(tmp_path / "ros"):
        yield


def test_an_experiment_through_the_robots_stack_replays_offline_and_onto_ros(
    sigi, robot, config_with, tmp_path, domain
):
    with SimulatorProcess(robot, patient=True) as world:
        patient = {"safety.timeout": 60, "safety.late_share": 1, "control.manoeuvre.rest": 0.1}
        config = config_with({"hardware.bus": world.path, **patient, **QUICK})
        options = ("--stack", "robot", "--task", "tracking", "--runs", 1, "--duration", 1)
        places = ("--config", config, "--out", tmp_path / "out")
        done = sigi("experiment", "lqr", *options, *places, "--json", input="\n")
    (result,) = json.loads(done.stdout)["results"]
    assert "press Enter" in done.stderr
    assert (result["task"], result["source"]) == ("tracking", "simulation")
    assert result["errors_from"] == "estimate"
    bag = Bag(result["bags"][0])
    pairs = [(s.command, s.recorded.command) for s in replay(bag, bag.robot) if s.command]
    assert len(pairs) > 10
    assert all(new[:3] == old[:3] for new, old in pairs)

    other = {s.command[:3] for s in replay(bag, bag.robot, "default") if s.command}
    with connect("", PATIENCE) as stack:
        inbox = Inbox(stack.node, JointState, "/replay/motor_command", best_effort(1000))
        command = (*SIGI, "replay", bag.path, "--ros", "--controller", "default")
        with started(*command, log=tmp_path / "log") as process:
            heard = until(lambda: next((m for m in inbox if any(m.effort)), None))
            assert process.wait(PATIENCE) == 0
    assert wire.decode_command(heard)[:3] in other
