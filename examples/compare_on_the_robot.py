"""Runs the LQR and the shipped network on the simulated robot, without ROS."""

import sigi

robot = sigi.load_robot()  # or give the path of your own robot.yaml
for name in ("lqr", "default"):
    law = sigi.load_law(name, robot, require=None)  # "linear" would demand a certificate
    summary = sigi.simulate(robot, law, task="push", runs=1, duration=5)
    print(f"{name}: {summary.falls} falls, {1000 * summary.rmse['position']:.1f} mm RMS")
