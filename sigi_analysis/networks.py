"""Finding the network that a recording names, and what is proved about it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from sigi_common.errors import SigiError
from sigi_model.controller_folder import (
    SHIPPED,
    Controller,
    Model,
    controller_path,
    load_controller,
)
from sigi_model.robot.settings import Robot
from sigi_verification.region import Region

CLASSICAL = ("lqr", "mpc")


@dataclass(frozen=True, eq=False)
class CheckedNetwork:
    """A network on a robot, with its certified region or else the checker's ``refusal``."""

    controller: Controller
    robot: Robot
    region: Region | None
    refusal: str = ""

    @cached_property
    def robust(self) -> "CheckedNetwork":
        """The same for the robust model, with no refusal if there is no such certificate."""
        if not self.controller.certificate_path("robust").exists():
            return CheckedNetwork(self.controller, self.robot, None)
        return check_network(self.controller, self.robot, "robust")


def check_network(controller: Controller, robot: Robot, model: Model = "linear") -> CheckedNetwork:
    """Have the exact checker judge a network's certificate for this robot."""
    from sigi_verification.trust import certified_region

    try:
        return CheckedNetwork(controller, robot, certified_region(controller, robot, model))
    except SigiError as error:
        return CheckedNetwork(controller, robot, None, str(error))


def find_network(
    name: str, digest: str, bag: Path, offered: Iterable[Controller] = ()
) -> Controller | None:
    """Return the network with this digest: offered, named, beside the bag, or shipped."""
    if name in CLASSICAL:
        return None
    known = next((controller for controller in offered if controller.digest == digest), None)
    return known or next((c for c in _candidates(name, bag) if c.digest == digest), None)


def short_name(name: str) -> str:
    """Return how tables and legends call a controller: a path by its last part."""
    printable = "".join(c if c.isprintable() else "?" for c in Path(name).name or name)
    return printable[:60]


def _candidates(name: str, bag: Path) -> Iterator[Controller]:
    beside = (str(parent / Path(name).name) for parent in bag.resolve().parents[:2])
    for place in (name, *beside, *SHIPPED):  # an older bag's 'default' has another name by now
        try:
            path = controller_path(place)
            if path.is_dir() or path.is_file():  # never a device or a pipe
                yield load_controller(path)
        except (SigiError, OSError, ValueError):
            continue
