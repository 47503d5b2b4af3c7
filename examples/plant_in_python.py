"""Builds a magnetic levitator from its equations, and compares a PD law with the LQR."""

import sigi

plant = sigi.Plant.from_dict(
    {
        "version": 1,
        "sample_time": 0.005,
        "parameters": {"k": 0.004, "g": 9.81},
        "states": [
            {"name": "gap", "unit": "m", "limits": [0.015, 0.025], "setpoint": 0.02, "rate": "v"},
            {"name": "v", "unit": "m/s", "limits": [-0.1, 0.1], "rate": "g - k*(current/gap)**2"},
        ],
        "inputs": [{"name": "current", "unit": "A", "limits": [0, 2]}],
    }
)
holding_current = 0.02 * (9.81 / 0.004) ** 0.5


def pd_law(state):
    """Return the current for one state."""
    gap, speed = state
    return [holding_current + 100 * (gap - 0.02) + 3 * speed]


for name, law in (("PD", pd_law), ("LQR", "lqr")):
    summary = sigi.simulate(plant, law, runs=10, duration=1)
    print(f"{name}: {summary.converged} of {summary.runs} runs converge")
