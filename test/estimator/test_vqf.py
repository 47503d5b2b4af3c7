"""Sigi's VQF against the authors' package, sample by sample."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from vqf import VQF

from sigi_estimator.vqf import Vqf


def assert_same_as_the_authors(rates, forces, step):
    wanted = VQF(step, magDistRejectionEnabled=False).updateBatch(rates.copy(), forces.copy())
    subject, found = Vqf(step), []
    for rate, force in zip(rates.tolist(), forces.tolist(), strict=True):
        subject.update(rate, force)
        found.append((*subject.orientation, *subject.kalman.bias))
    np.testing.assert_allclose(found, np.hstack([wanted["quat6D"], wanted["bias"]]), atol=1e-9)
    return wanted["restDetected"]


@pytest.mark.parametrize("step", [0.004, 0.01, 0.3, 1.0, 1.5])
@pytest.mark.parametrize("start", [(0, 0, 0), (np.pi, 0, 0), (0.4, -1.5, 2.0)])
def test_through_rest_motion_free_fall_and_a_bias_beyond_its_bound(step, start):
    random, count = np.random.default_rng(0), max(100, round(4 / step))
    moving = np.repeat([0, 1, 0, 0], count)[:, None]
    rates = moving * np.sin(np.arange(4 * count)[:, None] * [0.011, 0.023, 0.017]) * 0.02 / step
    poses = [Rotation.from_rotvec(start)]
    for rate in rates[count : 2 * count]:
        poses.append(poses[-1] * Rotation.from_rotvec(rate * step))
    held = (np.arange(4 * count) - count + 1).clip(0, count)
    forces = Rotation.concatenate(poses)[held].inv().apply([0, 0, 9.81])
    forces[1:] += (0.02 + moving[1:]) * random.normal(size=forces[1:].shape)
    forces[count + 5 : count + 9] = 0
    rates += [0.01, -0.02, 0.005] + 0.002 * random.normal(size=rates.shape)
    rates[3 * count :, 0] += 0.1
    rested = assert_same_as_the_authors(rates, forces, step)
    assert rested.any()
    assert rested.all() == (step > 1)  # so slow a sensor is its own average


@pytest.mark.parametrize("name", ["slow_rotation", "slow_translation"])
def test_on_a_real_imu(data, name):
    rows = np.loadtxt(data / f"imu/{name}.csv", delimiter=",", skiprows=1)
    assert_same_as_the_authors(rows[:, 1:4], rows[:, 4:7], 0.0035)
