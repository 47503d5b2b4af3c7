# A pump fills an upper tank, which drains into a lower one by Torricelli's law.
# The lower level is to be held at 0.25 m; the upper level and the pump's flow follow from that.
version: 1
sample_time: 2.0
parameters: {area: 0.015, upper_outlet: 6.0e-5, lower_outlet: 6.0e-5, g: 9.81}
definitions:
  between: upper_outlet*sqrt(2*g*upper)
  drain: lower_outlet*sqrt(2*g*lower)
states:
  - {name: upper, unit: m, limits: [0.05, 0.5], setpoint: 0.25, rate: (flow - between)/area}
  - {name: lower, unit: m, limits: [0.1, 0.32], setpoint: 0.25, rate: (between - drain)/area}
inputs:
  - {name: flow, unit: m^3/s, limits: [0, 3.0e-4]}
