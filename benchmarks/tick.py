"""One tick's computation (estimator, law, supervisor) beside an rclpy round trip.

    python benchmarks/tick.py [CONTROLLER] [--ticks N] [--trips N]

The round trip is a JointState to another process and back, on loopback, at 100 Hz.
"""

import argparse
import os
import subprocess
import sys
import time

import numpy as np

from sigi_control.laws import Law, load_law
from sigi_estimator.estimator import Estimator
from sigi_model.robot.config import load_robot
from sigi_model.robot.settings import Robot
from sigi_runtime.control import ControlStage
from sigi_runtime.supervisor import Mode
from sigi_runtime.tick import Record
from sigi_sim.rig import SimulatedRig
from sigi_sim.task import run_task


def tick_times(robot: Robot, law: Law, ticks: int, pause: float) -> list[float]:
    """Time each balancing tick on the samples of a simulated run, with a pause before each."""
    records: list[Record] = []
    run_task(SimulatedRig(robot, law), "tracking", ticks * robot.sample_time, records.append)
    estimator, control, times = Estimator(robot), ControlStage(robot, law, auto_arm=True), []
    for imu, wheels, *_ in records:
        balancing = control.mode is Mode.BALANCING
        if balancing and not control.tracking:
            control.track()
        if balancing and pause:
            time.sleep(pause)
        start = time.perf_counter()
        estimate = estimator.step(imu.stamp, imu.gyro, imu.accel, (wheels.left, wheels.right))
        control.step(estimate, imu.stamp)
        if balancing:
            times.append(time.perf_counter() - start)
    return times


def round_trips(trips: int, echo: bool = False) -> list[float]:
    """Time messages to a second process and back; with ``echo``, be that process."""
    import rclpy
    from rclpy.executors import SingleThreadedExecutor
    from sensor_msgs.msg import JointState

    rclpy.init()
    node = rclpy.create_node("echo" if echo else "timer")
    executor, replies, times = SingleThreadedExecutor(), [], []
    executor.add_node(node)
    topics = [f"{name}_{os.getppid() if echo else os.getpid()}" for name in ("ping", "pong")]
    publisher = node.create_publisher(JointState, topics[echo], 1)
    receive = publisher.publish if echo else replies.append
    node.create_subscription(JointState, topics[not echo], receive, 1)
    if echo:
        executor.spin()
    with subprocess.Popen([sys.executable, __file__, "--echo"]) as partner:
        try:
            for index in range(trips + 100):
                message = JointState(name=["position", "pitch", "yaw"], position=[index, 0.0, 0.0])
                start = time.perf_counter()
                publisher.publish(message)
                while not replies and time.perf_counter() - start < 0.5:
                    executor.spin_once(0.5)
                if replies and replies.pop().position[0] == index:
                    times.append(time.perf_counter() - start)
                time.sleep(0.01)
        finally:
            partner.kill()
    rclpy.shutdown()
    return times[-trips:]


def main() -> None:
    """Print the medians, the 99th percentiles, and the ratios of the medians."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("controller", nargs="?", default="default")
    parser.add_argument("--ticks", type=int, default=2000)
    parser.add_argument("--trips", type=int, default=1000)
    parser.add_argument("--echo", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    os.environ.setdefault("ROS_DOMAIN_ID", "91")
    trips = round_trips(arguments.trips, arguments.echo)
    robot = load_robot()
    law = load_law(arguments.controller, robot, require=None)
    rows = {
        "rclpy round trip": trips,
        "tick, back to back": tick_times(robot, law, arguments.ticks, 0),
        "tick, at 100 Hz": tick_times(robot, law, arguments.ticks, robot.sample_time),
    }
    for name, times in rows.items():
        median, tail = np.percentile(times, [50, 99])
        share = f"1/{np.median(trips) / median:.0f} of a round trip"
        print(f"{name:<20}{median * 1e6:7.0f} us, 99 %: {tail * 1e6:6.0f} us, {share}")


if __name__ == "__main__":
    main()
