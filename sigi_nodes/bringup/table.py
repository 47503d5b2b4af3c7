"""The one table of nodes, from which ``sigi up`` and the launch files lay out their processes."""

import tempfile
import uuid
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

Target = Literal["sim", "robot"]


@dataclass(frozen=True)
class Entry:
    """One node."""

    name: str
    factory: str  # module:class, imported only by the process that runs it
    vital: bool = True  # whether the stack stops when its process ends


NODES = {
    entry.name: entry
    for entry in (
        Entry("sim", "sigi_nodes.nodes.sim:SimNode"),
        Entry("imu", "sigi_nodes.nodes.sensors:ImuNode"),
        Entry("encoders", "sigi_nodes.nodes.sensors:EncodersNode"),
        Entry("estimator", "sigi_nodes.nodes.estimator:EstimatorNode"),
        Entry("control", "sigi_nodes.nodes.control:ControlNode"),
        Entry("motors", "sigi_nodes.nodes.motors:MotorsNode"),
        Entry("synthesis", "sigi_nodes.nodes.jobs:SynthesisNode", vital=False),
        Entry("verification", "sigi_nodes.nodes.jobs:VerificationNode", vital=False),
        Entry("recorder", "sigi_nodes.nodes.recorder:RecorderNode", vital=False),
    )
}
LOOP = ("imu", "encoders", "estimator", "control", "motors")
"""The 100 Hz nodes, in the order of one tick."""

LEVELS = ("ok", "warning", "error", "stale")
"""The levels of a node's diagnostics, by their number."""

PARENT = "SIGI_PARENT"
"""Names, in a process's environment, the process that it must not outlive."""

REPLAY = "replay"
"""The namespace of recorded data, in which no motors run."""


def processes(target: Target, *, split: bool, record: bool) -> list[tuple[str, ...]]:
    """Return the names of the nodes of each process."""
    absent = {"sim": target != "sim", "recorder": not record}
    names = tuple(name for name in NODES if not absent.get(name))
    return [(name,) for name in names] if split else [names]


def shared_parameters(target: Target, layout: list[tuple[str, ...]]) -> dict[str, Any]:
    """Return the parameters that make these processes one stack."""
    parameters: dict[str, Any] = {"simulated": target == "sim", "auto_arm": target == "sim"}
    if len(layout) > 1:
        first = "sim" if target == "sim" else "imu"
        awaited = [n for (n,) in layout if n != first and (n in LOOP or n == "recorder")]
        parameters["await_nodes"] = " ".join(awaited)
        if target == "sim":
            folder = Path(tempfile.gettempdir(), f"sigi-{uuid.uuid4().hex[:12]}")
            parameters["bus"] = str(folder / "bus")
    return parameters
