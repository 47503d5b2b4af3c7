"""The I2C devices of the robot."""
