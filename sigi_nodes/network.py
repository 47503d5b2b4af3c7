"""Joining the ROS network: on this machine alone, unless told otherwise."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from sigi_model.errors import InputError, quoted
from sigi_nodes.table import REPLAY

_NAMESPACE = re.compile(r"(/[A-Za-z_][A-Za-z0-9_]*)*")
_MAX_NAMESPACE = 128


def discovery(network: bool) -> dict[str, str]:
    """Return the environment variables that confine ROS to this machine, or open it."""
    if not network:
        return {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", "ROS_STATIC_PEERS": ""}
    # Whoever has named their peers, or chosen a range, keeps that choice.
    reach = "LOCALHOST" if os.environ.get("ROS_STATIC_PEERS") else "SUBNET"
    return {"ROS_AUTOMATIC_DISCOVERY_RANGE": os.environ.get("ROS_AUTOMATIC_DISCOVERY_RANGE", reach)}


def absolute(namespace: str) -> str:
    """Return a namespace as ``/a/b``, or as the empty string for the root."""
    name = f"/{namespace.strip('/')}".rstrip("/")
    if len(name) > _MAX_NAMESPACE or not _NAMESPACE.fullmatch(name):
        remedy = "use letters, digits and underscores, with no digit first"
        raise InputError("namespace", "", f"is {quoted(namespace)}", remedy)
    return name


def replay_namespace(namespace: str) -> str:
    """Return a namespace under ``replay``, where the ``motors`` node refuses to start."""
    name = absolute(namespace)
    return name if REPLAY in name.split("/") else f"{name}/{REPLAY}"


@contextmanager
def ros_context(arguments: Sequence[str] = ()) -> Iterator[Any]:
    """Start rclpy in a context of our own, leaving signals to the caller."""
    import rclpy
    from rclpy.signals import SignalHandlerOptions

    os.environ.setdefault("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")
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
