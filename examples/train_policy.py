"""Trains a policy for plants/pendulum.yaml with torch alone, and writes it to policy.onnx.

It stands in for a network from any other tool. docs/tutorials/own-network.md goes on to prove it.
"""

import warnings

import torch

torch.manual_seed(0)
# Without biases the policy is zero at the origin, so the pendulum can rest exactly upright.
policy = torch.nn.Sequential(
    torch.nn.Linear(2, 8, bias=False), torch.nn.Tanh(), torch.nn.Linear(8, 1, bias=False)
)

optimiser = torch.optim.Adam(policy.parameters(), lr=0.03)
for _ in range(100):
    theta, omega = 2 * torch.rand(2, 64, 1) - 1
    cost = torch.zeros(())
    for _ in range(15):  # Euler steps of 0.05 s
        torque = policy(torch.cat([theta, omega], 1)).clamp(-0.75, 0.75)
        omega = omega + 0.05 * (19.62 * theta.sin() + (torque - 0.1 * omega) / 0.0375)
        theta = theta + 0.05 * omega
        cost = cost + (theta**2 + torque**2).mean()
    optimiser.zero_grad()
    cost.backward()
    optimiser.step()

# torch's newer exporter needs one more package, onnxscript.
with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
    torch.onnx.export(policy, (torch.zeros(1, 2),), "policy.onnx", dynamo=False)
print("wrote policy.onnx")
