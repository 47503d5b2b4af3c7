import numpy as np
import pytest
from report_pages import values
from scipy.spatial.distance import cdist

from sigi_analysis.comparison import compare
from sigi_analysis.report.time_plots import colours_of, time_plots
from sigi_analysis.report.timeline import read_timeline, timeline_plot
from sigi_analysis.runs import measure_bags
from sigi_control.laws import Law, load_law
from sigi_logs.bag_reader import Bag
from sigi_logs.recording import recording
from sigi_logs.ticks import read_ticks
from sigi_sim.rig import SimulatedRig


@pytest.fixture(scope="module")
def bag(robot, tmp_path_factory):
    """The LQR drives an arc; a twin takes over, stands, and is shoved twice, at last over."""
    path, lqr = tmp_path_factory.mktemp("timeline") / "drive", load_law("lqr", robot)
    rig = SimulatedRig(robot, lqr, 0)
    control = rig.tick.control
    with recording(path, rig, live=False) as on_record:
        rig.calibrate(on_record)
        control.arm()
        for index in range(700):
            if index == 400:
                control.law = Law("<b>twin", "lqr", "another digest", lqr.function, lqr.limit)
            if index in (500, 600):
                rig.simulator.push(0.02 if index == 500 else 2.0)
            record = rig.step()
            on_record(record)
            if 50 <= index < 300 and index % 10 == 0:
                control.drive(0.1, 0.5, 0, record.estimate.stamp)
    return path


def test_events_commands_and_the_path_are_read_back(bag):
    timeline = read_timeline(bag)
    armed = next(event.stamp for event in timeline.events if event.kind == "armed")
    later = [event for event in timeline.events if event.stamp > armed]
    assert [event.kind for event in later] == ["controller", "shove", "shove", "fall"]
    assert [event.text for event in later[:3]] == ["<b>twin", "0.02 N s", "2 N s"]
    assert [(event.stamp - armed) / 1e9 for event in later[:3]] == pytest.approx(
        [4, 5, 6], abs=0.02
    )
    assert later[3].text.startswith("fallen: ")
    assert timeline.velocities[:, 1:].tolist() == [[0.1, 0.5]] * 25

    traces = timeline_plot(timeline, "recording").figure.to_plotly_json()["data"]
    assert {"cmd_vel", "true path", "armed", "fall"} <= {trace["name"] for trace in traces}
    assert list(next(t for t in traces if t["name"] == "controller")["text"])[1] == "&lt;b&gt;twin"
    path = next(trace for trace in traces if trace["name"] == "true path")
    at = np.searchsorted(timeline.true_path[:, 0], (armed - timeline.origin) / 1e9 + 4.9)
    truths = [tick.truth for tick in read_ticks(Bag(bag), ["truth"])][:at]
    place = sum(0.01 * truth.velocity * np.exp(1j * truth.yaw) for truth in truths)
    assert place.imag > 0.1
    assert values(path["x"])[at] + 1j * values(path["y"])[at] == pytest.approx(place, abs=0.003)


def test_a_long_recording_keeps_the_bends_of_its_path(bag, monkeypatch):
    whole = read_timeline(bag).path
    monkeypatch.setattr("sigi_analysis.report.timeline.BLOCK", 100)
    thin = read_timeline(bag).path
    assert len(thin) <= 200 < len(whole)
    assert np.allclose(thin[[0, -1]], whole[[0, -1]])
    length = np.hypot(*np.diff(whole[:, 1:], axis=0).T).sum()
    assert cdist(whole[:, 1:], thin[:, 1:]).min(axis=1).max() < length / 50


def test_runs_with_different_references_each_get_their_own(bag, robot):
    (runs,) = measure_bags([bag], robot)
    for run in runs:
        vars(run)["task"] = "driven by hand"
    comparisons = compare(runs)
    traces = time_plots(comparisons[0], colours_of(comparisons)).figure.data
    references = {trace.name: trace.y for trace in traces if "reference" in trace.name}
    assert list(references) == ["reference of lqr", "reference of &lt;b&gt;twin"]
    first, second = map(np.ptp, references.values())
    assert first > 0.2 > 0.05 > second
