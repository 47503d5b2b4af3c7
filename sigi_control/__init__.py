"""Control laws, the MPC's solver and references: mathematics with no device and no process."""
