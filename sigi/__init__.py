"""Sigi's public Python API. The other packages are its inside, and may change.

Names are imported when first used, so that a robot's light installation can import this too.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sigi_analysis.simulation import simulate
    from sigi_control.laws import load_law
    from sigi_model.config import load_robot
    from sigi_model.controller_folder import load_controller
    from sigi_model.errors import InputError, InvalidCertificateError, RefusalError, SigiError
    from sigi_model.import_network import import_loop
    from sigi_model.loop_file import load_loop, save_loop
    from sigi_synthesis.training.recipes import train_controller
    from sigi_verification.certificate import load_certificate, save_certificate
    from sigi_verification.trust import certified_region, check
    from sigi_verification.verify import verify, verify_robust

__all__ = [
    "InputError",
    "InvalidCertificateError",
    "RefusalError",
    "SigiError",
    "certified_region",
    "check",
    "import_loop",
    "load_certificate",
    "load_controller",
    "load_law",
    "load_loop",
    "load_robot",
    "save_certificate",
    "save_loop",
    "simulate",
    "train_controller",
    "verify",
    "verify_robust",
]

_HOMES = (
    "sigi_model.errors",
    "sigi_model.loop_file",
    "sigi_model.config",
    "sigi_model.controller_folder",
    "sigi_model.import_network",
    "sigi_verification.certificate",
    "sigi_verification.trust",
    "sigi_verification.verify",
    "sigi_control.laws",
    "sigi_analysis.simulation",
    "sigi_synthesis.training.recipes",
)


def __getattr__(name: str) -> Any:
    if name in __all__:
        for home in map(importlib.import_module, _HOMES):
            if hasattr(home, name):
                return getattr(home, name)
    raise AttributeError(f"module 'sigi' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
