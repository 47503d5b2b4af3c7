import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sigi_common.errors import InputError
from sigi_model.expression_parser import parse_expression
from sigi_model.expressions import FUNCTIONS, NUMPY, Expression, as_expression, evaluate

X, Y = 0.7, 1.9


def value(text):
    return evaluate(parse_expression(text), {"x": np.float64(X), "X": np.float64(Y)}, NUMPY)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x**2", -(X**2)),
        ("2^3^2", 512),
        ("1 + 2^2*3", 13),
        ("x - X - 1", X - Y - 1),
        ("x/X/2", X / Y / 2),
        ("2**-x", 2**-X),
        ("(-x)**3", -(X**3)),
        ("+x*-X", -X * Y),
        ("1e-3 + .5 + 2.", 2.501),
        ("x\u00b2\u00d7X \u2212 1", X * X * Y - 1),
        ("sin(pi/6) + cos(x)*tan(x)", 0.5 + math.sin(X)),
        ("log(exp(x)) + sqrt(X)*tanh(x)", X + math.sqrt(Y) * math.tanh(X)),
    ],
)
def test_an_expression_means_what_it_means_in_mathematics(text, expected):
    assert value(text) == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("__import__('os').system('true')", "not a known function"),
        ("x.real", "unexpected '.'"),
        ("x[0]", "unexpected '\\['"),
        ("x if x else 1", "write an operator"),
        ("2x", "after '2'; write an operator"),
        ("0,5*x", "decimal mark"),
        ("sin x", "write sin\\(x\\)"),
        ("abs(x)", "calls 'abs'"),
        ("(x + 1", "ends too early"),
        ("x + 1)", "brackets match"),
        ("", "ends too early"),
        ("1e999", "too large"),
        ("(" * 500 + "x" + ")" * 500, "nested more than 32"),
        ("-" * 500 + "x", "nested more than 32"),
        ("x" + "+x" * 500, "more than 150 operations"),
        ("x" + "+x" * 500_000, "longer than"),
    ],
    ids=lambda each: each[:20],
)
def test_a_faulty_expression_is_refused_with_its_cause(text, words):
    with pytest.raises(InputError, match=words):
        parse_expression(text, "plant.yaml", "states.x.rate")


TREES = st.recursive(
    st.one_of(st.floats(-1e30, 1e30), st.sampled_from(["x", "X"])).map(as_expression)
    | st.just(Expression("pi")),
    lambda inner: (
        st.builds(Expression, st.sampled_from(["neg", *FUNCTIONS]), st.tuples(inner))
        | st.builds(
            Expression, st.sampled_from(["+", "-", "*", "/", "**"]), st.tuples(inner, inner)
        )
    ),
    max_leaves=12,
)


@given(st.lists(TREES, min_size=5, max_size=5))
def test_a_printed_expression_parses_to_the_same_tree(trees):
    for tree in trees:
        again = parse_expression(str(tree))
        assert [(n.operator, n.value) for n in again.nodes()] == [
            (n.operator, n.value) for n in tree.nodes()
        ]
