import json

import pytest
from written_loops import scalar_loop

from sigi_model.loop_file import save_loop


@pytest.fixture
def written(tmp_path):
    """x+ = -1.5 x^3 + x/2 converges from the whole box, and leaves it from below -0.86."""
    save_loop(scalar_loop("x + u - 1.5*x**3", limits=(-0.95, 0.525)), tmp_path / "loop.json")
    (tmp_path / "states.csv").write_text("x\n0\n-0.8\n-0.9\n3\n")
    return tmp_path / "loop.json"


def test_equations_are_proved_as_written_and_checked_for_safety(cli, written):
    certificate = written.with_name("loop.certificate.nonlinear.json")
    found = json.loads(cli("verify", written, "--work", 1, "--out", certificate, "--json").stdout)
    assert found["model"] == "nonlinear"
    assert found["box_share"] > 0.98
    assert found["safe_box_share"] == pytest.approx(1.385 / 1.475, abs=0.015)
    states = written.with_name("states.csv")
    assert cli("check", written, "--states", states).stdout.split() == list("1110")
    assert cli("check", certificate, "--states", states, "--safe").stdout.split() == list("1100")
    assert (
        "for the nonlinear model" in cli("check", certificate, "--model", "linear", status=1).stderr
    )


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        (["check", "default", "--safe"], "add --states"),
        (["verify", "default", "--model", "nonlinear"], "use robust"),
        (["verify", None, "--model", "robust"], "leave out"),
        (["verify", None, "--method", "paper"], "use best"),
    ],
)
def test_flags_that_do_not_fit_get_a_remedy(cli, written, arguments, remedy):
    assert remedy in cli(*(each or written for each in arguments), status=2).stderr
