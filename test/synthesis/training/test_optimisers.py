import numpy as np
import pytest
import torch

from sigi_common.progress import silent
from sigi_model.network import Layer, Network
from sigi_model.plant import Box
from sigi_synthesis.training import paper
from sigi_synthesis.training.checkpoint import Checkpoint
from sigi_synthesis.training.gauss_newton import Iterate, improved, targets
from sigi_synthesis.training.initialisation import linear_start
from sigi_synthesis.training.offset import remove_offset
from sigi_synthesis.training.perceptron import Perceptron
from sigi_synthesis.training.tied import TiedPerceptron

SHAPES = [
    Perceptron((4, 18, 12, 6, 1), "relu"),
    Perceptron((4, 7, 5, 2), "relu"),
    Perceptron((4, 9, 1), "tanh"),
    Perceptron((3, 8, 6, 3), "relu"),
]
STATES = np.random.default_rng(0).uniform(-1, 1, (400, 4))
COLUMNS = torch.tensor(STATES.T, dtype=torch.float32)


def outputs(shape, weights, columns=COLUMNS):
    return shape.forward(weights, columns[: shape.widths[0]])[-1]


@pytest.mark.parametrize("shape", SHAPES)
def test_the_gradient_is_autograds(shape):
    weights, wanted = shape.initial(np.random.default_rng(1)), COLUMNS[: shape.widths[-1]] ** 2
    point = weights.clone().requires_grad_()
    torch.nn.functional.mse_loss(outputs(shape, point), wanted).backward()
    found = paper.gradient(shape, weights, COLUMNS[: shape.widths[0]], wanted)
    torch.testing.assert_close(found, point.grad)


@pytest.mark.parametrize("odd", [True, False])
@pytest.mark.parametrize("shape", SHAPES)
def test_a_tied_network_is_zero_at_the_origin_and_its_jacobian_is_autograds(shape, odd):
    net, states = TiedPerceptron(shape, odd), STATES[:, : shape.widths[0]]
    free = net.free(shape.initial(np.random.default_rng(1))) * 1.7 + 0.1
    weights, columns, factors = (
        net.weights(free),
        COLUMNS[: shape.widths[0], :20],
        COLUMNS[0, 20:40],
    )
    network = shape.network(weights)
    np.testing.assert_allclose(network(states).T, outputs(shape, weights), atol=1e-5)
    assert np.abs(network(0 * states[0])).max() < 1e-6
    assert np.allclose(network(-states), -network(states), atol=1e-14) == odd
    assert network(states).std() > 1e-3

    def last_output(point):
        copied = net._copied(point)
        return factors * (outputs(shape, copied, columns) - outputs(shape, copied, 0 * columns))[-1]

    jacobian = net.jacobian(weights, shape.forward(weights, columns), factors, shape.widths[-1] - 1)
    expected = torch.autograd.functional.jacobian(last_output, free)
    torch.testing.assert_close(jacobian.T, expected)


@pytest.mark.parametrize("odd", [True, False])
@pytest.mark.parametrize("shape", SHAPES)
def test_a_network_starts_as_the_linear_law(shape, odd):
    net, states = TiedPerceptron(shape, odd), STATES[:, : shape.widths[0]]
    random = np.random.default_rng(2)
    gain = 5 * random.normal(size=(shape.widths[-1], shape.widths[0]))
    network = shape.network(
        net.weights(linear_start(net, gain, states, np.eye(len(gain.T)), random))
    )
    np.testing.assert_allclose(network(states / 2), states / 2 @ gain.T, rtol=0.05, atol=0.1)


@pytest.mark.parametrize("odd", [True, False])
def test_gauss_newton_meets_intervals_and_may_pass_the_clip(odd):
    net = TiedPerceptron(Perceptron((4, 8, 2), "relu"), odd)
    limits = Box(np.array([-2.0, -1.0 if odd else -0.3]), np.array([2.0, 1.0]))
    wanted = np.clip(STATES[:, :2] * [3, 1] - STATES[:, 2:], *limits)
    batch = targets(STATES, wanted - 0.01, wanted + 0.01, limits, 1 / len(STATES), 1.0)
    iterate, losses = Iterate(net.free(net.shape.initial(np.random.default_rng(0)))), []
    for _ in range(60):
        iterate = improved(net, iterate, batch, 0.0, 2.5e-8)
        losses.append(iterate.loss)
    found = net.shape.network(net.weights(iterate.free))(STATES)
    assert losses == sorted(losses, reverse=True)
    assert np.abs(np.clip(found, *limits) - wanted).max() < 0.02
    assert found.max() > 2.1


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
    assert (outputs(SHAPES[0], whole) - COLUMNS[0]).std() < 0.1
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
