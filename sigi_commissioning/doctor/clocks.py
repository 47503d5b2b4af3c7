"""The check of a Raspberry Pi's I2C clock, and of the core clock from which it is divided."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from sigi_commissioning.doctor.finding import Finding

_BOOT_FILE = "boot/firmware/config.txt"
_SPEED = 400_000  # Hz
# MHz for each generation: the default core_freq, the default core_freq_min, and where to pin both.
_CORE_CLOCKS = {3: (400, 250, 250), 4: (500, 200, 500), 5: (910, 500, 910)}


def check_clock(device: str, root: Path = Path("/")) -> Iterator[Finding]:
    """Check the bus speed and the core clock, where the system tells them."""
    node = root / "sys/bus/i2c/devices" / Path(device).name / "of_node/clock-frequency"
    try:
        speed = int.from_bytes(node.read_bytes(), "big")
        boot = (root / _BOOT_FILE).read_text(errors="replace")
    except OSError:
        yield Finding("bus clock", "skipped", "this is not a Raspberry Pi's bus")
        return
    generation = _generation(root)
    most, least, _ = _CORE_CLOCKS[generation]
    settings = _settings(boot, generation)
    core = settings.get("core_freq", most)
    pinned = core == settings.get("core_freq_min", least) or settings.get("force_turbo") == 1
    if speed != _SPEED:
        problem = f"runs at {speed / 1000:g} kHz"
    elif generation > 3 and core <= _CORE_CLOCKS[3][2]:
        problem = f"has the core_freq of a Pi 3, which slows a Pi {generation}"
    elif not pinned:
        problem = "follows a core clock that varies"
    else:
        yield Finding("bus clock", "ok", "400 kHz, from a pinned core clock")
        return
    yield Finding("bus clock", "warning", problem, clock_remedy(root))


def clock_remedy(root: Path = Path("/")) -> str:
    """Return the settings that give this Pi a steady bus."""
    core = _CORE_CLOCKS[_generation(root)][2]
    return (
        f"put dtparam=i2c_arm_baudrate={_SPEED}, core_freq={core} and core_freq_min={core} "
        f"under [all] at the end of /{_BOOT_FILE}, and reboot"
    )


def _generation(root: Path) -> int:
    """Return 4 or 5 for those models, their keyboards and their modules; else 3."""
    with suppress(OSError):
        model = (root / "proc/device-tree/model").read_text(errors="replace")
        if found := re.match(r"Raspberry Pi (?:Compute Module )?([45])", model):
            return int(found[1])
    return 3


def _settings(boot: str, generation: int) -> dict[str, int]:
    """Return the whole numbers that config.txt sets, outside the sections of other models."""
    settings, applies = {}, True
    for line in map(str.strip, boot.splitlines()):
        if section := re.match(r"\[(all|none|(?:pi|cm)\d)", line):
            applies = section[1] == "all" or section[1].endswith(str(generation))
        elif applies and (setting := re.match(r"(\w+)=(\d{1,9})\b", line)):
            settings[setting[1]] = int(setting[2])
    return settings
