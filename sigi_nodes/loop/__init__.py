"""The loop as a process of its own, which never waits for ROS, and the link to it."""
