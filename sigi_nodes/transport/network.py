"""Joining the ROS network: on this machine alone, unless told otherwise."""

import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sigi_common.errors import InputError, quoted
from sigi_common.locations import shipped
from sigi_nodes.bringup.table import REPLAY

_NAMESPACE = re.compile(r"(/[A-Za-z_][A-Za-z0-9_]*)*")
_MAX_NAMESPACE = 128
_RANGE = "ROS_AUTOMATIC_DISCOVERY_RANGE"
_PROFILES = ("FASTDDS_DEFAULT_PROFILES_FILE", "FASTRTPS_DEFAULT_PROFILES_FILE")  # since, before 3.0
# With no such pause, each message to a reliable subscriber wakes the timer's thread twice.
# Its name depends on the version of Fast DDS, so it cannot stand in loopback.xml.
_WRITERS = """<data_writer profile_name="sigi" is_default_profile="true">
  <times><{0}><sec>0</sec><nanosec>5000000</nanosec></{0}></times>
</data_writer></profiles>"""


def discovery(network: bool) -> dict[str, str]:
    """Return the environment variables that confine ROS to this machine, or open it."""
    if not network:
        return {_RANGE: "LOCALHOST", "ROS_STATIC_PEERS": ""}
    # Whoever has named their peers, or chosen a range, keeps that choice.
    reach = "LOCALHOST" if os.environ.get("ROS_STATIC_PEERS") else "SUBNET"
    return {_RANGE: os.environ.get(_RANGE, reach)}


@contextmanager
def loopback_only() -> Iterator[None]:
    """Where ROS is confined to this machine, have the first node made here listen on loopback only.

    ROS's own ``LOCALHOST`` still listens on every interface, and admits any machine that names this
    one as its peer. Fast DDS reads its profile once, so use this before the process's first node.
    """
    from rclpy.utilities import get_rmw_implementation_identifier

    confined = os.environ.setdefault(_RANGE, "LOCALHOST") == "LOCALHOST"
    customised = any(os.environ.get(name) for name in ("ROS_STATIC_PEERS", *_PROFILES))
    if customised or not confined or "fastrtps" not in get_rmw_implementation_identifier():
        yield
        return
    renamed = "/libfastdds." in Path("/proc/self/maps").read_text()  # it warns of the older name
    names = _PROFILES[:1] if renamed else _PROFILES
    writers = _WRITERS.format("nack_supression_duration" if renamed else "nackSupressionDuration")
    text = shipped("config", "loopback.xml").read_text().replace("</profiles>", writers)
    with open(os.memfd_create("sigi-profile"), "wb", buffering=0) as file:
        file.write(text.encode())
        profile = f"/proc/self/fd/{file.fileno()}"
        os.environ.update({_RANGE: "SYSTEM_DEFAULT", **dict.fromkeys(names, profile)})
        try:
            yield
        finally:
            os.environ[_RANGE] = "LOCALHOST"
            for name in names:
                del os.environ[name]


def absolute(namespace: str) -> str:
    """Return a namespace as ``/a/b``, or as the empty string for the root."""
    name = f"/{namespace.strip('/')}".rstrip("/")
    if len(name) > _MAX_NAMESPACE or not _NAMESPACE.fullmatch(name):
        remedy = "use letters, digits and underscores, with no digit first"
        raise InputError("namespace", "", f"is {quoted(namespace)}", remedy)
    return name


def stacks_in_sight(node: Any) -> Counter[str]:
    """Count, by namespace, the ``control`` nodes that a node has discovered in its domain."""
    spaces = {space for name, space in node.get_node_names_and_namespaces() if name == "control"}
    return Counter(
        space.rstrip("/")
        for space in spaces
        for publisher in node.get_publishers_info_by_topic(f"{space.rstrip('/')}/motor_command")
        if publisher.node_name == "control"
    )


def replay_namespace(namespace: str) -> str:
    """Return a namespace under ``replay``, where the ``motors`` node refuses to start."""
    name = absolute(namespace)
    return name if REPLAY in name.split("/") else f"{name}/{REPLAY}"


@contextmanager
def ros_context(arguments: Sequence[str] = ()) -> Iterator[Any]:
    """Start rclpy in a context of our own, leaving signals to the caller."""
    import rclpy
    from rclpy.signals import SignalHandlerOptions

    os.environ.setdefault(_RANGE, "LOCALHOST")
    domain = os.environ.get("ROS_DOMAIN_ID") or "0"
    if not (domain.isdecimal() and len(domain) <= 3 and int(domain) <= 232):
        raise InputError("ROS_DOMAIN_ID", "", f"is {quoted(domain)}", "give a number up to 232")
    context = rclpy.Context()
    try:
        rclpy.init(
            args=["sigi", *arguments],
            context=context,
            signal_handler_options=SignalHandlerOptions.NO,
        )
    except RuntimeError as error:
        cause = str(error).partition(", at ")[0]
        remedy = "set ROS_LOG_DIR to a folder" if "logging" in cause else "correct --ros-args"
        raise InputError("ROS", "", f"does not start ({cause})", remedy) from None
    try:
        yield context
    finally:
        context.try_shutdown()
