"""A robot with ROS drivers of its own. It imports nothing of Sigi, and has its own equations.

    python test/nodes/foreign_robot.py [IMU_RATE [JOINT_RATE]]

It has the paper's parameters, and moves in a plane on the wall clock. The IMU is mounted with y
forward and is best-effort. The joints are reliable, wrap, have no velocities, and come in reverse
order among others. Commands are duty cycles at 12 V. A hand holds it upright until it is driven.
Each line on stdin replaces its conditions, which are the words tested in ``Drivers`` and ``main``.
"""

import math
import os
import select
import sys
import time

import rclpy
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import Imu, JointState
from std_msgs.msg import Float64MultiArray

MASS, INERTIA, HEIGHT, OFFSET, GRAVITY = 0.368, 3.76e-4, 0.01, -0.078, 9.81
RADIUS, WHEEL_MASS, WHEEL_INERTIA = 0.04, 0.02, 2.249e-5
CONSTANT, RESISTANCE, DEADBAND, SUPPLY = 1.45e-3 * 49.86, 8.82, 0.625, 12
STEP = 0.001  # s


def past_deadband(volts):
    return math.copysign(max(abs(volts) - DEADBAND, 0), volts)


class Body:
    def __init__(self):
        self.held, self.volts = True, [0.0, 0.0]
        self.pitch = self.pitch_rate = self.speed = self.forward = self.pitching = 0.0
        self.angles, self.rates = [3.0, -3.0], [0.0, 0.0]

    def advance(self, lifted, clamped):
        lag = math.exp(-STEP * CONSTANT**2 / (RESISTANCE * WHEEL_INERTIA))
        steady = [past_deadband(volts) / CONSTANT for volts in self.volts]
        rates = [goal + lag * (rate - goal) for rate, goal in zip(self.rates, steady, strict=True)]
        self.held = self.held and not any(self.volts)
        if not (lifted or self.held):
            rates = 2 * [self.speed / RADIUS - self.pitch_rate]
            drive = sum(map(past_deadband, self.volts)) - CONSTANT * sum(rates)
            torque, lever = CONSTANT / RESISTANCE * drive, MASS * HEIGHT
            a = MASS + 2 * WHEEL_MASS + 2 * WHEEL_INERTIA / RADIUS**2
            b, c = lever * math.cos(self.pitch), INERTIA + lever * HEIGHT
            push = torque / RADIUS + lever * math.sin(self.pitch) * self.pitch_rate**2
            tip = lever * GRAVITY * math.sin(self.pitch) - torque
            self.forward = (c * push - b * tip) / (a * c - b * b)
            self.pitching = (a * tip - b * push) / (a * c - b * b)
            if clamped:
                self.forward, self.pitching = 0.0, tip / c
            self.speed += STEP * self.forward
            self.pitch_rate += STEP * self.pitching
            self.pitch += STEP * self.pitch_rate
        self.rates = rates
        self.angles = [angle + STEP * rate for angle, rate in zip(self.angles, rates, strict=True)]


class Drivers:
    def __init__(self, node):
        self.node, self.body, self.conditions = node, Body(), {""}
        self.commanded, self.stamp = 0.0, node.get_clock().now().to_msg()
        self.imus = [node.create_publisher(Imu, "imu/data_raw", qos_profile_sensor_data)]
        self.joints = node.create_publisher(JointState, "joint_states", 10)
        self.neck = node.create_publisher(JointState, "joint_states", 10)
        self.commands = node.create_subscription(Float64MultiArray, "commands", print, 1)

    def listen(self):
        while taken := self.commands.handle.take_message(Float64MultiArray, False):
            self.body.volts = [SUPPLY * duty for duty in taken[0].data]
            self.commanded = time.monotonic()
        if "time-out" in self.conditions and time.monotonic() - self.commanded > 0.3:
            self.body.volts = [0.0, 0.0]
        if "doubled" in self.conditions and len(self.imus) == 1:
            self.imus.append(self.node.create_publisher(Imu, "imu/data_raw", 10))
        elif "doubled" not in self.conditions and len(self.imus) == 2:
            self.node.destroy_publisher(self.imus.pop())

    def send_imu(self):
        body, message = self.body, Imu()
        if "stale" not in self.conditions:
            self.stamp = self.node.get_clock().now().to_msg()
        message.header.stamp, message.header.frame_id = self.stamp, "imu"
        sine, cosine = math.sin(body.pitch + OFFSET), math.cos(body.pitch + OFFSET)
        message.angular_velocity.x = 0.01 - body.pitch_rate
        message.linear_acceleration.y = body.forward * cosine - GRAVITY * sine
        message.linear_acceleration.z = body.forward * sine + GRAVITY * cosine
        for publisher in self.imus:
            publisher.publish(message)

    def send_joints(self):
        left, right = (angle % math.tau for angle in self.body.angles)
        message = JointState(name=["motor2", "lid", "motor1"], position=[right, math.nan, left])
        message.header.stamp = self.node.get_clock().now().to_msg()
        if "nan" in self.conditions:
            message.position[0] = math.nan
        if "silent" not in self.conditions:
            self.joints.publish(message)
        self.neck.publish(JointState(name=["neck"], position=[0.0]))


def main(imu_rate=200, joint_rate=62.5):
    rclpy.init()
    drivers, start, steps = Drivers(rclpy.create_node("drivers")), time.monotonic(), 0
    due = {drivers.send_imu: 0.0, drivers.send_joints: 0.0}
    while True:
        if select.select([0], [], [], max(start + min(due.values()) - time.monotonic(), 0))[0]:
            if not (line := os.read(0, 1000).decode()):
                return
            drivers.conditions = set(line.split())
            if "pick-up" in drivers.conditions:
                angles, drivers.body = drivers.body.angles, Body()
                drivers.body.angles = angles
            print(*drivers.body.volts, drivers.body.pitch, flush=True)
        now = time.monotonic() - start
        while steps * STEP < now:
            steps += 1
            drivers.body.advance("lifted" in drivers.conditions, "clamped" in drivers.conditions)
        drivers.listen()
        for send, rate in zip(due, (imu_rate, joint_rate), strict=True):
            if now >= due[send]:
                due[send] = max(due[send] + 1 / rate, now)
                send()


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
