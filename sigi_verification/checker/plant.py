"""Ties a loop's A and B to a robot's physical parameters, in ball arithmetic."""

from flint import arb, arb_mat, ctx

from sigi_model.loop import Loop
from sigi_model.robot.physics import Physics, accelerations, motor_torque

AGREEMENT = 1e-9
"""How closely A and B must match, as their last bits depend on the processor that made them."""


def is_model_of(loop: Loop, physics: Physics) -> bool:
    """Whether the loop's plant is the robot's linearisation, sampled with a zero-order hold."""
    if not loop.is_linear or loop.B.shape != (4, 1):
        return False
    with ctx.workprec(128):
        values = {name: arb(value) for name, value in physics.model_dump().items()}
        columns = []
        for unit in range(5):  # with sin(a) = a and cos(a) = 1, the model is linear on each axis
            *state, voltage = (arb(int(index == unit)) for index in range(5))
            torque = motor_torque(values, state, voltage)
            forward, pitching = accelerations(values, state, torque, lambda a: a, lambda _: 1)
            columns.append([state[1], forward, state[3], pitching, 0])
        held = (arb_mat(columns).transpose() * values["sample_time"]).exp()
        return all(
            abs(held[row, column] - entry) < AGREEMENT * (abs(entry) + 1e-3)
            for row in range(4)
            for column, entry in enumerate([*loop.A[row].tolist(), float(loop.B[row, 0])])
        )
