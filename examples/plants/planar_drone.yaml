# A drone with two rotors that hovers in a vertical plane. Each thrust can only push.
version: 1
sample_time: 0.04
parameters: {m: 0.5, J: 0.005, arm: 0.15, g: 9.81}
definitions: {thrust: left + right}
states:
  - {name: x, unit: m, limits: [-1, 1], rate: vx}
  - {name: z, unit: m, limits: [0.5, 2.5], setpoint: 1.5, rate: vz}
  - {name: roll, unit: rad, limits: [-0.4, 0.4], rate: roll_rate}
  - {name: vx, unit: m/s, limits: [-1, 1], rate: -thrust*sin(roll)/m}
  - {name: vz, unit: m/s, limits: [-1, 1], rate: thrust*cos(roll)/m - g}
  - {name: roll_rate, unit: rad/s, limits: [-3, 3], rate: arm*(right - left)/J}
inputs:
  - {name: left, unit: N, limits: [0, 4]}
  - {name: right, unit: N, limits: [0, 4]}
