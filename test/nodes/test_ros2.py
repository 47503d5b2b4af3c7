"""The launch files and services under ROS 2's own command line."""

import shutil
import signal
import subprocess
from contextlib import closing

import pytest
from sensor_msgs.msg import JointState
from stacks import PATIENCE, descendants, gone, started, until

from sigi_common.locations import shipped
from sigi_logs.bag_reader import open_bag
from sigi_nodes.transport.client import connect
from sigi_nodes.transport.inbox import Inbox
from sigi_sim.process import SimulatorProcess
from sigi_sim.remote import Remote

pytestmark = [
    pytest.mark.skipif(not shutil.which("ros2"), reason="ros2 is not on the PATH; source ROS 2"),
    pytest.mark.usefixtures("domain"),
]


def launched(name, folder, **arguments):
    words = [f"{key}:={value}" for key, value in arguments.items()]
    file = shipped("launch", f"{name}.launch.py")
    return started("ros2", "launch", "--noninteractive", file, *words, log=folder / f"{name}.log")


def ros2(*words):
    run = subprocess.run(["ros2", *words], capture_output=True, text=True, timeout=PATIENCE)
    assert run.returncode == 0, run.stderr
    return run.stdout


def interrupt(launch):
    processes = descendants(launch.pid).values()
    launch.send_signal(signal.SIGINT)
    assert launch.wait(PATIENCE) == 0
    until(lambda: all(map(gone, processes)))


@pytest.mark.parametrize("split", ["false", "true"])
def test_sim_launches_answers_records_and_replays(tmp_path, split):
    bag = tmp_path / "bag"
    arguments = {"controller": "lqr", "namespace": "lab", "split": split, "record": bag}
    with launched("sim", tmp_path, **arguments) as launch, connect("lab", PATIENCE) as stack:
        stack.wait_for_mode("balancing")
        assert "success=True" in ros2("service", "call", "/lab/control/track", "std_srvs/Trigger")
        answer = ros2("service", "call", "/lab/control/arm", "std_srvs/SetBool", "{data: false}")
        assert "disarmed" in answer
        stack.wait_for_mode("ready")
        interrupt(launch)
    assert "Traceback" not in (tmp_path / "sim.log").read_text()
    with open_bag(bag) as recording:
        assert len(list(recording.messages(["/lab/motor_command"]))) > 200

    with connect() as stack:
        states = Inbox(stack.node, JointState, "/replay/state")
        with launched("replay", tmp_path, bag=bag, rate=2) as launch:
            until(lambda: states.wait(0.1))
            assert launch.wait(PATIENCE) == 0


def test_robot_launches_and_waits_to_be_armed(robot, config_with, tmp_path):
    with SimulatorProcess(robot) as world, closing(Remote(world.path)) as remote:
        config = config_with({"hardware.bus": world.path})
        with (
            launched("robot", tmp_path, controller="lqr", config=config) as launch,
            connect("", PATIENCE) as stack,
        ):
            stack.wait_for_mode("ready")
            assert not any(remote.status()["commands"])
            interrupt(launch)
