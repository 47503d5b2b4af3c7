"""A program written from the release's manual: every import and call that it shows."""

import inspect
from pathlib import Path

import numpy as np
import pytest

import sigi

FUNCTIONS = [
    *("certified_region", "check", "import_loop", "load_certificate", "load_controller"),
    *("load_law", "load_loop", "load_robot", "save_certificate", "save_loop", "simulate"),
    *("train_controller", "verify", "verify_robust", "write_report"),
]
FAULTS = [
    *("nack", "stretch", "hang", "stuck_high", "repeat", "glitch_low", "glitch_high"),
    *("glitch_bits", "board_reset", "imu_reset", "imu_freeze"),
]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_takes_the_same_arguments(released, name):
    assert name in sigi.__all__
    parameters = inspect.signature(getattr(sigi, name)).parameters
    places, defaults = {}, {}
    for place, (key, parameter) in enumerate(parameters.items()):
        if parameter.kind == parameter.POSITIONAL_OR_KEYWORD:
            places[key] = place
        if parameter.default is not parameter.empty:
            defaults[key] = "a function" if callable(parameter.default) else parameter.default
    released.same(name, {"names": set(parameters), "places": places, "defaults": defaults})
    assert parameters.keys() - defaults.keys() <= released.answer(name)["names"].keys()


def test_the_errors_keep_their_family_and_their_fields(stored):
    assert issubclass(sigi.InvalidCertificateError, sigi.RefusalError)
    assert issubclass(sigi.RefusalError, sigi.SigiError)
    Path("bad.yaml").write_text(Path("robot.yaml").read_text().replace("0.368", "-1"))
    with pytest.raises(sigi.InputError) as raised:
        sigi.load_robot("bad.yaml")
    error = raised.value
    assert isinstance(error, sigi.SigiError)
    assert (str(error.source), error.field) == ("bad.yaml", "body.mass")
    assert error.problem in str(error)
    assert error.remedy in str(error)
    with pytest.raises(sigi.InvalidCertificateError):
        sigi.check("certificates/sos.json", sigi.load_loop("controller/loop.json"))


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_proving_a_network_of_ones_own(stored):
    import torch

    policy = torch.nn.Sequential(torch.nn.Linear(2, 2), torch.nn.Tanh(), torch.nn.Linear(2, 1))
    weights = {"0.weight": [[1.0, 0.5], [0.0, 1.0]], "2.weight": [[-2.0, -1.5]]}
    weights |= {"0.bias": [0.0, 0.0], "2.bias": [0.0]}
    policy.load_state_dict({name: torch.tensor(value) for name, value in weights.items()})
    A, B = [[1, 0.1], [0.1, 1]], [[0.005], [0.1]]
    loop = sigi.import_loop(policy, A, B, input_limit=1, state_limits=[1, 1])
    shares = []

    def stop_early(stage, share):
        shares.append(share)
        if len(shares) > 2:
            raise KeyboardInterrupt

    verdict = sigi.verify(loop, budget=600, progress=stop_early)
    assert verdict.certified, verdict.reason
    assert verdict.interrupted
    assert verdict.seconds > 0
    assert verdict.region.model == "linear"
    for figure in ("volume", "box_share", "safe_box_share"):
        assert getattr(verdict, figure) > getattr(verdict, f"{figure}_error") >= 0
    sigi.save_certificate(verdict.certificate, "pendulum.certificate.json")

    torch.onnx.export(policy, (torch.zeros(1, 2),), "policy.onnx", dynamo=False)
    same = sigi.import_loop("policy.onnx", A, B, input_limit=1, state_limits=[1, 1])
    region = sigi.check("pendulum.certificate.json", same)
    assert region.contains([[0.001, 0.0], [1.0, 1.0]]).tolist() == [True, False]
    assert "converge" in " ".join(region.statement)

    unstable = sigi.import_loop(policy, [[2, 0], [0, 2]], B, input_limit=1, state_limits=[1, 1])
    verdict = sigi.verify(unstable)
    assert not verdict.certified
    assert "unstable" in verdict.reason
    assert verdict.trajectory.shape[1] == 2


@pytest.mark.parametrize("name", ["lqr", "default", "paper"])
def test_simulating_a_shipped_controller(name):
    robot = sigi.load_robot()
    law = sigi.load_law(name, robot, require=None)
    summary = sigi.simulate(robot, law, task="regulation", runs=1, duration=1)
    assert (summary.runs, summary.falls) == (1, 0)
    assert summary.limit_violations >= summary.runs_with_violations >= 0
    assert 0 < summary.rmse["position"] <= summary.max["position"]


def test_writing_a_report(stored):
    warnings = sigi.write_report(Path("report.html"), [Path("bags/quaternion")])
    assert all(isinstance(warning, str) for warning in warnings)
    assert "lqr" in Path("report.html").read_text()


def test_building_a_data_set():
    from sigi_model.config import load_robot
    from sigi_synthesis.datasets import GridSampling, build_dataset
    from sigi_synthesis.design import ensure_design

    dataset = build_dataset(ensure_design(load_robot()), GridSampling(points=5, inner_share=0.3))
    states, voltages = dataset.load()
    assert (states.shape, voltages.shape) == ((625, 4), (625,))


def test_solving_the_mpc(stored, released):
    from sigi_control.mpc import MpcController, mpc_feasible, mpc_voltages, solve_mpc
    from sigi_model.config import load_robot
    from sigi_synthesis.design import ensure_design

    design = ensure_design(load_robot("robot.yaml"))
    states = [[0.01, 0.0, 0.05, 0.0], [0.09, 0.2, 0.1, 1.0]]
    voltages = mpc_voltages(design, states)
    released.same("mpc_voltages", voltages, tolerance=1e-4)
    assert list(mpc_feasible(design, states)) == [True, False]
    released.keys("residuals", dict.fromkeys(solve_mpc(design, states[1]).residuals(), 0))
    assert MpcController(design)(states[0]) == pytest.approx(voltages[0], abs=1e-6)


def test_handling_the_simulated_robot():
    from sigi_control.laws import load_law
    from sigi_model.config import load_robot
    from sigi_sim.rig import SimulatedRig

    robot = load_robot()
    rig = SimulatedRig(robot, load_law("lqr", robot), seed=1)
    rig.calibrate()
    rig.tick.control.arm()
    for step in range(500):
        if step == 100:
            rig.simulator.push(0.05)
        record = rig.step()
    assert str(record.mode) == "balancing"
    assert abs(rig.simulator.state[2]) < 0.05

    simulator = rig.simulator
    rig.tick.control.disarm()
    rig.step()
    simulator.hold(0.3)
    for _ in range(200):
        rig.step()
    assert simulator.state[2] == pytest.approx(0.3, abs=0.01)
    simulator.release()
    simulator.lift()
    simulator.turn_wheels(0.1, 0.2)
    simulator.turn_upside_down()
    simulator.clamp_wheels()
    simulator.press(0)
    for kind in FAULTS:
        simulator.inject(kind, 1)
    simulator.inject("nack", None)
    assert all(rig.step().imu is None for _ in range(10))
    simulator.mend()
    assert any(rig.step().wheels for _ in range(50))


def test_the_simulator_in_a_process_of_its_own(released):
    import sigi_sim.process
    import sigi_sim.remote

    with sigi_sim.process.SimulatorProcess(sigi.load_robot()) as process:
        assert Path(process.path).is_socket()
        remote = sigi_sim.remote.Remote(process.path)
        status = remote.call("push", 0.05)
        remote.close()
    assert np.isfinite(status["state"]).all()
    released.same("remote status", set(status))
