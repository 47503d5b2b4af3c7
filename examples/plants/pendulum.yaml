# An inverted pendulum: a point mass on a massless rod, with viscous friction and a motor at the pivot.
version: 1
sample_time: 0.05
parameters: {m: 0.15, l: 0.5, b: 0.1, g: 9.81}
definitions: {inertia: m*l**2}
states:
  - {name: theta, unit: rad, limits: [-1, 1], rate: omega}
  - {name: omega, unit: rad/s, limits: [-8, 8], rate: g/l*sin(theta) + (torque - b*omega)/inertia}
inputs:
  - {name: torque, unit: N m, limits: [-0.75, 0.75]}
