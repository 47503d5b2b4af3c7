"""The import of ``load_robot`` that the manual of release 0.1 shows."""

from sigi_model.robot.config import load_robot

__all__ = ["load_robot"]
