import json

import numpy as np
import pytest
from sample_plants import EXAMPLES, example, random_plant

import sigi
from sigi_control.lqr import design_lqr

PENDULUM = EXAMPLES / "pendulum.yaml"


def test_a_loop_brings_its_plant_and_gives_the_robots_keys(cli, tmp_path, config_with):
    def answer(*arguments):
        return json.loads(cli("simulate", *arguments, "--json").stdout)

    loop = tmp_path / "lqr.json"
    cli("export", "lqr", "--plant", PENDULUM, "--out", loop)
    result = answer("lqr", "--plant", PENDULUM, "--spread", 0.1)
    assert (result["runs"], result["converged"], result["falls"]) == (100, 100, 0)
    assert list(result["rmse"]) == ["theta", "omega"]
    assert answer(loop, "--spread", 0.1) == result | {"controller": str(loop)}
    assert answer(loop, "--spread", 0.1, "--seed", 1)["rmse"] != result["rmse"]
    assert set(answer("lqr", "--runs", 1, "--duration", 0.1)) - set(result) == {"physics"}

    (states := tmp_path / "states.csv").write_text("omega,theta\n0,0.1\n1e4,1\n")
    result = answer(loop, "--states", states)
    assert [result[key] for key in ("runs", "converged", "falls")] == [2, 1, 1]
    assert "converged: 1 (median" in cli("simulate", loop, "--states", states).stdout
    for flags, words in [
        (("--task", "tracking"), "the robot's"),
        (("--spread", 2), "--spread"),
        (("--duration", "nan"), "--duration"),
        (("--plant", EXAMPLES / "cart_pole.yaml"), "maps 2 states"),
        (("--config", config_with({})), "not the robot"),
    ]:
        assert words in cli("simulate", loop, *flags, status=2).stderr


def test_the_mpc_settles_at_a_set_point():
    summary = sigi.simulate(example("two_tanks"), "mpc", runs=5)
    assert summary.converged == 5
    assert max(summary.final.values()) < 1e-4


def test_a_function_of_one_state_and_a_plant_without_control():
    plant = random_plant(3, 2)
    lqr = design_lqr(plant)
    by_name = sigi.simulate(plant, "lqr", runs=4, spread=0.1)
    own = sigi.simulate(plant, lambda state: list(lqr.network(state)), runs=4, spread=0.1)
    assert own.converged == 4
    assert own.cost == pytest.approx(by_name.cost)
    broken = sigi.simulate(plant, lambda state: [np.nan, 0], runs=3)
    assert (broken.falls, broken.converged, broken.cost) == (3, 0, None)
    with pytest.raises(sigi.InputError, match="gives 1 values"):
        sigi.simulate(plant, lambda state: 0.0)
