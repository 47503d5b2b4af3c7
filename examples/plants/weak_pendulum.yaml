# A pendulum whose motor holds it only within 28 degrees of upright, so it has to be swung up.
version: 1
sample_time: 0.05
parameters: {m: 0.15, l: 0.5, b: 0.01, g: 9.81}
states:
  - {name: theta, unit: rad, limits: [-5, 5], rate: omega}
  - {name: omega, unit: rad/s, limits: [-10, 10], rate: g/l*sin(theta) + (torque - b*omega)/(m*l**2)}
inputs:
  - {name: torque, unit: N m, limits: [-0.35, 0.35]}
