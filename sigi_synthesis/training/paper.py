"""The paper's training: Adam on the mean squared error, with its schedule."""

import numpy as np
import torch
from torch import Tensor

from sigi_common.progress import Progress
from sigi_synthesis.training.checkpoint import Checkpoint
from sigi_synthesis.training.perceptron import Perceptron

EPOCHS = 425
BATCH = 1000
RATES = ((0, 1e-2), (50, 5e-3), (125, 5e-4), (225, 1e-5))  # (after this many epochs, rate)
_MOMENTS = ("step", "exp_avg", "exp_avg_sq")


def learning_rate(epoch: int, epochs: int = EPOCHS) -> float:
    """Return the rate of an epoch (from 0); another number of epochs stretches the schedule."""
    return [rate for start, rate in RATES if epoch * EPOCHS >= start * epochs][-1]


def gradient(shape: Perceptron, weights: Tensor, states: Tensor, inputs: Tensor) -> Tensor:
    """Return the gradient of the mean squared error, in two thirds of autograd's time."""
    signals = shape.forward(weights, states)
    slopes = shape.slopes(weights, signals, (signals[-1] - inputs).mul_(2 / inputs.numel()))
    layers = (
        torch.cat([slope @ signal.T, slope.sum(1, keepdim=True)], 1).view(-1)
        for slope, signal in zip(slopes, signals, strict=False)
    )
    return torch.cat(tuple(layers))


def fit_paper(
    shape: Perceptron,
    samples: Tensor,
    *,
    epochs: int,
    seed: int,
    checkpoint: Checkpoint,
    progress: Progress,
) -> Tensor:
    """Return the weights fitted to ``samples``, whose rows are a scaled state and its inputs."""
    weights = shape.initial(np.random.default_rng(seed))
    optimiser = torch.optim.Adam([weights], fused=True)
    done = 0
    if stored := checkpoint.load():
        weights.copy_(torch.tensor(stored["weights"]))
        optimiser.state[weights] = {name: torch.tensor(stored[name]) for name in _MOMENTS}
        done = int(stored["epochs"])
    for epoch in range(done, epochs):
        progress("Training", epoch / epochs)
        optimiser.param_groups[0]["lr"] = learning_rate(epoch, epochs)
        order = np.random.default_rng([seed, epoch, 1]).permutation(len(samples))
        for batch in samples.index_select(0, torch.from_numpy(order)).split(BATCH):
            columns = batch.T.contiguous()
            weights.grad = gradient(shape, weights, *columns.tensor_split([shape.widths[0]]))
            optimiser.step()
        moments = {name: optimiser.state[weights][name].numpy() for name in _MOMENTS}
        checkpoint.save(weights=weights.numpy(), epochs=epoch + 1, **moments)
    progress("Training", 1.0)
    return weights
