import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from sigi_common.errors import InputError, SigiError
from sigi_model.linearisation import linearise, require_stabilisable
from sigi_model.loop import Loop
from sigi_model.loop_file import load_loop, loop_document, parse_loop, save_loop
from sigi_model.network import Layer, Network
from sigi_model.operating_point import operating_point
from sigi_model.plant import Plant
from sigi_model.plant_file import load_plant, plant_digest, plant_document

EXAMPLES = Path(__file__).parents[2] / "examples" / "plants"
PENDULUM = (EXAMPLES / "pendulum.yaml").read_text()


def scalar(rate, limits=(-1, 1), inputs=(-1, 1), **state):
    states = [{"name": "x", "limits": limits, "rate": rate, **state}]
    document = {"version": 1, "sample_time": 0.1, "states": states}
    return Plant.from_dict(document | {"inputs": [{"name": "u", "limits": inputs}]})


def edited(tmp_path, old, new):
    assert old in PENDULUM
    (tmp_path / "plant.yaml").write_text(PENDULUM.replace(old, new))
    return load_plant(tmp_path / "plant.yaml")


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.yaml")), ids=lambda path: path.stem)
def test_an_example_rests_at_its_set_point_and_steps_as_its_flow_and_linearisation(path):
    plant = load_plant(path)
    assert plant_digest(Plant.from_dict(plant_document(plant))) == plant_digest(plant)
    point, scale = operating_point(plant), plant.state_box.half_widths
    assert np.array_equal(point.state, plant.setpoint)
    assert np.abs((plant.step(point.state, point.input) - point.state) / scale).max() < 1e-12

    random = np.random.default_rng(1)
    state, held = plant.state_box.sample(random, 1)[0], plant.input_box.sample(random, 1)[0]
    flow = solve_ivp(
        lambda _, x: plant.right_hand_side(x, held),
        (0, plant.sample_time),
        state,
        rtol=1e-11,
        atol=1e-13,
    )
    assert np.abs((plant.step(state, held) - flow.y[:, -1]) / scale).max() < 1e-6

    a, b = linearise(plant, point.state, point.input)
    require_stabilisable(plant, a, b)
    dx, du = 1e-6 * (state - point.state), 1e-6 * (held - point.input)
    moved = plant.step(point.state + dx, point.input + du) - point.state
    assert np.abs((moved - a @ dx - b @ du) / scale).max() < 1e-11


def test_the_holding_input_is_solved_for():
    point = operating_point(load_plant(EXAMPLES / "two_tanks.yaml"))
    assert point.input[0] == pytest.approx(6e-5 * math.sqrt(2 * 9.81 * 0.25), rel=1e-12)
    assert not point.remark


def test_the_nearest_equilibrium_is_taken_and_named():
    document = plant_document(load_plant(EXAMPLES / "two_tanks.yaml"))
    document["states"][0] |= {"limits": [0.0, 0.4], "setpoint": 0.15}
    document["states"][1] |= {"limits": [0.0, 0.4]}
    point = operating_point(Plant.from_dict(document))
    assert point.state == pytest.approx([0.2, 0.2], abs=1e-5)
    assert "nearest one is taken: upper = 0.2" in point.remark
    del document["states"][0]["setpoint"]
    assert operating_point(Plant.from_dict(document)).state == pytest.approx([0.25, 0.25], 1e-10)


def test_scales_that_differ_by_a_billion_give_the_same_linearisation():
    def sampled(unit):
        states = [
            {"name": "p", "limits": [0, 2 * unit], "setpoint": unit, "rate": f"{unit}*v"},
            {"name": "v", "limits": [-1, 1], "rate": f"sin(p/{unit}) - u*{unit}"},
        ]
        inputs = [{"name": "u", "limits": [0, 2 / unit]}]
        plant = Plant.from_dict(
            {"version": 1, "sample_time": 0.1, "states": states, "inputs": inputs}
        )
        point = operating_point(plant)
        a, b = linearise(plant, point.state, point.input)
        require_stabilisable(plant, a, b)
        scale = np.array([unit, 1])
        return np.hstack([a * scale, b / unit]) / scale[:, None]

    assert sampled(1e9) == pytest.approx(sampled(1.0), rel=1e-12)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("sample_time: 0.05", "Sample Time: 1/20"),
        ("m*l**2", "m * l^2"),
        ("limits: [-8, 8]", "Limits: [\u22128, '8']"),
        ("m: 0.15", "m: 15e-2"),
        ("\n", "\r\n"),
    ],
)
def test_a_plant_as_typed_is_the_same_plant(tmp_path, old, new):
    assert plant_digest(edited(tmp_path, old, new)) == plant_digest(
        load_plant(EXAMPLES / "pendulum.yaml")
    )


def test_json_is_read_and_the_case_of_names_matters(tmp_path):
    plant = load_plant(EXAMPLES / "cart_pole.yaml")
    (tmp_path / "plant.json").write_text(json.dumps(plant_document(plant), indent="\t"))
    assert plant_digest(load_plant(tmp_path / "plant.json")) == plant_digest(plant)
    assert (plant.parameters["M"], plant.parameters["m"]) == (1.0, 0.1)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (
            "sin(theta)",
            "sin(Theta)",
            "states.omega.rate: uses the unknown name 'Theta'; did you mean theta",
        ),
        ("{inertia: m*l**2}", "{inertia: m*k, k: inertia}", "cycle, inertia -> k -> inertia"),
        ("m: 0.15", "m: 0", "states.omega.rate: divides by zero in '.*/inertia'"),
        (
            "rate: omega",
            "rate: omega/(theta - 0.3)",
            "states.theta.rate: divides by zero.* theta = 0.3;",
        ),
        ("rate: omega", "rate: omega/(theta - 0.3)**2", "divides by zero.* theta = 0.3;"),
        ("rate: omega", "rate: log(theta + 0.5)", "logarithm.* theta = -1"),
        ("rate: omega", "rate: sqrt(torque)", "square root.* torque = -0.75"),
        ("rate: omega", "rate: theta**0.5", "fractional power"),
        ("rate: omega", "rate: tan(2*theta)", "pole of the tangent.* theta = -?0.7854"),
        ("rate: omega", "rate: exp(1000*theta)", "overflows"),
        ("rate: omega", "next: omega", "one kind for all"),
        ("rate: omega", "setpoint: 2, rate: omega", "theta.setpoint: is 2, which is outside"),
        ("[-1, 1]", "[1, 2]", "is 0 by default, which is outside"),
        ("[-1, 1]", "[1, -1]", "states.theta.limits: are 1 and -1"),
        ("[-0.75, 0.75]", "[-0,75, 0,75]", "decimal mark"),
        ("m: 0.15", "m: 0,15", "decimal mark"),
        ("m: 0.15", "m: 0.15 kg", "parameters.m: is '0.15 kg'.* no unit"),
        ("name: torque", "name: m", "repeats the name m"),
        ("name: torque", "name: '*/ x'", "inputs\\[0\\]: has the name"),
        ("unit: N m", "units: N m", "inputs\\[0\\].units: is not a known field; did you mean unit"),
        ("version: 1", "version: 1\nuncertainty: {L: 0.1}", "names 'L'.* did you mean l"),
        ("version: 1", "version: 1\nuncertainty: {l: 5}", "uncertainty.l: is 5; give a share"),
        ("version: 1", "version: 1\nmpc: {horizon: 0}", "mpc.horizon: is 0"),
        ("version: 1", "version: 2", "reads up to 1"),
    ],
)
def test_a_bad_plant_gets_its_cause_and_place(tmp_path, old, new, words):
    with pytest.raises(InputError, match=f"plant.yaml: .*{words}"):
        edited(tmp_path, old, new)


@pytest.mark.parametrize(
    "rate",
    ["u - sqrt(x)", "u/(1 + sqrt(x))", "u/exp(-60*x)", "log(x**2 - x + 0.251)", "(x - 2)**-2"],
)
def test_equations_that_only_come_near_a_fault_are_accepted(rate):
    plant = scalar(rate, (0, 1))
    assert np.isfinite(plant.right_hand_side(np.array([[0.0], [1.0]]), np.zeros((2, 1)))).all()


def test_a_plant_that_cannot_rest_or_be_stabilised_is_told_why():
    with pytest.raises(InputError, match=r"no equilibrium.* brings x to rest"):
        operating_point(scalar("1 + x**2 + u**2"))
    with pytest.raises(InputError, match=r"inputs.u.limits: .* needs -2.5"):
        operating_point(scalar("5*x + u", setpoint=0.5))
    with pytest.raises(InputError, match=r"states.x.limits: .* not strictly within"):
        operating_point(scalar("u", (0, 1)))
    plant = scalar("x + x*u")
    with pytest.raises(InputError, match=r"not stabilisable.* mode of x"):
        require_stabilisable(plant, *linearise(plant, np.zeros(1), np.zeros(1)))


def test_a_version_2_loop_clips_to_its_own_limits_and_reads_back(tmp_path):
    layers = (Layer(np.array([[2.0]]), np.ones(1)), Layer(np.array([[3.0]]), -np.ones(1)))
    loop = Loop(scalar("u", inputs=(-0.5, 0.9)), Network(layers, ("relu", "tanh")))
    save_loop(loop, tmp_path / "loop.json")
    again = load_loop(tmp_path / "loop.json")
    assert loop_document(again) == loop_document(loop)
    states = np.array([[-1.0], [-0.25], [1.0]])
    assert again.step(states) == pytest.approx(
        states + 0.1 * np.array([[-0.5], [math.tanh(0.5)], [0.9]])
    )
    with pytest.raises(SigiError, match="given by equations"):
        _ = again.A
    with pytest.raises(InputError, match="input_limit: is a key of version 1"):
        parse_loop(loop_document(loop) | {"input_limit": 1}, "loop.json")


def test_a_published_nonlinear_loop_takes_its_authors_steps(data):
    loop, state = (
        load_loop(data / "nonlinear" / "pendulum_small_torque.json"),
        np.array([2.4, -3.6]),
    )
    for _ in range(10):
        state = loop.step(state)
    assert state == pytest.approx([1.47160558, -0.86990684], abs=1e-8)


LINEAR = {"A": [[1]], "B": [[1]], "layers": [{"weight": [[-1]], "bias": [0]}], "activation": "relu"}


@pytest.mark.parametrize(
    "key",
    ["input_limits", "inputLimit", "Input Limit", "input_lim", "imput_limit", "state_limit", "a"],
)
def test_a_near_miss_of_a_loop_key_is_refused(key):
    with pytest.raises(InputError, match=f"loop.json: {key}: is not a known key; rename it to"):
        parse_loop(LINEAR | {key: 1}, "loop.json")


def test_other_unknown_loop_keys_are_named(caplog):
    layers = [LINEAR["layers"][0] | {"name": "fc1"}]
    parse_loop(LINEAR | {"u_max": 1, "layers": layers}, "loop.json")
    assert "loop.json: ignoring the unknown keys 'u_max', 'layers[0].name'" in caplog.text
    with pytest.raises(InputError, match=r"layers\[0\].activation: contradicts"):
        parse_loop(LINEAR | {"layers": [LINEAR["layers"][0] | {"activation": "tanh"}]}, "loop.json")


def drifting(**changes):
    state = {"name": "x", "limits": [-1, 1], "next": "a*x + u"}
    return {
        "version": 1,
        "sample_time": 0.1,
        "parameters": {"m": 1.0, "a": 1.4},
        "uncertainty": {"m": 0.5},
        "states": [state],
        "inputs": [{"name": "u", "limits": [-1, 1]}],
    } | changes


@pytest.mark.parametrize(
    ("changes", "field"),
    [
        ({"parameters": {"m": 1.0, "a": "1.4*m"}}, "parameters.a"),
        ({"sample_time": "m/10"}, "sample_time"),
        ({"inputs": [{"name": "u", "limits": ["-m", "m"]}]}, "inputs.u.limits"),
        ({"outputs": [{"name": "y", "limits": [-1, 1], "weights": {"x": "m"}}]}, "weights.x"),
    ],
)
def test_no_number_stays_nominal_while_a_parameter_in_it_is_uncertain(changes, field):
    with pytest.raises(InputError, match=f"{field}: .*cannot follow the uncertain m"):
        Plant.from_dict(drifting(**changes))
    for certain in ({"a": 0.5}, {"m": 0}):
        assert Plant.from_dict(drifting(**changes, uncertainty=certain)).parameters["a"] == 1.4


def test_a_definition_follows_an_uncertain_parameter():
    plant = Plant.from_dict(drifting(parameters={"m": 1.0}, definitions={"a": "1.4*m"}))
    assert plant.step(np.ones(1), np.zeros(1), {"m": 1.5}) == pytest.approx([2.1])
