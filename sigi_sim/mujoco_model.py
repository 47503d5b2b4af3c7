"""robot.yaml as a MuJoCo model: masses, joints, actuators and sensors, but no equations.

Each wheel is a sphere on two hinges, the motor's and the backlash. The rotor gets 2 % of the
wheel's inertia, and the body's inertia in roll is assumed.
"""

import math

from sigi_common.errors import InputError
from sigi_model.robot.settings import Robot

SIDES = ("left", "right")
# Bits of the floor's ``conaffinity``, which choose what collides with it.
TYRES, BUMPER = 1, 2

# MuJoCo needs some inertia on each side of the backlash, so the rotor gets this share.
_ROTOR_SHARE = 0.02
_LONGEST_STEP = 0.0005  # s
_SHORTEST_STEP = 1e-5  # s
_TYRE_TIME = 0.004  # s, the time constant of a contact
_HAND_TIME = 0.06  # s, with which the body follows the hand
_RIGID = 'solimp="0.9999 0.9999 0.001"'


def longest_step(robot: Robot) -> float:
    """Return the time step (s), which must resolve how fast a rotor brakes within the backlash."""
    motor = robot.motor
    rotor = _ROTOR_SHARE * robot.wheel.inertia
    lag = rotor * motor.resistance / (motor.gear_ratio * motor.constant) ** 2
    if lag < _SHORTEST_STEP:
        problem = f"gives the motors a time constant of {lag / _ROTOR_SHARE:.1g} s, too short"
        remedy = "check the units of motor and of wheel.inertia, or use --physics sigi"
        raise InputError("robot.yaml", "", f"{problem} for MuJoCo", remedy)
    return min(_LONGEST_STEP, lag)


def model_xml(robot: Robot, cog_offset: float) -> str:
    """Return the MJCF text of a robot that balances at the pitch ``cog_offset`` (rad).

    The body is free, with its origin in the middle of the axle. Each wheel is a sphere on two
    hinges in series, the motor's and the backlash. An actuator takes the volts past the deadband.
    Welds, at first inactive, join the body to a hand and the wheels to clamps.
    """
    body, wheel, motor, effects = robot.body, robot.wheel, robot.motor, robot.simulator
    step, radius = longest_step(robot), wheel.radius

    def towards_cog(distance: float) -> tuple[float, float, float]:
        return -distance * math.sin(cog_offset), 0.0, distance * math.cos(cog_offset)

    cog = towards_cog(body.cog_height)
    imu = [a + b for a, b in zip(cog, robot.estimator.imu_position, strict=True)]
    # The inertia in roll is not configured. This one is that of some rigid body, for any other two.
    inertias = (math.hypot(body.inertia, effects.yaw_inertia), body.inertia, effects.yaw_inertia)
    rotor, rim = _ROTOR_SHARE * wheel.inertia, (1 - _ROTOR_SHARE) * wheel.inertia
    bumper = radius * (1 + 1.5 * math.cos(effects.lying_pitch))  # meets the floor at that pitch
    geared, play = motor.gear_ratio * motor.constant, effects.backlash / 2
    wheels = clamps = welds = actuators = encoders = ""
    for side, y in zip(SIDES, (wheel.track / 2, -wheel.track / 2), strict=True):
        backlash = f"""<joint name="{side}_backlash" axis="0 1 0" range="{-play} {play}"
          solreflimit="{2 * step} 1" solimplimit="0.99 0.99 0.001"/>"""
        wheels += f"""
      <body name="{side}" pos="0 {y} 0">
        <joint name="{side}_motor" axis="0 1 0" armature="{rotor}"/>
        {backlash if play else ""}
        <inertial pos="0 0 0" mass="{wheel.mass}" diaginertia="{_text(rim / 2, rim, rim / 2)}"/>
        <geom type="sphere" size="{radius}" contype="{TYRES}"/>
      </body>"""
        clamps += f'<body name="{side}_clamp" mocap="true" pos="0 {y} {radius}"/>'
        welds += f"""
    <weld name="{side}_clamp" body1="{side}_clamp" body2="{side}" solref="{4 * step} 1"/>"""
        actuators += f"""
    <general joint="{side}_motor" gainprm="{geared / motor.resistance}"
      biastype="affine" biasprm="0 0 {-(geared**2) / motor.resistance}"/>"""
        encoders += f'<jointpos joint="{side}_motor"/>'
    return f"""<mujoco model="sigi">
  <compiler angle="radian"/>
  <option timestep="{step}" gravity="0 0 {-body.gravity}" integrator="implicitfast"
    cone="elliptic" impratio="10"/>
  <default>
    <geom conaffinity="0" friction="{effects.friction}" solref="{_TYRE_TIME} 1"/>
    <equality active="false" {_RIGID}/>
  </default>
  <worldbody>
    <geom name="floor" type="plane" size="0 0 1" contype="0" conaffinity="{TYRES | BUMPER}"/>
    <body name="hand" mocap="true" pos="0 0 {radius}"/>
    {clamps}
    <body name="body" pos="0 0 {radius}">
      <freejoint/>
      <inertial pos="{_text(*cog)}" mass="{body.mass}" diaginertia="{_text(*inertias)}"/>
      <geom type="sphere" pos="{_text(*towards_cog(1.5 * radius))}" size="{bumper}"
        contype="{BUMPER}"/>
      <site name="imu" pos="{_text(*imu)}"/>{wheels}
    </body>
  </worldbody>
  <equality>
    <weld name="hand" body1="hand" body2="body" solref="{_HAND_TIME} 1"/>{welds}
  </equality>
  <actuator>{actuators}
  </actuator>
  <sensor><gyro site="imu"/><accelerometer site="imu"/>{encoders}</sensor>
</mujoco>
"""


def _text(*numbers: float) -> str:
    return " ".join(map(str, numbers))
