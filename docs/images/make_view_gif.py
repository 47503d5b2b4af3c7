"""Make view.gif: the simulated robot drives a bend and takes a shove, as ``sigi view`` shows it.

    python docs/images/make_view_gif.py

It needs Chromium and the extras ``all`` and ``test``.
"""

import asyncio
import io
import sys
import tempfile
import threading
from pathlib import Path

import numpy as np
from PIL import Image

from sigi_control.laws import load_law
from sigi_logs.bag_reader import Bag
from sigi_logs.recording import recording
from sigi_model.robot.config import load_robot
from sigi_nodes.view.access import Access
from sigi_nodes.view.playback import Playback
from sigi_nodes.view.server import address, listening, serve
from sigi_sim.rig import SimulatedRig

HERE = Path(__file__).parent
WIDTH, HEIGHT, COLOURS = 1000, 300, 48
START, END, STEP = 2.5, 10.0, 0.1  # s
ONE_ROW = """
    header, #health, #player, details, #certificate, .key em { display: none !important; }
    body { overflow: hidden; }
    .recording main { grid-template: "stage signals proof" / 10fr 9fr 11fr; }
    main { padding: 4px; gap: 4px; }
    section { min-width: 0; padding: 6px 8px; }
    #scene, #strips { height: 258px; }
    #slices { height: 234px; }
    #signals .key { font-size: 10px; gap: 6px; flex-wrap: nowrap; white-space: nowrap; }
"""
DRAWINGS = "['#scene', '#strips', '#slices'].map((picture) => $(picture).data?.[0])"


def record(folder: Path) -> None:
    """Record the run under the shipped network."""
    robot = load_robot()
    rig = SimulatedRig(robot, load_law("default", robot, require=None))
    with recording(folder, rig, live=False) as write:
        rig.calibrate(write)
        rig.tick.control.arm()
        for step in range(round(END / robot.sample_time)):
            write(tick := rig.step())
            if step < 600:
                turn = 0.0 if step > 400 else 0.45 if step > 200 else -0.35
                rig.tick.control.drive(0.15, turn, 0, tick.command.stamp)
            if step == 420:
                rig.simulator.push(0.04)


def photograph(playback: Playback, page: str) -> list[Image.Image]:
    """Return the page at each step of the recording."""
    sys.path.insert(0, str(HERE.parents[1] / "test"))
    from browser import chromium

    frames = []
    playback.request("pause", {}, print)
    with chromium() as new_tab:
        tab = new_tab()
        tab.resize(WIDTH, HEIGHT)
        tab.visit(page)
        tab.value(f"document.head.appendChild(document.createElement('style')).append(`{ONE_ROW}`)")
        for time in np.arange(START - STEP, END, STEP).tolist():
            tab.value(f"window.before = {DRAWINGS}; 0")
            playback.request("seek", {"time": time}, print)
            tab.until(f"{DRAWINGS}.every((drawing, n) => drawing && drawing != before[n])")
            frames.append(Image.open(io.BytesIO(tab.screenshot())).convert("RGB"))
    return frames[1:]


def main() -> None:
    """Record, photograph and encode."""
    with tempfile.TemporaryDirectory() as scratch, listening("127.0.0.1", 0) as sockets:
        record(Path(scratch, "run"))
        playback, stop = Playback(Bag(Path(scratch, "run"))), threading.Event()
        serving = serve(playback, sockets, Access(), stop.is_set)
        server = threading.Thread(target=asyncio.run, args=[serving])
        server.start()
        try:
            frames = photograph(playback, address(sockets, Access()))
        finally:
            stop.set()
            server.join()
    sheet = Image.fromarray(np.vstack(frames[::10]))
    palette = sheet.quantize(COLOURS, Image.Quantize.MAXCOVERAGE, kmeans=1)
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    first.save(HERE / "view.gif", save_all=True, append_images=rest, duration=1000 * STEP, loop=0)


if __name__ == "__main__":
    main()
