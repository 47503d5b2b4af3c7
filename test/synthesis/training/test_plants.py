import json

import numpy as np
import pytest
from sample_plants import EXAMPLES, example, random_plant

import sigi
from sigi_control.lqr import design_lqr
from sigi_sim.rollouts import roll_out

QUICK = {"effort": 0.05, "budget": None}


def simulated(plant, network, steps):
    """Run the network and the LQR in the simulator, which shares no code with training."""
    lqr, starts = design_lqr(plant), plant.state_box.sample(np.random.default_rng(9), 300)
    return [roll_out(plant, law, starts, steps, lqr.point.state) for law in (network, lqr.network)]


@pytest.mark.parametrize(("states", "inputs", "kind"), [(1, 1, "next"), (5, 3, "rate")])
def test_a_lopsided_plant_in_odd_units_settles_at_its_set_point(states, inputs, kind, tmp_path):
    plant = random_plant(states, inputs, kind=kind)
    controller = sigi.train_controller(plant, "default", tmp_path / "net", **QUICK)
    assert controller.physics is None
    assert json.loads((tmp_path / "net" / "loop.json").read_text())["version"] == 2
    assert not controller.provenance["odd"]
    ours, lqr = simulated(plant, controller.loop.network, 250)
    assert ours.converged.mean() >= 0.95
    assert ours.safe.mean() >= lqr.safe.mean() - 0.01
    np.testing.assert_allclose(np.median(ours.final, axis=0), plant.setpoint, rtol=1e-6)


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
    controller = sigi.train_controller(plant, "default", tmp_path / "net", effort=0.15, budget=None)
    assert controller.provenance["teacher"] == "nonlinear"
    ours, lqr = simulated(plant, controller.loop.network, 200)
    assert ours.converged.mean() > lqr.converged.mean() + 0.2
    stated = controller.provenance["comparison"]["network"]["share_converging"]
    assert stated == pytest.approx(ours.converged.mean(), abs=0.06)


def test_the_command_ends_with_the_comparison_and_warns_of_a_loss(cli, tmp_path):
    flags = ["--plant", EXAMPLES / "ball_and_beam.yaml", "--no-verify"]
    good = json.loads(
        cli("train", *flags, "--effort", 0.1, "--out", tmp_path / "a", "--json").stdout
    )
    network, lqr = good["comparison"]["network"], good["comparison"]["lqr"]
    assert network["share_converging"] >= 0.95
    assert network["share_keeping_limits"] > lqr["share_keeping_limits"] + 0.03
    assert (good["teacher"], good["odd"], good["warnings"]) == ("tube", True, [])
    assert good["command"].endswith("--effort 0.1 --plant ball_and_beam.yaml --out DIR")

    flags += ["--recipe", "paper", "--effort", 0.001, "--widths", "2,2,2,2"]
    lines = cli("train", *flags, "--out", tmp_path / "b").stdout.splitlines()
    assert lines[-3].split()[:2] == ["clipped", "LQR"]
    assert lines[-1].startswith("Warning: the network loses to the clipped LQR")


def test_too_many_weights_for_the_plant_are_refused(tmp_path):
    with pytest.raises(sigi.InputError, match="widths: make 3068 weights"):
        sigi.train_controller(example("planar_drone"), "default", tmp_path / "n", widths=(60, 42))
