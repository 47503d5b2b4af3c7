"""The robot as a subject of training. Nothing else in training knows that it is a robot."""

from functools import partial
from pathlib import Path

import numpy as np

from sigi_common.arrays import Array
from sigi_model.robot.assumptions import assumptions_for
from sigi_model.robot.closed_loop import Assumptions, linear_system
from sigi_model.robot.loop import robot_loop
from sigi_model.robot.physics import Physics, inertias
from sigi_model.robot.plant import robot_plant
from sigi_model.robot.settings import Robot
from sigi_synthesis.training.deployment import Deployment, StateSpace
from sigi_synthesis.training.robot_sector import proof_sector
from sigi_synthesis.training.subject import Subject


def robot_subject(robot: Robot, config: Path | None = None) -> Subject:
    """Describe a robot with its estimator and delay; ``config`` names its file in messages."""
    parameters = robot.model_dump(mode="json", include={"limits", "cost", "mpc", "uncertainty"})
    parameters["velocity_cutoff"] = robot.estimator.velocity_cutoff
    parameters["observer"] = bool(robot.estimator.observer)
    plant, close = robot_plant(robot, config), partial(robot_loop, robot)
    envelope = np.array([np.inf, np.inf, robot.safety.fall_tilt, np.inf])
    return Subject(plant, close, parameters, robot_deployment(robot), robot.physics, envelope)


def robot_deployment(robot: Robot) -> Deployment:
    """Return the loop that the robust proof covers, as linear systems."""
    physics, assumptions = robot.physics, assumptions_for(robot)
    system, corners = partial(_system, physics, assumptions), _corners(physics, assumptions)
    step, late = physics.sample_time, 2 * physics.sample_time
    nominal = tuple(system(physics, samples * step) for samples in range(3))
    # A network should also balance with the paper's filter, which an older robot.yaml selects.
    cutoff = robot.estimator.velocity_cutoff
    filtered = assumptions.model_copy(update={"observer": None, "velocity_cutoff": cutoff})
    mass, inertia, moment = inertias(physics.model_dump())
    jump = np.linalg.solve([[mass, moment], [moment, inertia]], [1, physics.cog_height])
    return Deployment(
        expected=tuple(system(one, delay) for one in corners for delay in assumptions.delay),
        late=tuple(
            _system(physics, each, one, late) for each in (assumptions, filtered) for one in corners
        ),
        nominal=nominal,
        biases=_biases(nominal[0], assumptions),
        shove=np.array([0, jump[0], 0, jump[1]]),
        proof_sector=partial(proof_sector, robot),
    )


def _biases(system: StateSpace, assumptions: Assumptions) -> tuple[Array, Array]:
    """Return the effects of an error of the balance point, and of one of the deadband."""
    errors, is_robot = assumptions.errors, np.arange(len(system.A)) < 4
    tilted = errors.balance_point * system.A[:, 2] * ~is_robot
    pushed = errors.deadband * system.B[:, 0] * is_robot
    seen = np.column_stack([errors.balance_point * system.C[:, 2], np.zeros(4)])
    return np.column_stack([tilted, pushed]), seen


def _system(
    physics: Physics, assumptions: Assumptions, actual: Physics, delay: float
) -> StateSpace:
    """Return the loop with a delay, in seconds, of up to one sample or of exactly two."""
    a, b, c = linear_system(physics, assumptions, min(delay, physics.sample_time), actual)
    if delay <= physics.sample_time:
        return StateSpace(a, b, c)
    # The last state is the previous input. The motors get the one before that, in a new state.
    a, b, c = np.pad(a, (0, 1)), np.pad(b, ((0, 1), (0, 0))), np.pad(c, ((0, 0), (0, 1)))
    a[:4, -1], a[:4, -2], a[-1, -2] = a[:4, -2].copy(), 0.0, 1.0
    return StateSpace(a, b, c)


def _corners(physics: Physics, assumptions: Assumptions) -> list[Physics]:
    """Return the physics with the strongest and weakest drive, and the highest and lowest CoG."""
    spread = assumptions.uncertainty.model_dump()

    def corner(**signs: int) -> Physics:
        return physics.model_copy(
            update={k: getattr(physics, k) * (1 + sign * spread[k]) for k, sign in signs.items()}
        )

    return [
        corner(motor_constant=drive, motor_resistance=-drive, body_inertia=-drive, cog_height=high)
        for drive in (-1, 1)
        for high in (-1, 1)
    ]
