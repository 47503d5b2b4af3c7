# A pole with a point mass at its tip, balanced on a cart. The angle is measured from upright.
version: 1
sample_time: 0.02
parameters: {M: 1.0, m: 0.1, l: 0.5, g: 9.81}
definitions:
  acceleration: (force + m*sin(theta)*(l*omega**2 - g*cos(theta)))/(M + m*sin(theta)**2)
states:
  - {name: x, unit: m, limits: [-1, 1], rate: v}
  - {name: v, unit: m/s, limits: [-1.5, 1.5], rate: acceleration}
  - {name: theta, unit: rad, limits: [-0.3, 0.3], rate: omega}
  - {name: omega, unit: rad/s, limits: [-1.5, 1.5], rate: (g*sin(theta) - acceleration*cos(theta))/l}
inputs:
  - {name: force, unit: N, limits: [-12, 12]}
