"""The shipped robust certificate against robots that share nothing with its proof.

With ``pytest -s`` the tests print how near the robots came to the proof's bounds. With
SIGI_EVIDENCE_TICKS=800, every run of the full simulator lasts until the final set is due.
"""

import os
from itertools import product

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

COUNT = 2048
STEPS = 800
LATE = 200  # the last steps, which count as the long run
ADVERSARIES = ("constant", "square wave", "against the state", "costate")
TICKS = int(os.environ.get("SIGI_EVIDENCE_TICKS", "40"))


@pytest.fixture(scope="module")
def certificate():
    found = load_certificate(load_controller("default").certificate_path("robust"))
    if found.proof["kind"] != "sampled":
        pytest.skip("the shipped certificate is for the paper's estimator")
    return found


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


def place(rig, error):
    """Put the simulated robot at an error from its reference, just before a sample.

    The encoders carry on, and so does the attitude's error. Every filter is settled.
    """
    vector, estimator, control = rig.simulator.world.vector, rig.tick.estimator, rig.tick.control
    generator, radius, period = control._references, rig.robot.wheel.radius, rig.robot.sample_time
    _, speed, pitch, rate = np.add(generator._state, error)
    turned = pitch - vector[motion.PITCH]
    vector[motion.TRAVEL] += radius * turned
    vector[[motion.SPEED, motion.PITCH, motion.PITCH_RATE]] = speed, pitch, rate
    vector[[motion.ACCELERATION, motion.PITCH_ACCELERATION]] = 0.0
    rolled = np.mean(rig.simulator.world.shafts()) / rig.robot.motor.gear_ratio
    generator._state[0] = radius * (rolled + pitch) - error[0]
    if generator._standing:
        generator._standing = generator._standing._replace(position=generator._state[0])
    # The filters have seen the robot move at these rates, up to the sample before.
    last, rolling = estimator._last_attitude, speed / radius - rate
    miss = control.observer.pitch - rig.true_pitch
    earlier = pitch + miss - rate * period
    estimator._attitude._pitch.angle = earlier + rig.robot.body.cog_offset
    estimator._attitude._pitch._slope = rate
    estimator._last_attitude = last._replace(pitch=estimator._attitude._pitch.angle)
    estimator._lever_arm.reset((estimator._lever_arm._inputs[0][0], rate, last.yaw_rate))
    estimator._rolled, estimator._rolling = rolled - rolling * period, rolling
    estimator._last_step = (rolling * period, period)
    estimator._odometry._last = (estimator._rolled, rate)
    estimator._odometry._speed = speed + rig.robot.body.cog_height * rate
    control.observer._stamp = None
    rig.simulator.world._effective = (0.0, 0.0)


def test_no_run_of_the_full_simulator_contradicts_the_claim(robot, certificate, region):
    random, covered = np.random.default_rng(4), robust_assumptions(certificate)
    errors, first, law = (
        covered.errors,
        certificate.proof["stages"][0],
        network_law(robot, certificate.loop.network),
    )
    share = covered.driving.speed / driving_bounds(robot).speed
    slower = {"control.max_speed": robot.control.max_speed * max(share, 1e-9)}
    slower["control.max_acceleration"] = robot.control.max_acceleration * max(share, 1e-9)
    worst, fields = (
        np.zeros(6),
        ("motor.constant", "motor.resistance", "body.inertia", "body.cog_height"),
    )
    nominal = (
        robot.motor.constant,
        robot.motor.resistance,
        robot.body.inertia,
        robot.body.cog_height,
    )
    for seed, signs in enumerate(product((-1, 1), repeat=4)):
        sizes = zip(fields, nominal, signs, covered.uncertainty, strict=True)
        actual = {field: value * (1 + sign * width) for field, value, sign, (_, width) in sizes}
        actual["simulator.delay"] = (0.0, 0.004, 0.0095)[seed % 3]
        rig = SimulatedRig(robot.changed(slower), law, seed, robot.changed(actual))
        rig.calibrate()
        simulator, control = rig.simulator, rig.tick.control
        assert control.arm().accepted
        balance_point = simulator.cog_offset - robot.body.cog_offset
        for _ in range(20):  # the hand lets go
            rig.step()
        for index, error in enumerate(edge_heavy(region.shape, 64, random)):
            command = random.choice([-9.0, 9.0], 2) * (seed % 2 and index < 60)
            rig.true_pitch = simulator.state[2]
            simulator.advance(robot.sample_time)
            place(rig, error)
            for tick in range(TICKS if index < 63 else STEPS):
                now = round(simulator.time * 1e6) * 1000
                record = rig.step() if tick else rig.tick.step(now)
                assert record.mode is Mode.BALANCING, control.reason
                control.drive(*command, 0, now)
                _, _, pitch, rate = simulator.state
                found = (
                    pitch / first["path"][0],
                    rate / first["path"][1],
                    domain_level(certificate, np.array(control.error)[:, None])
                    if tick < 100
                    else 0,
                    (control.observer.pitch - pitch - balance_point) / errors.pitch,
                    (record.estimate.pitch_rate - rate) / errors.pitch_rate,
                    (record.estimate.pitch - control.observer.pitch) / covered.observer.leash,
                )
                worst = np.maximum(worst, np.abs(found))
            if tick >= STEPS - 1:
                left = np.subtract(simulator.state, record.command.reference.state)
                final = first["bounds"] if command.any() else region.final_set
                assert (np.abs(left) < final).all()
        assert control.observer.recoveries == 0
    print(f"\nshares of path, domain, pitch error, rate error and leash: {worst.round(2)}")
    assert worst.max() < 1
