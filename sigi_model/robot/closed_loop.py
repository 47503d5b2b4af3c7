"""The robot's loop around a control law: its estimator, its delay, and what is uncertain in it.

The running observer, the robust proof and training all read this one description. At each sample

    y = (position, pitch, pitch rate)       as the encoders and the attitude filter measure them,
    estimate = H (c, y),                    which the law turns into the input u,
    c+ = F (c, y, u),                       where c is two estimator states and the previous input,

and u reaches the motors after a delay of at most one sample.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import model_validator
from scipy.linalg import expm

from sigi_common.arrays import Array
from sigi_common.schema import NonNegative, Number, Positive, Section
from sigi_model.robot.physics import Physics, accelerations, motor_torque
from sigi_model.robot.settings import Uncertainty

MEASURED = [0, 2, 3]
"""The states that the sensors give."""
MEMORY = 3
"""The size of c."""


class Errors(Section):
    """Bounds on the errors that do not vanish at rest. Each may vary in time in any way."""

    deadband: NonNegative  # V, by which its compensation misses
    pwm: NonNegative  # V
    arithmetic: NonNegative  # V, of the network in floating point
    encoder: NonNegative  # m, of the distance rolled
    pitch: NonNegative  # rad, of the attitude filter
    pitch_rate: NonNegative  # rad/s
    backlash: NonNegative = 0.0  # rad at the wheel, in all
    balance_point: NonNegative = 0.0  # rad


class Driving(Section):
    """Bounds on a reference that is a trajectory of the nominal linear model."""

    speed: NonNegative = 0.0  # m/s
    pitch: NonNegative = 0.0  # rad
    pitch_rate: NonNegative = 0.0  # rad/s
    pitch_acceleration: NonNegative = 0.0  # rad/s^2
    voltage: NonNegative = 0.0  # V, of the feedforward
    voltage_step: NonNegative = 0.0  # V, its change from one sample to the next


class Observer(Section):
    """A reduced-order observer of position and velocity, with a predictor."""

    gain: tuple[tuple[Number, Number, Number], tuple[Number, Number, Number]]
    """From the innovations of y to the position and the velocity."""
    delay: NonNegative  # s, over which it predicts
    gate: Positive  # m, the residual of the position beyond which it starts again
    slew: NonNegative  # rad/s, at which its pitch, the gyro's integral, nears the attitude filter's
    leash: NonNegative  # rad, the most by which those two differ


class Assumptions(Section):
    """One loop, and all that may differ from its nominal model."""

    observer: Observer | None
    velocity_cutoff: Positive | None  # rad/s, of the paper's filter, which acts if no observer does
    delay: tuple[NonNegative, NonNegative]  # s, the least and the most
    uncertainty: Uncertainty
    errors: Errors
    driving: Driving = Driving()
    jitter: NonNegative = 0.0  # s, between the least and the longest delay of one run

    @model_validator(mode="after")
    def _ordered(self) -> "Assumptions":
        if self.delay[0] > self.delay[1]:
            raise ValueError("the least delay should come first")
        return self

    @property
    def standing(self) -> "Assumptions":
        """The same, with a reference that stands."""
        return self.model_copy(update={"driving": Driving()})

    @property
    def ideal(self) -> "Assumptions":
        """The same, with a reference that stands and no errors."""
        return self.scaled(0.0, 0.0)

    def scaled(self, errors: float, driving: float) -> "Assumptions":
        """Return the same with these shares of the errors and of the reference's bounds."""
        return self.model_copy(
            update={
                "errors": Errors(**{name: errors * bound for name, bound in self.errors}),
                "driving": Driving(**{name: driving * bound for name, bound in self.driving}),
            }
        )


@dataclass(frozen=True)
class Arithmetic:
    """The kind of number to compute with: floats here, balls in the checker."""

    number: Callable[[Any], Any] = float
    exp: Callable[[Any], Any] = expm

    def array(self, entries: Any) -> Any:
        """Return an array of such numbers."""
        given = np.asarray(entries, dtype=object)
        return np.array([self.number(entry) for entry in given.flat]).reshape(given.shape)

    def hold(self, model: Any, duration: Any) -> Any:
        """Return [A B] of x+ = A x + B u from that of x' = A x + B u, for an input that is held."""
        return self.exp(np.vstack([model, model[:1] * 0]) * duration)[:-1]


FLOATS = Arithmetic()


@dataclass(frozen=True, eq=False)
class Estimation:
    """An estimator as a linear system."""

    estimate: Any
    """H, 4 x 6."""
    update: Any
    """F, 3 x 7."""
    residual: Any
    """The row that maps (c, y) to the measured position less the estimated one."""
    start: Any
    """The 3 x 4 map from a state to the c that estimates it rightly, with no previous input."""


def linear_model(physics: Physics, arithmetic: Arithmetic = FLOATS) -> Any:
    """Return [A B] (4 x 5) of the upright robot's x' = A x + B u."""
    values = {name: arithmetic.number(value) for name, value in physics.model_dump().items()}
    columns = []
    # With sin(a) = a and cos(a) = 1, the equations are linear along each axis.
    for *state, voltage in arithmetic.array(np.eye(5)):
        torque = motor_torque(values, state, voltage)
        forward, pitching = accelerations(values, state, torque, lambda a: a, lambda _: 1)
        columns.append([state[1], forward, state[3], pitching])
    return np.array(columns).T


def predictor(physics: Physics, delay: float, arithmetic: Arithmetic = FLOATS) -> tuple[Any, Any]:
    """Return [A B] from a sample to the time when its input acts, and from then to the next."""
    model, delay = linear_model(physics, arithmetic), arithmetic.number(delay)
    return arithmetic.hold(model, delay), arithmetic.hold(model, physics.sample_time - delay)


def estimation(
    physics: Physics,
    observer: Observer | None,
    velocity_cutoff: float | None = None,
    arithmetic: Arithmetic = FLOATS,
) -> Estimation:
    """Return the observer or, without one, the paper's velocity filter with this cutoff (rad/s).

    The observer corrects its prior x with x + L (y - C x), where L takes the pitch and its rate
    as measured. So c needs only the first two entries of (I - L C) x. Under the previous input it
    then predicts to the time when the new one acts, and under the new one to the next sample.
    """
    unit, states = arithmetic.array(np.eye(7)), arithmetic.array(np.eye(4))
    previous, measured, applied = unit[2], unit[3:6], unit[6]
    if observer is None:
        # Tustin's low-pass of the distance rolled p: f[k] = keep f[k - 1] + gain (p[k] - p[k - 2]).
        # It stores p[k - 1], and the next f - gain p.
        numbers = (velocity_cutoff, physics.wheel_radius, physics.sample_time)
        cutoff, radius, step = map(arithmetic.number, numbers)
        keep, gain = (2 - cutoff * step) / (2 + cutoff * step), cutoff / (2 + cutoff * step)
        rolled = measured[0] - measured[1] * radius
        filtered = rolled * gain + unit[1]
        corrected = np.array([measured[0], filtered + measured[2] * radius, *measured[1:]])
        estimate, kept = corrected, np.array([rolled, filtered * keep - unit[0] * gain])
        place, speed = states[:2] - states[2:] * radius
        start = np.array([place - speed * step, speed - place * gain])
    else:
        ahead, onward = predictor(physics, observer.delay, arithmetic)
        gain = arithmetic.array(observer.gain)
        start = states[:2] - gain @ states[MEASURED]
        corrected = np.vstack([unit[:2] + gain @ measured, measured[1:]])
        estimate = ahead @ np.vstack([corrected, previous])
        kept = start @ onward @ np.vstack([estimate, applied])
    return Estimation(
        estimate[:, :6],
        np.vstack([kept, applied]),
        (measured[0] - corrected[0])[:6],
        np.vstack([start, states[:1] * 0]),
    )


def linear_system(
    physics: Physics, assumptions: Assumptions, delay: float, actual: Physics | None = None
) -> tuple[Array, Array, Array]:
    """Return A, B and C of s+ = A s + B u and estimate = C s, for s = (the robot's state, c).

    The robot is the linearisation of ``actual``, by default of the nominal ``physics`` for which
    the estimator is made. Its input acts ``delay`` seconds after the sample, and nothing errs.
    """
    linear = estimation(physics, assumptions.observer, assumptions.velocity_cutoff)
    early, late = predictor(actual or physics, delay)
    unit = np.eye(4 + MEMORY + 1)
    seen = np.vstack([unit[4:-1], unit[MEASURED], unit[-1]])
    moved = late @ np.vstack([early @ np.vstack([unit[:4], unit[-2]]), unit[-1]])
    after = np.vstack([moved, linear.update @ seen])
    return after[:, :-1], after[:, -1:], (linear.estimate @ seen[:-1])[:, :-1]
