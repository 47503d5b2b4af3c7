"""Every floating-point enclosure holds what balls, rationals or an accurate integrator give."""

import itertools
from fractions import Fraction

import numpy as np
import pytest
from flint import arb, ctx
from written_loops import accurate_paths, layer, pendulum, scalar_loop, written_loop

from sigi_model.expressions import Arithmetic
from sigi_verification.checker.reach import elementary
from sigi_verification.checker.reach.rounding import SLACK
from sigi_verification.checker.reach.system import Flight, System
from sigi_verification.checker.reach.tree import LEAF, NEVER, Tree
from sigi_verification.checker.reach.zonotope import Frame, Zonotope

EXACT = {name: getattr(arb, name) for name in ("exp", "sin", "tanh", "log", "sqrt")}
EXACT["reciprocal"] = lambda x: 1 / x
EQUATIONS = [
    "x*y - y**3 + u*cos(x)",
    "tan(x/2)*exp(y) + tanh(5*x*u) - pi",
    "log(3 + x)/(2 + y**2) + sqrt(4 + x*y)",
    "(3 + x)**1.5 + (3 + y)**p + x**-2*0 + y**0",
    "p*x*sqrt(x**2) + 1/(p + sin(y))**2",
    "exp(-((x - 0.3)/1e-3)**2) + 1e6*sin(1e-6*y)",
]


@pytest.fixture(autouse=True)
def precise():
    with ctx.workprec(400), np.errstate(all="ignore"):
        yield


def arguments(name, random, count):
    sizes = 10 ** random.uniform(-12, 2.8 if name == "exp" else 15, count)
    sizes[::2] = random.uniform(0, 4, len(sizes[::2]))
    return sizes if name in ("log", "sqrt") else sizes * random.choice([-1, 1], count)


def holds(zonotope, row, cell, symbols, value):
    """Whether a ball is within the form at these leading symbols, for some value of the others."""
    terms = [arb(term) for term in zonotope.terms[row, :, cell].tolist()]
    known = terms[0] + sum(term * symbol for term, symbol in zip(terms[1:], symbols, strict=False))
    room = sum(map(abs, terms[1 + len(symbols) :])) + arb(float(zonotope.error[row, cell]))
    return abs(value - known) <= room


@pytest.mark.parametrize("name", EXACT)
def test_a_function_is_within_half_of_its_error_bound(name):
    points = np.r_[arguments(name, np.random.default_rng(0), 1500), 709.7, 1e-300, np.pi / 2]
    values, errors = elementary.FUNCTIONS[name](points)
    for x, value, error in zip(points.tolist(), values.tolist(), errors.tolist(), strict=True):
        assert abs(EXACT[name](arb(x)) - value) < error / 2, x


@pytest.mark.parametrize("name", EXACT)
def test_a_band_holds_its_function_on_the_whole_interval(name):
    random = np.random.default_rng(1)
    low = arguments(name, random, 200)
    high = low + np.abs(low) * 10 ** random.uniform(-14, 1, 200)
    bands = np.array(elementary.band(name, low, high)).T
    defined = np.isfinite(bands).all(axis=1)
    assert defined.mean() > 0.9
    for start, end, band in zip(low[defined], high[defined], bands[defined].tolist(), strict=True):
        slope, offset, error, least, most = band
        for x in np.clip(np.linspace(start, end, 14), start, end).tolist():
            value = EXACT[name](arb(x))
            assert abs(value - arb(slope) * x - offset) <= error
            assert not value < least
            assert not value > most


@pytest.mark.parametrize(
    ("equation", "low", "high"),
    [
        ("1/x", -1e-9, 1.0),
        ("1/x", 0.0, 1.0),
        ("sqrt(x)", -1e-200, 1.0),
        ("log(x)", 0.0, 1.0),
        ("x**0.3", -1.0, -0.5),
        ("tan(x)", 1.5, np.pi / 2 + 1e-9),
        ("tanh(exp(1000*x))", 0.0, 1.0),
        ("x + 0*log(x)", -2.0, -1.0),
        ("x + log(x) - log(x)", -2.0, -1.0),
        ("log(x)**0", -2.0, -1.0),
    ],
)
def test_a_box_with_an_undefined_point_or_an_overflow_gets_no_enclosure(equation, low, high):
    program = System.of(scalar_loop(f"{equation} + u")).program
    model = program.model(np.array([[(low + high) / 2], [0]]), np.array([[(high - low) / 2], [1]]))
    assert not np.isfinite(model.error).any()


def two_states(equation, layers=None):
    states = {"x": (equation, (-1, 1)), "y": ("y/2", (-1, 1))}
    uncertain = {"parameters": {"p": 2.5}, "uncertainty": {"p": 0.2}}
    return written_loop(states, layers or [layer([1, 1])], inputs=(-0.7, 0.4), **uncertain)


def plant_in_balls(plant, x, y, u, z):
    balls = Arithmetic.of(arb, arb, arb.pi())
    return plant.evaluate([x, y], [u], balls, {"p": arb(2.5) * (1 + arb(0.2) * z)})[0]


@pytest.mark.parametrize("equation", EQUATIONS)
def test_the_plant_and_its_differences_are_within_their_linear_models(equation):
    random, loop = np.random.default_rng(2), two_states(equation)
    system, anchor = System.of(loop), [arb(0.25), arb(-0.125), arb(0.125)]
    moving = system.about(np.array([0.25, -0.125]), np.zeros(2))[0]
    centre, radius = random.uniform(-0.6, 0.6, (4, 40)), 10 ** random.uniform(-12, -0.5, (4, 40))
    for each in (system, moving):
        model = each.program.model(centre, radius)
        finite = np.flatnonzero(np.isfinite(model.error[0]))
        assert len(finite) > 15
        for cell in np.repeat(finite, 4):
            symbols = np.clip(random.uniform(-2, 2, 4), -1, 1).tolist()
            box = zip(centre[:, cell].tolist(), radius[:, cell].tolist(), symbols, strict=True)
            *point, z = (arb(c) + arb(r) * e for c, r, e in box)
            if each is moving:
                t = arb(float(random.choice([1, random.random(), 1e-30])))
                ahead = [a + t * d for a, d in zip(anchor, point, strict=True)]
                values = [plant_in_balls(loop.plant, *at, z) for at in (ahead, anchor)]
                assert holds(model, 0, cell, symbols, (values[0] - values[1]) / t)
            else:
                assert holds(model, 0, cell, symbols, plant_in_balls(loop.plant, *point, z))


def control_in_balls(loop, state):
    for each, name in zip(loop.network.layers, loop.network.activations, strict=True):
        rows = zip(each.weight.tolist(), each.bias.tolist(), strict=True)
        state = [sum(x * w for x, w in zip(state, row, strict=True)) + bias for row, bias in rows]
        state = [x.tanh() if name == "tanh" else x.max(0) if name else x for x in state]
    return state[0].max(arb(-0.7)).min(arb(0.4))


@pytest.mark.parametrize("seed", range(8))
def test_the_controller_and_its_differences_are_within_their_forms(seed):
    random = np.random.default_rng(seed)
    names = random.choice(["relu", "relu", "tanh", None], 3).tolist()
    layers = [
        layer(random.normal(size=shape), (seed % 2) * random.normal(size=shape[0]) / 3, name)
        for shape, name in zip([(5, 2), (4, 5), (1, 4)], names, strict=True)
    ]
    for each, onward in itertools.pairwise(layers) if seed > 3 else ():
        each["weight"][1], each["bias"][1] = [-w for w in each["weight"][0]], -each["bias"][0]
        for row in onward["weight"]:
            row[1] = -row[0]
    loop, anchor = two_states("u", layers), [arb(0), arb(0)]  # without biases, all are at a kink
    controller = System.of(loop).controller
    centre, radius = random.uniform(-1, 1, (2, 30)), 10 ** random.uniform(-12, 0.5, (2, 30))
    plain = controller(Zonotope.box(centre, radius))
    moving = controller.anchored(anchor)[0](Zonotope.box(centre, radius))
    for cell in np.repeat(np.arange(30), 4):
        symbols = np.clip(random.uniform(-2, 2, 2), -1, 1).tolist()
        box = zip(centre[:, cell].tolist(), radius[:, cell].tolist(), symbols, strict=True)
        point = [arb(c) + arb(r) * e for c, r, e in box]
        assert holds(plain, 0, cell, symbols, control_in_balls(loop, point))
        t = arb(float(random.choice([1, random.random(), 1e-30])))
        change = control_in_balls(loop, [t * d for d in point]) - control_in_balls(loop, anchor)
        assert holds(moving, 0, cell, symbols, change / t)


def test_a_long_sum_that_cancels_is_within_its_error():
    random = np.random.default_rng(3)
    values = random.normal(size=(1024, 1)) * 10 ** random.uniform(-8, 8, (1024, 1))
    weight = random.normal(size=(8, 1024))
    bias = -(weight @ values)[:, 0]
    result = Zonotope(values[:, None], 0 * values).mapped(weight, bias)
    for row, offset, centre, error in zip(weight, bias, result.centre, result.error, strict=True):
        exact = sum(Fraction(w) * Fraction(x) for w, x in zip(row, values[:, 0], strict=True))
        assert 0 < abs(exact + Fraction(offset) - Fraction(centre[0])) < error[0]
        assert error[0] < 4 * SLACK * (np.abs(row) @ np.abs(values))[0]


@pytest.mark.parametrize(("kind", "substeps"), [("next", 1), ("rate", 1), ("rate", 3)])
def test_a_flight_holds_accurate_paths_at_and_between_the_samples(kind, substeps):
    random, loop = np.random.default_rng(4), pendulum(kind, uncertainty={"g": 0.1})
    centre, radius = random.uniform(-0.4, 0.4, (3, 60)), 10 ** random.uniform(-9, -1.3, (3, 60))
    symbols = random.choice([-1.0, 1.0], (3, 60))
    *state, z = centre + radius * symbols
    paths = accurate_paths(loop, np.array(state).T, 25, {"g": 4 * (1 + 0.1 * z)})
    flight = Flight(System.of(loop, substeps), Frame(np.zeros(2), np.eye(2)), centre, radius)
    each = (len(paths) - 1) // 25
    for sample in range(1, 26):
        flight.advance()
        terms = flight.states.terms
        known = terms[:, 0] + (terms[:, 1:4] * symbols).sum(axis=1)
        room = np.abs(terms[:, 4:]).sum(axis=1) + flight.states.error
        assert (np.abs(paths[each * sample].T - known) <= room + 1e-9).all()
        so_far = paths[: each * sample + 1]
        assert (flight.low <= so_far.min(axis=0).T).all()
        assert (flight.high >= so_far.max(axis=0).T).all()
    assert flight.states.symbols < 30
    assert np.median(room) < 1e-3


@pytest.mark.parametrize("rate", [-15.0, -3.0, 4.0])
def test_the_flow_of_a_linear_plant_holds_the_exponential(rate):
    system = System.of(scalar_loop(f"{rate}*x + u", "rate"))
    flight = Flight(system, Frame(np.zeros(1), np.eye(1)), np.array([[0.5]]), np.array([[0.25]]))
    flight.advance()
    growth = (arb(rate) * 0.1).exp()
    for symbol in (-1, 0, 1):
        exact = (growth - (growth - 1) / rate / 2) * (0.5 + 0.25 * symbol)
        assert holds(flight.states, 0, 0, [symbol], exact)
    assert flight.states.error[0, 0] < 1e-3


def test_a_flow_that_escapes_within_the_sample_gets_no_enclosure():
    system = System.of(scalar_loop("20*x**2 + u", "rate"), 8)
    flight = Flight(system, Frame(np.zeros(1), np.eye(1)), np.array([[0.1, 0.6]]), np.zeros((1, 2)))
    flight.advance()
    assert np.isfinite(flight.high[0]).tolist() == [True, False]


def test_a_tree_covers_a_box_just_when_no_later_leaf_cuts_into_it():
    random = np.random.default_rng(5)
    cuts = np.r_[random.integers(0, 2, 63), np.full(64, LEAF)]
    ranks = np.where(cuts == LEAF, random.choice([1, 2, 3, NEVER], 127, p=[0.6, 0.2, 0.1, 0.1]), 0)
    tree = Tree(2, cuts, 2 * np.arange(127) + 1, ranks)
    low = random.integers(-17, 16, (2, 400)) / 16
    high, before = low + random.integers(1, 4, (2, 400)) / 16, random.integers(1, 5, 400)
    centre, radius = (each[:, 63:, None] for each in tree.boxes)
    meets = ((low[:, None] < centre + radius) & (high[:, None] > centre - radius)).all(axis=0)
    expected = ~(meets & (ranks[63:, None] >= before)).any(axis=0)
    expected &= (low >= -1).all(axis=0) & (high <= 1).all(axis=0)
    assert 0.1 < expected.mean() < 0.9
    assert (tree.covers(low, high, before) == expected).all()
    singly = [tree.covers(low[:, [i]], high[:, [i]], before[[i]])[0] for i in range(400)]
    assert singly == expected.tolist()
