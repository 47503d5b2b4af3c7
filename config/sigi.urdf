<?xml version="1.0"?>
<!-- Computed from robot.yaml. A running stack publishes its own on robot_description. -->
<robot name="sigi">
  <link name="base_link">
    <visual>
      <origin xyz="0 0 0.023"/>
      <geometry><box size="0.03 0.08 0.086"/></geometry>
      <material name="body"><color rgba="0.1 0.4 0.7 1"/></material>
    </visual>
    <inertial>
      <origin xyz="0.000779209 0 0.0099696"/>
      <mass value="0.368"/>
      <inertia ixx="0.000376" iyy="0.000376" izz="0.000376" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </link>
  <link name="imu_link"/>
  <joint name="imu" type="fixed">
    <parent link="base_link"/>
    <child link="imu_link"/>
    <origin xyz="-0.012 -0.018 0.066"/>
  </joint>
  <link name="left_wheel">
    <visual>
      <origin rpy="1.570796 0 0"/>
      <geometry><cylinder radius="0.04" length="0.01"/></geometry>
      <material name="tyre"><color rgba="0.15 0.15 0.15 1"/></material>
    </visual>
    <inertial>
      <mass value="0.02"/>
      <inertia ixx="1.1245e-05" iyy="2.249e-05" izz="1.1245e-05" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </link>
  <joint name="left_wheel" type="continuous">
    <parent link="base_link"/>
    <child link="left_wheel"/>
    <origin xyz="0 0.05 0"/>
    <axis xyz="0 1 0"/>
  </joint>
  <link name="right_wheel">
    <visual>
      <origin rpy="1.570796 0 0"/>
      <geometry><cylinder radius="0.04" length="0.01"/></geometry>
      <material name="tyre"><color rgba="0.15 0.15 0.15 1"/></material>
    </visual>
    <inertial>
      <mass value="0.02"/>
      <inertia ixx="1.1245e-05" iyy="2.249e-05" izz="1.1245e-05" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </link>
  <joint name="right_wheel" type="continuous">
    <parent link="base_link"/>
    <child link="right_wheel"/>
    <origin xyz="0 -0.05 0"/>
    <axis xyz="0 1 0"/>
  </joint>
</robot>
