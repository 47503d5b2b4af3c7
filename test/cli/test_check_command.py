import json
import os
import re
import shlex
import threading

import numpy as np
import pytest

from sigi_common.errors import InvalidCertificateError
from sigi_common.files import MEGABYTE
from sigi_model.controller_folder import load_controller
from sigi_verification import trust
from sigi_verification.certificate import Certificate, certificate_document
from sigi_verification.diagnosis import find_target
from sigi_verification.search import chaining
from sigi_verification.search.budget import Budget


@pytest.fixture(scope="module")
def proved(robot, lqr_loop):
    """The text of a small certificate for the ``folder`` fixture."""
    target = find_target(lqr_loop)
    proof = next(chaining.proofs(lqr_loop, target, Budget(), lambda *_: None, map))
    certificate = Certificate("linear", lqr_loop, robot.physics, target.centre, proof)
    return json.dumps(certificate_document(certificate))


@pytest.fixture
def certificate(folder, proved, tmp_path, monkeypatch):
    monkeypatch.setenv("SIGI_CACHE", str(tmp_path / "cache"))
    (folder / "certificate.linear.json").write_text(proved)
    return folder / "certificate.linear.json"


def edit(path, change):
    document = json.loads(path.read_text())
    change(document)
    path.write_text(json.dumps(document))


def inflate(document):
    link = document["proof"]["links"][0]
    link["axes"] = (1024 * np.array(link["axes"])).tolist()


def nudge(loop):
    weights = loop["layers"][0]["weight"][0]
    weights[0] = float(np.nextafter(weights[0], np.inf))


def one_line(result):
    assert result.stderr.startswith("sigi: ")
    assert result.stderr.count("\n") == 1
    return result.stderr


def test_a_certificate_a_folder_and_a_loop_file_check_alike(cli, certificate, folder, tmp_path):
    (tmp_path / "bare.certificate.linear.json").write_text(certificate.read_text())
    targets = (certificate, folder, tmp_path / "bare.json")
    results = [json.loads(cli("check", target, "--json").stdout) for target in targets]
    assert {(result["valid"], result["model"]) for result in results} == {(True, "linear")}
    assert len({result["volume"] for result in results}) == 1
    text = cli("check", folder, "--model", "linear", "--loop", tmp_path / "bare.json").stdout
    assert text.startswith("valid")
    assert "".join("".join(results[0]["statement"]).split()) in "".join(text.split())


def test_a_certificate_may_come_through_a_pipe(cli, proved, tmp_path):
    os.mkfifo(tmp_path / "pipe")
    threading.Thread(target=(tmp_path / "pipe").write_text, args=[proved], daemon=True).start()
    assert cli("check", tmp_path / "pipe").stdout.startswith("valid")


def test_states_get_one_digit_each(cli, certificate, tmp_path):
    states = tmp_path / "states.csv"
    states.write_text("pitch,note,position,velocity,pitch_rate\n0,a,0,0,0\n3,b,0,0,0\n1e-6,c,0,0,0")
    assert cli("check", certificate, "--states", states).stdout == "1\n0\n1\n"
    result = json.loads(cli("check", certificate, "--states", states, "--json").stdout)
    assert result["inside"] == [1, 0, 1]
    edit(certificate, inflate)
    assert cli("check", certificate, "--states", states, status=1).stdout == ""


def test_states_of_another_size_are_bad_input(cli, certificate, tmp_path):
    (tmp_path / "states.csv").write_text("x1,x2\n0,0\n")
    result = cli("check", certificate, "--states", tmp_path / "states.csv", status=2)
    assert "states.csv" in one_line(result)


@pytest.mark.parametrize(
    "change",
    [
        inflate,
        lambda document: document.update(proof={}),
        lambda document: document.pop("proof"),
        lambda document: document.update(model="robust"),
        lambda document: document["proof"]["links"][0].update(rate=float("nan")),
        lambda document: document["loop"]["layers"][0].update(weight=[[0, 0, 0, 0]]),
        lambda document: document["physics"].update(body_mass=1),
    ],
)
def test_a_false_proof_is_an_honest_no(cli, certificate, change):
    edit(certificate, change)
    result = cli("check", certificate, "--json", status=1)
    assert json.loads(result.stdout)["valid"] is False
    assert f"{certificate}: the certificate is invalid" in one_line(result)


DAMAGE = {
    "is cut short": lambda text: text[: len(text) // 2],
    "is empty": lambda text: "",
    "not a JSON object": lambda text: f"[{text}]",
    "nested more than": lambda text: text[:-1] + ', "a": ' + "[" * 9999 + "]" * 9999 + "}",
    "larger than the limit": lambda text: text + " " * 16 * MEGABYTE,
    "upgrade Sigi": lambda text: text.replace('"version": 1', '"version": 9', 1),
    "is given twice": lambda text: text[:-1] + ', "proof": {}}',
    "model: is 'cubic'": lambda text: text.replace('"linear"', '"cubic"'),
    "loop: is missing": lambda text: "{}",
    "loop: B: is missing": lambda text: re.sub(r'"B": \[\[.*?\]\], ', "", text),
}


@pytest.mark.parametrize("words", DAMAGE)
def test_a_damaged_certificate_is_bad_input(cli, certificate, folder, words):
    certificate.write_text(DAMAGE[words](certificate.read_text()))
    for target in (certificate, folder):
        result = cli("check", target, status=2)
        assert f"{certificate}: " in one_line(result)
        assert words in result.stderr


@pytest.mark.parametrize("name", ["loop.json", "controller.json"])
@pytest.mark.parametrize("words", list(DAMAGE)[:6])
def test_a_damaged_controller_is_bad_input(cli, certificate, folder, name, words):
    (folder / name).write_text(DAMAGE[words]((folder / name).read_text().strip()))
    for command in ("check", "verify", "export"):
        result = cli(command, folder, status=2)
        assert f"{folder / name}: " in one_line(result)
        assert words in result.stderr


def test_a_certificate_for_anything_else_is_refused(cli, certificate, folder, config_with):
    def refusal(*arguments):
        return one_line(cli("check", *arguments, status=1))

    cli("check", folder, "--config", config_with({"cost.voltage": 3}))
    assert "another robot" in refusal(folder, "--config", config_with({"body.mass": 0.4}))
    assert "voltage limit" in refusal(folder, "--config", config_with({"limits.voltage": 1.5}))
    assert "is for the linear model" in refusal(certificate, "--model", "robust")
    assert "has no robust certificate" in refusal(folder, "--model", "robust")
    edit(folder / "controller.json", lambda manifest: manifest["physics"].update(gravity=9.8))
    assert "other physical parameters" in refusal(folder)
    edit(folder / "loop.json", nudge)
    assert "weights differ" in refusal(folder)
    assert "weights differ" in refusal(certificate, "--loop", folder / "loop.json")


@pytest.mark.parametrize("name", ["lqr", "mpc", "absent.json"])
def test_what_has_no_proof_to_check_is_bad_input(cli, name):
    assert f"sigi: {name}: " in one_line(cli("check", name, status=2))


def test_a_verdict_is_remembered_only_for_the_same_content_and_checker(
    cli, certificate, folder, robot, tmp_path, monkeypatch
):
    def checks():
        before = len(calls)
        trust.certified_region(load_controller(folder), robot)
        return len(calls) - before

    calls, original = [], trust.check_certificate
    monkeypatch.setattr(trust, "check_certificate", lambda c: calls.append(c) or original(c))
    assert (checks(), checks()) == (1, 0)
    cli("check", folder)
    assert len(calls) == 2, "sigi check must never rely on the cache"
    (verdict,) = (tmp_path / "cache" / "verdicts").iterdir()
    verdict.write_text('{"version": 1, "val')
    assert (checks(), checks()) == (1, 0)
    monkeypatch.setattr(trust, "_checker_digest", lambda: "a mended checker")
    assert (checks(), checks()) == (1, 0)
    with pytest.raises(InvalidCertificateError, match="another robot"):
        trust.certified_region(load_controller(folder), robot.changed({"body.mass": 0.4}))
    edit(certificate, inflate)
    for _ in range(2):
        with pytest.raises(InvalidCertificateError, match="is invalid"):
            checks()


def test_a_cache_that_cannot_be_written_is_no_fault(certificate, folder, robot, monkeypatch):
    monkeypatch.setenv("SIGI_CACHE", str(certificate))
    assert trust.certified_region(load_controller(folder), robot).contains(np.zeros(4))


def test_a_refusal_names_the_command_that_mends_it(cli, loop_with, tmp_path):
    loop = loop_with("a loop.json")
    for words in ("has no linear certificate", "is for another loop"):
        problem, _, remedy = one_line(cli("check", loop, status=1)).partition("; run: sigi ")
        assert words in problem
        cli(*shlex.split(remedy), "--work", 0.3)
        cli("check", loop)
        loop_with("a loop.json", input_limit=0.5)
