"""Sigi's public Python API. The other packages are its inside, and may change.

Names are imported when first used, so that a robot's light installation can import this too.
"""

import importlib
from typing import TYPE_CHECKING, Any

from sigi_common.extras import missing_extra

if TYPE_CHECKING:
    from sigi_analysis.report import write_report
    from sigi_analysis.simulation import simulate
    from sigi_common.errors import InputError, InvalidCertificateError, RefusalError, SigiError
    from sigi_control.laws import load_law
    from sigi_model.controller_folder import load_controller
    from sigi_model.exchange.import_network import import_loop
    from sigi_model.loop_file import load_loop, save_loop
    from sigi_model.plant import Plant
    from sigi_model.plant_file import load_plant
    from sigi_model.robot.config import load_robot
    from sigi_synthesis.training.recipes import train_controller
    from sigi_verification.certificate import load_certificate, save_certificate
    from sigi_verification.trust import certified_region, check
    from sigi_verification.verify import verify, verify_robust

__all__ = [
    "InputError",
    "InvalidCertificateError",
    "Plant",
    "RefusalError",
    "SigiError",
    "certified_region",
    "check",
    "import_loop",
    "load_certificate",
    "load_controller",
    "load_law",
    "load_loop",
    "load_plant",
    "load_robot",
    "save_certificate",
    "save_loop",
    "simulate",
    "train_controller",
    "verify",
    "verify_robust",
    "write_report",
]

_HOMES = {
    "sigi_analysis.report": ("write_report",),
    "sigi_analysis.simulation": ("simulate",),
    "sigi_control.laws": ("load_law",),
    "sigi_model.robot.config": ("load_robot",),
    "sigi_model.controller_folder": ("load_controller",),
    "sigi_common.errors": ("InputError", "InvalidCertificateError", "RefusalError", "SigiError"),
    "sigi_model.exchange.import_network": ("import_loop",),
    "sigi_model.loop_file": ("load_loop", "save_loop"),
    "sigi_model.plant": ("Plant",),
    "sigi_model.plant_file": ("load_plant",),
    "sigi_synthesis.training.recipes": ("train_controller",),
    "sigi_verification.certificate": ("load_certificate", "save_certificate"),
    "sigi_verification.trust": ("certified_region", "check"),
    "sigi_verification.verify": ("verify", "verify_robust"),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            try:
                return getattr(importlib.import_module(home), name)
            except ModuleNotFoundError as error:
                raise ModuleNotFoundError(
                    str(missing_extra(error) or error), name=error.name
                ) from error
    raise AttributeError(f"module 'sigi' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
