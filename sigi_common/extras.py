"""Which optional part of the installation brings which module."""

import importlib.util

from sigi_common.errors import SigiError

# The first module of each extra stands for it.
_MODULES = {
    "design": ("cvxpy", "clarabel"),
    "train": ("torch", "dask", "distributed"),
    "report": ("plotly", "kaleido", "choreographer", "jinja2"),
    "view": ("tornado",),
    "onnx": ("onnx", "google"),
    "mujoco": ("mujoco",),
    "ros": ("rclpy", "rcl_interfaces", "builtin_interfaces", "std_srvs"),
}


def missing_extra(error: ImportError) -> SigiError | None:
    """Return an error that names the extra to install, if one brings the missing module."""
    if not isinstance(error, ModuleNotFoundError):
        if "rclpy" not in (error.name or ""):
            return None
        cause = str(error).partition("\n")[0]
        remedy = "source your ROS 2 installation, or install the 'ros' extra in a venv"
        return SigiError(f"rclpy is installed but does not load ({cause}); {remedy}")
    module = (error.name or "").partition(".")[0]
    for extra, modules in _MODULES.items():
        if module in modules or (extra == "ros" and module.endswith("_msgs")):
            return _not_installed({extra: module})
    return None


def absent_extras() -> list[str]:
    """Return the extras that are not installed."""
    return [extra for extra, (first, *_) in _MODULES.items() if not importlib.util.find_spec(first)]


def require_extras(*extras: str) -> None:
    """Name at once all of these extras that are missing, rather than one after minutes of work."""
    wanted = {extra: _MODULES[extra][0] for extra in extras}
    missing = {extra: name for extra, name in wanted.items() if not importlib.util.find_spec(name)}
    if missing:
        raise _not_installed(missing)


def _not_installed(missing: dict[str, str]) -> SigiError:
    def install(extras: list[str]) -> str:
        names = ", ".join(f"'{extra}'" for extra in extras)
        command = f"pip install '.[{','.join(extras)}]'"
        plural = "s" * (len(extras) > 1)
        return f"install the {names} extra{plural} (in Sigi's source folder: {command})"

    remedy = install(list(missing))
    if list(missing) == ["ros"]:
        remedy = f"source your ROS 2 installation or, without one, {remedy}"
    elif "ros" in missing:
        remedy += "; if you have ROS 2, source it and leave 'ros' out"
    verb = "are" if len(missing) > 1 else "is"
    return SigiError(f"{', '.join(missing.values())} {verb} not installed; {remedy}")
