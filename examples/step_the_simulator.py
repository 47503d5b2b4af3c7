"""Steps the simulated robot tick by tick, and shoves it.

``rig.simulator`` can also hold, lift and clamp the robot, and inject faults on its bus: see
``sigi_sim.simulator.Simulator``.
"""

import sigi
from sigi_sim.rig import SimulatedRig

robot = sigi.load_robot()
rig = SimulatedRig(robot, sigi.load_law("lqr", robot), seed=1)
rig.calibrate()
rig.tick.control.arm()
for step in range(500):
    if step == 100:
        rig.simulator.push(0.05)  # N s, at the CoG
    record = rig.step()
position, velocity, pitch, pitch_rate = rig.simulator.state
print(f"{record.mode} at {position:.3f} m, with a pitch of {pitch:.3f} rad")
