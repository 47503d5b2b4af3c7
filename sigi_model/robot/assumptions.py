"""What robot.yaml says about the loop: all that a robust certificate for it has to cover."""

from sigi_model.robot.closed_loop import Assumptions, Driving, Errors
from sigi_model.robot.driving import driving_bounds
from sigi_model.robot.observer_design import design_observer, encoder_count
from sigi_model.robot.settings import Robot


def assumptions_for(robot: Robot) -> Assumptions:
    """Return the robot's estimator, delay, uncertainty, errors and references.

    Only the observer follows a moving reference exactly, so without it the robot stands.
    """
    board, bounds, observed = robot.hardware.board, robot.error_bounds, robot.estimator.observer
    return Assumptions(
        observer=design_observer(robot) if observed else None,
        velocity_cutoff=None if observed else robot.estimator.velocity_cutoff,
        delay=bounds.delay or (0.0, robot.sample_time),
        jitter=bounds.jitter,
        uncertainty=robot.uncertainty,
        errors=Errors(
            pwm=board.supply_voltage / board.full_scale / 2,
            arithmetic=1e-9,
            encoder=encoder_count(robot) / 2,
            **bounds.model_dump(exclude={"delay", "jitter"}),
        ),
        driving=driving_bounds(robot) if observed else Driving(),
    )
