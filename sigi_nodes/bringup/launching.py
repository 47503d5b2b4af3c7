"""What the launch files share. Only ``ros2 launch`` imports this."""

import os
import sys
from pathlib import Path
from typing import Any

from ament_index_python import PackageNotFoundError, get_package_prefix
from launch.actions import DeclareLaunchArgument, ExecuteProcess, OpaqueFunction, Shutdown
from launch.launch_description import LaunchDescription
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from sigi_common.locations import shipped
from sigi_nodes.bringup.table import NODES, REPLAY, Target, processes, shared_parameters
from sigi_nodes.transport.network import absolute, discovery, replay_namespace

_CONTROLLER = "lqr, mpc, default, paper, a controller folder or a loop file."


def stack_description(target: Target) -> LaunchDescription:
    """Describe the stack on the simulator or on the robot."""
    return LaunchDescription(
        [
            _text("controller", "default", _CONTROLLER),
            _text("config", "", "Path of robot.yaml; by default the shipped one."),
            _text("namespace", "", "Of all the nodes."),
            _flag("split", "A process for each node."),
            _text("record", "", "Record a bag in this new folder."),
            _text("duration", "0", "Stop after this many seconds; 0 for never."),
            _text("params_file", "", "A YAML file of further parameters."),
            _flag("rviz", "Start rviz2."),
            _flag("network", "Let other machines see, and drive, the robot."),
            OpaqueFunction(function=_stack, args=[target]),
        ]
    )


def replay_description() -> LaunchDescription:
    """Describe the playing of a bag through the estimator and a controller."""
    return LaunchDescription(
        [
            DeclareLaunchArgument("bag", description="The recording."),
            _text("controller", "", f"{_CONTROLLER} By default the recorded one."),
            _text("config", "", "Path of robot.yaml; by default the recorded one."),
            _text("namespace", REPLAY, "Of the topics; always under replay."),
            _text("rate", "1", "Times real time."),
            _flag("rviz", "Start rviz2."),
            _flag("network", "Let other machines see the topics."),
            OpaqueFunction(function=_replay),
        ]
    )


def _stack(context: Any, target: Target) -> list[Any]:
    given = context.launch_configurations
    layout = processes(target, split=_true(given["split"]), record=bool(given["record"]))
    values = shared_parameters(target, layout)
    values |= {name: given[name] for name in ("controller", "config", "record", "duration")}
    # As text, or launch would read a path such as 2024 or yes as YAML.
    typed = {k: ParameterValue(v, value_type=type(v)) for k, v in values.items() if v != ""}
    executable, *command = _sigi()
    namespace, environment = absolute(given["namespace"]), discovery(_true(given["network"]))
    actions = [
        Node(
            executable=executable,
            exec_name=names[0] if len(names) == 1 else "sigi",
            arguments=[*command, "node", "--", *names],
            namespace=namespace or None,
            parameters=[typed, *filter(None, [given["params_file"]])],
            additional_env=environment,
            output="screen",
            on_exit=Shutdown() if any(NODES[name].vital for name in names) else None,
        )
        for names in layout
    ]
    return actions + _rviz(given, namespace, environment, replayed=False)


def _replay(context: Any) -> list[Any]:
    given = context.launch_configurations
    namespace, environment = (
        replay_namespace(given["namespace"]),
        discovery(_true(given["network"])),
    )
    options = [f"--{key}={given[key]}" for key in ("controller", "config", "rate") if given[key]]
    player = ExecuteProcess(
        cmd=[*_sigi(), "replay", "--ros", f"--namespace={namespace}", *options, "--", given["bag"]],
        name="replay",
        additional_env=environment,
        output="screen",
        on_exit=Shutdown(),
    )
    return [player, *_rviz(given, namespace, environment, replayed=True)]


def _rviz(given: Any, namespace: str, environment: dict[str, str], replayed: bool) -> list[Any]:
    if not _true(given["rviz"]):
        return []
    viewer = Node(
        package="rviz2",
        executable="rviz2",
        namespace=namespace or None,
        arguments=["-d", str(shipped("config", "sigi.rviz"))],
        parameters=[{"use_sim_time": replayed}],
        remappings=[("/tf", "tf"), ("/tf_static", "tf_static")] if replayed else None,
        additional_env=environment,
    )
    return [viewer]


def _sigi() -> list[str]:
    """Prefer the package's own executable, which knows the Python that Sigi was built with."""
    try:
        path = Path(get_package_prefix("sigi"), "lib", "sigi", "sigi")
    except (PackageNotFoundError, OSError):
        return [sys.executable, "-m", "sigi_cli"]
    return [str(path)] if os.access(path, os.X_OK) else [sys.executable, "-m", "sigi_cli"]


def _text(name: str, default: str, description: str) -> DeclareLaunchArgument:
    return DeclareLaunchArgument(name, default_value=default, description=description)


def _flag(name: str, description: str) -> DeclareLaunchArgument:
    choices = ["true", "false", "True", "False"]
    return DeclareLaunchArgument(
        name, default_value="false", description=description, choices=choices
    )


def _true(text: str) -> bool:
    return text.lower() == "true"
