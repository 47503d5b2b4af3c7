import json
import re
from itertools import pairwise

import numpy as np
import pytest
from small_loops import random_loop

from sigi_common.errors import InputError
from sigi_model.loop_file import load_loop, loop_document, parse_loop, save_loop

PLAIN = {
    "A": [[1, 0.1], [0, 1]],
    "B": [[0], [0.1]],
    "layers": [{"weight": [[-1, -2]], "bias": [0]}],
    "activation": "relu",
}


def layers(*widths):
    pairs = pairwise(widths)
    return [{"weight": [[0] * before] * after, "bias": [0] * after} for before, after in pairs]


def test_published_loops_behave_as_their_files_say(published_loop):
    loop, expected = load_loop(published_loop), json.loads(published_loop.read_text())["check"]
    state = np.array(expected["x0"])
    assert loop.network(state) == pytest.approx(expected["u0"], rel=1e-12)
    for _ in range(10):
        state = loop.step(state)
    assert state == pytest.approx(expected["x_after_10_steps"], rel=1e-9)
    rest = np.array(expected["equilibrium"])
    assert loop.step(rest) == pytest.approx(rest, abs=1e-12)


@pytest.mark.parametrize("activation", ["relu", "tanh"])
def test_a_saved_loop_reads_back_bit_for_bit(tmp_path, activation):
    loop = random_loop(1, activation, states=3, inputs=2)
    save_loop(loop, tmp_path / "loop.json")
    reread, states = load_loop(tmp_path / "loop.json"), np.random.default_rng(0).random((50, 3))
    assert loop_document(reread) == loop_document(loop)
    assert np.array_equal(reread.step(states), loop.step(states))


@pytest.mark.parametrize("activation", ["relu", "tanh"])
def test_the_gain_is_the_derivative(activation):
    network, state = random_loop(2, activation, states=3, inputs=2).network, np.full(3, 0.3)
    slopes = (network(state + 1e-6 * np.eye(3)) - network(state - 1e-6 * np.eye(3))) / 2e-6
    assert network.gain(state) == pytest.approx(slopes.T, abs=1e-6)


def test_the_input_is_clipped_only_where_there_is_a_limit():
    assert parse_loop(PLAIN, "a").step(np.ones(2)) == pytest.approx([1.1, 0.7])
    assert parse_loop(PLAIN | {"input_limit": 1}, "a").step(np.ones(2)) == pytest.approx([1.1, 0.9])


@pytest.mark.parametrize(
    "change", [{"notes": [1]}, {"activation": " ReLU"}, {"limit_rows": []}, {"input_limit": None}]
)
def test_other_spellings_give_the_same_loop(change):
    assert loop_document(parse_loop(PLAIN | change, "a")) == loop_document(parse_loop(PLAIN, "a"))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"A": None}, "A: is missing"),
        ({"A": [[1, 0]]}, "A: has shape (1, 2)"),
        ({"A": [[1, 0], [0]]}, "A: has the wrong shape"),
        ({"A": np.eye(17).tolist()}, "A: has the wrong shape; give an array of (1 to 16)"),
        ({"B": [[0], [float("nan")]]}, "B: holds nan"),
        ({"B": [[0], ["1"]]}, "B: holds '1'"),
        ({"B": [[0], [True]]}, "B: holds True"),
        ({"B": [[0], [10**400]]}, "B: holds 1000"),
        ({"layers": []}, "layers: is []"),
        ({"layers": [1]}, "layers[0]: is 1"),
        ({"layers": [{"weight": [[1, 2]]}]}, "layers[0].bias: is missing"),
        ({"layers": layers(2, 3)}, "layers[0].weight: has the wrong shape; give an array of 1 x 2"),
        ({"layers": layers(2, *[1] * 17)}, "1 to 16 layers"),
        ({"layers": layers(2, 1024, 1, 1)}, "more than 1024 neurons"),
        ({"activation": "gelu"}, "activation: is 'gelu'; use relu or tanh"),
        ({"activation": None}, "activation: is missing"),
        ({"input_limit": -1}, "input_limit: is "),
        ({"state_limits": [1, 0]}, "state_limits: is [1, 0]"),
        ({"limit_rows": [[1]]}, "limit_rows: has the wrong shape"),
        ({"sample_time": 0}, "sample_time: is 0"),
        ({"version": 3}, "upgrade Sigi"),
    ],
)
def test_a_fault_is_named(change, words):
    with pytest.raises(InputError, match=re.escape(words)):
        parse_loop(PLAIN | change, "a")
