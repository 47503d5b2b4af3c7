"""State estimation from the IMU and the encoders."""
