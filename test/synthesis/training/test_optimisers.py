import numpy as np
import pytest
import torch

from sigi_common.progress import silent
from sigi_model.network import Layer, Network
from sigi_synthesis.training import paper
from sigi_synthesis.training.checkpoint import Checkpoint
from sigi_synthesis.training.gauss_newton import Iterate, improved, targets
from sigi_synthesis.training.odd import OddPerceptron
from sigi_synthesis.training.offset import remove_offset
from sigi_synthesis.training.perceptron import Perceptron

SHAPES = [
    Perceptron((4, 18, 12, 6, 1), "relu"),
    Perceptron((4, 7, 5, 1), "relu"),
    Perceptron((4, 9, 1), "tanh"),
]
STATES = np.random.default_rng(0).uniform(-1, 1, (400, 4))
COLUMNS = torch.tensor(STATES.T, dtype=torch.float32)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_gradient_is_autograds(shape):
    weights, voltages = shape.initial(np.random.default_rng(1)), COLUMNS[0] ** 2
    point = weights.clone().requires_grad_()
    torch.nn.functional.mse_loss(shape.voltages(point, COLUMNS), voltages).backward()
    torch.testing.assert_close(paper.gradient(shape, weights, COLUMNS, voltages), point.grad)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_odd_network_is_odd_and_its_jacobian_is_autograds(shape):
    net, scale = OddPerceptron(shape), np.array([0.1, 0.25, 0.2, 6.0])
    free, states = net.initial(np.random.default_rng(1)) + 0.1, COLUMNS[:, :20]
    factors = COLUMNS[0, 20:40]
    weights = net.weights(free)
    network = shape.network(weights, scale)
    voltages = network(STATES * scale)[:, 0]
    np.testing.assert_allclose(voltages, shape.voltages(weights, COLUMNS), atol=1e-6)
    np.testing.assert_allclose(network(-STATES * scale)[:, 0], -voltages, atol=1e-14)
    assert voltages.std() > 1e-3
    assert remove_offset(network, 2.0) is network
    expected = torch.autograd.functional.jacobian(
        lambda point: factors * shape.voltages(net.weights(point), states), free
    )
    jacobian = net.jacobian(weights, shape.forward(weights, states), factors)
    torch.testing.assert_close(jacobian.T, expected)


def test_gauss_newton_meets_intervals_and_may_pass_the_clip():
    net = OddPerceptron(Perceptron((4, 8, 1), "relu"))
    wanted = np.clip(3 * STATES[:, 0] - STATES[:, 2], -2, 2)
    batch = targets(STATES, wanted - 0.01, wanted + 0.01, 2.0, 1 / len(STATES), 1.0)
    iterate, losses = Iterate(net.initial(np.random.default_rng(0))), []
    for _ in range(40):
        iterate = improved(net, iterate, batch, 0.0)
        losses.append(iterate.loss)
    voltages = net.shape.voltages(net.weights(iterate.free), COLUMNS).numpy()
    assert losses == sorted(losses, reverse=True)
    assert np.abs(np.clip(voltages, -2, 2) - wanted).max() < 0.02
    assert voltages.max() > 2.5


def test_the_schedule_is_the_papers():
    rates = [paper.learning_rate(epoch) for epoch in (0, 49, 50, 124, 125, 224, 225, 424)]
    assert rates == [0.01, 0.01, 0.005, 0.005, 5e-4, 5e-4, 1e-5, 1e-5]


def test_adam_resumes_to_the_same_weights_and_ignores_a_damaged_checkpoint(tmp_path):
    samples = torch.cat([COLUMNS, COLUMNS[:1]]).T.repeat(40, 1)

    def fit(name, progress=silent):
        options = {"epochs": 20, "seed": 3, "checkpoint": Checkpoint(tmp_path / name)}
        return paper.fit_paper(SHAPES[0], samples, progress=progress, **options)

    def interrupt(stage, share):
        if share > 0.2:
            raise KeyboardInterrupt

    whole, shares = fit("whole"), []
    assert (SHAPES[0].voltages(whole, COLUMNS) - COLUMNS[0]).std() < 0.1
    with pytest.raises(KeyboardInterrupt):
        fit("parts", interrupt)
    assert torch.equal(fit("parts", lambda stage, share: shares.append(share)), whole)
    assert shares[0] == 0.25
    (tmp_path / "parts").write_bytes((tmp_path / "parts").read_bytes()[:900])
    assert torch.equal(fit("parts"), whole)


@pytest.mark.parametrize("seed", range(5))
def test_the_offset_goes_by_the_least_change(seed):
    rng = np.random.default_rng(seed)
    first = Layer(rng.normal(size=(6, 4)), rng.normal(size=6))
    last = Layer(rng.normal(size=(1, 6)), rng.normal(size=1))
    network = Network((first, last), "relu")
    moved = remove_offset(network, 2.0)
    weight, bias = moved.layers[1].weight, moved.layers[1].bias
    change = max(np.abs(weight / last.weight - 1).max(), abs(bias - last.bias)[0])
    # Hoelder's inequality gives the linear program's optimum.
    least = abs(network(np.zeros(4))[0]) / (1 + np.abs(last.weight) @ first.bias.clip(0))[0]
    assert change == pytest.approx(least)
    assert abs(moved(np.zeros(4))[0]) < 1e-15
    assert (bias + 2.0) - 2.0 == bias
