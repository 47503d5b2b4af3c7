"""What the page is given: samples, the robot's sizes, slices of regions, and a bag's past."""

import math
import time
from pathlib import Path

import numpy as np
import pytest
from stacks import until

from sigi_common.errors import RefusalError
from sigi_control.command import Command
from sigi_control.reference import Reference
from sigi_estimator.estimator import Estimate
from sigi_logs.bag_reader import Bag
from sigi_model.controller_folder import load_controller
from sigi_nodes.nodes.description import urdf
from sigi_nodes.view.playback import Playback
from sigi_nodes.view.regions import CELLS, REACH, SAFE, Claim, Painter, slices
from sigi_nodes.view.source import WINDOW, body_sizes, next_sample
from sigi_nodes.view.ticks import Ticks
from sigi_verification.trust import certified_region

TICK = 10**7  # ns


def estimate(position=0.0, yaw=0.0):
    return Estimate(0, position, 0.0, 0.0, 0.0, yaw, 0.0)


def test_a_steady_turn_is_a_circle_on_the_floor_even_after_a_nan():
    sample = None
    for angle in [0.0, math.nan, *np.linspace(0, math.pi, 500)]:
        sample = next_sample(sample, 0.0, estimate(0.3 * angle, angle), None, None)
    assert (sample.x, sample.y) == pytest.approx((0, 0.6), abs=1e-5)
    assert sample.error is None


def test_each_state_meets_its_own_reference_whichever_arrives_first():
    ticks = Ticks()
    for step in range(1, 2000):
        ticks.add("state", step * TICK, estimate(step + 0.5))
        ticks.join()
        ticks.add("reference", step * TICK, Reference(step, 0, 0, 0, 0, 0))
        if step % 2:  # thinned out
            ticks.add("motor_command", step * TICK, Command(0, step, 0))
    assert {sample.error for sample in ticks.samples} == {(0.5, 0, 0, 0)}
    assert {sample.position - sample.left for sample in ticks.samples} == {0.5, 1.5}
    assert ticks.samples[-1].time - ticks.samples[0].time == pytest.approx(WINDOW, abs=0.011)


def test_a_leap_in_time_begins_a_new_run():
    ticks = Ticks()
    for step in (5000, 5001, 5002, 1, 2, 3):
        ticks.add("state", step * TICK, estimate(step))
        ticks.join()
    ticks.add("state", 4 * TICK, estimate(4))
    ticks.join()
    assert [sample.position for sample in ticks.samples] == [1, 2, 3]


def test_the_picture_has_the_robots_own_sizes(robot):
    robot = robot.changed({"wheel.radius": 0.06, "wheel.track": 0.2, "body.cog_offset": 0.05})
    body = body_sizes(urdf(robot))
    assert (body["radius"], body["track"], body["lean"]) == pytest.approx((0.06, 0.2, 0.05), 1e-4)
    assert body_sizes("<robot/>") is body_sizes("not XML") is None


def test_each_cell_of_a_slice_is_what_the_certificate_says_of_that_state():
    network = load_controller("default")
    region, limits = certified_region(network), network.loop.state_limits
    error = (0.03, -0.05, 0.04, 1.0)
    picture, rng = slices(region, limits, error), np.random.default_rng(0)
    assert picture["kind"] == int(region.contains(error)) + region.safe.contains(np.array(error))
    for first, runs in zip((0, 2), picture["grids"], strict=True):
        grid = np.repeat(*np.transpose(runs)).reshape(CELLS, CELLS)
        assert len(np.unique(grid)) > 1
        for row, column in rng.integers(CELLS, size=(200, 2)):
            state, place = np.array(error), (np.array([column, row]) + 0.5) / CELLS
            state[first : first + 2] = (2 * place - 1) * REACH * limits[first : first + 2]
            assert grid[row, column] == int(region.contains(state)) + region.safe.contains(state)


def painted(picture):
    return until(lambda: "Checking" not in (found := picture()).get("notice", "") and found)


def test_no_region_is_drawn_for_other_weights_or_another_robot(robot):
    claim = Claim("default", load_controller("default").digest, "linear", Path.cwd())
    painter, heavier = Painter(), robot.changed({"body.mass": 0.5})
    assert painted(lambda: painter.picture(claim, (0, 0, 0, 0)))["kind"] == SAFE
    for other, reason in (({"digest": "0"}, "changed"), ({"robot": heavier}, "another robot")):
        wrong = claim._replace(**other)
        assert reason in painted(lambda wrong=wrong: painter.picture(wrong, None))["notice"]
    assert painter.picture(claim._replace(model="overridden"), None) is None


def test_a_bag_shows_what_held_at_each_time(bag):
    playback = Playback(Bag(bag))

    def at(seconds):
        playback.request("seek", {"time": seconds}, print)
        panels = playback.panels()
        control = panels["reports"]["control"]
        return control["mode"], control["controller"], panels["region"] is not None

    assert at(0.3) == ("calibrating", "lqr", False)
    assert playback.samples()[1][-1].time == pytest.approx(0.3, abs=0.011)
    assert at(2.0) == ("balancing", "lqr", False)
    assert at(1e9) == ("balancing", "default", True)
    last = playback.samples()[1][-1]
    assert min(last.x, last.y, last.yaw) > 0.05
    for action, arguments in (("arm", {}), ("seek", {"time": math.nan}), ("rate", {"rate": 0.0})):
        with pytest.raises(RefusalError):
            playback.request(action, arguments, print)


def test_a_bag_plays_at_its_rate_and_only_while_a_page_looks(bag, monkeypatch):
    playback = Playback(Bag(bag))
    playback.request("rate", {"rate": 0.5}, print)
    for now, watched in ((0, False), (5, True), (7, True), (8, False), (20, True), (21, True)):
        with monkeypatch.context() as patch:
            patch.setattr(time, "monotonic", lambda now=now: now)
            playback.advance(watched)
    assert playback.panels()["playback"]["time"] == 1.5
