"""A bag is judged against the strongest certificate that applies, as the control node judges."""

import json
import shutil
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from sigi_analysis.containment import Containment, containment_sentences
from sigi_control.laws import load_law
from sigi_logs.bag_reader import Bag
from sigi_logs.recording import recording
from sigi_logs.ticks import read_ticks
from sigi_model.robot.config import load_robot
from sigi_sim.rig import SimulatedRig

STORED = Path(__file__).parents[1] / "release" / "stored"


def record(path, robot, law):
    """Drive, have the wheels turned by hand, and return the stage's view of each sample."""
    rig, seen = SimulatedRig(robot, law, seed=1), []
    control = rig.tick.control
    with recording(path, rig, live=False) as on_record:
        rig.calibrate(on_record)
        assert control.arm().accepted
        for tick in range(60):
            if tick == 50:
                rig.simulator.world.turn_wheels(0.5, 0.5)
            on_record(step := rig.step())
            control.drive(0.05, 0.5, 0, step.command.stamp)
            if control.loop_state:
                seen.append((control.loop_state, control.inside_region()))
    return seen


@pytest.mark.parametrize("model", ["robust", "linear", None])
def test_replay_names_the_strongest_certificate_and_agrees_with_the_stage(cli, tmp_path, model):
    """The stored controller's robust certificate covers too little of its robot's errors."""
    robot, folder = load_robot(), "default"
    if model != "robust":
        robot = load_robot(STORED / "robot.yaml")
        folder = shutil.copytree(STORED / "robust_controller", tmp_path / "net")
    if model is None:
        (folder / "certificate.linear.json").unlink()
    seen = record(tmp_path / "bag", robot, load_law(folder, robot, require=model))
    outside = sum(inside is False for _, inside in seen)
    result = json.loads(cli("replay", tmp_path / "bag", "--json").stdout)
    (stay,) = result["certified_sets"]
    assert result["reproduced"]
    assert (stay["certificate"], stay["samples"]) == (model, len(seen))
    assert stay["outside"] == (outside if model else None)
    assert result["stayed_inside"] is (not outside if model else None)
    assert outside or model != "robust"
    (sentence,) = containment_sentences([tmp_path / "bag"], robot)
    assert (f"its {model} certificate" if model else "No certificate applies") in sentence
    # Another controller's commands do not change what the recorded run did.
    text = cli("replay", tmp_path / "bag", "--controller", "lqr").stdout
    assert sentence.removeprefix("bag: ") in text


def test_the_set_is_given_the_observers_states_and_the_previous_feedback(robot, tmp_path):
    asked = []
    region = SimpleNamespace(model="robust", contains_running=lambda y: not asked.append(y))
    law = replace(load_law(STORED / "robust_controller", robot, require=None), region=region)
    seen = record(tmp_path / "bag", robot, law)
    live, bag = asked.copy(), Bag(tmp_path / "bag")
    asked.clear()
    containment = Containment(bag, robot, regions={(law.digest, bag.robot): region})
    for tick in read_ticks(bag, ["estimate", "reference", "command"], []):
        containment.add(tick)
    figures = containment.figures()
    np.testing.assert_allclose(asked, live, rtol=0, atol=1e-12)
    assert np.abs(live).max(axis=0).all()
    assert figures["certified_sets"][0]["outside"] == sum(s.recovering for s, _ in seen) > 0
    assert figures["stayed_inside"] is False
