"""Small loops whose plants are given by equations, and an independent integration of them."""

import numpy as np
from scipy.integrate import solve_ivp

from sigi_model.loop_file import parse_loop


def written_loop(states, layers, kind="next", inputs=(-5, 5), sample_time=0.1, **plant):
    """``states`` maps a name to its equation and limits; the one input is u."""
    plant |= {
        "version": 1,
        "sample_time": sample_time,
        "states": [
            {"name": name, kind: text, "limits": [float(limit) for limit in limits]}
            for name, (text, limits) in states.items()
        ],
        "inputs": [{"name": "u", "limits": list(inputs)}],
    }
    return parse_loop({"version": 2, "plant": plant, "layers": layers}, "test")


def layer(weight, bias=None, activation=None):
    weight = np.atleast_2d(np.array(weight, dtype=float))
    bias = np.zeros(len(weight)) if bias is None else np.array(bias, dtype=float)
    return {"weight": weight.tolist(), "bias": bias.tolist(), "activation": activation}


def scalar_loop(equation, kind="next", limits=(-1, 1), **plant):
    """A loop in x alone, with u = -x / 2."""
    return written_loop({"x": (equation, limits)}, [layer([-0.5])], kind, **plant)


def pendulum(kind="rate", **plant):
    """An upright pendulum under a small network, with an asymmetric limit on its torque."""
    rates = ("omega", "g*sin(theta) - omega/2 + u")
    if kind == "next":
        rates = (f"theta + 0.1*{rates[0]}", f"omega + 0.1*({rates[1]})")
    states = {"theta": (rates[0], (-1, 1.2)), "omega": (rates[1], (-2, 2))}
    layers = [
        layer([[1, 0.4], [-1, -0.4], [0.3, -1]], [2, 2, -0.5], "relu"),
        layer([[-0.5, 0.5, 0.05]], None, "tanh"),
        layer([[9]]),
    ]
    return written_loop(states, layers, kind, (-5, 4), parameters={"g": 4.0}, **plant)


def accurate_paths(loop, states, samples, parameters=None):
    """Return states along the loop's paths, (times, starts, states), also between the samples."""
    plant, paths = loop.plant, [states]
    for _ in range(samples):
        inputs, shape = loop.control(paths[-1]), states.shape
        if not plant.continuous:
            paths.append(plant.right_hand_side(paths[-1], inputs, parameters))
            continue
        solution = solve_ivp(
            lambda _, x, u=inputs, s=shape: plant.right_hand_side(
                x.reshape(s), u, parameters
            ).ravel(),
            (0, plant.sample_time),
            paths[-1].ravel(),
            "DOP853",
            t_eval=np.linspace(0, plant.sample_time, 5)[1:],
            rtol=1e-10,
            atol=np.tile(1e-12 * plant.state_box.half_widths, len(states)),
        )
        paths += list(solution.y.T.reshape(-1, *shape))
    return np.array(paths)


def boundary_states(shape, loop, centre, count, seed=0):
    """Return states of a shape that are within a billionth of the box of states outside it."""
    random, box = np.random.default_rng(seed), loop.plant.state_box
    pool = box.centre + 1.2 * box.half_widths * random.uniform(-1, 1, (40 * count, len(centre)))
    member = shape.contains(pool)
    inside = random.choice(np.vstack([pool[member], centre]), count)
    outside = random.choice(pool[~member], count)
    for _ in range(32):
        middle = (inside + outside) / 2
        member = shape.contains(middle)[:, None]
        inside, outside = np.where(member, middle, inside), np.where(member, outside, middle)
    return inside[shape.contains(inside)]
