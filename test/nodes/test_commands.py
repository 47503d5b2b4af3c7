"""``sigi up``, ``sigi ctl`` and ``sigi node`` as people type them."""

import json
import os
import pty
import signal
import subprocess
import sys
import time
from itertools import islice

import pytest
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from stacks import (
    PATIENCE,
    QUICK,
    SIGI,
    collect,
    descendants,
    frozen,
    gone,
    lqr_as_network,
    started,
    until,
    up,
)
from std_srvs.srv import SetBool

from sigi_common.errors import RefusalError
from sigi_logs.bag_reader import open_bag
from sigi_nodes.bringup.session import running
from sigi_nodes.transport.client import connect
from sigi_nodes.transport.network import discovery

pytestmark = pytest.mark.usefixtures("domain")


def test_up_tracks_records_and_sums_up(sigi, config_with, tmp_path):
    config = config_with({"control.manoeuvre.rest": 0.1, **QUICK})
    bag = tmp_path / "a bag: 1"
    arguments = ["--duration=1", "--track", "--json", f"--config={config}", f"--record={bag}"]
    summary = json.loads(sigi("up", "sim", *arguments).stdout)
    assert (summary["mode"], summary["certificate"]) == ("balancing", "linear")
    assert (summary["ticks"], summary["falls"], summary["faults"]) == (100, 0, 0)
    assert summary["inside_share"] > 0
    with open_bag(bag) as recording:
        references = [recording.decode(m) for m in recording.messages(["/reference"])]
        assert len(list(recording.messages(["/tf"]))) == len(references) == 100
    assert references[-1].velocity[0] > 0


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("up sim --duration nan", "--duration"),
        ("up sim --splitt", "is not an option"),
        ("up sim --namespace 2b", "no digit first"),
        ("up sim --record .", "exists already"),
        ("node imu control", "cannot share a process"),
        ("ctl drive --speed nan", "--speed"),
        ("ctl reverify --budget 5 --work 5", "give one of them"),
    ],
)
def test_bad_input_gets_one_line(cli, arguments, words):
    (line,) = cli(*arguments.split(), status=2).stderr.splitlines()
    assert words in line


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("up sim --split --controller nothing", "not a known controller"),
        ("up sim --ros-args -p use_sim_time:=true", "/clock"),
        ("up sim --ros-args -p publish_every:=-1", "publish_every: is -1"),
        ("node motors --ros-args -r __ns:=/replay", "where recordings are played"),
        ("node motors --ros-args -p simulated:=true", "no simulator's socket"),
    ],
)
def test_bad_input_to_a_node_gets_one_line(sigi, arguments, words):
    (line,) = sigi(*arguments.split(), status=2).stderr.splitlines()
    assert words in line


def test_up_refuses_an_uncertified_network_and_leaves_no_bag(sigi, robot, tmp_path):
    network = lqr_as_network(robot, tmp_path / "bare.json")
    result = sigi("up", "sim", "--controller", network, "--record", tmp_path / "bag", status=1)
    assert "certificate" in result.stderr
    assert not (tmp_path / "bag").exists()


def test_ctl_says_when_there_is_no_stack(cli):
    assert "sigi up" in cli("ctl", "arm", "--timeout=0.1", status=1).stderr


def test_only_the_flag_opens_the_network(monkeypatch):
    monkeypatch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", "SUBNET")
    closed = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", "ROS_STATIC_PEERS": ""}
    assert discovery(False) == closed
    monkeypatch.delenv("ROS_AUTOMATIC_DISCOVERY_RANGE")
    monkeypatch.delenv("ROS_STATIC_PEERS", raising=False)
    assert discovery(True) == {"ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET"}


def test_sim_time_without_a_clock_and_a_misspelt_parameter_are_named(tmp_path):
    (tmp_path / "p.yaml").write_text("/**: {ros__parameters: {duration: 1e3, controller: lqr}}")
    given = [
        "-p",
        "use_sim_time:=true",
        "-p",
        "auto_arn:=true",
        "--params-file",
        tmp_path / "p.yaml",
    ]
    with (
        started(*SIGI, "node", "control", "--ros-args", *given, log=tmp_path / "log"),
        connect("", PATIENCE) as stack,
    ):
        assert "nothing publishes /clock" in stack.wait_for("control", bool)["message"]
        assert stack.get("control", "duration") == 1000.0
    assert "did you mean auto_arm?" in (tmp_path / "log").read_text()


def test_ctl_runs_a_stack_through_a_stall_and_a_fall_fails_the_run(cli, quick, tmp_path):
    arguments = ("sim", "--controller=lqr", quick, "--ros-args", "-p", "use_stamped_vel:=false")
    with up(*arguments, log=tmp_path / "log", namespace="two") as stack:
        options = ("--namespace=two", f"--timeout={PATIENCE}")

        def ctl(*words, status=0):
            return cli("ctl", *words, *options, status=status)

        def yaw_rate():
            return collect(stack, {"reference": 1})["reference"][-1].velocity[2]

        late = int(stack.wait_for_mode("balancing")["late_ticks"]) + 50
        with frozen(stack.process.pid):
            time.sleep(0.7)
        assert (
            stack.wait_for("control", lambda v: int(v["late_ticks"]) > late)["mode"] == "balancing"
        )
        keys, terminal = pty.openpty()
        with started(
            *SIGI, "ctl", "drive", *options, log=tmp_path / "keys", stdin=terminal
        ) as ctrl:
            until(lambda: "m/s" in (tmp_path / "keys").read_text())
            os.write(keys, b"\x1b[Da")
            until(lambda: yaw_rate() == pytest.approx(0.6))
            os.write(keys, b"q")
            assert ctrl.wait(PATIENCE) == 0
        os.close(keys), os.close(terminal)
        until(lambda: yaw_rate() == 0)

        assert "0.001 N s" in ctl("push", "--impulse=1e-3").stdout
        assert "not a known controller" in ctl("select", "nothing", status=1).stderr
        assert "no job" in ctl("cancel", status=1).stderr
        ctl("select", "default")
        ctl("disarm")
        control = json.loads(ctl("status", "--json").stdout)["control"]
        assert (control["mode"], control["tracking"], control["faults"]) == ("ready", False, 0)
        assert "not balancing" in ctl("drive", "--speed=0.1", status=1).stderr
        stack.wait_for("sim", lambda v: v["held"] == "true" and abs(float(v["pitch"])) < 0.01)
        assert ctl("arm").stdout == "balancing\n"
        stack.wait_for("sim", lambda values: values["held"] == "false")
        ctl("push", "--impulse=-1")
        stack.wait_for_mode("fallen")
        stack.process.terminate()
        assert stack.process.wait(PATIENCE) == 1
    assert "sigi: fallen" in stack.log.read_text()
    assert "2 controllers in turn balanced" in stack.log.read_text()
    assert "the last was default (certificate: linear)" in stack.log.read_text()


def test_disarm_stops_every_stack_of_its_namespace_and_names_the_others(cli, quick, tmp_path):
    arguments, patient = ("sim", "--controller=lqr", quick), f"--timeout={PATIENCE}"
    with (
        up(*arguments, log=tmp_path / "first") as stack,
        started(*SIGI, "up", *arguments, log=tmp_path / "second"),
        up(*arguments, log=tmp_path / "lab", namespace="lab") as lab,
    ):

        def modes():
            """Return the next mode that each of the two stacks reports."""
            heard = {}
            for name, values in stack.reports():
                if name == "control" and values["stacks"] == "3":
                    heard[values["process"]] = values["mode"]
                if len(heard) == 2:
                    return set(heard.values())

        until(lambda: modes() == {"balancing"})
        lab.wait_for_mode("balancing")
        result = cli("ctl", "disarm", patient, status=1)
        assert "all 2 stacks" in result.stdout
        assert modes() == {"ready"}
        assert "shares this namespace" in cli("ctl", "arm", patient, status=1).stderr
        assert modes() == {"ready"}
        assert lab.wait_for("control", bool)["mode"] == "balancing"
        assert "still armed" in cli("ctl", "disarm", "--namespace=/", patient).stderr

        _, *remedy = result.stderr.split("`")[1].split()
        assert cli(*remedy, patient).stderr == ""
        assert lab.wait_for("control", bool)["mode"] == "ready"


def test_disarm_fails_while_a_stack_of_its_namespace_stays_armed():
    """One answers the service, and another only ever reports that it balances."""
    with connect("", PATIENCE) as stack, connect("", PATIENCE) as other:
        other.node.create_service(SetBool, "control/arm", lambda *_: SetBool.Response(success=True))
        publisher = other.node.create_publisher(DiagnosticArray, "/diagnostics", 1)
        values = [KeyValue(key="mode", value="balancing"), KeyValue(key="process", value="pi:7")]
        report = DiagnosticArray(status=[DiagnosticStatus(name="/control", values=values)])
        stack.check = lambda: (publisher.publish(report), other._executor.spin_once(0))
        statuses = stack._statuses
        stack._statuses = lambda _: islice(statuses(), 3)  # in place of waiting out the time
        with pytest.raises(RefusalError, match="pi:7 is still armed"):
            stack.disarm()


@pytest.mark.parametrize("moment", ["checking", "spawning"])
def test_ctrl_c_during_start_up_ends_every_process_quietly(quick, tmp_path, moment):
    controller, count = ("default", 1) if moment == "checking" else ("lqr", 8)
    options = ("--split", f"--controller={controller}", quick, f"--record={tmp_path / 'bag'}")
    log = tmp_path / "log"
    with started(*SIGI, "up", "sim", *options, log=log, start_new_session=True) as process:
        children = until(lambda: len(found := descendants(process.pid)) >= count and found)
        os.killpg(process.pid, signal.SIGINT)  # as a terminal does
        assert process.wait(PATIENCE) in (0, 130)
        until(lambda: all(map(gone, children.values())))
    assert "Traceback" not in log.read_text()


def test_a_ctrl_c_that_a_library_swallows_during_start_up_still_stops_the_stack():
    program = """
import contextlib, signal
from sigi_cli.main import main
from sigi_nodes.loop.loop import Loop
def start(loop, start=Loop.start):
    start(loop)
    with contextlib.suppress(KeyboardInterrupt):
        signal.raise_signal(signal.SIGTERM)
Loop.start = start
main()
"""
    arguments = ("up", "sim", "--controller=lqr", "--duration=1", "--json")
    output = subprocess.check_output([sys.executable, "-c", program, *arguments], timeout=PATIENCE)
    assert json.loads(output)["ticks"] == 0


def test_a_session_closes_its_bag(tmp_path):
    with running("sim", controller="lqr", record=tmp_path / "bag") as stack:
        stack.wait_for("control", lambda values: values["ticks"] != "0", PATIENCE)
    with open_bag(tmp_path / "bag") as bag:
        assert [name for _, name, _ in bag.controllers] == ["lqr"]
