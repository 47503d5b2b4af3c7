"""The softened tube MPC, compiled: for one state, for millions, and in the control loop."""

from sigi_control.mpc.batch import mpc_feasible, mpc_inputs, mpc_voltages
from sigi_control.mpc.controller import MpcController
from sigi_control.mpc.solution import MpcError, Solution, solve_mpc

__all__ = [
    "MpcController",
    "MpcError",
    "Solution",
    "mpc_feasible",
    "mpc_inputs",
    "mpc_voltages",
    "solve_mpc",
]
