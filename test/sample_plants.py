"""Plants of many shapes, for the tests of design, training and proofs."""

from pathlib import Path

import numpy as np

from sigi_model.plant import Plant
from sigi_model.plant_file import load_plant

EXAMPLES = Path(__file__).parents[1] / "examples" / "plants"


def example(name):
    return load_plant(EXAMPLES / f"{name}.yaml")


def random_plant(states, inputs, seed=0, kind="rate", spread=1e6, **more):
    """A mildly unstable, mildly nonlinear plant with lopsided limits, away from the origin.

    Its states' scales differ by ``spread``.
    """
    random = np.random.default_rng(seed)
    a = 0.7 * random.normal(size=(states, states)) / states**0.5 - 0.4 * np.eye(states)
    b = 1.5 * random.normal(size=(states, inputs))
    units = np.geomspace(spread**-0.5, spread**0.5, states).tolist()
    entries = []
    for i, unit in enumerate(units):
        terms = [f"{a[i, j]:.3f}*sin(x{j}/{units[j]!r} - 2)" for j in range(states)]
        terms += [f"{b[i, j]:.3f}*(u{j}/100 - 1)" for j in range(inputs)]
        rate = f"{unit!r}*({' + '.join(terms)})"
        equation = {kind: rate if kind == "rate" else f"x{i} + 0.1*{rate}"}
        limits = [1.3 * unit, 3 * unit]
        entries.append({"name": f"x{i}", "limits": limits, "setpoint": 2 * unit, **equation})
    held = [{"name": f"u{j}", "limits": [0, 250]} for j in range(inputs)]
    document = {"version": 1, "sample_time": 0.1, "states": entries, "inputs": held}
    return Plant.from_dict(document | more)
