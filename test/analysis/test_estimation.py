import io

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from vqf import VQF

from sigi_analysis.estimation import estimate_attitude, inclination_error, read_imu_log
from sigi_common.errors import InputError
from sigi_control.laws import load_law
from sigi_logs.recording import recording
from sigi_sim.rig import SimulatedRig
from sigi_sim.task import run_task

HEADER = "t,gx,gy,gz,ax,ay,az"


def saved(tmp_path, rows, header=HEADER):
    np.savetxt(tmp_path / "log.csv", rows, delimiter=",", header=header, comments="")
    return tmp_path / "log.csv"


def pitching(t, pitch, rate):
    zero = np.zeros_like(t)
    force = (-9.81 * np.sin(pitch), zero, 9.81 * np.cos(pitch))
    return np.column_stack([t, zero, rate, zero, *force])


def printed(result):
    assert result.stdout.startswith("t,roll,pitch,yaw\n")
    return np.loadtxt(io.StringIO(result.stdout), delimiter=",", skiprows=1)


def test_the_inclination_error_ignores_the_heading():
    truth = Rotation.from_euler("xyz", [[0.2, 0.5, 1.0], [0, 0.3, 0]]).as_quat()[:, [3, 0, 1, 2]]
    angles = np.array([[0.2, 0.5, -2.0], [0, 0.4, 3.0]])
    assert inclination_error(angles, truth) == pytest.approx([0, 0.1])


@pytest.mark.parametrize("name", ["slow_rotation", "slow_translation"])
def test_on_real_data_the_quaternion_estimator_is_within_half_again_of_vqf(robot, data, name):
    path = data / f"imu/{name}.csv"
    rows = np.loadtxt(path, delimiter=",", skiprows=1)
    scored = (rows[:, 0] > 9.999) & np.isfinite(rows).all(axis=1)

    def rmse(angles):
        return np.sqrt(np.mean(inclination_error(angles[scored], rows[scored, 7:]) ** 2))

    peer = VQF(0.0035).updateBatch(rows[:, 1:4].copy(), rows[:, 4:7].copy())["quat6D"]
    baseline = rmse(Rotation.from_quat(peer[:, [1, 2, 3, 0]]).as_euler("xyz"))
    ours = estimate_attitude(read_imu_log(path), robot.changed({"estimator.kind": "quaternion"}))
    assert rmse(ours) < 1.5 * baseline < np.radians(1)


@pytest.mark.parametrize("kind", ["paper", "quaternion"])
@pytest.mark.parametrize("rate", [25, 1000])
def test_a_plain_log_has_no_offset_at_any_rate_and_across_a_gap(robot, tmp_path, kind, rate):
    t = (np.arange(6 * rate) + np.random.default_rng(0).uniform(-0.2, 0.2, 6 * rate)) / rate
    t = t[(t < 2) | (t > 4)]
    pitch = 0.3 * np.sin(t)
    log = read_imu_log(saved(tmp_path, pitching(t, pitch, 0.3 * np.cos(t))))
    angles = estimate_attitude(log, robot.changed({"estimator.kind": kind}))
    assert angles == pytest.approx(np.outer(pitch, [0, 1, 0]), abs=0.4 / rate)


def test_the_command_reads_other_units_and_keeps_every_time(cli, tmp_path):
    t = 1.7e9 + np.arange(300) / 128
    pitch = 2.0 * (t - t[0]) / 2.5
    rows = pitching(t, pitch, np.full(300, np.degrees(0.8))) / [1, 1, 1, 1, 9.81, 9.81, 9.81]
    header = "Time,gx [deg/s],gy [deg/s],gz [deg/s],ax [g],ay [g],az [g]"
    found = printed(cli("estimate", saved(tmp_path, rows, header), "--estimator", "quaternion"))
    assert (found[:, 0] == t).all()
    assert found[:, 2] == pytest.approx(pitch, abs=0.01)


def test_a_bag_gives_what_the_robot_estimated_with_its_own_configuration(robot, cli, tmp_path):
    robot = robot.changed({"estimator.kind": "quaternion", "body.cog_offset": 0.03})
    rig, live = SimulatedRig(robot, load_law("lqr", robot)), []
    with recording(tmp_path / "bag", rig, live=False) as record:
        run_task(rig, "regulation", 2.0, lambda tick: (record(tick), live.append(tick.estimate)))
    wanted = [(each.roll, each.pitch, each.yaw) for each in live if each]
    found = printed(cli("estimate", tmp_path / "bag"))
    assert found[:, 1:] == pytest.approx(np.array(wanted), abs=1e-6)


@pytest.mark.parametrize(
    ("scale", "header", "message"),
    [
        ([1, 1, 1, 1, 0.1, 0.1, 0.1, 1], f"{HEADER},other", r"as in ax \[g\]"),
        ([1, 1, 500, 1, 1, 1, 1, 1], f"{HEADER},other", r"as in gx \[deg/s\]"),
        ([1e-6, 1, 1, 1, 1, 1, 1, 1], f"{HEADER},other", "check its unit"),
        (1, f"{HEADER},left", "both wheels or neither"),
    ],
)
def test_a_log_in_unnamed_units_is_refused(tmp_path, scale, header, message):
    t = np.arange(10) / 100
    rows = np.column_stack([pitching(t, t, np.ones(10)), t]) * scale
    with pytest.raises(InputError, match=message):
        read_imu_log(saved(tmp_path, rows, header))


def gentle_tilt(t=None, size=0.2):
    """Three seconds at rest, then a smooth tilt, with a sensor's noise and bias."""
    t = np.arange(600) / 100 if t is None else t
    phase = np.pi * (t - 3).clip(0, 1)
    rows = pitching(t, size * (1 - np.cos(phase)) / 2, size * np.pi * np.sin(phase) / 2)
    noise = np.random.default_rng(0).standard_normal(rows.shape)
    return rows + noise * [0, *[1e-3] * 3, *[0.02] * 3] + [0, 0.004, -0.003, 0, 0, 0, 0]


def axes(pattern, names="xyz"):
    return ",".join(pattern.format(axis) for axis in names)


@pytest.mark.parametrize(
    ("header", "scale"),
    [
        (
            f"Time (s),{axes('Gyroscope {} (deg/s)', 'XYZ')},{axes('Accelerometer {} (g)', 'XYZ')}",
            [1, *[180 / np.pi] * 3, *[1 / 9.80665] * 3],
        ),
        (
            f"#timestamp [ns],{axes('w_RS_S_{} [rad s^-1]')},{axes('a_RS_S_{} [m s^-2]')}",
            [1e9, *[1] * 6],
        ),
        (f"__time,{axes('/a/imu/angular_velocity/{}')},{axes('/a/imu/linear_acceleration/{}')}", 1),
        (f"%time,{axes('field.angular_velocity.{}')},{axes('field.linear_acceleration.{}')}", 1),
    ],
    ids=["x-io", "EuRoC", "PlotJuggler", "rostopic"],
)
def test_other_tools_headers_are_read(tmp_path, header, scale):
    rows = gentle_tilt()
    log = read_imu_log(saved(tmp_path, rows * scale, header))
    assert log.stack(*HEADER.split(",")) == pytest.approx(rows)
    assert log.notes == ()


@pytest.mark.parametrize("names", [("Gyroscope {}", "Acceleration {}"), ("{}", "{}")])
def test_a_phones_two_files_with_their_own_stamps_are_joined(cli, tmp_path, names):
    def save(name, t, columns, pattern):
        header = f'"Time (s)",{axes(pattern)}'
        np.savetxt(tmp_path / name, gentle_tilt(t)[:, columns], "%.9E", ",", "\n", header, "", "")
        return tmp_path / name

    t = 0.013 + np.arange(600) / 100
    gyro = save("Gyroscope.csv", t, [0, 1, 2, 3], f'"{names[0]} (rad/s)"')
    accel = save("Accelerometer.csv", np.arange(1300) / 217, [0, 4, 5, 6], f'"{names[1]} (m/s^2)"')
    save("Linear Acceleration.csv", t, [0, 1, 2, 3], '"Linear Acceleration {} (m/s^2)"')
    assert "give both, or their folder" in cli("estimate", gyro, status=2).stderr
    for given in ([gyro, accel], [accel, gyro], [tmp_path]):
        found = printed(cli("estimate", *given))
        assert found[:, 0] == pytest.approx(t)
        assert found[-1, 2] == pytest.approx(0.2, abs=0.003)
    late = gentle_tilt()[:, [0, 4, 5, 6]] + [100, 0, 0, 0]
    np.savetxt(accel, late, delimiter=",", header="t,ax,ay,az")
    assert "one recording" in cli("estimate", tmp_path, status=2).stderr


@pytest.mark.parametrize("size", [0.02, 0.2, 0.7])
def test_a_gentle_gyro_in_degrees_is_refused_and_each_remedy_works(cli, tmp_path, size):
    rows = gentle_tilt(size=size) * [1, *[180 / np.pi] * 3, 1, 1, 1]
    path = saved(tmp_path, rows)
    assert "as if in deg/s" in cli("estimate", path, status=2).stderr
    assert "gravity" in cli("estimate", path, "--gyro-unit", "rad/s").stderr
    flagged = cli("estimate", path, "--gyro-unit", "deg/s")
    headed = cli("estimate", saved(tmp_path, rows, f"t,{axes('g{} [deg/s]')},ax,ay,az"))
    assert (flagged.stdout, flagged.stderr) == (headed.stdout, "")
    assert printed(headed)[-1, 2] == pytest.approx(size, abs=0.003)
    assert "by its header" in cli("estimate", path, "--gyro-unit", "rad/s", status=2).stderr


def test_radians_that_are_headed_as_degrees_are_doubted_but_shaking_is_not(tmp_path):
    rows = gentle_tilt()
    log = read_imu_log(saved(tmp_path, rows, f"t,{axes('g{} [deg/s]')},ax,ay,az"))
    assert "57 times slower than gravity" in log.notes[0]
    rows[:, 4] += 3 * np.sin(5 * rows[:, 0])
    assert read_imu_log(saved(tmp_path, rows)).notes == ()


@pytest.mark.parametrize(
    ("name", "count", "last", "warning"),
    [
        ("clock_back", 600, (2, 0.2001), "back by 10 s"),
        ("j_two_publishers", 600, (3, 0.0791), "second publisher"),
        ("cut_last.csv", 599, (2, 0.2001), "cut short"),
        ("unix_ns.csv", 600, (2, 0.2001), "Unix time"),
        ("plotjuggler.csv", 600, (2, 0.2001), "skipped"),
        ("xio.csv", 699, (2, 0.0003), ""),
    ],
)
def test_the_collected_faulty_logs_give_the_right_angles(cli, data, name, count, last, warning):
    result = cli("estimate", data / "faults" / name)
    assert len(printed(result)) == count
    assert printed(result)[-1, last[0]] == pytest.approx(last[1], abs=1e-4)
    assert warning in result.stderr
