"""The checker's step holds the nonlinear robot, which is integrated here without it."""

import numpy as np
import pytest
from flint import ctx
from true_robots import held, moved, rates

from sigi_model.robot.assumptions import assumptions_for
from sigi_model.robot.closed_loop import estimation
from sigi_model.robot.dynamics import continuous_model
from sigi_verification.checker.robot_flow import BALLS, Case, coefficients
from sigi_verification.checker.robot_step import BALANCE, SIZE, step
from sigi_verification.search.robust_program import in_floats

COUNT = 3000
NARROW = Case((0.875, 1.0), (0.0, 0.25), (0.0, 0.25), (0.875, 1.0))
MIDDLE = Case((0.0, 0.125), (0.75, 1.0), (0.75, 1.0), (0.375, 0.5))


def extreme(random, *shape):
    """Numbers in [-1, 1], most of them at its ends."""
    return np.clip(random.uniform(-4, 4, (*shape, COUNT)), -1, 1)


def within(random, low, high, shares=(0, 1)):
    place = np.interp(extreme(random), (-1, 1), shares)
    return low + (high - low) * place


def drawn_robots(robot, case, random):
    values, shares = robot.physics.model_dump(), robot.uncertainty
    for name, part in (("body_inertia", case.inertia), ("cog_height", case.cog_height)):
        share = getattr(shares, name)
        values[name] = values[name] * within(random, 1 - share, 1 + share, part)
    k, ohm = shares.motor_constant, shares.motor_resistance
    strength = within(random, (1 - k) / (1 + ohm), (1 + k) / (1 - ohm), case.strength)
    ends = np.maximum(1 - k, strength * (1 - ohm)), np.minimum(1 + k, strength * (1 + ohm))
    constant = within(random, *ends)
    values["motor_constant"] = values["motor_constant"] * constant
    values["motor_resistance"] = values["motor_resistance"] * constant / strength
    return values


def coordinates(values, states, gap, middle_arm):
    """The proof's z, with its coefficients read off the equations of motion."""
    position, speed, pitch, rate = states

    def answers(angle):
        still = np.array([0 * angle, 0 * angle, angle, 0 * angle])
        return (rates(values, still, 1.0) - rates(values, still, 0.0))[1::2]

    def centripetal(angle):
        """The w^2 term of v' + percussion w', with the motors at a standstill."""
        rolling = np.array([0 * angle, values["wheel_radius"] + 0 * angle, angle, 1 + 0 * angle])
        extra = rates(values, rolling, 0.0) - rates(values, rolling * [[0], [0], [1], [0]], 0.0)
        forward, pitching = answers(angle)
        return extra[1] - forward / pitching * extra[3]

    nodes, weights = np.polynomial.legendre.leggauss(5)
    swept = sum(w * centripetal(pitch * (x + 1) / 2) for x, w in zip(nodes, weights, strict=True))
    (forward, drive), upright = answers(pitch), answers(0 * pitch)
    arm = -upright[0] / upright[1] - swept * pitch / 2
    play = drive * values["motor_constant"] * values["gear_ratio"] * gap
    couple = arm + forward / drive
    return np.array(
        [position + middle_arm * pitch, speed + arm * rate + couple * play, pitch, rate + play]
    )


def drawn_reference(robot, bounds, random):
    """States at the sample, and the previous and the new feedforward, within most of the bounds."""
    sizes = [[1], [bounds.speed], [bounds.pitch], [bounds.pitch_rate]]
    states, (a, b) = extreme(random, 4) * sizes * 0.9, continuous_model(robot.physics)
    previous = (0.4 * bounds.pitch_acceleration * extreme(random) - a[3] @ states) / b[3]
    return states, previous, previous + bounds.voltage_step * extreme(random)


@pytest.mark.parametrize("case", [Case(), NARROW, MIDDLE], ids=["whole", "narrow", "middle"])
@pytest.mark.parametrize("path", [(0.2, 3.0), (0.7, 14.0)])
@pytest.mark.parametrize("size", [0.0, 1.0], ids=["at rest", "moving"])
@pytest.mark.parametrize("observer", [True, False])
def test_the_step_holds_every_robot_of_a_case(robot, case, path, size, observer):
    robot, random = robot.changed({"estimator.observer": observer}), np.random.default_rng(0)
    covered, period, radius = assumptions_for(robot), robot.sample_time, robot.wheel.radius
    errors, offset = covered.errors, random.uniform(-0.01, 0.01, SIZE)
    with ctx.workprec(128):
        rows = in_floats(step(robot.physics, covered, case, path).shifted(BALLS.array(offset)))
        c = coefficients(robot.physics, covered.uncertainty, case, path[0])
    values, arm = drawn_robots(robot, case, random), float(c.arm.mid())
    reference, *feedforward = drawn_reference(robot, covered.driving, random)
    scales = np.array([[0.2], [0.5], [0.95 * path[0]], [0.9 * path[1]], [2], [2]])
    drawn = size * scales * random.uniform(-1, 1, (6, COUNT)) ** 3
    start, inputs, gap = drawn[:4], drawn[4:], extreme(random) * errors.backlash / 2
    nominal = robot.physics.model_dump()
    percussion = coordinates(nominal, np.eye(4)[:, 3:], 0.0, arm)[1, 0]
    linear = np.array([[1, 0, arm, 0], [0, 1, 0, percussion], [0, 0, 1, 0], [0, 0, 0, 1]])
    states, first = start + reference, reference
    z = coordinates(values, states, gap, arm) - linear @ reference

    # What the sensors give, and the errors that the step calls for to explain it.
    pitch_error, balance, noise, count = extreme(random, 4)
    misread = errors.pitch * pitch_error + errors.balance_point * balance
    rolled = errors.encoder * count + radius * gap
    rate_error = start[3] + errors.pitch_rate * noise - z[3]
    measured = [start[0] + rolled + radius * misread, start[2] + misread, z[3] + rate_error]
    rate_bound = errors.pitch_rate + float(abs(c.drive * c.emf).upper()) * errors.backlash / 2
    unit = [rolled / (errors.encoder + radius * errors.backlash / 2), pitch_error]
    unit += [rate_error / rate_bound, balance]
    assert np.abs(unit).max() <= 1 + 1e-9
    if observer:
        z[2] = measured[1] - rate_error * period / 2
    memory = np.vstack([random.normal(size=(2, COUNT)), inputs[0]])
    v = np.vstack([np.vstack([z, memory]) - np.outer(offset, balance), inputs[1], unit])
    assert len(v) == BALANCE + 1
    seen = np.vstack([memory, measured, inputs[1]])
    system = estimation(robot.physics, covered.observer, covered.velocity_cutoff)
    np.testing.assert_allclose(
        rows.estimate[:, : len(v)] @ v, system.estimate @ seen[:-1], atol=1e-9
    )
    mixtures = rows.states[..., : len(v)] @ v
    room = rows.state_errors[:, None] + 1e-9
    between = (mixtures.min(axis=0) - room <= start) & (start <= mixtures.max(axis=0) + room)
    assert between[:, np.abs(states[2]) < path[0]].all()

    # One sample, in which the gap and the voltage's error move four times.
    least = within(random, 0, period - covered.jitter, case.delay)
    delay, peaks = least + within(random, 0, covered.jitter), np.abs(states[2:])
    volts, emf = errors.deadband + errors.pwm, values["motor_constant"] * values["gear_ratio"]
    side, pull = extreme(random, 2)
    for applied, span in zip(inputs + feedforward, (delay, period - delay), strict=True):
        for _ in range(2):
            changed = np.where(
                span > 1e-4, np.clip(extreme(random) + 2 * pull, -1, 1) * errors.backlash / 2, gap
            )
            lost, gap = emf * (changed - gap) / np.maximum(span / 2, 1e-9), changed
            states = moved(values, states, applied + volts * side - lost, span / 2)
            peaks = np.maximum(peaks, np.abs(states[2:]))
    lead = covered.observer.delay if observer else 0.0
    for applied, span in zip(feedforward, (lead, period - lead), strict=True):
        reference = held(robot, span) @ np.vstack([reference, applied])
    after = coordinates(values, states, gap, arm) - linear @ reference
    if observer:  # its pitch is the integral of the whole measured rate, less the reference's pitch
        turned = (measured[2] + first[3] + after[3] + reference[3]) * period / 2
        pulled = covered.observer.slew * period * extreme(random)
        after[2] = measured[1] + first[2] + turned + pulled - reference[2]
    after = np.vstack([after, system.update @ seen]) - np.outer(offset, balance)
    sizes = np.vstack([np.abs(rows.terms[:, : len(v)] @ v), np.ones(COUNT)])
    needed = np.linalg.lstsq(
        rows.after[:, len(v) :], after - rows.after[:, : len(v)] @ v, rcond=None
    )
    kept = (peaks < np.array(path)[:, None]).all(axis=0)
    assert kept.mean() > 0.5
    assert needed[1].max() < 1e-18
    used = (np.abs(needed[0]) / (rows.remainders @ sizes))[:, kept].max(axis=1)
    assert used.max() <= 1
    assert used[3] > 0.3  # the bound is not idle
    assert (peaks <= rows.path @ sizes)[:, kept].all()
    print(used.round(2))


@pytest.mark.parametrize("observer", [True, False])
def test_the_start_is_a_mixture_of_the_two_maps(robot, observer):
    robot, random = robot.changed({"estimator.observer": observer}), np.random.default_rng(1)
    covered, path = assumptions_for(robot).standing, (0.6, 10.0)
    with ctx.workprec(128):
        starts = in_floats(step(robot.physics, covered, NARROW, path)).starts
    states = extreme(random, 4) * [[0.1], [0.5], [path[0]], [path[1]]]
    gap = extreme(random) * covered.errors.backlash / 2
    z = coordinates(drawn_robots(robot, NARROW, random), states, gap, starts[0, 0, 2])
    z[2] += observer * extreme(random) * (covered.errors.pitch + covered.errors.balance_point)
    system = estimation(robot.physics, covered.observer, covered.velocity_cutoff)
    whole, ends = np.vstack([z, system.start @ states]), starts[..., :4] @ states
    room = np.abs(starts[0, :, 4:]).sum(axis=1, keepdims=True) + 1e-12
    assert ((ends.min(axis=0) - room <= whole) & (whole <= ends.max(axis=0) + room)).all()
