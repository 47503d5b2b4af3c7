"""The interface of a running stack, which is the same in both layouts."""

import math
import re
import signal
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import psutil
import pytest
from geometry_msgs.msg import Twist, TwistStamped
from rcl_interfaces.srv import DescribeParameters, ListParameters, SetParametersAtomically
from rclpy.duration import Duration
from rclpy.parameter import Parameter
from rclpy.utilities import get_rmw_implementation_identifier
from stacks import (
    PATIENCE,
    collect,
    descendants,
    gone,
    lqr_as_network,
    own_domain,
    quick_config,
    until,
    up,
)
from visualization_msgs.msg import MarkerArray

from sigi_common.errors import RefusalError
from sigi_control.command import balance_command
from sigi_control.laws import load_law
from sigi_estimator.estimator import Estimator
from sigi_estimator.observer import StateObserver
from sigi_logs import wire
from sigi_logs.bag_reader import open_bag
from sigi_logs.events import read_events, read_velocities
from sigi_model.robot.config import load_robot
from sigi_nodes.nodes.description import urdf
from sigi_nodes.transport.client import connect
from sigi_nodes.transport.inbox import Inbox

NODES = ("imu", "encoders", "estimator", "control", "motors", "synthesis", "verification")
FAST = ("imu/data_raw", "imu/data", "joint_states", "state", "reference", "motor_command", "odom")
# For what the layouts do with the very same code.
one_layout = pytest.mark.parametrize("running_stack", ["composed"], indirect=True)


@pytest.fixture(scope="module", params=["composed", "split"])
def running_stack(request, robot, tmp_path_factory):
    """Yield a function that returns the layout's stack, and starts one if none is running."""
    split, stack = request.param == "split", None

    def get():
        nonlocal stack
        if stack is None or stack.process.poll() is not None:
            held.close()
            folder = tmp_path_factory.mktemp(request.param)
            arguments = ["sim", "--controller=lqr", f"--record={folder / 'bag'}"]
            arguments += [quick_config(robot, folder), *["--split"] * split]
            held.enter_context(own_domain(folder / "ros"))
            stack = held.enter_context(up(*arguments, log=folder / "log", namespace="lab/one"))
            stack.folder, stack.split, stack.calibrations = folder, split, 0
            stack.wait_for_mode("balancing")
        return stack

    with ExitStack() as held:
        yield get


@pytest.fixture
def stack(running_stack):
    """A stack that balances under the LQR. One that a failed test has left otherwise is ended."""
    stack = running_stack()
    check = stack.check
    yield stack
    stack.check = check
    if stack.process.poll() is None:
        stack.set("estimator", publish_every=1)
        stack.set("control", controller="lqr", require="linear", allow_uncertified=False)
        try:
            stack.arm()
        except RefusalError:
            stack.process.terminate()
            stack.process.wait(PATIENCE)


def changes(stack):
    """Return the controllers that the log says have taken charge, in order."""
    return re.findall(r"controller (\S+) \(certificate.* is in charge", stack.log.read_text())


def yaw_rate(stack):
    return collect(stack, {"reference": 1})["reference"][-1].velocity[2]


def unshed(stack, counts):
    """Collect messages, and again if a busy machine has made the stack shed some meanwhile."""
    while True:
        shed = stack.wait_for("control", bool)["shed_ticks"]
        taken = collect(stack, counts)
        if stack.wait_for("control", bool)["shed_ticks"] == shed:
            return taken


def recalibrate(stack):
    """Have the hand catch the robot, calibrate, and arm it again."""
    stack.disarm()
    stack.wait_for("sim", lambda v: v["held"] == "true" and abs(float(v["pitch"])) < 0.01)
    stack.calibrate()
    stack.calibrations += 1
    asked = int(stack.wait_for("control", bool)["ticks"])
    stack.wait_for("control", lambda v: v["mode"] == "ready" and int(v["ticks"]) > asked + 5)
    stack.arm()


def test_every_node_reports_from_the_processes_of_its_layout(stack):
    until(lambda: set(stack.status()) == {*NODES, "sim", "recorder"})
    assert len(descendants(stack.process.pid)) == (8 if stack.split else 1)
    libraries = Path(f"/proc/{stack.process.pid}/maps").read_text()
    assert "torch" not in libraries
    assert ("rclpy" in libraries) == stack.split


def test_the_nodes_listen_on_loopback_alone(stack):
    if "fastrtps" not in get_rmw_implementation_identifier():
        pytest.skip("only Fast DDS is bound to loopback")
    addresses = {
        address.laddr.ip
        for pid in (stack.process.pid, *descendants(stack.process.pid).values())
        for address in psutil.Process(pid).net_connections("inet")
    }
    assert addresses == {"127.0.0.1"}


def test_every_topic_carries_every_tick(stack, robot):
    slow = {"battery_state": 1, "robot_description": 1}
    taken = unshed(stack, dict.fromkeys(FAST, 50) | slow)
    for topic in FAST:
        assert set(np.diff([wire.stamp_of(m) for m in taken[topic]])) == {10_000_000}, topic
    assert taken["state"][0].name == taken["reference"][0].name == ["position", "pitch", "yaw"]
    assert max(abs(m.effort[0]) for m in taken["motor_command"]) > robot.motor.deadband / 2
    assert np.mean([m.linear_acceleration.z for m in taken["imu/data"]]) > 9
    assert taken["imu/data_raw"][0].orientation_covariance[0] == -1
    assert taken["robot_description"][0].data == urdf(robot)


def test_topics_can_be_thinned(stack):
    stack.set("estimator", publish_every=5)
    stamps = [wire.stamp_of(m) for m in unshed(stack, {"odom": 6})["odom"]]
    assert stamps[-1] - stamps[-2] == 50_000_000


def test_parameters_are_described_and_validated(stack):
    for node in NODES:
        names = stack._call(f"{node}/list_parameters", ListParameters, ListParameters.Request())
        ours = sorted({*names.result.names} - {"use_sim_time", "start_type_description_service"})
        request = DescribeParameters.Request(names=ours)
        described = stack._call(f"{node}/describe_parameters", DescribeParameters, request)
        assert described.descriptors
        assert all(descriptor.description for descriptor in described.descriptors)
    for typed, meant in ((1, 1.0), ("1e-3", 0.001), (0.02, 0.02)):
        stack.set("sim", push=typed)
        assert stack.get("sim", "push") == meant
    for node, name, value in [
        ("sim", "push", math.nan),
        ("sim", "push", "hard"),
        ("imu", "publish_every", 0),
        ("control", "require", "best"),
        ("control", "config", "other.yaml"),
        ("control", "use_sim_time", True),
    ]:
        with pytest.raises(RefusalError):
            stack.set(node, **{name: value})


@one_layout
def test_an_uncertified_network_runs_only_by_override(stack, robot):
    network = lqr_as_network(robot, stack.folder / "bare.json")
    with pytest.raises(RefusalError, match="certificate"):
        stack.select(network)
    assert stack.get("control", "controller") == "lqr"
    assert stack.wait_for("control", lambda v: "certificate" in v["refused"])["controller"] == "lqr"

    stack.select(network, allow_uncertified=True)
    control = stack.wait_for("control", lambda v: v["controller"] == network)
    assert (control["level"], control["certificate"]) == ("warning", "overridden")
    assert "UNCERTIFIED" in control["message"]
    assert control["mode"] == "balancing"
    assert f"controller {network} is refused" in stack.log.read_text()


def test_a_change_that_arrives_during_a_check_waits_its_turn(stack, robot):
    names = [lqr_as_network(robot, stack.folder / "first.json"), "lqr"]
    client = stack.node.create_client(SetParametersAtomically, "control/set_parameters_atomically")
    assert client.wait_for_service(PATIENCE)
    answers = []
    for name in names:
        change = [Parameter("controller", value=name), Parameter("allow_uncertified", value=True)]
        parameters = [parameter.to_parameter_msg() for parameter in change]
        answers.append(client.call_async(SetParametersAtomically.Request(parameters=parameters)))
    stack._until(lambda: all(answer.done() for answer in answers), "both answers", PATIENCE)
    assert all(answer.result().result.successful for answer in answers)
    assert stack.get("control", "controller") == "lqr"
    until(lambda: changes(stack)[-2:] == names)


def test_controllers_switch_while_balancing(stack):
    falls = stack.wait_for("control", bool)["falls"]
    stack.select("default")
    control = stack.wait_for("control", lambda v: v["inside_region"] == "true")
    assert (control["level"], control["certificate"]) == ("ok", "linear")
    assert float(control["inside_share"]) > 0
    drawn, markers = {}, Inbox(stack.node, MarkerArray, "markers")
    until(lambda: drawn.update({m.ns: m for a in markers for m in a.markers}) or "region" in drawn)
    until(lambda: drawn.update({m.ns: m for a in markers for m in a.markers}) or "state" in drawn)
    stack.node.destroy_subscription(markers.subscription)
    assert len(drawn["region"].points) > 20
    assert drawn["state"].type == drawn["state"].SPHERE
    for name in ("mpc", "lqr") if not stack.split else ("lqr",):
        stack.select(name)
        control = stack.wait_for("control", lambda v, name=name: v["controller"] == name)
        assert (control["mode"], control["falls"], control["faults"]) == ("balancing", falls, "0")
        assert control["inside_share"] == "", "the share was another controller's"


@one_layout
def test_the_robust_certificate_can_be_demanded(stack):
    stack.set("control", require="robust")
    with pytest.raises(RefusalError, match="no robust certificate"):
        stack.select("paper")
    stack.select("default")
    control = stack.wait_for("control", lambda v: v["controller"] == "default")
    assert (control["mode"], control["certificate"]) == ("balancing", "robust")
    assert (control["strongest_certificate"], control["checking"]) == ("robust", "false")


def test_cmd_vel_drives_and_turns_and_bad_ones_are_ignored(stack):
    start = stack.wait_for("sim", bool)
    stack.check, check = lambda: (check(), stack_drive()), stack.check

    def stack_drive():
        publisher.publish(command)

    publisher, command = stack.node.create_publisher(TwistStamped, "cmd_vel", 1), TwistStamped()
    command.twist.linear.x, command.twist.angular.z = 0.1, 0.5
    stack.wait_for(
        "sim",
        lambda v: (
            float(v["position"]) > float(start["position"]) + 0.06
            and float(v["yaw"]) > float(start["yaw"]) + 0.4
        ),
    )
    stack.check = check
    until(lambda: abs(yaw_rate(stack)) < 1e-9)

    command.header.stamp = (stack.node.get_clock().now() - Duration(seconds=5)).to_msg()
    until(lambda: stack_drive() or "is stale" in stack.log.read_text())
    command = TwistStamped()
    command.twist.linear.x, command.twist.angular.z = math.nan, 0.5
    stack_drive()
    assert {m.velocity[2] for m in collect(stack, {"reference": 20})["reference"]} == {0}
    stack.node.destroy_publisher(publisher)


@one_layout
def test_a_plain_twist_drives_too_and_the_newest_publisher_is_heard(stack):
    def turn(publisher, rate):
        message = publisher.msg_type()
        getattr(message, "twist", message).angular.z = rate
        until(lambda: publisher.publish(message) or yaw_rate(stack) == pytest.approx(rate))

    with connect("lab/one") as keyboard:
        plain = keyboard.node.create_publisher(Twist, "cmd_vel", 10)
        turn(plain, 0.2)
        with connect("lab/one") as joystick:
            turn(joystick.node.create_publisher(TwistStamped, "cmd_vel", 10), -0.2)
            told = stack.wait_for("control", lambda v: "is ignored" in v["message"])
            assert "stop one of them" in told["message"]
        turn(plain, 0.2)
    stack.wait_for("control", lambda v: v["level"] == "ok")
    until(lambda: abs(yaw_rate(stack)) < 1e-9)


def test_a_fall_cuts_the_motors_and_the_robot_can_be_armed_again(stack):
    with pytest.raises(RefusalError, match="disarm it first"):
        stack.calibrate()
    stack.set("sim", push=0.8)
    stack.push()
    assert stack.wait_for_mode("fallen")["level"] == "error"
    assert list(collect(stack, {"motor_command": 1})["motor_command"][-1].effort) == [0, 0]
    with pytest.raises(RefusalError, match="not balancing"):
        stack.track()
    recalibrate(stack)
    stack.track()
    assert stack.wait_for("control", lambda v: v["tracking"] == "true")["mode"] == "balancing"
    stack.disarm()  # which ends the manoeuvre
    stack.wait_for("sim", lambda v: v["held"] == "true" and abs(float(v["pitch"])) < 0.01)


def test_ctrl_c_leaves_no_process_and_a_bag_that_the_plain_classes_reproduce(stack):
    """The bag also holds whatever other tests have done with this stack."""
    robot = load_robot(stack.folder / "quick.yaml")
    stack.select(lqr_as_network(robot, stack.folder / "last.json"), allow_uncertified=True)
    if not stack.calibrations:
        recalibrate(stack)
    stack.set("sim", push=0.001)
    stack.push()
    for _ in range(5):
        stack.drive(0.01, 0.02)
        collect(stack, {"motor_command": 4})
    children = descendants(stack.process.pid).values()
    stack.process.send_signal(signal.SIGINT)
    stack.process.wait(PATIENCE)
    assert all(map(gone, children))
    assert "Traceback" not in stack.log.read_text()

    ticks = {}
    with open_bag(stack.folder / "bag") as bag:
        assert bag.robot == robot
        notes = list(bag.controllers)
        shove = [event for event in read_events(bag) if event.kind == "shove"][-1]
        assert shove.text == "0.001 N s"
        delay, *velocity = read_velocities(bag, shove.stamp)[-1]
        assert (delay > 0, velocity) == (True, [0.01, 0.02])
        assert "/lab/one/cmd_vel" in bag.topics
        for message in bag.messages([f"/lab/one/{topic}" for topic in FAST]):
            topic = message.topic.removeprefix("/lab/one/")
            ticks.setdefault(message.time_ns, {})[topic] = bag.decode(message)
    laws = {name: load_law(name, robot, require=None) for _, name, _ in notes}
    assert all(laws[name].digest == digest for _, name, digest in notes)
    estimator, compared, calibrations = Estimator(robot), 0, 0
    observer = StateObserver(robot)
    for stamp, tick in sorted(ticks.items()):
        if "reference" not in tick:
            continue
        imu, wheels = (
            wire.decode_imu(tick["imu/data_raw"]),
            wire.decode_wheels(tick["joint_states"]),
        )
        if estimator.calibrated and not wire.decode_state(tick["state"]).calibrated:
            estimator.calibrate()
            calibrations += 1
        estimate = estimator.step(stamp, imu.gyro, imu.accel, (wheels.left, wheels.right))
        if reference := wire.decode_reference(tick["reference"]):
            law = laws[[name for since, name, _ in notes if since <= stamp][-1]]
            command = balance_command(robot, law, observer.step(estimate), reference)
            observer.apply(command.left, command.right)
            recorded = list(tick["motor_command"].effort)
            assert [command.left, command.right] == pytest.approx(recorded, abs=1e-6)
            compared += 1
    assert compared >= 10
    assert calibrations == stack.calibrations
    assert notes[0][1] == "lqr"
    assert [name for _, name, _ in notes] == changes(stack)
