"""The robot's devices: their protocols, a Balboa's chips, and other robots' ROS drivers."""
