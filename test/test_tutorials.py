"""The tutorials, typed as they stand. Each must print what its page shows, with other numbers."""

import json
import re
import runpy
import shlex
import shutil
import signal
import subprocess
from functools import partial
from pathlib import Path

import pytest

import sigi as api
from sigi_verification import trust

ROOT = Path(__file__).parents[1]


class Tutorial:
    """A page's commands in order, each with the output that the page shows."""

    def __init__(self, name, cli):
        self.text, self.cli = (ROOT / "docs" / "tutorials" / name).read_text(), cli
        sessions = "".join(re.findall(r"```console\n(.*?)```", self.text, re.DOTALL))
        self.steps = [step.split("\n", 1) for step in re.split(r"(?m)^\$ ", sessions)[1:]]

    def save_files(self):
        pattern = r"Save [^`]* as `([^`]+)`[^\n]*\n\n```\w+\n(.*?)```"
        for name, content in re.findall(pattern, self.text, re.DOTALL):
            Path(name).write_text(content)

    def take(self, start):
        command, shown = self.steps.pop(0)
        assert command.startswith(start)
        return shlex.split(command), shown

    def run(self, start, *flags):
        """Run the next command. ``flags`` are added to it, to make it quicker or more patient."""
        words, shown = self.take(start)
        if words[0] == "sigi":
            result = self.cli(*words[1:], *flags)
        else:
            result = subprocess.run(words, capture_output=True, text=True, check=True)
        assert_shows(result.stderr + result.stdout, shown)
        return result.stdout


def assert_shows(printed, shown):
    def plain(text):
        return " ".join(re.sub(r"\d+(\.\d+)?(e[-+]\d+)?", "#", text).split())

    pieces = [re.escape(plain(piece)) for piece in shown.split("...")]
    assert re.search(".*".join(pieces), plain(printed)), f"shown:\n{shown}\nprinted:\n{printed}"


@pytest.fixture
def follow(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda name: Tutorial(name, cli)


def test_other_words_than_those_shown_are_noticed():
    assert_shows("valid (0.1 s)\nvolume 3\nProved", "valid (2.9 s)\n...\nProved")
    with pytest.raises(AssertionError):
        assert_shows("Proved\nvalid (0.1 s)", "valid (2.9 s)\n...\nProved")


def test_balance_and_drive_the_simulated_robot(follow, tmp_path, monkeypatch):
    from stacks import PATIENCE, own_domain, up

    # So that a run of the tests checks the shipped certificate only once.
    monkeypatch.setattr(trust, "accept", partial(trust.accept, remember=True))
    page, patient = follow("simulated-robot.md"), f"--timeout={PATIENCE}"
    page.run("sigi check default")
    words, shown = page.take("sigi up")
    words.remove("--view")  # the view's own tests start it so
    with own_domain(tmp_path / "ros"), up(*words[2:], log=tmp_path / "log") as stack:
        stack.wait_for_mode("balancing")
        page.run("sigi ctl drive", "--duration=0.3", patient)
        for _ in range(4):
            page.run("sigi ctl", patient)
        stack.process.send_signal(signal.SIGINT)
        assert stack.process.wait(PATIENCE) == 0
    assert_shows(stack.log.read_text(), shown.split("\n", 1)[1])
    assert "falls: 0" in stack.log.read_text()
    page.run("sigi replay")
    assert not page.steps


@pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")
def test_from_equations_to_proved_c_code(follow):
    page = follow("own-plant.md")
    page.save_files()
    result = json.loads(page.run("sigi demo", "--effort=0.01", "--json"))
    assert result["proofs"]["best"]["box_share"] > 0.2
    assert [runs["converged"] for runs in result["simulation"].values()] == [5, 5, 5]
    assert Path(result["controller"], "certificate.nonlinear.json").exists()
    assert "torque" in Path(result["code"]).read_text()
    report = Path("pendulum/report.html").read_text()
    assert "theta" in report
    assert "What is proved about pendulum/controller" in report
    assert page.run("sigi check").split() == ["1", "0"]
    page.run("cc")
    torque = float(page.run("./main").split()[2])
    loop = api.load_controller(result["controller"]).loop
    assert torque == pytest.approx(loop.control([0.5, 0.0])[0], abs=0.006)
    assert not page.steps


def test_prove_a_network_from_elsewhere(follow, cli, capsys):
    page = follow("own-network.md")
    for link in re.findall(r"\]\(\.\./\.\./(examples/\S+)\)", page.text.split("```")[0]):
        shutil.copy(ROOT / link, ".")
    words, shown = page.take("python")
    runpy.run_path(words[1], run_name="__main__")
    assert_shows(capsys.readouterr().out, shown)
    page.run("sigi import")
    assert "converged: 100 " in page.run("sigi simulate")
    page.run("sigi verify", "--work=0.3")
    page.run("sigi check")
    assert not page.steps

    loop = json.loads(Path("loop.json").read_text())
    loop["layers"][0]["weight"][0][0] += 0.01
    Path("loop.json").write_text(json.dumps(loop))
    cli("check", "proof.json", "--loop", "loop.json", status=1)
