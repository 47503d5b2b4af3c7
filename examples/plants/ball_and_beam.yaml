# A solid ball that rolls on a beam. A motor turns the beam about its middle.
version: 1
sample_time: 0.02
parameters: {m: 0.05, J: 0.02, g: 9.81}
states:
  - {name: r, unit: m, limits: [-0.4, 0.4], rate: v}
  - {name: v, unit: m/s, limits: [-0.5, 0.5], rate: 5/7*(r*omega**2 - g*sin(theta))}
  - {name: theta, unit: rad, limits: [-0.25, 0.25], rate: omega}
  - name: omega
    unit: rad/s
    limits: [-1.5, 1.5]
    rate: (torque - 2*m*r*v*omega - m*g*r*cos(theta))/(J + m*r**2)
inputs:
  - {name: torque, unit: N m, limits: [-0.6, 0.6]}
