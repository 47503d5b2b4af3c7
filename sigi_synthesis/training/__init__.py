"""Training a network to imitate the MPC: the paper's recipe and the default one."""
