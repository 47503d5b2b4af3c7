"""Which optional part of the installation brings which module."""

from sigi_model.errors import SigiError

_MODULES = {
    "design": ("cvxpy", "clarabel"),
    "train": ("torch", "dask", "distributed"),
    "report": ("plotly", "kaleido", "jinja2"),
    "onnx": ("onnx",),
    "ros": ("rclpy", "rcl_interfaces", "builtin_interfaces", "std_srvs"),
}


def missing_extra(error: ModuleNotFoundError) -> SigiError | None:
    """Return an error that names the extra to install, if one brings the missing module."""
    module = (error.name or "").partition(".")[0]
    for extra, modules in _MODULES.items():
        if module in modules or (extra == "ros" and module.endswith("_msgs")):
            remedy = (
                f"install the '{extra}' extra (in Sigi's source folder: pip install '.[{extra}]')"
            )
            if extra == "ros":
                remedy = f"source your ROS 2 installation or, without one, {remedy}"
            return SigiError(f"{module} is not installed; {remedy}")
    return None
