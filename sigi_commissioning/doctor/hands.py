"""The checks that need the robot moved ask someone to do it: a person, or a simulated one."""

from collections.abc import Callable
from typing import Literal

from sigi_runtime.rig import Rig
from sigi_runtime.tick import Record
from sigi_sim.rig import SimulatedRig

Move = Literal["stand", "tilt", "left", "right", "lift"]
Hands = Callable[[Rig, Move], list[Record] | None]
"""Has a move made, and returns the ticks that saw it; None if nobody can make it."""

REQUESTS: dict[Move, tuple[str, float]] = {
    "stand": ("Hold the robot upright and still, then press Enter.", 1.0),
    "tilt": ("Press Enter, then within 3 s tip it forward by 30 degrees and hold it.", 4.0),
    "left": ("Lift it. Press Enter, then within 3 s turn the LEFT wheel forward by hand.", 3.0),
    "right": ("Press Enter, then within 3 s turn the RIGHT wheel forward by hand.", 3.0),
    "lift": ("Keep it lifted, with your fingers clear of the wheels, then press Enter.", 0.2),
}


def watch(rig: Rig, seconds: float) -> list[Record]:
    """Tick for a while."""
    return [rig.step() for _ in range(max(1, round(seconds / rig.robot.sample_time)))]


def no_hands(rig: Rig, move: Move) -> None:
    """Make no move."""


def prompted(ask: Callable[[str], object]) -> Hands:
    """Return hands that belong to whoever answers ``ask``."""

    def hands(rig: Rig, move: Move) -> list[Record]:
        request, seconds = REQUESTS[move]
        ask(request)
        return watch(rig, seconds)

    return hands


def simulated_hands(rig: Rig, move: Move) -> list[Record]:
    """Make a move in the simulator."""
    assert isinstance(rig, SimulatedRig)
    simulator, records = rig.simulator, []
    if move == "stand":
        simulator.hold()
        watch(rig, 2.0)
    elif move == "tilt":
        simulator.hold(0.5)
    else:
        simulator.lift()
    turn = 2.0 * rig.robot.sample_time
    for _ in range(round(REQUESTS[move][1] / rig.robot.sample_time)):
        simulator.turn_wheels(turn * (move == "left"), turn * (move == "right"))
        records.append(rig.step())
    return records
