import json
import os
import shlex
import signal
import subprocess
import sys
from itertools import islice

import psutil
import pytest
from distributed import LocalCluster

from sigi_common.errors import InvalidCertificateError
from sigi_control.laws import load_law
from sigi_model.robot.config import load_robot
from sigi_verification.certificate import load_certificate
from sigi_verification.search import chaining, splitting

# Interrupts the whole process group, as a terminal does, once there are workers and a proof.
UNTIL_BUSY = """
import signal, time
from sigi_cli.main import main
from sigi_verification.search import chaining

def proofs(loop, target, budget, progress, share, original=chaining.proofs):
    yield next(original(loop, target, budget, progress, share))
    for _ in share(time.sleep, [0, 900, 900]):
        print(flush=True)

signal.signal(signal.SIGINT, signal.default_int_handler)
chaining.proofs = proofs
main()
"""


def search_only(monkeypatch, proofs):
    """Replace the search for ellipsoids, and add no cells to them."""
    monkeypatch.setattr(chaining, "proofs", proofs)
    monkeypatch.setattr("sigi_verification.search.reach.proofs.paved_chain", lambda *_: ())


@pytest.fixture
def first_link_only(monkeypatch):
    def proofs(*arguments, original=chaining.proofs):
        yield next(original(*arguments))

    search_only(monkeypatch, proofs)


@pytest.mark.parametrize("flags", [(), ("--method", "paper", "--basis", "states")], ids=str)
def test_the_region_lies_in_the_true_one_and_its_certificate_checks(cli, loop_with, flags):
    loop = loop_with()
    out = loop.with_name("new folder") / "proof.json"
    result = json.loads(cli("verify", loop, "--out", out, "--work=0.3", "--json", *flags).stdout)
    assert result["certified"] is True
    assert 0.5 < result["volume"] <= 2
    assert result["box_share"] == pytest.approx(result["volume"] / 4, rel=0.02)
    assert 0 < result["safe_box_share"] <= result["box_share"]
    assert result["seconds"] > 0
    assert (result["certificate"], result["interrupted"]) == (str(out), False)
    assert load_certificate(out).proof["kind"] == ("sos" if flags else "chain")
    checked = json.loads(cli("check", out, "--loop", loop, "--json").stdout)
    assert checked["volume"] == result["volume"]


@pytest.mark.usefixtures("first_link_only")
def test_without_out_a_loop_file_gets_a_text_and_no_file(cli, loop_with, tmp_path):
    result = cli("verify", loop_with())
    assert result.stdout.startswith("certified")
    assert f"give --out {tmp_path / 'loop.certificate.linear.json'} " in result.stderr
    assert os.listdir(tmp_path) == ["loop.json"]


def test_an_unstable_loop_is_an_honest_no_that_spares_the_old_file(cli, loop_with, tmp_path):
    (tmp_path / "old").write_text("old")
    result = cli("verify", loop_with(A=[[3]]), "--out", tmp_path / "old", "--json", status=1)
    verdict = json.loads(result.stdout)
    assert (verdict["certified"], verdict["volume"], verdict["box_share"]) == (False, 0, 0)
    assert "unstable" in verdict["reason"]
    assert "is not certified" in result.stderr
    assert (tmp_path / "old").read_text() == "old"


def test_a_folder_keeps_the_larger_certificate(cli, folder, monkeypatch):
    def proofs(*arguments, original=chaining.proofs):
        return islice(original(*arguments), links)

    search_only(monkeypatch, proofs)
    stored, sizes = folder / "certificate.linear.json", []
    stored.write_text("damaged")
    for links in (1, 2, 1):  # noqa: B007
        result = cli("verify", folder, "--work=0.5", "--json")
        assert json.loads(result.stdout)["certificate"] == str(stored)
        sizes.append(len(load_certificate(stored).proof["links"]))
    assert sizes == [1, 2, 2]
    assert "proves a larger region, and was kept" in result.stderr


@pytest.mark.usefixtures("first_link_only")
def test_config_ties_a_bare_loop_to_the_robot(cli, robot, folder, config_with, tmp_path):
    bare, out = tmp_path / "bare.json", tmp_path / "proof.json"
    cli("verify", bare, "--config", config_with({}), "--out", out)
    assert load_certificate(out).physics == robot.physics
    for controller in (bare, folder):
        result = cli("verify", controller, "--config", config_with({"body.mass": 0.4}), status=2)
        assert "is not for this robot's parameters" in result.stderr


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (("--budget", "0"), "budget: is 0"),
        (("--budget", "-1"), "budget: is -1"),
        (("--budget", "nan"), "budget: is nan"),
        (("--budget", "1e30"), "budget: is 1e+30"),
        (("--budget", "soon"), "--budget"),
        (("--work", "0"), "work: is 0"),
        (("--work", "1", "--budget", "1"), "give only one"),
        (("--equilibrium", "x"), "--equilibrium: is 'x'"),
        (("--equilibrium", "1,2"), "each of the loop's 1 states"),
        (("--save-as", "."), "is not an empty folder"),
        (("--save-as", "new", "--out", "proof.json"), "give only one"),
        (("--method", "worst"), "--method"),
        (("--model", "robust", "--method", "paper"), "paper is for the linear model"),
        (("--model", "robust"), "is not for this robot's parameters"),
        (("--scheduler", "no address"), "--scheduler: is 'no address'"),
        (("--out", "."), "is a folder"),
        (("--out", "loop.json"), "a file that this command reads"),
        (("--out", "loop.json/below"), "cannot be written"),
        (("--config", "absent.yaml"), "absent.yaml: cannot be read"),
    ],
)
def test_bad_flags_are_refused_before_the_search(cli, loop_with, monkeypatch, flags, words):
    loop = loop_with()
    monkeypatch.chdir(loop.parent)
    result = cli("verify", loop, "--json", *flags, status=2)
    assert words in result.stderr
    assert (result.stdout, os.listdir()) == ("", ["loop.json"])
    assert result.stderr.startswith(("sigi: ", "Usage: "))


def test_the_configuration_is_not_overwritten(cli, folder, config_with):
    config = config_with({})
    result = cli("verify", folder, "--config", config, "--out", config, status=2)
    assert "a file that this command reads" in result.stderr


def test_a_scheduler_does_the_work_and_stays_up(cli, folder, tmp_path, monkeypatch):
    def proofs(*arguments, original=chaining.proofs):
        # So small a proof would not be worth sharing out: share it from its first cell.
        monkeypatch.setattr(splitting, "map", arguments[-1], raising=False)
        yield next(original(*arguments))

    search_only(monkeypatch, proofs)
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    options |= {"processes": False, "threads_per_worker": 1, "local_directory": str(tmp_path)}
    with LocalCluster(n_workers=1, scheduler_kwargs={"dashboard": False}, **options) as cluster:
        cli("verify", folder, "--scheduler", cluster.scheduler_address)
        assert cluster.workers[0].state.executed_count > 0
        assert cluster.scheduler.status.name == "running"
    cli("check", folder)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_ctrl_c_keeps_the_best_proof_and_leaves_nothing_behind(cli, loop_with, tmp_path, number):
    out, pipes = tmp_path / "proof.json", {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    command = [sys.executable, "-c", UNTIL_BUSY, "verify", loop_with(), "--out", out, "--json"]
    with subprocess.Popen(command, start_new_session=True, text=True, **pipes) as run:
        assert run.stdout.readline() == "\n"
        children = psutil.Process(run.pid).children(recursive=True)
        (os.killpg if number == signal.SIGINT else os.kill)(run.pid, number)
        output, errors = run.communicate(timeout=300)
    assert run.returncode == 0, errors
    assert "Traceback" not in errors
    assert json.loads(output)["interrupted"]
    assert sorted(os.listdir(tmp_path)) == ["loop.json", "proof.json"]
    cli("check", out)
    left = psutil.wait_procs(children, timeout=3)[1]
    assert all(child.status() == psutil.STATUS_ZOMBIE for child in left)


def test_the_lqr_is_proved_as_the_loop_that_it_exports(cli, first_link_only, config_with, tmp_path):
    config, out, loop = config_with({"body.mass": 0.4}), tmp_path / "lqr.json", tmp_path / "l.json"
    cli("verify", "lqr", "--config", config, "--out", out)
    cli("export", "lqr", "--config", config, "--out", loop)
    assert "valid" in cli("check", out, "--loop", loop, "--config", config).stdout
    assert "another robot" in cli("check", out, "--config", config_with({}), status=1).stderr


@pytest.mark.usefixtures("first_link_only")
@pytest.mark.parametrize("change", [{"body.mass": 0.35}, {"limits.terminal_voltage": 2.0}], ids=str)
def test_a_network_is_certified_for_a_changed_robot(cli, folder, config_with, tmp_path, change):
    config, copy = config_with(change), tmp_path / "copy"
    changed = load_robot(config)
    cli("verify", folder)
    before = {file: file.read_bytes() for file in folder.iterdir()}
    with pytest.raises(InvalidCertificateError) as refusal:
        load_law(folder, changed)
    remedy = str(refusal.value).partition("run: sigi ")[2].removesuffix(", and use DIR")
    names = {"ROBOT.yaml": config, "DIR": copy}
    result = cli(*(names.get(word, word) for word in shlex.split(remedy)), "--json")
    assert json.loads(result.stdout)["certificate"] == str(copy / "certificate.linear.json")
    law, state = load_law(copy, changed), [0.01, 0.0, 0.01, 0.0]
    assert law.region.contains([0.0] * 4)
    assert law(state) == load_law(folder, load_robot())(state)
    assert before == {file: file.read_bytes() for file in folder.iterdir()}
    assert "add --save-as DIR" in (
        cli("verify", folder, "--config", config, status=2 * ("body.mass" in change)).stderr
    )


def test_a_robot_that_the_network_does_not_balance_gets_no_folder(cli, folder, config_with):
    config, copy = config_with({"motor.constant": 1e-5}), folder.with_name("copy")
    assert (
        "unstable" in cli("verify", folder, "--config", config, "--save-as", copy, status=1).stderr
    )
    assert not copy.exists()


def test_the_equilibrium_can_be_named(cli, loop_with):
    result = cli("verify", loop_with(), "--equilibrium", "(-0.9)", status=1)
    assert "at (-1) is unstable" in result.stderr
    assert "--equilibrium=0 selects it" in result.stderr
