"""Proves a torch network on a linear plant, saves the proof, and checks the file."""

import torch

import sigi

policy = torch.nn.Sequential(torch.nn.Linear(2, 2), torch.nn.Tanh(), torch.nn.Linear(2, 1))
weights = {"0.weight": [[1.0, 0.5], [0.0, 1.0]], "2.weight": [[-2.0, -1.5]]}
biases = {"0.bias": [0.0, 0.0], "2.bias": [0.0]}
policy.load_state_dict({name: torch.tensor(value) for name, value in (weights | biases).items()})

A, B = [[1, 0.1], [0.1, 1]], [[0.005], [0.1]]  # a pendulum: x+ = A x + B u
loop = sigi.import_loop(policy, A, B, input_limit=1, state_limits=[1, 1])

verdict = sigi.verify(loop, work=0.3)
assert verdict.certificate, verdict.reason
print(f"{verdict.box_share:.0%} of the state box converges")
sigi.save_certificate(verdict.certificate, "pendulum.certificate.json")

# Anybody can do this with the base install.
region = sigi.check("pendulum.certificate.json", loop)
print("inside:", region.contains([[0.01, 0.0], [1.0, 1.0]]).tolist())
print(*region.statement, sep="\n")
