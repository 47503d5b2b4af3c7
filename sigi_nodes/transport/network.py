"""Joining the ROS network: on this machine alone, unless told otherwise."""

import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from sigi_common.errors import InputError, quoted
from sigi_common.locations import shipped
from sigi_nodes.bringup.table import REPLAY

_NAMESPACE = re.compile(r"(/[A-Za-z_][A-Za-z0-9_]*)*")
_MAX_NAMESPACE = 128
_RANGE = "ROS_AUTOMATIC_DISCOVERY_RANGE"
_PROFILES = ("FASTDDS_DEFAULT_PROFILES_FILE", "FASTRTPS_DEFAULT_PROFILES_FILE")  # since, before 3.0
# With no such pause, each message to a reliable subscriber wakes the timer's thread twice.
_NACK_PAUSES = {
    "/libfastrtps.so.2.14": "nackSupressionDuration",
    "/libfastdds.so.3.": "nack_supression_duration",
}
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
    libraries = Path("/proc/self/maps").read_text()
    names = _PROFILES[:1] if "/libfastdds." in libraries else _PROFILES  # it warns of the older one
    with _profile(libraries) as profile:
        os.environ.update({_RANGE: "SYSTEM_DEFAULT", **dict.fromkeys(names, profile)})
        try:
            yield
        finally:
            os.environ[_RANGE] = "LOCALHOST"
            for name in names:
                del os.environ[name]


@contextmanager
def _profile(libraries: str) -> Iterator[str]:
    """Yield the path of loopback.xml, or of a copy that also makes publishing cheaper.

    Fast DDS drops a whole profile for one name that it does not know, and would then listen
    everywhere. So a version that was not tried gets the plain file.
    """
    plain = path = shipped("config", "loopback.xml")
    known = [name for library, name in _NACK_PAUSES.items() if library in libraries]
    with ExitStack() as held:
        if len(known) == 1:
            with suppress(OSError):
                copy = Path(held.enter_context(TemporaryDirectory()), plain.name)
                copy.write_text(plain.read_text().replace("</profiles>", _WRITERS.format(*known)))
                path = copy
        yield str(path)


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
