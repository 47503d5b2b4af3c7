"""The control laws behind one interface: a state in, volts out."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from sigi_common.errors import InputError, SigiError
from sigi_common.files import digest
from sigi_common.scalars import clipped
from sigi_control.lqr import design_lqr
from sigi_control.neural import NeuralLaw
from sigi_model.controller_folder import Controller, Model, load_controller
from sigi_model.loop import Loop
from sigi_model.network import Network
from sigi_model.plant import Plant
from sigi_model.robot.loop import robot_loop
from sigi_model.robot.plant import robot_plant
from sigi_model.robot.settings import Robot

if TYPE_CHECKING:
    from sigi_verification.region import Region


@dataclass(frozen=True, eq=False)
class Law:
    """A saturated state feedback. It has a ``region`` only if its certificate was checked."""

    name: str
    kind: Literal["lqr", "mpc", "network"]
    digest: str
    function: Callable[[Any], float]
    limit: float
    region: "Region | None" = None

    def __call__(self, state: Sequence[float]) -> float:
        """Return the voltage past the deadband."""
        return clipped(self.function(state), self.limit)


@dataclass(frozen=True)
class _Linear:
    gain: tuple[float, ...]

    def __call__(self, state: Sequence[float]) -> float:
        k = self.gain
        return k[0] * state[0] + k[1] * state[1] + k[2] * state[2] + k[3] * state[3]


def network_law(robot: Robot, network: Network, name: str = "network") -> Law:
    """Return a network as a law, with no certificate."""
    widths = network.widths
    if (widths[0], widths[-1]) != (4, 1):
        problem = f"maps {widths[0]} states to {widths[-1]} inputs"
        raise InputError(name, "layers", problem, "the robot needs 4 states and 1 input")
    if not network.is_uniform:
        remedy = "the robot needs one activation, and none after the last layer"
        raise InputError(name, "layers", "have different activations", remedy)
    weights = [(layer.weight.tolist(), layer.bias.tolist()) for layer in network.layers]
    identity = digest([network.activation, weights])
    return Law(name, "network", identity, NeuralLaw(network), robot.input_limit)


def lqr_loop(robot: Robot, config: str | Path | None = None) -> Loop:
    """Return the robot's linear model under its saturated LQR; ``config`` names its file."""
    return robot_loop(robot, design_lqr(robot_plant(robot, config)).network)


def require_full_voltage(robot: Robot) -> None:
    """Refuse a board that would saturate below the limit that certificates are about."""
    most, needed = robot.hardware.board.max_voltage, robot.input_limit + robot.motor.deadband
    if most < needed - 1e-9:
        problem = f"gives at most {most:g} V, and the limits need {needed:g} V"
        remedy = "correct supply_voltage or max_command, or lower limits.terminal_voltage"
        raise InputError("robot.yaml", "hardware.board", problem, remedy)


def strongest_region(controller: Controller, robot: Robot) -> "Region | None":
    """Return the robust region if it covers all of the robot's errors, or else the linear one."""
    from sigi_verification.trust import certified_region

    models: tuple[Model, ...] = ("robust", "linear")
    for model in models:
        with suppress(SigiError):
            require_full_voltage(robot)
            return certified_region(controller, robot, model, quickly=True, wholly=True)
    return None


def load_law(
    name: str | Path, robot: Robot, *, require: Model | None = "linear", config: Path | None = None
) -> Law:
    """Return ``lqr``, ``mpc`` or a network as a function from the robot's state to volts.

    The state is in m, m/s, rad and rad/s, and the voltage is past the deadband. Raises
    ``InvalidCertificateError`` unless a network has a certificate of the model ``require`` for
    these weights and this robot; with None, none is read. The MPC's design is also looked for
    beside the file ``config``.
    """
    if isinstance(robot, Plant):
        remedy = "for a plant, give the controller's name to sigi.simulate, or use loop.control"
        raise InputError("load_law", "", "is for the robot", remedy)
    limit = robot.input_limit
    if name == "lqr":
        gain = tuple(design_lqr(robot.plant).K[0].tolist())
        # The gain's last bits differ between processors, so its causes identify it.
        causes = ["lqr", robot.physics.model_dump(), robot.cost.model_dump(), limit]
        return Law("lqr", "lqr", digest(causes), _Linear(gain), limit)
    if name == "mpc":
        from sigi_control.design_file import load_design
        from sigi_control.mpc import MpcController

        design = load_design(robot.plant, config)
        return Law("mpc", "mpc", digest(["mpc", design.key]), MpcController(design), limit)
    controller = load_controller(name)
    loop = controller.loop
    if not loop.is_linear:
        problem = f"controls a plant file's {', '.join(loop.plant.state_names)}, not the robot"
        remedy = "run it with sigi simulate, without --config, or give a controller of the robot"
        if loop.network.ends == (4, 1) and loop.network.is_uniform:
            remedy += "; if it is meant for the robot, convert it with sigi export --config"
        raise InputError(name, "", problem, remedy)
    law = network_law(robot, loop.network, str(name))
    if loop.input_limit is not None:
        limit = min(limit, float(loop.input_limit[0]))
    region = None
    if require is not None:
        from sigi_verification.trust import certified_region

        require_full_voltage(robot)
        region = certified_region(controller, robot, require, quickly=True)
    return replace(law, digest=controller.digest, limit=limit, region=region)
