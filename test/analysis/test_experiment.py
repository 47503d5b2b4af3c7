import csv
import io
import json
import shutil
from dataclasses import asdict, replace

import numpy as np
import pytest

from sigi_analysis import runs, tables
from sigi_analysis.comparison import compare
from sigi_analysis.experiment import Trial, run_experiment, simulate_trial
from sigi_analysis.runs import measure_bags, thinned
from sigi_analysis.simulation import simulate
from sigi_common.errors import InputError
from sigi_control.design_file import load_design
from sigi_control.laws import load_law
from sigi_control.mpc import mpc_voltages
from sigi_logs.recording import recording
from sigi_sim.rig import SimulatedRig
from sigi_sim.task import run_task


@pytest.fixture(scope="module")
def tight(robot):
    """Limits on the runs that a balancing LQR breaks, and a manoeuvre that starts soon."""
    return robot.changed({"limits.pitch": 0.005, "control.manoeuvre.rest": 0.5})


@pytest.fixture(scope="module")
def experiment(tight, tmp_path_factory):
    folder = tmp_path_factory.mktemp("experiment")
    return folder, run_experiment(tight, ["lqr"], folder, runs=2, duration=2, seed=3)


def test_figures_from_the_bags_are_those_of_the_simulation(tight, experiment):
    for comparison in experiment[1]:
        figures = comparison.results[0].figures()
        expected = asdict(simulate(tight, load_law("lqr", tight), figures["task"], 2, 3, 2))
        assert expected["limit_violations"] > 0
        for key, value in expected.items():
            # The origin of the position is taken one tick apart, while the robot is still held.
            assert figures[key] == pytest.approx(value, abs=1e-6)
    assert [part.title for part in experiment[1]] == [
        "Regulation, simulated robot",
        "Tracking, simulated robot",
    ]


def test_blocks_do_not_change_the_figures(tight, experiment, monkeypatch):
    whole = experiment[1][1].results[0].runs[0]
    monkeypatch.setattr(runs, "BLOCK", 33)
    ((pieced,),) = measure_bags([whole.bag], tight)
    assert (pieced.violations, pieced.samples) == (whole.violations, 200)
    assert pieced.rmse == pytest.approx(whole.rmse)
    assert np.array_equal(pieced.series, whole.series, equal_nan=True)


def test_thinning_keeps_every_peak_and_both_ends():
    series = np.random.default_rng(0).standard_normal((50_000, 13))
    series[:, 0], series[:, 5] = np.arange(50_000), np.nan
    kept = thinned(series)
    assert len(kept) <= runs.BLOCK
    for extreme in (np.min, np.max):
        assert np.array_equal(extreme(kept, axis=0), extreme(series, axis=0), equal_nan=True)


def test_a_network_is_compared_with_the_mpc_and_its_region(robot, tmp_path):
    (comparison,) = run_experiment(
        robot, ["default"], tmp_path, tasks=["regulation"], runs=1, duration=2
    )
    figures, law = comparison.results[0].figures(), load_law("default", robot)
    rig, seen = SimulatedRig(robot, law), []
    run = run_task(rig, "regulation", 2, lambda _: seen.append(rig.tick.control.error))
    teacher = mpc_voltages(load_design(robot.plant), np.array([x for x in seen if x]))
    deviation = np.abs(run.feedback - np.clip(teacher, -robot.input_limit, robot.input_limit))
    assert figures["inside_share"] == law.region.contains(run.errors).mean()
    assert figures["mpc_deviation"] == pytest.approx(
        {
            "rms": np.sqrt(np.mean(deviation**2)),
            "max": deviation.max(),
            "within_share": np.mean(deviation <= robot.mpc.disturbance),
        },
        abs=1e-4,
    )


def test_a_fall_is_counted(robot, tmp_path):
    rig = SimulatedRig(robot, load_law("lqr", robot))
    with recording(tmp_path / "bag", rig, live=False) as on_record:
        rig.calibrate(on_record)
        rig.tick.control.arm()
        for step in range(150):
            if step == 20:
                rig.simulator.push(1.0)
            on_record(rig.step())
    ((run,),) = measure_bags([tmp_path / "bag"], robot)
    assert run.fell
    assert run.seconds < 1.5


def test_the_csv_holds_every_digit_and_the_latex_marks_the_lowest(experiment):
    folder, comparisons = experiment
    rows = list(csv.DictReader((folder / "results.csv").open()))
    assert [row["task"] for row in rows] == ["regulation", "tracking"]
    assert float(rows[1]["rmse_pitch"]) == comparisons[1].results[0].figures()["rmse"]["pitch"]
    run = comparisons[0].results[0].runs[0]
    rival = replace(run, controller="=50%_{x}&\\", digest="other", rmse=run.rmse / 2)
    both = compare([run, rival])
    assert list(csv.reader(io.StringIO(tables.as_csv(both))))[2][1] == "'=50%_{x}&\\"
    latex = tables.as_latex(both)
    assert r" & lqr & =50\%\_\{x\}\&\textbackslash{} \\" in latex
    assert rf"position (m) & {run.rmse[0]:#.3g} & \textbf{{{run.rmse[0] / 2:#.3g}}} \\" in latex
    assert f"{run.largest[2]:#.3g}!" in tables.as_text(both)


def test_nothing_is_overwritten_or_started_on_bad_input(robot, experiment, tmp_path):
    with pytest.raises(InputError, match="exists already"):
        run_experiment(robot, ["lqr"], experiment[0])
    with pytest.raises(InputError, match="not a known controller"):
        run_experiment(robot, ["lqr", "lqq"], tmp_path / "new")
    assert not (tmp_path / "new").exists()


def test_an_interrupted_run_leaves_no_bag_and_a_refused_one_removes_none(
    robot, experiment, tmp_path, monkeypatch
):
    kept = shutil.copytree(experiment[0] / "tracking-lqr-1", tmp_path / "kept")
    with pytest.raises(InputError, match="exists already"):
        simulate_trial(robot, Trial("lqr", "regulation", 0, 1.0, kept))
    assert (kept / "metadata.yaml").exists()

    def interrupt(self):
        raise KeyboardInterrupt

    monkeypatch.setattr(SimulatedRig, "step", interrupt)
    with pytest.raises(KeyboardInterrupt):
        simulate_trial(robot, Trial("lqr", "regulation", 0, 1.0, tmp_path / "bag"))
    assert not (tmp_path / "bag").exists()


def test_the_commands(cli, tmp_path):
    options = ("--runs", 1, "--task", "tracking", "--out", tmp_path / "out", "--json")
    assert "--duration" in cli("experiment", "lqr", *options, "--duration", "nan", status=2).stderr
    (result,) = json.loads(cli("experiment", "lqr", *options, "--duration", 1).stdout)["results"]
    assert (result["runs"], result["seconds"], result["source"]) == (1, 1, "simulation")
    info = json.loads(cli("bag", "info", result["bags"][0], "--json").stdout)
    assert info["topics"]["/motor_command"] == info["topics"]["/imu/data_raw"] >= 300
    assert info["controllers"][0]["digest"] == result["digest"]
