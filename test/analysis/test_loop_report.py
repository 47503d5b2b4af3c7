import html

import numpy as np
import pytest
from report_pages import embedded, values
from sample_plants import random_plant

import sigi
from sigi_analysis.report.grids import Grid, sampled
from sigi_control.lqr import design_lqr
from sigi_model.loop import Loop, linear_loop
from sigi_model.network import Layer, Network
from sigi_model.plant import Box

UNIT = "</script><img src=x onerror=alert(1)><b>m"


def report(loop, tmp_path):
    sigi.save_loop(loop, tmp_path / "loop.json")
    notices = sigi.write_report(tmp_path / "report.html", [], tmp_path / "loop.json")
    page = tmp_path / "report.html"
    return page.read_text(), embedded(page)["figures"], notices


def drawn(figure, name):
    """Return the grid of a set's first slice: its states, and which are inside."""
    trace = next(trace for trace in figure["data"] if trace["name"] == name)
    states = np.stack(np.meshgrid(values(trace["x"]), values(trace["y"])), axis=-1)
    return states.reshape(-1, 2), values(trace["z"]).astype(bool)


def test_the_true_region_of_a_cubic_is_drawn_in_its_own_units(tmp_path):
    """With d = x - 3, d' = d^3 + clip(u) escapes where d^3 passes an input limit, -1 or 8."""
    state = {"name": "level", "unit": UNIT, "limits": [1, 5], "setpoint": 3}
    state["rate"] = "(level - 3)^3 + pump"
    inputs = [{"name": "pump", "limits": [-1, 8]}]
    plant = sigi.Plant.from_dict(
        {"version": 1, "sample_time": 0.05, "states": [state], "inputs": inputs}
    )
    network = Network((Layer(np.array([[-9.0]]), np.array([27.0])),), "relu")
    text, figures, _ = report(Loop(plant, network), tmp_path)
    states, inside = drawn(figures["regions"], "converges in simulation")
    assert [states[inside, 0].min(), states[inside, 0].max()] == pytest.approx([1, 4], abs=0.04)
    assert "Nothing is proved" in text
    assert "<img src=x" not in text
    title = figures["regions"]["layout"]["xaxis"]["title"]["text"]
    assert title == f"level ({html.escape(UNIT)})"
    laws = {trace["name"]: trace for trace in figures["control-laws"]["data"]}
    assert list(laws) == ["LQR", "tube MPC", "network: loop.json"]
    curve = laws["network: loop.json"]
    np.testing.assert_allclose(values(curve["y"]), np.clip(27 - 9 * values(curve["x"]), -1, 8))


def test_a_certificate_beside_a_loop_file_is_found_and_drawn(tmp_path):
    network = Network((Layer(np.array([[-3.0, -2.0]]), np.zeros(1)),), "relu")
    a, b = np.array([[1, 0.1], [0.1, 1]]), np.array([[0.005], [0.1]])
    loop = linear_loop(a, b, network, np.ones(1), np.ones(2))
    verdict = sigi.verify(loop, work=0.1)
    sigi.save_certificate(verdict.certificate, tmp_path / "loop.certificate.linear.json")
    text, figures, _ = report(loop, tmp_path)
    assert all(sentence in html.unescape(text) for sentence in verdict.region.statement)
    assert f"{100 * verdict.box_share:.3g} %" in text
    region = verdict.region
    for name, shape in (("certified", region), ("certified within limits", region.safe)):
        states, inside = drawn(figures["regions"], name)
        assert np.mean(inside == shape.contains(states)) > 0.999
    states, inside = drawn(figures["regions"], "converges in simulation")
    assert inside[region.contains(states)].all()
    assert not inside.all()

    text, figures, _ = report(linear_loop(1.01 * a, b, network), tmp_path)
    assert "is for another loop" in text
    assert not any("certified" in trace["name"] for trace in figures["regions"]["data"])


def test_four_states_and_one_input_are_not_taken_for_the_robot(tmp_path):
    network = Network((Layer(np.zeros((1, 4)), np.zeros(1)),), "relu")
    text, figures, _ = report(linear_loop(np.eye(4) / 2, np.ones((4, 1)), network), tmp_path)
    assert list(figures) == ["regions", "trajectories", "control-laws"]
    assert "It sets u1 from x1, x2, x3, x4." in text


def test_every_state_and_input_of_a_large_plant_appears(tmp_path):
    plant = random_plant(5, 2, kind="next")
    _, figures, _ = report(Loop(plant, design_lqr(plant).network), tmp_path)

    def titles(name):
        axes = [axis for key, axis in figures[name]["layout"].items() if "axis" in key]
        return {axis["title"].get("text") for axis in axes}

    assert titles("regions") == set(plant.state_names)
    assert titles("trajectories") >= {*plant.state_names, *plant.input_names}
    assert len(figures["control-laws"]["data"]) == 6


def test_refining_at_the_edges_finds_a_ring():
    def ring(states):
        return np.abs(np.linalg.norm(states, axis=1) - 0.6) < 0.2

    grid = Grid(np.zeros(3), (0, 2), Box(-np.ones(3), np.ones(3)), 129)
    assert np.mean(sampled(ring, [grid], 8).ravel() == ring(grid.states.reshape(-1, 3))) > 0.999
