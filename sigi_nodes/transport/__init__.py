"""Topics, time and the ROS network, from inside the stack and from outside."""
