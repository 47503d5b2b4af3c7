"""One tick's computation beside an rclpy round trip between two processes.

    python benchmarks/ros_round_trip.py [--count 3000]

The round trip is two ordinary nodes at 100 Hz. The tick is the estimator, the network and the
supervisor on a simulated run's readings, timed back to back and once every 10 ms, with cold caches.
"""

import argparse
import os
import subprocess
import sys
import time
from contextlib import suppress

import numpy as np
import rclpy
from rclpy.executors import ExternalShutdownException
from sensor_msgs.msg import JointState

from sigi_control.control import ControlStage
from sigi_control.laws import load_law
from sigi_control.supervisor import Mode
from sigi_estimator.estimator import Estimator
from sigi_model.config import load_robot
from sigi_sim.rig import SimulatedRig

PERIOD = 0.01  # s


def echo() -> None:
    """Send back whatever arrives."""
    rclpy.init()
    node = rclpy.create_node("echo")
    node.create_subscription(
        JointState, "ping", node.create_publisher(JointState, "pong", 1).publish, 1
    )
    with suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(node)


def round_trips(count: int) -> list[float]:
    """Return the seconds that each of so many round trips takes."""
    rclpy.init()
    node = rclpy.create_node("caller")
    executor = rclpy.get_global_executor()
    executor.add_node(node)
    arrivals: list[float] = []
    node.create_subscription(JointState, "pong", lambda _: arrivals.append(time.perf_counter()), 1)
    publisher = node.create_publisher(JointState, "ping", 1)
    message = JointState(name=["position", "pitch", "yaw"], position=[0.0] * 3, velocity=[0.0] * 3)
    times: list[float] = []
    with subprocess.Popen([sys.executable, __file__, "--echo"]) as other:
        try:
            while len(times) < count:
                time.sleep(PERIOD)
                arrivals.clear()
                start = time.perf_counter()
                publisher.publish(message)
                while not arrivals and time.perf_counter() - start < 1:
                    executor.spin_once(1)
                times += [arrival - start for arrival in arrivals]
        finally:
            other.terminate()
    return times


def ticks(controller: str, count: int, pause: float) -> list[float]:
    """Return the seconds that each of so many balancing ticks takes."""
    robot = load_robot()
    law = load_law(controller, robot, require=None)
    rig = SimulatedRig(robot, law)
    estimator, control = Estimator(robot), ControlStage(robot, law, auto_arm=True)
    records = []
    for _ in range(count + 300):
        records.append(rig.step())
        if rig.tick.control.mode is Mode.READY:
            rig.tick.control.arm()
    times = []
    for imu, wheels, *_ in records:
        assert imu
        assert wheels
        if pause:
            time.sleep(pause)
        start = time.perf_counter()
        estimate = estimator.step(imu.stamp, imu.gyro, imu.accel, (wheels.left, wheels.right))
        control.step(estimate, imu.stamp)
        times.append(time.perf_counter() - start)
    assert control.mode is Mode.BALANCING
    return times[-count:]


def main() -> None:
    """Print the medians and their ratios."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=3000)
    parser.add_argument("--controller", default="default")
    parser.add_argument("--echo", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    os.environ.setdefault("ROS_DOMAIN_ID", "99")
    if options.echo:
        return echo()
    trip, tail = np.quantile(round_trips(options.count), [0.5, 0.99])
    print(
        f"round trip          {trip * 1e6:6.0f} us median, {tail * 1e6:.0f} us at the 99th percentile"
    )
    for name, pause in (("back to back", 0.0), ("at 100 Hz", PERIOD)):
        tick = np.median(ticks(options.controller, options.count, pause))
        print(f"tick, {name:<13} {tick * 1e6:6.0f} us median, 1/{trip / tick:.0f} of a round trip")
    print(f"load {os.getloadavg()[0]:.1f}")


if __name__ == "__main__":
    main()
