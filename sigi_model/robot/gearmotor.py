"""Backlash between a rotor without inertia, as in the paper's model, and its load."""


def take_up_backlash(gap: float, closing: float, backlash: float) -> tuple[float, float]:
    """Return the gap after a step, and the angle that it could not take up (rad, at the wheel).

    ``gap`` is the rotor's lead over the load, within +- ``backlash`` / 2. Inside the gap the rotor
    turns at its no-load speed and gives no torque; ``closing`` is the angle that it would gain on
    the load in this way. What is left over is slip against the back EMF, so the load's angular
    impulse is (i K)^2 / R times that angle. This form is continuous in every parameter.
    """
    free = gap + closing
    after = min(max(free, -backlash / 2), backlash / 2)
    return after, free - after
