"""Compares what a robust certificate covers with what a robot's configuration needs."""

import numpy as np

from sigi_model.robot.assumptions import assumptions_for
from sigi_model.robot.closed_loop import Assumptions, Observer
from sigi_model.robot.settings import Robot
from sigi_verification.certificate import Certificate
from sigi_verification.checker.claim import robust_assumptions
from sigi_verification.checker.robust import largest_tilt

_AGREEMENT = 1e-9  # the last bits of an observer's design depend on the processor


def uncovered(certificate: Certificate, robot: Robot) -> list[str]:
    """Name all that the robot has and a robust certificate lacks, each after "the certificate".

    That leaves out what is ``waived``.
    """
    covered, needed, faults = robust_assumptions(certificate), assumptions_for(robot), []
    if _estimator(covered) != _estimator(needed):
        return [f"is for {_estimator(covered)}, and this robot has {_estimator(needed)}"]
    if covered.velocity_cutoff != needed.velocity_cutoff:
        faults.append("is for another velocity filter than this robot's")
    if covered.observer and needed.observer and not _alike(covered.observer, needed.observer):
        faults.append(
            "is for another observer (estimator.delay, error_bounds and the encoders set it)"
        )
    if covered.delay[0] > needed.delay[0] or covered.delay[1] < needed.delay[1]:
        ranges = (
            f"{1e3 * low:g} to {1e3 * high:g} ms" for low, high in (covered.delay, needed.delay)
        )
        faults.append("covers a delay of {}, not {}".format(*ranges))
    faults += [
        f"covers less uncertainty in {name} than this robot has"
        for name, share in needed.uncertainty
        if getattr(covered.uncertainty, name) < share
    ]
    return faults if needed.observer is None else faults + _beyond_bounds(certificate, robot)


def waived(certificate: Certificate, robot: Robot) -> list[str]:
    """Name likewise what is not covered of a robot with the paper's estimator, and is let pass.

    No proof reaches such a robot's errors, and its owner may have come to rely on a weaker one.
    """
    return [] if robot.estimator.observer else _beyond_bounds(certificate, robot)


def _beyond_bounds(certificate: Certificate, robot: Robot) -> list[str]:
    covered, needed = robust_assumptions(certificate), assumptions_for(robot)
    bounds = [("jitter", covered.jitter, needed.jitter)]
    bounds += [(name, getattr(covered.errors, name), size) for name, size in needed.errors]
    faults = [f"covers {name} up to {a:.3g}, not {b:.3g}" for name, a, b in bounds if a < b]
    # The reference's bounds are rounded, with room to spare.
    if any(getattr(covered.driving, name) < 0.998 * size for name, size in needed.driving):
        faults.append(
            f"covers driving at up to {covered.driving.speed:.3g} m/s, with a lean of "
            f"{covered.driving.pitch:.2g} rad, which is less than control.max_speed and "
            "control.max_acceleration allow"
        )
    if certificate.proof["kind"] == "clocked":
        faults.append("does not say whether safety.fall_tilt trips")
    elif (tilt := largest_tilt(certificate)) >= robot.safety.fall_tilt:
        faults.append(f"lets the robot lean by {tilt:.3g} rad, which trips safety.fall_tilt")
    return faults


def _estimator(assumptions: Assumptions) -> str:
    return "the observer" if assumptions.observer else "the paper's estimator"


def _alike(first: Observer, second: Observer) -> bool:
    return all(
        np.allclose(value, getattr(second, name), rtol=_AGREEMENT, atol=0) for name, value in first
    )
