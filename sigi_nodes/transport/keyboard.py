"""Driving from a terminal."""

import os
import select
import termios
import time
import tty
from collections.abc import Callable

HELP = "w/s or up/down: speed   a/d or left/right: turn   space: stop   q: quit"
PERIOD = 0.05  # s, between commands
_SPEED_STEP, _TURN_STEP, _MOST_STEPS = 0.05, 0.3, 5  # m/s, rad/s
_ARROWS = {b"A": b"w", b"B": b"s", b"C": b"d", b"D": b"a"}
_KEYS = {"w": (1, 0), "s": (-1, 0), "a": (0, 1), "d": (0, -1)}


def steer(terminal: int, drive: Callable[[float, float], None]) -> None:
    """Call ``drive(speed, turn_rate)`` steadily as the keys say, until q or the end of input."""
    saved = termios.tcgetattr(terminal)
    tty.setcbreak(terminal, termios.TCSANOW)
    steps = (0, 0)
    try:
        while True:
            drive(steps[0] * _SPEED_STEP, steps[1] * _TURN_STEP)
            time.sleep(PERIOD)
            if not select.select([terminal], [], [], 0)[0]:
                continue
            typed = os.read(terminal, 64)
            for final, letter in _ARROWS.items():
                typed = typed.replace(b"\x1b[" + final, letter).replace(b"\x1bO" + final, letter)
            for key in typed.decode(errors="ignore").lower() or "q":
                if key in "q\x04":
                    return
                change = _KEYS.get(key, (0, 0))
                speed, turn = (
                    max(-_MOST_STEPS, min(_MOST_STEPS, a + b))
                    for a, b in zip(steps, change, strict=True)
                )
                steps = (0, 0) if key == " " else (speed, turn)
    finally:
        termios.tcsetattr(terminal, termios.TCSAFLUSH, saved)
