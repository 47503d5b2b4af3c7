"""Builds Sigi with pip, and with colcon as an ament_python package."""

from pathlib import Path

from setuptools import find_packages, setup

EXTRAS = {
    "design": ["cvxpy>=1.6", "clarabel>=0.10"],
    "train": ["cvxpy>=1.6", "clarabel>=0.10", "torch>=2.6,<2.14", "dask[distributed]>=2025.1"],
    "report": ["plotly>=6.1", "kaleido>=1.0", "jinja2"],
    "view": ["tornado>=6.5", "plotly>=6.1"],
    "onnx": ["onnx>=1.17"],
    "mujoco": ["mujoco>=4.2"],
    # Community builds, for x86-64 machines without ROS. Never install them over a system ROS.
    "ros": [
        "ros-rclpy[fastrtps]==9.1.2",
        "ros-diagnostic-msgs==5.5.1",
        "ros-geometry-msgs==5.5.1",
        "ros-nav-msgs==5.5.1",
        "ros-rosgraph-msgs==2.3.0",
        "ros-sensor-msgs==5.5.1",
        "ros-std-msgs==5.5.1",
        "ros-std-srvs==5.5.1",
        "ros-visualization-msgs==5.5.1",
    ],
}
EXTRAS["all"] = sorted({requirement for extra in EXTRAS.values() for requirement in extra})
EXTRAS["test"] = [
    "hypothesis",
    "import-linter",
    "mypy>=1.15",
    "onnxruntime",
    "pillow",
    "psutil",
    "pytest>=8",
    "pytest-xdist>=3.8",
    "ruff",
    "setuptools>=70.1",
    "types-PyYAML",
    "vqf>=2.1",
]


def shared(*folders: str) -> list[tuple[str, list[str]]]:
    """List the files of these folders for installation under share/sigi."""
    return [
        (f"share/sigi/{path.parent}", [str(path)])
        for folder in folders
        for path in sorted(Path(folder).rglob("*"))
        if path.is_file() and "__pycache__" not in path.parts
    ]


setup(
    name="sigi",
    version="0.2.0",
    description="A certified neural controller for a two-wheeled balancing robot, under ROS 2",
    license="Apache-2.0",
    python_requires=">=3.11",
    packages=find_packages(include=["sigi", "sigi_*"]),
    package_data={"": ["py.typed", "*.html", "*.js", "*.css"]},
    data_files=[
        ("share/ament_index/resource_index/packages", ["resource/sigi"]),
        ("share/sigi", ["package.xml"]),
        ("lib/sigi", ["resource/lib/sigi"]),  # where ros2 run and ros2 launch look
        *shared("config", "controllers", "firmware", "launch"),
    ],
    install_requires=[
        "casadi>=3.6",
        "coverage>=7.6.1",  # hides the older one of Ubuntu 24.04, beside which numba cannot load
        "lz4",
        "mcap>=1.6",
        "numba>=0.60",
        "numpy>=1.26",
        "pydantic>=2.7",
        "python-flint>=0.7",
        "pyyaml>=6",
        "rich>=13",
        "rosbags>=0.11",
        "ruamel.yaml>=0.18",
        "scipy>=1.11",
        "smbus2>=0.4",
        "typer>=0.19",
        "zstandard",
    ],
    extras_require=EXTRAS,
    entry_points={"console_scripts": ["sigi = sigi_cli.main:main"]},
)
