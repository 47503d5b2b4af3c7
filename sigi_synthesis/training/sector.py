"""A sector about a linear gain in which the loop stays stable with its estimator and delay.

It only guides the training: what is certified is what the verifier proves afterwards.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
import torch
from torch import Tensor

from sigi_common.arrays import Array
from sigi_synthesis.scaled_plant import ScaledPlant
from sigi_synthesis.training.deployment import Deployment, StateSpace
from sigi_synthesis.training.shaping import conflicts, minimise
from sigi_synthesis.training.teacher import Labels

SECTOR_SHARE = 0.85  # of the sector that the network may use; the rest is left to the proof
SENSITIVITY = 5.0  # the peak allowed in the late systems: 1 / distance from instability
STATIC_ERROR = 0.39  # that each bias may leave, as a share of the LQR's
# Clipping lowers the gain. The loop bears that better, and so has a larger proved region, the
# lower its complementary sensitivity peaks. This share of the labels is given for each e-fold.
CLIPPING_PRICE = 0.08
_ROUNDS, _TRUST = 7, 0.3  # each may change the logarithm of a gain by this much
_FREQUENCIES = np.geomspace(2e-4, np.pi, 80)  # rad per sample


@dataclass(frozen=True, eq=False)
class Sector:
    """|v - gain z| <= |allowance z|, in scaled states and inputs."""

    gain: Array
    allowance: Array

    def interval(self, states: Array, share: Array) -> tuple[Array, Array]:
        """Return bounds on each input within which at most ``share`` of the allowance is used."""
        half = share * np.linalg.norm(states @ self.allowance.T, axis=1) / len(self.gain) ** 0.5
        return states @ self.gain.T - half[:, None], states @ self.gain.T + half[:, None]


def robust_sector(
    scaled: ScaledPlant, deployment: Deployment, labels: Labels, tolerance: float
) -> Sector:
    """Return the sector that holds most of the labels, to within ``tolerance``.

    Its gain leaves a smaller static error than the LQR's.

    By the small-gain theorem it needs |allowance G| <= 1 on the unit circle, where G leads from
    an input added to the linear law's to the estimate.
    """
    (n, m), units = scaled.sizes, scaled.input_scale / scaled.state_scale[:, None]

    def responses(systems: tuple[StateSpace, ...]) -> Tensor:
        return torch.tensor(np.concatenate([one.response(_FREQUENCIES) for one in systems]) * units)

    expected, late = responses(deployment.expected), responses(deployment.late)
    states, inputs = torch.tensor(labels.states), torch.tensor(labels.inputs)
    start = torch.tensor(_tolerant_gain(scaled, deployment))
    metric = torch.tensor(np.linalg.cholesky(scaled.costs[2] + 1e-9 * np.eye(n)).T)

    def sensitivity(gain: Tensor, response: Tensor) -> Tensor:
        return torch.linalg.inv(torch.eye(m) - gain.cdouble() @ response)

    static_error = partial(_static_error, scaled, deployment)
    allowed = STATIC_ERROR * static_error(torch.tensor(scaled.lqr_gain))

    def shaped(numbers: Tensor) -> tuple[Tensor, Tensor]:
        gain = start * numbers[: m * n].view(m, n).exp()
        allowance = (torch.eye(n) + numbers[m * n :].view(n, n)) @ metric
        closed = allowance.cdouble() @ (expected @ sensitivity(gain, expected))
        peaks = closed.abs().flatten(1).norm(dim=1)
        highest = peaks.max().detach()
        return gain, allowance / (highest * (peaks / highest).norm(100))  # a smooth maximum

    def loss(numbers: Tensor) -> Tensor:
        gain, allowance = shaped(numbers)
        room = SECTOR_SHARE * (states @ allowance.T).norm(dim=1)
        excess = (inputs - states @ gain.T).norm(dim=1) - room
        peak = sensitivity(gain, late).abs().max()
        offset = (static_error(gain) / allowed).log()
        penalties = 0.01 * (peak - SENSITIVITY).relu() ** 2 + offset.relu().square().sum()
        complementary = (sensitivity(gain, expected) - torch.eye(m)).abs().flatten()
        penalties += CLIPPING_PRICE * complementary.norm(100).log()
        return conflicts(excess, tolerance).mean() + penalties

    def sector_of(numbers: Tensor) -> Sector:
        return Sector(*(part.numpy() for part in shaped(numbers)))

    # The peak says nothing once a step has jumped past instability, so the gain has a trust region.
    best, trust = torch.zeros(m * n + n**2), _TRUST
    for _ in range(_ROUNDS):
        bounds = [(entry - trust, entry + trust) for entry in best[: m * n].tolist()]
        found = minimise(loss, best, 20, method="L-BFGS-B", bounds=bounds + [(None, None)] * n**2)
        if deployment.tolerates(sector_of(found).gain * units.T):
            best = found
        else:
            trust /= 3
    if not deployment.tolerates(sector_of(best).gain * units.T):  # shape the allowance alone
        bounds = [(0.0, 0.0)] * (m * n)
        best = minimise(loss, best, 80, method="L-BFGS-B", bounds=bounds + [(None, None)] * n**2)
    return sector_of(best)


def _static_error(scaled: ScaledPlant, deployment: Deployment, gain: Tensor) -> Tensor:
    """Return the root of the stage cost of the state at which each bias leaves the loop."""
    a, b, c, pushed, seen = map(torch.tensor, (*deployment.nominal[0], *deployment.biases))
    feedback = b @ (gain * torch.tensor(scaled.input_scale[:, None] / scaled.state_scale))
    rest = torch.linalg.solve(torch.eye(len(a)) - a - feedback @ c, pushed + feedback @ seen)
    state = rest[: len(c)]
    return ((state * (torch.tensor(scaled.design.Q) @ state)).sum(0) + 1e-30).sqrt()


def _tolerant_gain(scaled: ScaledPlant, deployment: Deployment) -> Array:
    """Return the largest part of the LQR's gain among those that most systems tolerate."""
    units = scaled.input_scale[:, None] / scaled.state_scale

    def tolerated(gain: Array) -> int:
        if np.abs(scaled.poles(gain)).max() >= 1:
            return -1
        systems = deployment.expected + deployment.late
        return sum(system.spectral_radius(gain * units) < 1 for system in systems)

    return max((scaled.lqr_gain * part for part in (1.0, 0.85, 0.7, 0.55, 0.4)), key=tolerated)
