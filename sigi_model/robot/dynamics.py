"""The robot's nonlinear model in CasADi, and its sampled linearisation."""

from functools import cache

import casadi

from sigi_common.arrays import Array
from sigi_model.linearisation import zero_order_hold
from sigi_model.robot.physics import Physics, accelerations, motor_torque


def dynamics(physics: Physics, deadband: float = 0.0) -> casadi.Function:
    """Return x' = f(x, u), for a terminal voltage u that loses ``deadband`` volts."""
    state = casadi.SX.sym("state", 4)
    voltage = casadi.SX.sym("voltage")
    entries, values = casadi.vertsplit(state), physics.model_dump()
    lost = casadi.fmin(casadi.fmax(voltage, -deadband), deadband) if deadband else 0
    torque = motor_torque(values, entries, voltage - lost)
    forward, pitching = accelerations(values, entries, torque, casadi.sin, casadi.cos)
    rates = casadi.vertcat(state[1], forward, state[3], pitching)
    return casadi.Function("dynamics", [state, voltage], [rates])


def continuous_model(physics: Physics) -> tuple[Array, Array]:
    """Return A (4 x 4) and B (4 x 1) of x' = A x + B u, upright and deadband-compensated."""
    point = casadi.SX.sym("point", 5)
    rates = dynamics(physics)(point[:4], point[4])
    jacobian = casadi.Function("slope", [point], [casadi.jacobian(rates, point)])(0).full()
    return jacobian[:, :4], jacobian[:, 4:]


@cache
def sampled_model(physics: Physics) -> tuple[Array, Array]:
    """Return the control model x+ = A x + B u at the robot's sample time (read-only arrays)."""
    a, b = zero_order_hold(*continuous_model(physics), physics.sample_time)
    a.flags.writeable = b.flags.writeable = False
    return a, b
