"""A robust certificate's claim in plain sentences."""

import math
from decimal import Decimal

from sigi_common.arrays import Array
from sigi_model.loop import Loop
from sigi_model.robot.closed_loop import Assumptions
from sigi_model.robot.settings import Uncertainty
from sigi_verification.checker.clocked.proof import ClockedClaim
from sigi_verification.checker.robust import RobustClaim
from sigi_verification.statement import loop_identity, target_text
from sigi_verification.statement import rounded_down as _down
from sigi_verification.statement import rounded_up as _up


def robust_statement(claim: RobustClaim, loop: Loop) -> tuple[str, ...]:
    """Return the claim for the robot's nonlinear model."""
    covered, observer = claim.assumptions, claim.assumptions.observer
    estimator = "the observer" if observer else f"the {covered.velocity_cutoff:g} rad/s filter"
    # Twelve digits drop the last bits of the product, which would otherwise round 2 up to 2.01.
    least, most = _up(Decimal(f"{1e3 * covered.delay[0]:.12g}")), _down(1e3 * covered.delay[1])
    return (
        f"Proved for the nonlinear planar model with {estimator}, any delay from {least} to {most} "
        f"ms that varies by up to {_down(1e3 * covered.jitter)} ms, "
        f"constant parameters within {_shares(covered.uncertainty)}, and all the errors below at "
        "once: from every state of the region the robot keeps its "
        f"balance, and the measured pitch stays within {_up(claim.tilt)} rad. So it never trips a "
        "safety.fall_tilt above that.",
        _errors(covered),
        _driving(claim),
        f"Once the reference stands, the robot's state at the samples ends within "
        f"{_sizes(claim.final)} of rest.",
        "Safe: if the reference stands and there are no errors, the states of a smaller ellipsoid "
        f"keep the limits at every sample, and converge to {target_text(claim.shape.centre)}."
        if claim.safe.cover
        else "Safe: no state is proved to keep the limits.",
        "What is invariant is a set of the robot's, the estimator's and the last input's states "
        "together. The region is its part in which the estimator's velocity and position are right "
        "and the previous feedback is zero. States are errors from the reference.",
        loop_identity(loop),
        "Not covered: wheel slip, yaw and roll, pushes, a supply off its nominal voltage, uneven "
        "samples, encoder counts that are older than the sample, the estimator's first error after "
        "arming and the observer's recovery from a push, the steps in speed of the paper's "
        "manoeuvre, rounding in the estimator and the reference, and the supervisor's checks for "
        "lift-off and stall.",
    )


def _errors(covered: Assumptions) -> str:
    errors, observer = covered.errors, covered.observer
    leash = ""
    if observer:
        leash = f" The attitude filter must stay less than {_degrees(observer.leash)} from it."
    return (
        f"The errors: {_down(errors.deadband)} V of deadband mismatch, "
        f"{_down(1e3 * errors.pwm)} mV of PWM rounding, "
        f"{_down(errors.arithmetic)} V of floating-point error, "
        f"{_down(1e3 * errors.encoder)} mm at the encoders, {_degrees(errors.backlash)} of "
        f"backlash in all, a constant {_degrees(errors.balance_point)} in the balance point, "
        f"{_degrees(errors.pitch_rate)}/s in the pitch rate and {_degrees(errors.pitch)} in the "
        f"estimator's pitch.{leash}"
    )


def _driving(claim: RobustClaim) -> str:
    bounds = claim.assumptions.driving
    if not any(bound for _, bound in bounds):
        return "Driving is not covered: the reference stands."
    return (
        "The reference may be any trajectory of the nominal linear model within "
        f"{_down(bounds.speed)} m/s, {_down(bounds.pitch)} rad, {_down(bounds.pitch_rate)} rad/s "
        f"and {_down(bounds.pitch_acceleration)} rad/s^2, whose feedforward is within "
        f"{_down(bounds.voltage)} V and changes by up to {_down(bounds.voltage_step)} V a sample. "
        f"The robot then ends within {_sizes(claim.final_driving)} of it."
    )


def _shares(uncertainty: Uncertainty) -> str:
    return ", ".join(f"{name} +-{_down(100 * share)} %" for name, share in uncertainty)


def _degrees(angle: float) -> str:
    return f"{_down(math.degrees(angle))} degrees"


def _sizes(bounds: Array) -> str:
    position, speed, pitch, rate = bounds
    return (
        f"{_up(1e3 * position)} mm, {_up(1e3 * speed)} mm/s, {_up(math.degrees(pitch))} degrees "
        f"and {_up(math.degrees(rate))} degrees/s"
    )


def clocked_statement(claim: ClockedClaim) -> tuple[str, ...]:
    """Return the claim of a proof of the kind ``clocked``."""
    covered, errors = claim.assumptions, claim.assumptions.errors
    shares = _shares(covered.uncertainty)
    velocity = "the true velocity"
    if covered.velocity_cutoff is not None:
        velocity = f"the {covered.velocity_cutoff:g} rad/s velocity filter"
    delay = "any constant delay from zero to one sample" if covered.delay else "no delay"
    position, speed, pitch, rate = claim.final
    headroom = f" With errors {_down(claim.headroom)} times as large it still stays in the region."
    return (
        f"Proved for the nonlinear planar model with {velocity}, {delay}, and {shares}: every "
        f"state of the region converges to {target_text(claim.shape.centre)}.",
        f"With errors of up to {_down(errors.deadband)} V of deadband mismatch, "
        f"{_down(1e3 * errors.pwm)} mV of PWM step, {_down(errors.arithmetic)} V of floating-point "
        f"error, {_down(1e3 * errors.encoder)} mm at the encoders, "
        f"{_down(math.degrees(errors.pitch))} degrees of pitch and "
        f"{_down(math.degrees(errors.pitch_rate))} degrees/s of pitch rate, the state stays in the "
        f"region and ends within {_up(1e3 * position)} mm, {_up(1e3 * speed)} mm/s, "
        f"{_up(math.degrees(pitch))} degrees and {_up(math.degrees(rate))} degrees/s of rest. "
        f"Smaller errors shrink that set in proportion.{headroom * (claim.headroom >= 1.01)}",
        "The region is a set of robot, filter and input states together. Its shares of the box are "
        "taken with the previous input at zero and the filter settled on the true velocity, and "
        "its safe part keeps the limits where there are no errors.",
        "Not covered: backlash, wheel slip, yaw, and the attitude filter's dynamics.",
    )
