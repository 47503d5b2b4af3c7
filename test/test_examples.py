"""Every script in examples/ runs as it is."""

import re
import runpy
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[1] / "examples"
PRINTS = {
    "compare_on_the_robot.py": r"lqr: 0 falls.*default: 0 falls",
    "plant_in_python.py": r"PD: 10 of 10 .*LQR: 10 of 10 ",
    "prove_linear_loop.py": r"^[1-9]\d*% of the state box converges\ninside: \[True, False\]",
    "solve_mpc.py": r"hard limits: \[True, False\]",
    "step_the_simulator.py": r"(?i)balancing",
}
RUN_BY_A_TUTORIAL = {"train_policy.py"}


@pytest.mark.parametrize(
    "name", sorted({path.name for path in EXAMPLES.glob("*.py")} - RUN_BY_A_TUTORIAL)
)
def test_an_example_runs(name, tmp_path, monkeypatch, capsys, one_core):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(EXAMPLES / name), run_name="__main__")
    assert re.search(PRINTS[name], capsys.readouterr().out, re.DOTALL)
