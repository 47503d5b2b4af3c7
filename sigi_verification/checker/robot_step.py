"""One sample of the robot with its estimator and delay, as a linear map and bounded remainders.

The loop's state is s = (z, c): the robot's z of ``robot_flow``, and the estimator's c of
``closed_loop``, both less the reference's. The observer's pitch is the gyro's integral, but for a
slow correction. So with an observer, the third state is that pitch, less half a sample of the
measured rate's error, and the true pitch is within the assumed error of it.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from flint import arb, arb_mat

from sigi_model.robot.closed_loop import MEMORY, Assumptions, Estimation, estimation
from sigi_model.robot.physics import Physics
from sigi_verification.checker.exact import require
from sigi_verification.checker.robot_flow import (
    BALLS,
    CHANGE,
    ONE,
    PITCH,
    RATE,
    SPEED,
    TERMS,
    TORQUE,
    Case,
    Flow,
    Range,
    balls,
    flow,
    most,
    part_of,
)

SIZE = 4 + MEMORY
INPUT = SIZE
ERRORS = slice(SIZE + 1, SIZE + 5)
"""Of the distance rolled, the pitch, the pitch rate and the balance point, each in [-1, 1]."""
BALANCE = SIZE + 4
REMAINDERS = slice(SIZE + 5, SIZE + 9)
WIDTH = SIZE + 9


@dataclass(frozen=True, eq=False)
class Step:
    """Rows over v = (s, new input, errors, remainders), and bounds over t = (|terms v|, 1).

    Only ``after`` depends on the remainders, and only it and ``terms`` on the new input.
    """

    after: Any
    """The next s."""
    estimate: Any
    residual: Any
    """One row: what the observer holds against its gate."""
    terms: Any
    remainders: Any
    """Bounds on the four remainders."""
    path: Any
    """Bounds on the robot's own pitch and pitch rate, all through the sample."""
    states: Any
    """Two sets of rows. The robot's state is a mixture of them, to within ``state_errors``."""
    state_errors: Any
    starts: Any
    """Two maps. A mixture of them gives s from the robot's state and four numbers in [-1, 1]."""

    def shifted(self, offset: Any) -> "Step":
        """Return the step of s - offset b, for the balance point's error b, which is constant.

        Any ``offset`` is sound. The loop's steady response to b leaves the least for b to do.
        """

        def substituted(rows: Any) -> Any:
            rows = rows.copy()
            rows[..., BALANCE] += rows[..., :SIZE] @ offset
            return rows

        names = ("after", "estimate", "residual", "terms", "states")
        rows, starts = (
            {name: substituted(getattr(self, name)) for name in names},
            self.starts.copy(),
        )
        rows["after"][:, BALANCE] -= offset
        starts[..., -1] -= offset
        return replace(self, **rows, starts=starts)


def step(physics: Physics, assumptions: Assumptions, case: Case, path: Range) -> Step:
    """Return the step of a case's robots. It holds while pitch and rate are within ``path``."""
    motion, observer = flow(physics, assumptions, case, path), assumptions.observer
    errors, reference = balls(assumptions.errors), balls(assumptions.driving)
    period, radius = arb(physics.sample_time), arb(physics.wheel_radius)
    # The case holds the least delay of a run, and any other is at most the jitter longer.
    least, longest = map(arb, assumptions.delay)
    jitter = (longest - least).min(arb(assumptions.jitter))
    first, last = part_of(least, longest - jitter, case.delay)
    early, late = first / period, (last + jitter) / period
    middle, arm = (early + late) / 2, motion.coefficients.arm
    # The reference's input changes after the observer's delay, and its feedforward after the true.
    nominal = arb(observer.delay if observer else 0) / period
    mistimed = reference.voltage_step * abs(early - nominal).max(abs(late - nominal))
    remainders, excursion = _remainders(motion, period, early, late, mistimed)

    v, term = BALLS.array(np.eye(WIDTH)), BALLS.array(np.eye(TERMS))
    z, memory, applied, error = v[:4].copy(), v[4:SIZE], v[INPUT], v[ERRORS]
    previous, rate_bound = memory[-1], errors.pitch_rate + motion.play
    rolled_error = error[0] * (errors.encoder + radius * errors.backlash / 2)
    pitch_error = error[1] * errors.pitch + error[3] * errors.balance_point
    rate_error = error[2] * rate_bound
    integrated = observer is not None and assumptions.errors.pitch > 0
    if integrated:
        z[2] += rate_error * (period / 2) - pitch_error
    position = z[0] - z[2] * arm.mid()
    measured = [
        position + rolled_error + pitch_error * radius,
        z[2] + pitch_error,
        z[3] + rate_error,
    ]
    seen = np.vstack([memory, measured, applied])
    linear = estimation(physics, observer, assumptions.velocity_cutoff, BALLS)

    switched = BALLS.hold(motion.model, period * middle) @ np.vstack([z, previous])
    after = BALLS.hold(motion.model, period * (1 - middle)) @ np.vstack([switched, applied])
    after += v[REMAINDERS]
    held = previous * middle + applied * (1 - middle)
    centre = np.vstack([BALLS.hold(motion.model, period / 2) @ np.vstack([z, held]), held])

    if observer is not None and integrated:
        # The trapezoidal rule, which misses the reference's pitch by at most its last term.
        after[2] = measured[1] + (measured[2] + after[3]) * (period / 2) + v[REMAINDERS][2]
        remainders[2] = term[ONE] * (observer.slew + reference.pitch_acceleration * period / 4)
        remainders[2] *= period
    arms = (arm.lower(), arm.upper())
    beyond = np.outer([reference.pitch, reference.pitch_rate + motion.play], term[ONE])
    return Step(
        after=np.vstack([after, linear.update @ seen]),
        estimate=linear.estimate @ seen[:-1],
        residual=linear.residual[None] @ seen[:-1],
        terms=np.vstack([motion.signals @ centre, applied - previous]),
        remainders=remainders,
        path=term[[PITCH, RATE]] + excursion[2:] + beyond,
        states=np.array([[position, z[1] - z[3] * end, z[2], z[3]] for end in arms]),
        state_errors=np.array(
            [arb(0), most(arm) * motion.play + motion.drift, arb(0), motion.play]
        ),
        starts=starts(physics, assumptions, motion, linear),
    )


def starts(physics: Physics, assumptions: Assumptions, motion: Flow, linear: Estimation) -> Any:
    """Return ``Step.starts``, for an estimator that is right and no previous input."""
    x, arm = BALLS.array(np.eye(8)), motion.coefficients.arm
    errors, pitch = balls(assumptions.errors), x[2]
    if assumptions.observer is not None and assumptions.errors.pitch > 0:
        half_step = (errors.pitch_rate + motion.play) * physics.sample_time / 2
        pitch = x[2] + x[6] * (errors.pitch + half_step) + x[7] * errors.balance_point
    return np.array(
        [
            [
                x[0] + x[2] * arm.mid(),
                x[1] + x[3] * end + x[4] * motion.drift,
                pitch,
                x[3] + x[5] * motion.play,
                *(linear.start @ x[:4]),
            ]
            for end in (arm.lower(), arm.upper())
        ]
    )


def _remainders(motion: Flow, period: arb, early: arb, late: arb, mistimed: arb) -> tuple[Any, Any]:
    """Bound the remainders, and the distance of z(t) from the centre, over the ``TERMS``.

    The delay is a share from ``early`` to ``late`` of the ``period`` T, with the midpoint m. The
    remainders are z(T) less what the model gives with that midpoint. The signals are taken at the
    centre: the model's state at T / 2 under the constant input m previous + (1 - m) new. Beside
    the input, a pulse of mean size ``mistimed`` acts.

    With N = |A|, entry by entry, and f = |t - T / 2| / (T / 2), whose mean is 1 / 2, convexity
    gives |exp(A (t - T / 2))| <= I + f (growth - I), where growth = exp(N T / 2).
    """
    term, identity = BALLS.array(np.eye(TERMS)), BALLS.array(np.eye(4))
    a, push, c = motion.model[:, :4], abs(motion.model[:, 4]), motion.coefficients
    require(all(abs(entry) * period < 500 for entry in a.flat), "its sample time is too long")
    growth, middle = BALLS.exp(abs(a) * (period / 2)), (early + late) / 2
    pitching = term[TORQUE] * most(c.drive)
    forward = term[PITCH] * most(c.pull) + pitching * most(c.couple)
    # The model's state under the constant input is within f wander of the centre.
    wander = growth @ np.array([term[SPEED], forward, term[RATE], pitching]) * (period / 2)
    # The mean distance of the input from the constant one is affine in the delay.
    first, last = (delay * (1 - middle) + (1 - delay) * middle for delay in (early, late))
    swing = term[CHANGE] * first.max(last) + term[ONE] * mistimed

    # |d(t)| <= steady + by_state stray + a part whose mean is at most ``varying``, where z(t) is
    # within stray of the model's state. So stray <= spread (mean |d| + push swing).
    by_state, by_input = np.hsplit(motion.disturbance[:, :CHANGE] @ abs(motion.signals), [4])
    steady, varying = motion.disturbance, by_state @ wander / 2 + by_input * swing
    spread = growth @ growth * period
    inverse = arb_mat((identity - spread @ by_state).tolist()).inv(nonstop=True).tolist()
    # Then the spectral radius of spread by_state is below 1, and the inverse is not negative.
    require(all(sum(row) > 0 for row in inverse), "its sample time is too long for its uncertainty")
    stray = np.array(inverse) @ spread @ (steady + varying + np.outer(push, swing))

    switching = term[CHANGE] * ((late - early) / 2) + term[ONE] * mistimed
    mean = (identity + growth) @ (steady + by_state @ stray) / 2
    mean += growth @ (varying + np.outer(push, switching))
    return abs(BALLS.exp(a * (period / 2))) @ mean * period, wander + stray
