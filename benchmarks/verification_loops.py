"""Loops for benchmarks/verification.py: textbook plants under networks that imitate an LQR."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import get_args

import numpy as np
import torch
from scipy.linalg import solve_discrete_are

from sigi_common.arrays import Array
from sigi_model.linearisation import zero_order_hold
from sigi_model.loop import Loop, linear_loop
from sigi_model.network import Activation, Layer, Network

GRAVITY = 9.81
Plant = tuple[Array, Array, Array, Array]
"""A and B at 50 Hz, the state limits and the input limits."""


def _sampled(a: Array, b: Array, box: list[float], limits: list[float]) -> Plant:
    return *zero_order_hold(a, b, 0.02), np.array(box), np.array(limits)


def pendulum(states: int) -> Plant:
    """Return an inverted pendulum that drags a row of damped masses on springs."""
    masses = states // 2
    links = np.diff(np.eye(masses), axis=0)
    stiffness = -10 * links.T @ links - 5 * np.eye(masses)
    stiffness[0, 0] += 25
    a = np.block([[0 * stiffness, np.eye(masses)], [stiffness, -np.eye(masses)]])
    return _sampled(a, 20 * np.eye(states)[:, [masses]], [0.5] * masses + [2.0] * masses, [1.0])


def cart_pole() -> Plant:
    """Return a 1 kg cart with a 0.1 kg bob on a 0.5 m pole."""
    a = np.diag([1.0, 0, 1], 1)
    a[1, 2], a[3, 2] = -0.1 * GRAVITY, 1.1 * GRAVITY / 0.5
    return _sampled(a, np.array([[0], [1], [0], [-2.0]]), [1.0, 1.0, 0.2, 1.0], [10.0])


def quadrotor() -> Plant:
    """Return a planar quadrotor of 0.486 kg, whose inputs are two thrusts beyond hovering."""
    a, b = np.eye(6, k=3), np.zeros((6, 2))
    a[3, 2], b[4], b[5] = -GRAVITY, 1 / 0.486, np.array([1, -1]) * 0.25 / 0.00383
    return _sampled(a, b, [0.75, 0.75, 0.5, 1.0, 1.0, 2.0], [2.38, 2.38])


def triple_integrator() -> Plant:
    """Return a mass whose jerk is commanded."""
    return _sampled(np.eye(3, k=1), np.array([[0], [0], [10.0]]), [1.0, 1.0, 2.0], [1.0])


def trained(
    plant: Plant, activation: Activation, widths: tuple[int, ...], bias: bool = True
) -> Loop:
    """Close the loop with a network that was fitted briefly to the plant's LQR."""
    a, b, box, limits = plant
    state_cost, input_cost = np.diag(box**-2), np.diag(limits**-2)
    cost = solve_discrete_are(a, b, state_cost, input_cost)
    gain = -np.linalg.solve(input_cost + b.T @ cost @ b, b.T @ cost @ a)
    teacher = torch.tensor(gain * box / limits[:, None], dtype=torch.float32)
    torch.manual_seed(0)
    sizes = [len(a), *widths, len(limits)]
    linear = [torch.nn.Linear(i, o, bias) for i, o in pairwise(sizes)]
    bend = torch.nn.ReLU() if activation == "relu" else torch.nn.Tanh()
    model = torch.nn.Sequential(*[part for layer in linear for part in (layer, bend)][:-1])
    optimiser, steps = torch.optim.Adam(model.parameters()), 600
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 0.02, total_steps=steps)
    for _ in range(steps):
        size = 0.05 + torch.rand(256, 1)
        states = size * (2 * torch.rand(256, len(a)) - 1)
        wanted = states @ teacher.T
        miss = model(states) - (wanted.clamp(-1.5, 1.5) if bias else wanted)
        optimiser.zero_grad()
        (miss / size).square().mean().backward()
        optimiser.step()
        schedule.step()
    layers = tuple(
        Layer(
            layer.weight.detach().double().numpy(),
            layer.bias.detach().double().numpy() if bias else np.zeros(layer.out_features),
        )
        for layer in linear
    )
    network = _in_units(Network(layers, activation), box, limits)
    return linear_loop(a, b, network, limits, box, sample_time=0.02)


def unclipped(loop: Loop) -> Loop:
    """Return a loop without its limit on the input."""
    return replace(loop, plant=replace(loop.linear_plant, input_limit=None))


def _in_units(network: Network, states: Array, inputs: Array) -> Network:
    first, *middle, last = network.layers
    first = Layer(first.weight / states, first.bias)
    last = Layer(last.weight * inputs[:, None], last.bias * inputs)
    return replace(network, layers=(first, *middle, last))


def badly_scaled(loop: Loop) -> Loop:
    """Return a cart-pole in micrometres, km/s, degrees, rad/s and millinewtons."""
    units, force = np.array([1e6, 1e-3, 57.3, 1.0]), np.array([1e3])
    a, b = loop.A * units[:, None] / units, loop.B * units[:, None] / force
    network = _in_units(loop.network, units, force)
    return linear_loop(a, b, network, loop.input_limit * force, loop.state_limits * units)


PLANTS: dict[str, Callable[[], Loop]] = {
    "cart-pole": lambda: trained(cart_pole(), "relu", (16, 16)),
    "cart-pole, tanh": lambda: trained(cart_pole(), "tanh", (16, 16)),
    "cart-pole, no biases": lambda: trained(cart_pole(), "relu", (16, 16), bias=False),
    "cart-pole, no clip": lambda: unclipped(trained(cart_pole(), "tanh", (16, 16))),
    "cart-pole, odd units": lambda: badly_scaled(trained(cart_pole(), "relu", (16, 16))),
    "jerk, no biases": lambda: trained(triple_integrator(), "relu", (32, 32), bias=False),
}
LARGE: dict[str, Callable[[], Loop]] = {
    f"{name}, {activation}": partial(trained, plant, activation, (width, width))
    for name, plant, width in (
        ("8 states", pendulum(8), 16),
        ("wide", pendulum(4), 128),
        ("quadrotor", quadrotor(), 16),
        ("6 states", pendulum(6), 16),
        ("12 states", pendulum(12), 16),
    )
    for activation in get_args(Activation)
}
