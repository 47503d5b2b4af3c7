"""The robot as URDF, with its sizes and masses from robot.yaml."""

from math import cos, sin

from sigi_model.robot.settings import Robot

WHEELS = ("left_wheel", "right_wheel")
_TYRE_WIDTH = 0.01  # m, for the picture only


def urdf(robot: Robot) -> str:
    """Describe the robot. ``base_link`` is fixed to the body, at the middle of the axle.

    Only the inertias about the axle's direction are measured; the others are set to agree.
    """
    body, wheel = robot.body, robot.wheel
    imu = robot.estimator.imu_position
    height, width = abs(imu[2]) + wheel.radius / 2, wheel.track - 2 * _TYRE_WIDTH
    wheels = "".join(
        f"""
  <link name="{name}">
    <visual>
      <origin rpy="1.570796 0 0"/>
      <geometry><cylinder radius="{wheel.radius:g}" length="{_TYRE_WIDTH:g}"/></geometry>
      <material name="tyre"><color rgba="0.15 0.15 0.15 1"/></material>
    </visual>
    <inertial>
      <mass value="{wheel.mass:g}"/>
      {_inertia(wheel.inertia / 2, wheel.inertia)}
    </inertial>
  </link>
  <joint name="{name}" type="continuous">
    <parent link="base_link"/>
    <child link="{name}"/>
    <origin xyz="0 {side * wheel.track / 2:g} 0"/>
    <axis xyz="0 1 0"/>
  </joint>"""
        for name, side in zip(WHEELS, (1, -1), strict=True)
    )
    return f"""<?xml version="1.0"?>
<!-- Computed from robot.yaml. A running stack publishes its own on robot_description. -->
<robot name="sigi">
  <link name="base_link">
    <visual>
      <origin xyz="0 0 {height / 2 - wheel.radius / 2:g}"/>
      <geometry><box size="{0.75 * wheel.radius:g} {width:g} {height:g}"/></geometry>
      <material name="body"><color rgba="0.1 0.4 0.7 1"/></material>
    </visual>
    <inertial>
      <origin xyz="{-body.cog_height * sin(body.cog_offset):g} 0 \
{body.cog_height * cos(body.cog_offset):g}"/>
      <mass value="{body.mass:g}"/>
      {_inertia(body.inertia, body.inertia)}
    </inertial>
  </link>
  <link name="imu_link"/>
  <joint name="imu" type="fixed">
    <parent link="base_link"/>
    <child link="imu_link"/>
    <origin xyz="{imu[0]:g} {imu[1]:g} {imu[2]:g}"/>
  </joint>{wheels}
</robot>
"""


def _inertia(across: float, pitch: float) -> str:
    return f'<inertia ixx="{across:g}" iyy="{pitch:g}" izz="{across:g}" ixy="0" ixz="0" iyz="0"/>'
