"""The shipped robust certificate against an integration that shares nothing with its proof.

With ``pytest -s`` the tests print how near the robots came to the proof's bounds.
"""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from true_robots import CHANNELS, Fleet, impulse_responses, variants

from sigi_model.controller_folder import load_controller
from sigi_model.robot.dynamics import dynamics
from sigi_verification.certificate import load_certificate
from sigi_verification.checker.claim import claimed_region
from sigi_verification.checker.coefficients import coefficients
from sigi_verification.checker.uncertain_robot import read_assumptions

COUNT = 10_240
STEPS = 1000
LATE = 200  # the last steps, which count as the long run
ADVERSARIES = ("constant", "square wave", "against the state", "costate")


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
    factors, delays = variants(read_assumptions(certificate.assumptions).uncertainty)
    which = np.arange(len(states)) % len(delays)
    spread = {name: factor[which] for name, factor in factors.items()}
    return Fleet(robot, certificate.loop, states, spread, delays[which]), which


def level_meter(certificate, fleet):
    """Return a function that gives each robot's V before a sample; the region is V <= 1."""
    covered, cases = read_assumptions(certificate.assumptions), certificate.proof["cases"]
    firsts = certificate.proof["stages"][0]["cases"]
    shapes = np.array([case["functions"][0]["knots"][-1] for case in firsts])
    spans = coefficients(certificate.physics, covered.uncertainty, 0.0, 0.0, True)
    forward, pitching = fleet.rates(0 * fleet.states, 1.0)[1::2]
    drive = spans.upright_drive
    drives = 0.5 - (pitching - float(drive.middle)) / float(2 * drive.radius)
    places = np.column_stack([drives, fleet.delays])[:, None]
    ranges = np.array([(case["drives"], case["delays"]) for case in cases])
    fits = ((ranges[..., 0] <= places) & (places <= ranges[..., 1])).all(axis=2)
    assert fits.any(axis=1).all()
    own = shapes[fits.argmax(axis=1)]
    # The proof's velocity leaves out the uncertain part of what the torque does to the wheels.
    shift = forward / pitching - float(spans.shift.middle)
    angle = covered.velocity_cutoff * fleet.period
    keep, gain = (2 - angle) / (2 + angle), covered.velocity_cutoff / (2 + angle)
    rest = certificate.equilibrium[0] * np.array([1, 0, 0, 0, 1, -gain, 0, 0])[:, None]

    def levels():
        (rolled, speed), (earlier, _) = fleet.history
        whole = np.vstack([fleet.states, rolled, keep * speed - gain * earlier, fleet.inputs])
        whole[1] -= shift * whole[3]
        whole -= rest
        return np.einsum("in,nij,jn->n", whole, own, whole)

    return levels


def adversary(robot, certificate, fleet, which, kinds, random):
    """Return the errors at each step, all of them at their bounds."""
    covered = read_assumptions(certificate.assumptions)
    errors, rest, count = covered.errors, certificate.equilibrium, len(which)
    volts = errors.deadband + errors.pwm + errors.arithmetic
    sizes = np.array([volts, errors.encoder, errors.pitch, errors.pitch_rate])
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
    waving = kinds == 1

    def errors_at(step):
        chosen = signs.copy()
        angles = 2 * np.pi * peaks[waving] * step / STEPS - phases[:, waving]
        chosen[:, waving] = np.sign(np.cos(angles))
        chosen = np.where(kinds == 2, pushes * np.sign(fleet.states[watched]), chosen)
        # The response, reversed in time, is the worst that a linear loop can meet.
        chosen = np.where(kinds == 3, costates[STEPS - 1 - step, aims, :, which].T, chosen)
        return chosen * np.where(kinds == 2, 1, sides) * sizes[:, None]

    return errors_at


def test_the_integration_is_accurate(robot, certificate, region):
    states = edge_heavy(region.shape, 64, np.random.default_rng(0))
    fleet, _ = launch(robot, certificate, states)
    fleet.step()
    before = fleet.states
    fleet.step()
    for index in (0, 1, 47, 63):
        values = {name: float(np.resize(v, 64)[index]) for name, v in fleet.values.items()}
        motion, state = dynamics(type(robot.physics)(**values)), before[:, index]
        delay = fleet.delays[index]
        for voltage, share in zip(fleet.inputs[::-1, index], (delay, 1 - delay), strict=True):
            state = solve_ivp(
                lambda _, x, f=motion, u=voltage: f(x, u).full()[:, 0],
                *((0, share * robot.sample_time), state),
                rtol=1e-12,
                atol=1e-14,
            ).y[:, -1]
        assert np.abs((state - fleet.states[:, index]) / region.extent).max() < 1e-6


def test_without_errors_every_certified_state_converges(robot, certificate, region):
    states = edge_heavy(region.shape, COUNT, np.random.default_rng(1))
    assert region.contains(states).all()
    fleet, _ = launch(robot, certificate, states)
    levels = level_meter(certificate, fleet)
    start = before = levels()
    assert 0.5 < start.max() <= 1
    for step in range(STEPS):
        fleet.step()
        if step < 100 or step % 50 == 0:
            before, earlier = levels(), before
            assert (before < earlier + 1e-20).all()
    left = np.abs((fleet.states.T - region.equilibrium) / region.extent).max()
    print(f"\nV starts at up to {start.max():.3f}; {left:.1g} of the region's extent is left")
    assert left < 1e-2
    assert (certificate.proof["stages"][0]["path"] > fleet.peaks[2:].T).all()


def test_no_adversary_breaks_the_bounds_or_the_final_set(robot, certificate, region):
    random = np.random.default_rng(2)
    fleet, which = launch(robot, certificate, edge_heavy(region.shape, COUNT, random))
    kinds = random.integers(len(ADVERSARIES), size=COUNT)
    scales = random.choice([0.5, 1.0, certificate.proof["headroom"]], COUNT)
    errors_at = adversary(robot, certificate, fleet, which, kinds, random)
    levels = level_meter(certificate, fleet)
    for step in range(STEPS):
        if step == STEPS - LATE:
            path, fleet.peaks = fleet.peaks[2:].max(axis=1), 0 * fleet.peaks
        fleet.step(scales * errors_at(step))
        if step < 100 or step % 10 == 9:
            assert levels().max() <= 1
    bounds = np.array(certificate.proof["stages"][0]["path"])
    assert (path < bounds).all()
    reached = fleet.peaks / scales / region.final_set[:, None] * (scales <= 1)
    print(f"\nshare of the bounds on the path: {(path / bounds).round(2)}")
    for kind, name in enumerate(ADVERSARIES):
        print(f"share of the final set, {name}: {reached[:, kinds == kind].max(axis=1).round(3)}")
    assert 0.1 < reached.max() <= 1  # the lower bound shows that the adversaries have teeth


def test_safe_states_keep_the_limits(robot, certificate, region):
    random = np.random.default_rng(3)
    (ellipsoid,) = region.safe.cover
    fleet, _ = launch(robot, certificate, edge_heavy(ellipsoid, 1024, random))
    for _ in range(300):
        fleet.step()
        assert (robot.quantity_limits >= np.abs(robot.quantity_rows @ fleet.states).T).all()
