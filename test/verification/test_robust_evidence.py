"""The shipped robust certificate against robots that share nothing with its proof.

With ``pytest -s`` the tests print how near the robots came to the proof's bounds. With
SIGI_EVIDENCE_TICKS=800, every run of the full simulator lasts until the final set is due.
"""

import os

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from true_robots import CHANNELS, Fleet, held, impulse_responses, variants

from sigi_control.feedforward import feedforward
from sigi_control.laws import network_law
from sigi_control.reference import References
from sigi_estimator.estimator import Estimate
from sigi_model.controller_folder import load_controller
from sigi_model.robot.driving import driving_bounds
from sigi_model.robot.dynamics import continuous_model, dynamics
from sigi_runtime.supervisor import Mode
from sigi_sim import motion
from sigi_sim.rig import SimulatedRig
from sigi_verification.certificate import load_certificate
from sigi_verification.checker.claim import claimed_region, robust_assumptions

COUNT = 1024
STEPS = 800
LATE = 200  # the last steps, which count as the long run
ADVERSARIES = ("constant", "square wave", "against the state", "costate")
LIMITS = ("max_speed", "max_acceleration")
TICKS = int(os.environ.get("SIGI_EVIDENCE_TICKS", "30"))


@pytest.fixture(scope="module")
def certificate():
    return load_certificate(load_controller("default").certificate_path("robust"))


@pytest.fixture(scope="module")
def region(certificate):
    return claimed_region(certificate)


def edge_heavy(ellipsoid, count, random):
    """States of an ellipsoid, three in four of them on its boundary."""
    points = random.standard_normal((count, 4))
    points *= (1 - 1e-6) / np.linalg.norm(points, axis=1, keepdims=True)
    points[: count // 4] *= random.random((count // 4, 1)) ** 0.25
    return random.permutation(ellipsoid.centre + points @ ellipsoid.axes.T)


def launch(robot, certificate, states):
    """A fleet in which the variants take turns, and each robot's variant."""
    factors, delays = variants(robust_assumptions(certificate).uncertainty)
    which = np.arange(len(states)) % len(delays)
    spread = {name: factor[which] for name, factor in factors.items()}
    return Fleet(robot, certificate.loop, states, spread, delays[which]), which


def domain_level(certificate, estimates):
    """Below 1 where the network's constraint was proved. One estimate a column."""
    axes = np.array(certificate.proof["stages"][0]["domain"])
    return np.linalg.norm(np.linalg.solve(axes, estimates), axis=0).max()


def adversary(robot, certificate, fleet, which, kinds, random):
    """Return the errors at each step, all of them at their bounds."""
    covered = robust_assumptions(certificate)
    errors, rest, count = covered.errors, certificate.equilibrium, len(which)
    volts = errors.deadband + errors.pwm + errors.arithmetic
    sizes = np.array(
        [volts, errors.encoder, errors.pitch, errors.pitch_rate, errors.backlash / 2, 0]
    )
    answers = impulse_responses(
        robot, certificate.loop, rest, *variants(covered.uncertainty), sizes, STEPS
    )
    aims, sides = random.integers(4, size=count), random.choice([-1.0, 1.0], count)
    # Each square wave is at the peak of its aim's response to the voltage, and in phase with it.
    spectra = np.fft.rfft(answers, axis=0)
    peaks = (1 + np.abs(spectra[1:, :, 0]).argmax(axis=0))[aims, which]
    phases = np.angle(spectra[peaks, aims, :, which]).T
    signs = random.choice([-1.0, 1.0], (CHANNELS, count))
    # Against the state: whatever soon pushes the aim further the way it is moving, or lies.
    pushes = np.sign(answers[:10].sum(axis=0))[aims, :, which].T
    watched, costates = (aims | random.integers(2, size=count), np.arange(count)), np.sign(answers)
    waving, balance_points = kinds == 1, errors.balance_point * signs[5]

    def errors_at(step):
        chosen = signs.copy()
        angles = 2 * np.pi * peaks[waving] * step / STEPS - phases[:, waving]
        chosen[:, waving] = np.sign(np.cos(angles))
        chosen = np.where(kinds == 2, pushes * np.sign(fleet.states[watched]), chosen)
        # The response, reversed in time, is the worst that a linear loop can meet.
        chosen = np.where(kinds == 3, costates[STEPS - 1 - step, aims, :, which].T, chosen)
        chosen *= np.where(kinds == 2, 1, sides) * sizes[:, None]
        chosen[5] = balance_points
        return chosen

    return errors_at


def references(robot, share, count, random):
    """Yield references and their feedforward, for speeds that ramp between the limits."""
    model, limits = feedforward(robot), robot.control
    state, speeds = np.zeros((4, count)), np.zeros(count)
    goals, periods = share * random.choice([-1, 1], count), random.integers(20, 400, count)
    change = share * limits.max_acceleration * robot.sample_time
    for step in range(1, STEPS + 1):
        goals = np.where(step % periods, goals, -goals)
        speeds += np.clip(goals * limits.max_speed - speeds, -change, change)
        voltage = (model.cruise - model.speed_gain[0]) * speeds + model.speed_gain @ state[1:]
        yield state, voltage
        state = model.A @ state + np.outer(model.B, voltage)


def test_the_integration_is_accurate(robot, certificate, region):
    states = edge_heavy(region.shape, 64, np.random.default_rng(0))
    fleet, _ = launch(robot, certificate, states)
    fleet.step()
    before = fleet.states
    fleet.step()
    for index in (0, 1, 47, 63):
        values = {name: float(np.resize(v, 64)[index]) for name, v in fleet.values.items()}
        rates, state = dynamics(type(robot.physics)(**values)), before[:, index]
        delay = fleet.delays[index]
        for voltage, share in zip(fleet.inputs[::-1, index], (delay, 1 - delay), strict=True):
            state = solve_ivp(
                lambda _, x, f=rates, u=voltage: f(x, u).full()[:, 0],
                *((0, share * robot.sample_time), state),
                rtol=1e-12,
                atol=1e-14,
            ).y[:, -1]
        assert np.abs((state - fleet.states[:, index]) / region.extent).max() < 1e-6


@pytest.mark.parametrize("driving", [False, True], ids=["standing", "driving"])
def test_no_adversary_breaks_the_bounds_or_the_final_set(robot, certificate, region, driving):
    random, covered = np.random.default_rng(2), robust_assumptions(certificate)
    first = certificate.proof["stages"][0]
    fleet, which = launch(robot, certificate, edge_heavy(region.shape, COUNT, random))
    kinds = random.integers(len(ADVERSARIES), size=COUNT)
    errors_at = adversary(robot, certificate, fleet, which, kinds, random)
    share = driving * covered.driving.speed / driving_bounds(robot).speed
    onward = held(robot, robot.sample_time - covered.observer.delay)
    least = np.minimum(fleet.delays, 1 - covered.jitter / robot.sample_time)
    domain, residual, reached = 0.0, 0.0, np.zeros((4, COUNT))
    for step, (reference, voltage) in enumerate(references(robot, share, COUNT, random)):
        fleet.delays = least + random.integers(2, size=COUNT) * covered.jitter / robot.sample_time
        fleet.step(errors_at(step), reference, voltage)
        domain = max(domain, domain_level(certificate, fleet.estimate - reference))
        residual = max(residual, np.abs(fleet.residual).max() / covered.observer.gate)
        if step >= STEPS - LATE:
            errors = fleet.states - onward @ np.vstack([reference, voltage])
            reached = np.maximum(reached, np.abs(errors))
    path = fleet.peaks[2:].max(axis=1) / first["path"]
    print(f"\nshares of the path {path.round(2)}, the domain {domain:.2f}, the gate {residual:.2f}")
    assert max(*path, domain, residual) < 1
    final = np.array(first["bounds"]) if driving else region.final_set
    for kind, name in enumerate(ADVERSARIES):
        worst = reached[:, kinds == kind].max(axis=1)
        print(f"{name}: {worst.round(4)}, or {(worst / final).round(2)} of the final set")
    assert 0.1 < (reached.T / final).max() <= 1  # the lower bound shows that they have teeth


def test_safe_states_keep_the_limits_and_converge(robot, certificate, region):
    (ellipsoid,) = region.safe.cover
    fleet, _ = launch(robot, certificate, edge_heavy(ellipsoid, 512, np.random.default_rng(3)))
    for _ in range(STEPS):
        fleet.step()
        assert (robot.quantity_limits >= np.abs(robot.quantity_rows @ fleet.states).T).all()
    assert (np.abs(fleet.states.T) < 0.01 * ellipsoid.extent).all()


def test_the_real_references_keep_their_bounds(robot):
    bounds, random, (a, b) = (
        driving_bounds(robot),
        np.random.default_rng(0),
        continuous_model(robot.physics),
    )
    generator, now, rows, position = References(robot), 0, [], 0.0
    for ticks in [*random.integers(5, 120, 40), 400, 400, 400]:
        speed = 9.0 if not rows or rows[-1][1] < 0 else -9.0
        for _ in range(ticks):
            now += 10_000_000
            generator.drive(speed, 0.0, now)
            reference = generator.step(Estimate(now, position, *[0.0] * 5), now)
            position = reference.position
            rows.append((*reference.state, reference.voltage))
    states, voltages = np.array(rows)[:, :4], np.array(rows)[:, 4]
    signals = [*states.T[1:], states @ a[3] + voltages * b[3], voltages, np.diff(voltages)]
    shares = [np.abs(one).max() / bound for one, (_, bound) in zip(signals, bounds, strict=True)]
    assert 0.4 < min(shares) <= max(shares) < 1


def place(rig, error, feedforward, miss, origin):
    """Put the simulated robot at an error from its reference, just before a sample.

    The encoders carry on. Every filter is settled, with the pitch off by ``miss``, and the
    previous input is the ``feedforward``. The encoders count from the wheel angle ``origin``.
    """
    robot, world, estimator = rig.robot, rig.simulator.world, rig.tick.estimator
    generator, observer = rig.tick.control._references, rig.tick.control.observer
    radius, period, vector = robot.wheel.radius, robot.sample_time, world.vector

    def before(state, span):
        return held(robot, -span) @ (*state, feedforward)

    state = before(generator._state, robot.estimator.delay) + error
    _, speed, pitch, rate = state
    vector[motion.TRAVEL] += radius * (pitch - vector[motion.PITCH])
    vector[[motion.SPEED, motion.PITCH, motion.PITCH_RATE]] = speed, pitch, rate
    vector[[motion.ACCELERATION, motion.PITCH_ACCELERATION]] = 0.0
    world._effective = (feedforward, feedforward)
    counted = np.mean(world.shafts()) / robot.motor.gear_ratio - origin
    shift = vector[motion.TRAVEL] - radius * origin - state[0]
    generator._state[0] += shift
    state[0] += shift
    if generator._standing:
        generator._standing = generator._standing._replace(position=generator._state[0])
    rolling, earlier = speed / radius - rate, pitch + miss - rate * period
    attitude = estimator._attitude._pitch
    attitude.reset(earlier + robot.body.cog_offset, attitude.bias)
    attitude._slope = rate
    estimator._last_attitude = estimator._last_attitude._replace(pitch=attitude.angle)
    turning = estimator._last_attitude.yaw_rate
    sine, cosine = np.sin(attitude.angle), np.cos(attitude.angle)
    estimator._lever_arm.reset((-sine * turning, rate, cosine * turning))
    estimator._rolled, estimator._rolling = counted - rolling * period, rolling
    estimator._last_step = (rolling * period, period)
    estimator._odometry._last = (estimator._rolled, rate)
    estimator._odometry._speed = speed + robot.body.cog_height * rate
    observer._state, observer._voltage = (0.0, 0.0, earlier, rate), feedforward
    observer._predicted = before(state, period - robot.estimator.delay).tolist()


def simulated_robot(robot, covered, law, seed):
    """An armed rig at a corner of the parameters, its pitch's error, and its encoders' origin."""
    share = max(covered.driving.speed / driving_bounds(robot).speed, 1e-9)
    limits = {f"control.{name}": share * getattr(robot.control, name) for name in LIMITS}
    actual = {"simulator.delay": (0.0, 0.004, 0.0095)[seed % 3]}
    for bit, (name, width) in enumerate(covered.uncertainty):
        field = {"cog_height": "body.cog_height"}.get(name, name.replace("_", ".", 1))
        actual[field] = getattr(robot.physics, name) * (1 + width * (-1) ** (seed >> bit))
    rig = SimulatedRig(robot.changed(limits), law, seed, robot.changed(actual))
    rig.calibrate()
    assert rig.tick.control.arm().accepted
    origins = []
    for _ in range(40):
        wheels, shafts = rig.step().wheels, rig.simulator.world.shafts()
        origins.append(np.mean(shafts) / robot.motor.gear_ratio - (wheels.left + wheels.right) / 2)
    return rig, rig.tick.control.observer.pitch - rig.simulator.state[2], np.mean(origins)


def test_no_run_of_the_full_simulator_contradicts_the_claim(robot, certificate, region):
    """Half of the robots drive at their limits, and half of those also turn, which is not covered.

    So of a robot that turns, the claim's conclusions are demanded, but not its assumed errors.
    """
    random, covered = np.random.default_rng(4), robust_assumptions(certificate)
    errors, first = covered.errors, certificate.proof["stages"][0]
    law, domain = network_law(robot, certificate.loop.network), np.linalg.inv(first["domain"])
    bounds = (*first["path"], errors.pitch, errors.pitch_rate, covered.observer.leash)
    shares = []
    for seed in range(16):
        rig, miss, origin = simulated_robot(robot, covered, law, seed)
        simulator, control, rows = rig.simulator, rig.tick.control, []
        balance_point, feedforward = simulator.cog_offset - robot.body.cog_offset, 0.0
        moving = covered.driving.speed > 0 and seed.bit_count() % 2
        turning = moving and seed >= 8
        for index, error in enumerate(edge_heavy(region.shape, 64, random)):
            if index % 6 == 0:
                command = random.choice([-9.0, 9.0], 2) * (moving, turning)
            simulator.advance(robot.sample_time)
            place(rig, error, feedforward, miss, origin)
            record = rig.tick.step(round(simulator.time * 1e6) * 1000)
            for _ in range(TICKS if index < 63 else STEPS):
                assert record.mode is Mode.BALANCING, control.reason
                control.drive(*command, 0, record.estimate.stamp)
                (_, _, pitch, rate), estimate = simulator.state, record.estimate
                own = control.observer.pitch
                misses = (
                    own - pitch - balance_point,
                    estimate.pitch_rate - rate,
                    estimate.pitch - own,
                )
                rows.append((pitch, rate, *misses, *control.error))
                record = rig.step()
            feedforward = record.command.reference.voltage
            if index == 63 or TICKS >= STEPS:
                left = np.subtract(simulator.state, record.command.reference.state)
                left[0] -= robot.wheel.radius * origin
                assert (np.abs(left) < (first["bounds"] if moving else region.final_set)).all()
        assert control.observer.recoveries == 0
        sizes, seen = np.hsplit(np.array(rows), [5])
        level = np.linalg.norm(seen @ domain.T, axis=1).max()
        sizes[:, 2:4] *= not turning
        shares.append([*np.abs(sizes).max(axis=0) / bounds, level])
    worst = np.max(shares, axis=0).round(2)
    print(f"\nshares of the path, the errors of pitch and rate, the leash and the domain: {worst}")
    assert np.max(shares) < 1
