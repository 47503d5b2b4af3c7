# The robot, in SI units. Every physical number is written here and nowhere else.
# The values are those of Detailleur, Wahby, Ducard and Onder (arXiv 2508.15616).
version: 1
sample_time: 0.01               # s, of every loop

body:
  mass: 0.368                   # kg, without the wheels
  inertia: 3.76e-4              # kg m^2, in pitch about the centre of gravity (CoG)
  cog_height: 0.01              # m, from the axle to the CoG
  cog_offset: -0.078            # rad, the measured pitch at which the robot balances
  gravity: 9.81                 # m/s^2

wheel:
  radius: 0.04                  # m
  mass: 0.02                    # kg, one wheel
  inertia: 2.249e-5             # kg m^2, one wheel about its axle
  track: 0.1                    # m, between the wheels

motor:
  constant: 1.45e-3             # N m/A
  resistance: 8.82              # ohm
  gear_ratio: 49.86
  deadband: 0.625               # V
  counts_per_turn: 12           # encoder counts per turn of the motor shaft

limits:
  position: 0.1                 # m
  velocity: 0.25                # m/s
  pitch: 0.2181661564992912     # rad, 12.5 degrees
  pitch_rate: 6.0               # rad/s
  cog_position: 0.075           # m
  cog_velocity: 0.225           # m/s
  voltage: 2.0                  # V, past the deadband
  terminal_voltage: 2.625       # V, at the motor; below voltage + deadband it lowers the limit

cost:                           # of the LQR and the MPC
  cog_position: 25.0
  cog_velocity: 25.0
  voltage: 7.5

mpc:
  horizon: 30                   # samples
  disturbance: 0.075            # V, the error of the network that the tube allows for
  contraction: 0.815            # of the tube, per sample
  slack_penalty: 5000.0
  state_slack: [0.01, 0.25, 0.008726646259971648, 1.0]  # violation that costs one unit of slack
  voltage_slack: 3.33e-4        # V, likewise

estimator:
  kind: paper                   # or quaternion, which is valid in every attitude
  imu_position: [-0.012, -0.018, 0.066]  # m, in the body frame: x forward, y left, z up
  attitude_band: [0.5, 0.7]     # corners of the band-pass, as shares of the sample rate
  velocity_cutoff: 50.0         # rad/s
  roll_gains: [1.0, 0.1]        # complementary filter: angle gain, bias gain
  pitch_gains: [0.5, 0.01]
  yaw_gains: [1.0, 0.1]

uncertainty:                    # what the robust certificate covers, as +- shares of the value
  motor_constant: 0.05
  motor_resistance: 0.05
  body_inertia: 0.05
  cog_height: 0.05
