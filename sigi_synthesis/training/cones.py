"""The two conditions that the default recipe trains for, each shaped to suit the MPC.

Both have the form |u - gain z| <= |allowance z| in the scaled state z. One makes a quadratic
Lyapunov function fall. The other is a sector in which the loop stays stable in spite of the
velocity filter, a sample of delay and errors in the parameters. They only guide the training:
what is certified is what the verifier proves afterwards.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from scipy.linalg import solve_discrete_lyapunov
from scipy.optimize import minimize
from torch import Tensor

from sigi_common.arrays import Array
from sigi_control.design import Design
from sigi_model.robot.settings import Robot
from sigi_synthesis.training.delay import lagging_loop, spectral_radius
from sigi_verification.search.condition import sphere

# The shares of the cones' allowances that the network may use; the rest is left to the proofs.
SECTOR_SHARE = 0.85
DECREASE_SHARE = 0.93
SENSITIVITY = 5.0  # the peak allowed with two samples of delay: 1 / distance from instability
MARGIN = 0.03  # of V's decrease, as a share of that of the slowest mode
REACH = 5.0  # of the ellipsoid along each axis, in half-widths of the box
CONFLICT_PRICE = 25.0  # the ellipsoid gives up this many per cent to spare one of the fit
_FREQUENCIES = np.geomspace(2e-4, np.pi, 120)  # rad per sample
_SAMPLES = 6000


@dataclass(frozen=True, eq=False)
class Cone:
    """|u - gain . z| <= |allowance z|."""

    gain: Array
    allowance: Array

    def interval(self, states: Array, share: Array | float) -> tuple[Array, Array]:
        """Return the voltages that use at most ``share`` of the allowance."""
        centre, half = states @ self.gain, share * np.linalg.norm(states @ self.allowance.T, axis=1)
        return centre - half, centre + half


def robust_sector(robot: Robot, design: Design, states: Array, voltages: Array) -> Cone:
    """Return the sector that holds most of these scaled states' voltages.

    By the small-gain theorem it needs |allowance G(z)| <= 1 on the unit circle, where G leads
    from a voltage added to gain . estimate to the estimate. Its gain tolerates two samples.
    """
    scale, corners = design.state_limits, _corners(robot)
    early, late = (
        torch.tensor(np.concatenate([_response(one, n) / scale for one in corners for n in delays]))
        for delays in ((0, 1), (2,))
    )
    states, voltages = torch.tensor(states[:_SAMPLES]), torch.tensor(voltages[:_SAMPLES])
    start = _tolerant_gain(robot, design) * scale
    metric = torch.tensor(np.linalg.cholesky(design.P).T * scale)

    def shaped(numbers: Tensor) -> tuple[Tensor, Tensor]:
        gain = torch.tensor(start) * numbers[:4].exp()
        allowance = (torch.eye(4) + numbers[4:].view(4, 4)) @ metric
        closed = early / (1 - early @ gain.cdouble())[:, None]
        peaks = (closed @ allowance.T.cdouble()).abs().norm(dim=1)
        highest = peaks.max().detach()
        return gain, allowance / (highest * (peaks / highest).norm(100))  # a smooth maximum

    def loss(numbers: Tensor) -> Tensor:
        gain, allowance = shaped(numbers)
        room = SECTOR_SHARE * (states @ allowance.T).norm(dim=1)
        peak = (1 / (1 - late @ gain.cdouble())).abs().max()
        conflicts = _conflicts(robot, (voltages - states @ gain).abs() - room)
        return conflicts.mean() + 0.01 * (peak - SENSITIVITY).relu() ** 2

    # The peak says nothing once a step has jumped past instability, so retry with less freedom.
    for freedom in (1.5, 0.5, 0.15, 0.0):
        bounds = [(-freedom, freedom)] * 4 + [(None, None)] * 16
        found = _minimise(loss, 20, method="L-BFGS-B", bounds=bounds, options={"maxiter": 80})
        cone = Cone(*(part.numpy() for part in shaped(found)))
        if all(_tolerates(robot, cone.gain / scale, delay) for delay in (0, 2)):
            break
    return cone


def lyapunov_ellipsoid(
    robot: Robot, design: Design, gain: Array, states: Array, voltages: Array
) -> tuple[Array, float]:
    """Return the axes of an ellipsoid with much of the box in it, and the rate of its V.

    V falls under ``gain``, can fall everywhere inside within the input limit, and falls under
    nearly all of these scaled states' voltages.
    """
    scale, rng = design.state_limits, np.random.default_rng(0)
    a, b = torch.tensor(design.A * scale / scale[:, None]), torch.tensor(design.B[:, 0] / scale)
    closed = a + b[:, None] * torch.tensor(gain)
    margin = MARGIN * (1 - float(torch.linalg.eigvals(closed).abs().max()) ** 2)
    box, edge = torch.tensor(rng.uniform(-1, 1, (4000, 4))), torch.tensor(sphere(rng, 4000, 4))
    states, voltages = torch.tensor(states[:_SAMPLES]), torch.tensor(voltages[:_SAMPLES])
    shape = solve_discrete_lyapunov(closed.numpy().T / (1 - 2 * margin) ** 0.5, np.eye(4))
    start = torch.tensor(np.linalg.cholesky(shape))
    start = start.T / (box @ start).norm(dim=1).quantile(0.3)

    def whitening(numbers: Tensor) -> Tensor:
        return (torch.eye(4) + numbers.view(4, 4).triu()) @ start

    def loss(numbers: Tensor, stiffness: float) -> Tensor:
        to_ball = whitening(numbers)
        axes = torch.linalg.inv(to_ball)
        free, push = to_ball @ a @ axes, to_ball @ b
        best = -(push @ free) / (push @ push)

        def inside(points: Tensor) -> Tensor:
            return torch.sigmoid(-8 * points.square().sum(1).log())

        within = (edge @ best).clamp(-0.9 * design.input_limit, 0.9 * design.input_limit)
        growth = (edge @ free.T + within[:, None] * push).square().sum(1) - (1 - margin)
        linear = torch.linalg.matrix_norm(to_ball @ closed @ axes, 2) ** 2 - (1 - 2 * margin)
        points = states @ to_ball.T
        least = (points @ (free + push[:, None] * best).T).square().sum(1)
        room = ((1 - margin) * points.square().sum(1) - least).clamp(min=1e-12).sqrt() / push.norm()
        conflicts = _conflicts(robot, (voltages - points @ best).abs() - DECREASE_SHARE * room)
        return (
            CONFLICT_PRICE * (conflicts * inside(points)).mean()
            - inside(box @ to_ball.T).mean().log()
            + stiffness * (growth.relu().square().sum() + linear.relu() ** 2) / margin**2
            + (axes.norm(dim=1) / REACH).log().relu().square().sum() * 10
        )

    found: Tensor | int = 16
    for stiffness in (0.01, 0.1, 2.0):
        found = _minimise(
            lambda numbers, weight=stiffness: loss(numbers, weight),
            found,
            method="BFGS",
            options={"maxiter": 100},
        )
    to_ball, rate = whitening(found), 1 - margin / 2
    if not torch.linalg.matrix_norm(to_ball @ closed @ to_ball.inverse(), 2) ** 2 < rate:
        to_ball = start  # the search has not met its penalties; this one does by construction
    return np.linalg.inv(to_ball.numpy()), rate


def _conflicts(robot: Robot, excess: Tensor) -> Tensor:
    """Count softly the voltages that are too far outside a cone for a good fit."""
    misses = (excess / robot.mpc.disturbance - 0.5).relu()
    return misses / (misses + 0.7)


def _minimise(loss: Callable[..., Tensor], start: Tensor | int, **options: object) -> Tensor:
    def with_gradient(numbers: Array) -> tuple[float, Array]:
        point = torch.tensor(numbers, requires_grad=True)
        value = loss(point)
        return float(value.detach()), torch.autograd.grad(value, point)[0].numpy()

    first = np.zeros(start) if isinstance(start, int) else start.numpy()
    return torch.tensor(minimize(with_gradient, first, jac=True, **options).x)


def _corners(robot: Robot) -> list[Robot]:
    """Return robots with the strongest and the weakest drive, and the highest and lowest CoG."""
    spread = robot.uncertainty
    return [
        robot.changed(
            {
                "motor.constant": robot.motor.constant * (1 + drive * spread.motor_constant),
                "motor.resistance": robot.motor.resistance * (1 - drive * spread.motor_resistance),
                "body.inertia": robot.body.inertia * (1 - drive * spread.body_inertia),
                "body.cog_height": robot.body.cog_height * (1 + height * spread.cog_height),
            }
        )
        for drive in (-1, 1)
        for height in (-1, 1)
    ]


def _response(robot: Robot, delay: int) -> Array:
    """Return the estimate's response to the voltage, one frequency per row."""
    a, b, c = lagging_loop(robot, delay)
    shifts = np.exp(1j * _FREQUENCIES)[:, None, None] * np.eye(len(a))
    return (c @ np.linalg.solve(shifts - a, b))[..., 0]


def _tolerant_gain(robot: Robot, design: Design) -> Array:
    """Return the largest part of the LQR's gain among those that tolerate the most delay."""

    def tolerated(gain: Array) -> int:
        if np.abs(np.linalg.eigvals(design.A + design.B * gain)).max() >= 1:
            return -1
        return sum(_tolerates(robot, gain, delay) for delay in range(3))

    return max((design.K_lqr[0] * part for part in (1.0, 0.85, 0.7, 0.55, 0.4)), key=tolerated)


def _tolerates(robot: Robot, gain: Array, delay: int) -> bool:
    return all(spectral_radius(one, gain, delay) < 1 for one in _corners(robot))
