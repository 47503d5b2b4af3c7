import json

import numpy as np
import pytest
from sample_plants import EXAMPLES, example, random_plant

import sigi
from sigi_control.lqr import design_lqr
from sigi_model.network import Layer, Network
from sigi_sim.rollouts import roll_out
from sigi_synthesis.design import ensure_design
from sigi_synthesis.scaled_plant import ScaledPlant
from sigi_synthesis.training.quality import measure

QUICK = {"effort": 0.02, "budget": None}


def simulated(plant, network, steps):
    """Run the network and the LQR in the simulator, which shares no code with training."""
    lqr, starts = design_lqr(plant), plant.state_box.sample(np.random.default_rng(9), 300)
    return [roll_out(plant, law, starts, steps, lqr.point.state) for law in (network, lqr.network)]


@pytest.mark.parametrize(("states", "inputs", "kind"), [(1, 1, "next"), (4, 3, "rate")])
def test_a_lopsided_plant_in_odd_units_settles_at_its_set_point(states, inputs, kind, tmp_path):
    plant = random_plant(states, inputs, kind=kind)
    controller = sigi.train_controller(plant, "default", tmp_path / "net", **QUICK)
    assert controller.physics is None
    assert json.loads((tmp_path / "net" / "loop.json").read_text())["version"] == 2
    assert not controller.provenance["odd"]
    ours, lqr = simulated(plant, controller.loop.network, 250)
    assert ours.converged.mean() >= 0.95
    assert ours.safe.mean() >= lqr.safe.mean() - 0.01
    np.testing.assert_allclose(np.median(ours.final, axis=0), plant.setpoint, rtol=1e-5)


def test_a_weak_pendulum_learns_to_swing_up_from_the_nonlinear_mpc(tmp_path):
    rate = "19.62*sin(theta) + (torque - 0.01*omega)/0.0375"
    document = {
        "version": 1,
        "sample_time": 0.05,
        "states": [
            {"name": "theta", "limits": [-5, 5], "rate": "omega"},
            {"name": "omega", "limits": [-10, 10], "rate": rate},
        ],
        "inputs": [{"name": "torque", "limits": [-0.35, 0.35]}],
    }
    plant = sigi.Plant.from_dict(document)
    controller = sigi.train_controller(plant, "default", tmp_path / "net", effort=0.1, budget=None)
    assert controller.provenance["teacher"] == "nonlinear"
    ours, lqr = simulated(plant, controller.loop.network, 200)
    assert ours.converged.mean() > lqr.converged.mean() + 0.07
    stated = controller.provenance["comparison"]["network"]["share_converging"]
    assert stated == pytest.approx(ours.converged.mean(), abs=0.06)


def test_the_command_ends_with_the_comparison(cli, tmp_path):
    flags = ["--plant", EXAMPLES / "ball_and_beam.yaml", "--no-verify"]
    good = json.loads(
        cli("train", *flags, "--effort", 0.03, "--out", tmp_path / "a", "--json").stdout
    )
    network, lqr = good["comparison"]["network"], good["comparison"]["lqr"]
    assert network["share_converging"] >= 0.95
    assert network["share_keeping_limits"] > lqr["share_keeping_limits"] + 0.03
    assert (good["teacher"], good["odd"], good["warnings"]) == ("tube", True, [])
    assert good["command"].endswith("--effort 0.03 --plant ball_and_beam.yaml --out DIR")


def test_the_papers_recipe_serves_a_plant_too(cli, tmp_path):
    flags = ["--plant", EXAMPLES / "two_tanks.yaml", "--recipe", "paper", "--effort", 0.001]
    text = cli("train", *flags, "--widths", 6, "--no-verify", "--out", tmp_path / "net").stdout
    assert "clipped LQR     100.0%" in text
    loop = sigi.load_controller(tmp_path / "net").loop
    np.testing.assert_allclose(loop.step(loop.plant.setpoint), loop.plant.setpoint, rtol=1e-12)


def test_a_network_that_loses_to_the_lqr_gets_warnings():
    plant = example("pendulum")
    idle = Network((Layer(np.zeros((1, 2)), np.zeros(1)),), "relu")
    warnings = measure(idle, ScaledPlant(plant, ensure_design(plant)), 200)["warnings"]
    assert "loses to the clipped LQR: it converges from 0.0% of the box" in warnings[0]
    assert "keeps the limits from 0.0%" in warnings[1]


def test_too_many_weights_for_the_plant_are_refused(tmp_path):
    with pytest.raises(sigi.InputError, match="widths: make 3068 weights"):
        sigi.train_controller(example("planar_drone"), "default", tmp_path / "n", widths=(60, 42))
