"""The ROS 2 nodes: wiring around the plain classes of the other packages."""
