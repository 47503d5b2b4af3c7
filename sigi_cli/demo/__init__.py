"""The demo. Each stage is computed anew, and its files appear whole or not at all."""

import itertools
import os
import time
from pathlib import Path
from typing import Any

from sigi_cli.demo.plant import plant_demo
from sigi_cli.demo.robot import robot_demo
from sigi_cli.demo.stages import Demo, Say
from sigi_cli.output import notice
from sigi_cli.plants import chosen_plant
from sigi_common.errors import InputError, quoted
from sigi_common.extras import require_extras
from sigi_common.files import is_empty_folder, require_writable
from sigi_model.robot.config import load_robot


def run_demo(
    config: Path | None, plant: Path | None, out: Path | None, seed: int, effort: float, say: Say
) -> dict[str, Any]:
    """Run every stage for a robot or a plant file, ``say`` each result, and return them all."""
    start, model = time.monotonic(), chosen_plant(plant, config)
    if not 0.01 <= effort <= 10:
        raise InputError("--effort", "", f"is {quoted(effort)}", "give 0.01 to 10")
    demo = Demo(_new_folder(out), plant or config, seed, effort, say)
    require_extras("design", "train", "report", *([] if plant else ["ros"]))
    notice(f"Writing to {demo.folder}. Ctrl-C stops the demo.")
    try:
        results = plant_demo(demo, model) if plant else robot_demo(demo, load_robot(config))
    except KeyboardInterrupt:
        kept = os.path.isdir(demo.folder) and os.listdir(demo.folder)
        notice(f"Stopped; what was finished is in {demo.folder}." if kept else "Stopped.")
        raise
    seconds, report = time.monotonic() - start, results["report"]
    say(f"Done in {seconds // 60:.0f} min {seconds % 60 // 1:.0f} s. Open {report} in a browser.")
    return results | {"seconds": seconds}


def _new_folder(out: Path | None) -> Path:
    def is_free(folder: Path) -> bool:
        return not os.path.lexists(folder) or is_empty_folder(folder)

    if out is None:
        names = itertools.chain(["sigi-demo"], (f"sigi-demo-{n}" for n in itertools.count(2)))
        out = next(filter(is_free, map(Path, names)))
    elif not is_free(out):
        raise InputError(out, "", "exists and is not an empty folder", "choose another --out")
    require_writable(out / "report.html")
    return out
