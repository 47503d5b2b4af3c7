import asyncio
import html
import json
import shutil
import struct
from xml.etree import ElementTree

import choreographer
import numpy as np
import plotly.graph_objects as go
import pytest
from report_pages import embedded, values

from sigi_analysis.experiment import run_experiment
from sigi_analysis.report import write_report
from sigi_analysis.report.images import browser_options, find_browser, save_images
from sigi_common.errors import SigiError
from sigi_common.locations import shipped
from sigi_control.laws import load_law

NAME = "<img src=x onerror=document.title=1>&{{7}}"
OVER_TIME = ["time-1", "recording-1", "recording-2"]
FIGURES = ["overview", "region-solids", "region-comparison", *OVER_TIME, "control-laws"]
needs_browser = pytest.mark.skipif(not find_browser(), reason="no Chromium or Chrome on PATH")


@pytest.fixture(scope="module")
def folder(robot, tmp_path_factory):
    """An experiment and its report, with the default network under an awkward name."""
    folder = tmp_path_factory.mktemp("report")
    unchecked = shutil.ignore_patterns("*robust*")
    shutil.copytree(shipped("controllers", "default"), folder / NAME, ignore=unchecked)
    controllers = ["lqr", str(folder / NAME)]
    run_experiment(robot, controllers, folder / "runs", tasks=["tracking"], runs=1, duration=3)
    assert write_report(folder / "report.html", folder / "runs") == []
    return folder


def test_the_page_quotes_the_certificate_and_draws_its_region(robot, folder):
    region = load_law("default", robot).region
    text = html.unescape((folder / "report.html").read_text())
    assert all(sentence in text for sentence in region.statement)
    assert "simulated robot" in text
    assert "the set of its linear certificate, the strongest that applies" in text
    assert "No certificate applies, as only networks have one." in text
    traces = embedded(folder / "report.html")["figures"]["region-comparison"]["data"]
    names = {trace["name"] for trace in traces}
    assert {"the paper's Q", "MPC feasible", "converges in simulation"} <= names
    outline = [trace for trace in traces if trace["name"] == "certified"][1]
    states = np.zeros((len(values(outline["x"])), 4))
    states[:, 1], states[:, 3] = values(outline["x"]), values(outline["y"])
    uncut = (np.abs(states) < 1.35 * robot.state_limits).all(axis=1)
    assert uncut.any()
    assert region.contains(0.999 * states).all()
    assert not region.contains(1.02 * states[uncut]).any()


def test_the_surfaces_are_the_laws(robot, folder):
    surfaces = embedded(folder / "report.html")["figures"]["control-laws"]["data"]
    for surface, name in zip(surfaces, ["lqr", "mpc", "default"], strict=True):
        positions, pitches = values(surface["x"]), values(surface["y"])
        drawn = values(surface["z"]).reshape(len(pitches), len(positions))[40, 25]
        law = load_law(name, robot, require=None)
        assert drawn == pytest.approx(law((positions[25], 0.0, pitches[40], 0.0)), abs=1e-4)


def test_a_changed_network_has_nothing_proved(cli, folder, tmp_path):
    changed = shutil.copytree(folder / NAME, tmp_path / "changed")
    loop = json.loads((changed / "loop.json").read_text())
    loop["layers"][0]["weight"][0][0] += 1e-9
    (changed / "loop.json").write_text(json.dumps(loop))
    cli("report", "--controller", changed, "--out", tmp_path / "report.html")
    text = (tmp_path / "report.html").read_text()
    assert "Nothing is proved" in text
    assert "Accepted by the exact checker" not in text
    figures = embedded(tmp_path / "report.html")["figures"]
    assert not any("certified" in t["name"] for f in figures.values() for t in f["data"])


def test_a_missing_network_is_said_to_be_missing(folder, tmp_path, monkeypatch):
    monkeypatch.setattr("sigi_analysis.networks.SHIPPED", ())  # or it is found there, by its digest
    (folder / NAME).rename(folder / "away")
    try:
        (notice,) = write_report(tmp_path / "report.html", [folder / "runs"])
    finally:
        (folder / "away").rename(folder / NAME)
    assert "moved or changed" in notice
    assert list(embedded(tmp_path / "report.html")["figures"]) == [*OVER_TIME, "control-laws"]


@needs_browser
def test_the_page_works_offline_in_a_browser(folder):
    events = []

    async def note(event):
        events.append(event)

    async def visit():
        async with choreographer.Browser(**browser_options()) as browser:
            tab = await browser.create_tab("")

            async def run(expression):
                options = {"expression": expression, "returnByValue": True, "awaitPromise": True}
                reply = await tab.send_command("Runtime.evaluate", options)
                return reply.get("result", {}).get("result", {}).get("value")

            for event in ("Runtime.exceptionThrown", "Log.entryAdded", "Network.requestWillBeSent"):
                tab.subscribe(event, note)
                await tab.send_command(f"{event.partition('.')[0]}.enable")
            await tab.send_command("Page.navigate", {"url": (folder / "report.html").as_uri()})
            while not await run("document.body?.dataset.drawn"):
                assert not [event for event in events if "exception" in event["method"]]
                await asyncio.sleep(0.3)
            return await run(
                """(async () => {
                const plots = [...document.querySelectorAll(".plot")];
                const still = robot.toDataURL();
                clock.value = 2;
                clock.dispatchEvent(new Event("input"));
                const saved = new Promise((done) => {
                    HTMLAnchorElement.prototype.click = function () { done(this.download); };
                });
                document.querySelector("[data-save=time-1][data-format=svg]").click();
                return {
                    drawn: plots.filter((p) => p.querySelector(".trace, canvas")).map((p) => p.id),
                    withoutWebGl: document.querySelectorAll(".no-webgl").length,
                    moved: still !== robot.toDataURL(),
                    legend: [...document.querySelectorAll("#time-1 .legendtext")]
                        .map((item) => item.textContent),
                    heading: document.querySelector("h1").textContent,
                    injected: document.querySelectorAll("img[onerror]").length,
                    saved: await saved,
                };
                })()"""
            )

    page = asyncio.run(asyncio.wait_for(visit(), 900))
    assert page == {
        "drawn": FIGURES,
        "withoutWebGl": 0,
        "moved": True,
        "legend": [NAME, "lqr", "reference", "limit"],
        "heading": f"{NAME}, lqr",
        "injected": 0,
        "saved": "time-1.svg",
    }
    details = [event["params"] for event in events]
    assert [d for d in details if d.get("entry", {}).get("level") == "error"] == []
    requests = {d["request"]["url"] for d in details if "request" in d}
    assert {url for url in requests if not url.startswith(("data:", "blob:"))} == {
        (folder / "report.html").as_uri()
    }


@needs_browser
def test_figures_are_saved_as_png_and_svg(folder, tmp_path):
    figure = go.Figure(embedded(folder / "report.html")["figures"]["region-comparison"])
    for kind in ("png", "svg"):
        save_images({"region": figure}, tmp_path, kind)
    png = (tmp_path / "region.png").read_bytes()
    assert struct.unpack(">II", png[16:24]) == (2200, 2 * figure.layout.height)
    assert "MPC feasible" in "".join(
        ElementTree.parse(tmp_path / "region.svg").getroot().itertext()
    )


def test_without_a_browser_saving_figures_says_what_to_do(monkeypatch, tmp_path):
    monkeypatch.setenv("BROWSER_PATH", str(tmp_path / "absent"))
    with pytest.raises(SigiError, match="needs Chromium"):
        save_images({}, tmp_path, "png")
    monkeypatch.setenv("BROWSER_PATH", shutil.which("false"))
    with pytest.raises(SigiError, match="could not draw the figure empty"):
        save_images({"empty": go.Figure(layout={"height": 100})}, tmp_path, "png")
