import json

import numpy as np
import pytest
from distributed import LocalCluster

from sigi_common.errors import InputError, RefusalError
from sigi_control.design_file import load_design
from sigi_control.laws import lqr_loop
from sigi_model.controller_folder import load_controller, save_controller
from sigi_model.loop_file import loop_document
from sigi_model.robot.dynamics import sampled_model
from sigi_synthesis.runs import run_from
from sigi_synthesis.scaled_plant import ScaledPlant
from sigi_synthesis.training import run
from sigi_synthesis.training.quality import fit_errors, misfit
from sigi_synthesis.training.recipes import train_controller, train_seeds
from sigi_synthesis.training.robot import robot_deployment, robot_subject
from sigi_synthesis.training.sector import robust_sector
from sigi_synthesis.training.settings import Settings
from sigi_synthesis.training.teacher import Labels, tube_mpc
from sigi_verification.trust import certified_region

TINY = {"effort": 0.001, "widths": (6, 4), "budget": None}


@pytest.fixture(scope="module")
def scaled(robot):
    return ScaledPlant(robot.plant, load_design(robot.plant))


def uniform(count):
    return np.random.default_rng(7).uniform(-1, 1, (count, 4))


def test_the_shipped_default_meets_the_targets_on_fresh_states(robot, scaled):
    network = load_controller("default").loop.network
    runs = run_from(scaled, scaled.law(network), uniform(4000), 3000, dynamics=scaled.linear)
    assert network.widths == (4, 28, 20, 10, 1)
    assert misfit(fit_errors(scaled.law(network), scaled, uniform(20_000))) <= 0.1
    assert runs.converged.mean() >= 0.95
    assert runs.safe.mean() >= 0.34
    assert robot_deployment(robot).tolerates(network.gain(np.zeros(4)))


def test_the_shipped_paper_network_is_the_full_recipe_and_its_manifest_is_true(scaled):
    controller = load_controller("paper")
    recorded, network = controller.provenance, controller.loop.network
    fresh = fit_errors(scaled.law(network), scaled, uniform(4000))["box"]
    assert (recorded["samples"], recorded["epochs"], recorded["batch"]) == (39**4, 425, 1000)
    assert abs(network(np.zeros(4))[0]) < 1e-14
    for key in ("share_beyond_disturbance", "rmse", "median"):
        assert fresh[key] == pytest.approx(recorded["errors"]["box"][key], rel=0.15)


def test_the_saturated_lqr_has_its_known_shares(scaled):
    runs = run_from(scaled, scaled.lqr, uniform(4000), 3000, dynamics=scaled.linear)
    assert runs.converged.mean() > 0.995
    assert runs.safe.mean() == pytest.approx(0.33, abs=0.02)


def test_the_linear_law_bears_clipping_better_than_the_lqr_and_holds_its_place(robot, scaled):
    deployment, states = robot_deployment(robot), 0.3 * uniform(300)
    labels = Labels(states, tube_mpc(scaled, states))
    found = robust_sector(scaled, deployment, labels, 0.0375).gain
    gain, lqr = (
        each * scaled.input_scale / scaled.state_scale for each in (found, scaled.lqr_gain)
    )
    assert deployment.tolerates(gain)
    assert gain[0, 0] > 2.5 * lqr[0, 0]
    assert all(system.spectral_radius(0.45 * gain) < 1 for system in deployment.expected)
    assert any(system.spectral_radius(0.45 * lqr) > 1 for system in deployment.expected)


def test_two_samples_of_delay_reach_the_motors_late_and_unsettle_a_high_gain(robot):
    filtered = robot_deployment(robot.changed({"estimator.observer": False}))
    (a, b, _), plant = filtered.nominal[2], sampled_model(robot.physics)
    voltages, lagging, state = np.random.default_rng(0).normal(size=20), np.zeros(8), np.zeros(4)
    for voltage, late in zip(voltages, [0, 0, *voltages], strict=False):
        lagging, state = a @ lagging + b[:, 0] * voltage, plant[0] @ state + plant[1][:, 0] * late
        np.testing.assert_allclose(lagging[:4], state, atol=1e-10)
    assert filtered.nominal[1].spectral_radius(np.array([8.9, 19.8, 15.8, 1.5])) > 1
    assert filtered.nominal[2].spectral_radius(np.array([5.6, 12.1, 9.7, 0.94])) < 1


def test_the_command_certifies_a_network_for_another_robot(cli, robot, config_with, tmp_path):
    changes = {"motor.constant": 1.1e-3, "body.inertia": 4.8e-4, "body.cog_height": 0.007}
    flags = ["--config", config_with(changes), "--widths", "8, 5", "--effort", 0.005, "--seed", 4]
    result = cli("train", *flags, "--work", 1, "--out", tmp_path / "net", "--json")
    result, controller = json.loads(result.stdout), load_controller(tmp_path / "net")
    assert controller.loop.network.widths == (4, 8, 5, 1)
    assert certified_region(controller, robot.changed(changes)).contains(np.zeros(4))
    assert result["certified"]
    assert result["errors"]["feasible_set"]["share_beyond_disturbance"] < 0.5
    assert max(result["origin"]["spectral_radius_by_delay"]) < 1
    assert "--seed 4 --widths 8,5 --effort 0.005 --config robot.yaml" in result["command"]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["net", "robot.yaml"]


@pytest.fixture(scope="module")
def rivals(robot):
    """A run with two starts, on one core and without a break: its settings, loop and plan."""
    runs = [Settings(recipe="default", seed=0, effort=0.07, widths=(6, 4), activation="relu")]
    with pytest.MonkeyPatch.context() as patch:
        plan, plans = run.training_problem, []
        patch.setattr(
            run, "training_problem", lambda *given: plans.append(plan(*given)) or plans[0]
        )
        (trained,) = train_seeds(robot_subject(robot), load_design(robot.plant), runs)
    return runs, loop_document(trained.loop), plans[0]


def test_an_interrupted_run_changes_no_folder_and_resumes_to_the_same_weights(
    robot, rivals, monkeypatch, tmp_path
):
    shares, options = [], TINY | {"effort": 0.07}

    def interrupt(stage, share):
        if stage == "Training" and share > 0.5:
            raise KeyboardInterrupt

    def record(stage, share):
        shares.extend([share] * (stage == "Training"))

    monkeypatch.setenv("SIGI_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(run, "training_problem", lambda *_: rivals[2])  # the next test plans anew
    (tmp_path / "out").mkdir()
    folder = tmp_path / "out" / "net"
    with pytest.raises(KeyboardInterrupt):
        train_controller(robot, "default", folder, progress=interrupt, **options)
    assert not list(folder.parent.iterdir())
    assert list((tmp_path / "cache" / "training").iterdir())
    old = save_controller(folder, lqr_loop(robot), robot.physics, {})
    old.certificate_path("robust").write_text("of the old weights")
    resumed = train_controller(robot, "default", folder, overwrite=True, progress=record, **options)
    assert shares[0] > 0.5
    assert loop_document(resumed.loop) == rivals[1]
    assert not resumed.certificate_path("robust").exists()
    assert not list((tmp_path / "cache" / "training").iterdir())  # so the next run starts afresh


def test_rival_networks_on_several_cores_end_in_the_same_weights(
    robot, rivals, monkeypatch, tmp_path
):
    monkeypatch.setenv("SIGI_CACHE", str(tmp_path))  # or it would resume from the first run's end
    monkeypatch.setattr("sigi_synthesis.training.recipes._SHARED_FROM", 0)
    monkeypatch.setattr("sigi_synthesis.training.recipes.usable_cores", lambda: 2)
    (shared,) = train_seeds(robot_subject(robot), load_design(robot.plant), rivals[0])
    assert loop_document(shared.loop) == rivals[1]


def test_seeds_differ_and_a_cluster_gives_the_same_weights(robot, monkeypatch, tmp_path, one_core):
    chosen = {"effort": 0.001, "widths": (6,), "activation": "tanh"}
    runs, design = (
        [Settings(recipe="paper", seed=n, **chosen) for n in (0, 1)],
        load_design(robot.plant),
    )
    inline = [train_seeds(robot_subject(robot), design, [one])[0] for one in runs]
    monkeypatch.setenv("SIGI_CACHE", str(tmp_path))
    # A worker in a thread spares loading torch again; over TCP its tasks are still pickled.
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **options) as cluster:
        remote = train_seeds(robot_subject(robot), design, runs, cluster.scheduler_address)
    documents = [loop_document(one.loop) for one in remote + inline]
    assert documents[:2] == documents[2:]
    assert documents[0] != documents[1]
    assert len(list((tmp_path / "training").iterdir())) == 2
    assert abs(remote[0].loop.network(np.zeros(4))[0]) < 1e-14


def test_a_network_without_a_proof_is_kept_and_refused(robot, tmp_path, one_core):
    hopeless = TINY | {"widths": (2,) * 8, "work": 1.0}  # too narrow for a signal to pass
    with pytest.raises(RefusalError, match="not certified"):
        train_controller(robot, "paper", tmp_path / "net", **hopeless)
    assert not load_controller(tmp_path / "net").certificate_path().exists()


@pytest.mark.parametrize(
    "options",
    [
        {"effort": float("nan")},
        {"effort": -1},
        {"widths": ()},
        {"widths": (1, 4)},
        {"widths": (100, 100)},
        {"activation": "gelu"},
        {"seeds": 0},
        {"budget": float("nan")},
    ],
)
def test_bad_settings_are_named(robot, options, tmp_path):
    with pytest.raises(InputError, match=next(iter(options))):
        train_controller(robot, "default", tmp_path / "net", **options)


def test_nothing_of_the_users_is_overwritten(robot, tmp_path):
    (tmp_path / "loop.json").write_text("mine")
    with pytest.raises(InputError, match="--force"):
        train_controller(robot, "default", tmp_path)
    for place in (tmp_path / "loop.json", tmp_path / "loop.json" / "net"):
        with pytest.raises(InputError, match="cannot be made a folder"):
            train_controller(robot, "default", place, overwrite=True)
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match=r"notes\.txt"):
        train_controller(robot, "default", tmp_path, overwrite=True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine", "mine"]
