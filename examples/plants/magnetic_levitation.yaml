# A steel ball that hangs 10 mm below an electromagnet, whose coil is driven by a voltage.
version: 1
sample_time: 0.001
parameters: {m: 0.05, k: 1.0e-4, R: 10, L: 0.1, g: 9.81}
states:
  - {name: gap, unit: m, limits: [0.006, 0.016], setpoint: 0.01, rate: v}
  - {name: v, unit: m/s, limits: [-0.15, 0.15], rate: g - k/m*(current/gap)**2}
  - {name: current, unit: A, limits: [0.2, 1.4], setpoint: 0.01*sqrt(m*g/k), rate: (voltage - R*current)/L}
inputs:
  - {name: voltage, unit: V, limits: [0, 24]}
