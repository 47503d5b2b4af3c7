"""Solves the robot's tube MPC at two states. The first call compiles the solver."""

import numpy as np

import sigi
from sigi_control.mpc import MpcController, mpc_feasible, mpc_voltages, solve_mpc
from sigi_synthesis.design import ensure_design

design = ensure_design(sigi.load_robot())
states = np.array([[0.01, 0.0, 0.05, 0.0], [0.09, 0.2, 0.1, 1.0]])
print("volts:", mpc_voltages(design, states))  # any number of states, on all cores
print("feasible with hard limits:", mpc_feasible(design, states).tolist())
print("errors in the optimality conditions:", solve_mpc(design, states[1]).residuals())
print("volts in a control loop:", MpcController(design)(states[0]))
