"""The simulated robot, behind the I2C bus interface."""
