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
  calibration: mean             # gyro bias from the mean at rest; or paper, with a time of 60
  calibration_time: 2.0         # s
  observer: true                # the law reads a model-based observer; false is the paper's way
  delay: 0.004                  # s from sensor to motor, over which the observer predicts

uncertainty:                    # what the robust certificate covers, as +- shares of the value
  motor_constant: 0.05
  motor_resistance: 0.05
  body_inertia: 0.05
  cog_height: 0.05

error_bounds:                   # what the observer is designed for, and the robust certificate covers
  # delay: [0.002, 0.008]       # s, the least and the most; by default from zero to one sample
  jitter: 0.002                 # s, between the least and the longest delay of one run
  deadband: 0.05                # +- V, by which its compensation misses
  backlash: 0.026179938779914945  # rad, 1.5 degrees in all, at the wheel
  balance_point: 0.003490658503988659  # +- rad, 0.2 degrees: the error of body.cog_offset
  pitch: 0.002617993877991494   # +- rad, 0.15 degrees: the attitude estimate's own error
  pitch_rate: 0.012             # +- rad/s

hardware:
  kind: balboa                  # or ros, with drivers of its own: docs/how-to/ros-drivers.md
  bus: /dev/i2c-1
  board:                        # Balboa 32U4
    address: 0x14
    supply_voltage: 5.0         # V, at the motor drivers; of a battery, when it is full
    full_scale: 400             # the command that would give the whole supply
    max_command: 300
    battery_floor: 5.5          # V, below which the board's reading means nothing
    battery:                    # watched if compensate is true, or supply_voltage is above warning
      compensate: false         # whether commands follow the measured voltage
      warning: 6.6              # V
      cutoff: 6.0               # V, below which the robot disarms
    motor_signs: [1, 1]         # left, right; 1 if a positive command drives forward
    encoder_signs: [1, 1]       # 1 if the count rises when rolling forward
    layout:                     # byte offsets in the firmware's buffer
      buttons: 3
      left_motor: 6
      right_motor: 8
      battery: 10
      heartbeat: 37             # a spare byte for the firmware's watchdog, or null
      marker: 38                # a spare byte that shows a reset of the board, or null
      left_encoder: 39
      right_encoder: 41
  imu:                          # LSM6DS33 or LSM6DSO
    address: 0x6B
    axes: [-z, y, x]            # the chip's axes that point forward, left and up
    rate: 416                   # Hz
    accel_range: 4              # g
    gyro_range: 1000            # degrees/s

control:
  yaw_gains: [0.78, 0.49]       # V/rad, V s/rad
  feedforward_cost: [25.0, 5.0, 30.0]  # as in cost, for the LQR that shapes the references
  max_speed: 0.25               # m/s, of cmd_vel
  max_acceleration: 0.15        # m/s^2
  max_turn_rate: 1.5            # rad/s
  max_turn_acceleration: 3.0    # rad/s^2
  command_timeout: 0.5          # s without cmd_vel, after which the robot stops
  manoeuvre:                    # the tracking task: rest, travel, rest
    speed: 0.05                 # m/s
    rest: 10.0                  # s
    travel: 20.0                # s

safety:
  arm_tilt: 0.15                # rad from upright, within which the robot may be armed
  fall_tilt: 0.7                # rad, beyond which it has fallen
  lift_speed: 0.8               # share of the wheels' no-load speed that means lift-off
  lift_time: 0.1                # s that it must last
  stall_share: 0.5              # share of the voltage limit from which a wheel must turn
  stall_time: 1.0               # s for which it may be blocked
  timeout: 0.05                 # s without fresh data or commands, after which the motors stop
  late_share: 0.25              # share of recent ticks that may be late
  bench_time: 300.0             # s, the longest bench test
  bench_voltage: 2.625          # V, at the motor

simulator:                      # assumed, not measured; +- values are drawn for each run
  physics: sigi                 # or mujoco, in which the tyres can slip
  friction: 0.8                 # coefficient between tyre and floor, in mujoco
  backlash: 0.026179938779914945  # rad, 1.5 degrees in all, at the wheel
  deadband_spread: 0.05         # +- V, each motor
  delay: 0.004                  # s, from the IMU's sample to the command's arrival on the board
  board_latency: [0.0, 0.0005]  # s, from there to the motors; Pololu's sketch has [0.0016, 0.0033]
  count_age: 0.0                # s, at most, of the counts at the IMU's sample; there 0.0017
  supply_drain: 0.0             # V/s, by which a battery runs down
  supply_resistance: 0.0        # ohm, by which it sags under load
  gyro_noise: 0.002             # rad/s RMS
  gyro_bias: 0.05               # +- rad/s, each axis
  accel_noise: 0.02             # m/s^2 RMS
  cog_offset_error: 0.003490658503988659  # +- rad, 0.2 degrees
  initial_pitch: 0.05235987755982989      # +- rad, 3 degrees
  yaw_inertia: 4.0e-4           # kg m^2, the body about the vertical
  lying_pitch: 1.5              # rad, at which the body meets the floor
  watchdog: false               # whether the board runs the watchdog of firmware/
  actual: {}                    # what differs in truth, such as {motor.constant: 1.6e-3}
