"""Finds where, within a plant's limits, an equation divides by zero or leaves a function's domain.

This gives a user an early and precise message. No proof relies on it.
"""

import heapq
import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from flint import arb

from sigi_common.arrays import Array
from sigi_common.errors import InputError, quoted
from sigi_model.expressions import NUMPY, Arithmetic, Expression, evaluate
from sigi_model.plant import Plant

SAMPLES = 2048
MAX_EVALUATIONS = 300_000  # of nodes, in the whole bisection, so that a huge plant stays quick
RESOLUTION = 1e-9  # of a range: a cell this narrow counts as a point

Need = Literal["nonzero", "positive", "nonnegative"]
_BALLS = Arithmetic.of(arb, arb, arb.pi())
_BALLS = replace(
    _BALLS, functions={**_BALLS.functions, "sqrt": lambda ball: ball.nonnegative_part().sqrt()}
)


def require_defined(plant: Plant) -> None:
    """Raise an ``InputError`` with the place and the cause, if an equation is undefined there.

    The limits of the states and inputs are sampled, and then bisected in ball arithmetic.
    """
    search = _Search(plant)
    kind = "rate" if plant.continuous else "next"
    fields = {f"definitions.{name}": each for name, each in plant.definitions.items()}
    pairs = zip(plant.state_names, plant.equations, strict=True)
    for field, expression in (fields | {f"states.{n}.{kind}": each for n, each in pairs}).items():
        for node in expression.nodes():
            for operand, need, cause in _conditions(node, search):
                if (point := search.violation(operand, need)) is not None:
                    problem = f"{cause} in {quoted(str(node), 60)}{search.place(operand, point)}"
                    remedy = "narrow the limits so that they exclude this, or change the equation"
                    raise InputError(plant.source, field, problem, remedy)
        if (faults := ~np.isfinite(search.sampled(expression))).any():
            problem = f"overflows{search.place(expression, search.points[faults.argmax()])}"
            raise InputError(plant.source, field, problem, "check its units, or narrow the limits")


def _conditions(node: Expression, search: "_Search") -> Iterator[tuple[Expression, Need, str]]:
    """Yield what an operation needs of its operands, and the cause to report otherwise."""
    if node.operator == "/":
        yield node.operands[1], "nonzero", "divides by zero"
    elif node.operator == "log":
        yield node.operands[0], "positive", "takes the logarithm of zero or a negative number"
    elif node.operator == "sqrt":
        yield node.operands[0], "nonnegative", "takes the square root of a negative number"
    elif node.operator == "tan":
        yield Expression("cos", node.operands), "nonzero", "reaches a pole of the tangent"
    elif node.operator == "**":
        exponents = search.sampled(node.operands[1])
        if (exponents < 0).any():
            yield node.operands[0], "nonzero", "divides by zero"
        if (exponents != np.round(exponents)).any():
            yield node.operands[0], "nonnegative", "takes a fractional power of a negative number"


class _Search:
    def __init__(self, plant: Plant) -> None:
        self.plant = plant
        self.names = plant.state_names + plant.input_names
        self.low, self.high = np.hstack([plant.state_box, plant.input_box])
        random = np.random.default_rng(0)
        shares = random.uniform(size=(SAMPLES, len(self.names)))
        shares[SAMPLES // 2 :] = np.round(2 * shares[SAMPLES // 2 :]) / 2  # corners and middles
        self.points = np.clip(self.low * (1 - shares) + self.high * shares, self.low, self.high)
        self.points[0] = np.clip(0.0, self.low, self.high)
        with np.errstate(all="ignore"):
            self.samples = self.values(list(self.points.T), NUMPY)
        size = sum(1 for each in plant.definitions.values() for _ in each.nodes())
        self.cells_left = MAX_EVALUATIONS // (size + len(plant.parameters) + 50)

    def values(self, entries: list[Any], arithmetic: Arithmetic) -> dict[str, Any]:
        count = len(self.plant.states)
        return self.plant.values(entries[:count], entries[count:], arithmetic)

    def sampled(self, expression: Expression) -> Array:
        with np.errstate(all="ignore"):
            return np.broadcast_to(evaluate(expression, self.samples, NUMPY), SAMPLES)

    def used(self, expression: Expression) -> list[int]:
        """Return the indices of the states and inputs that an expression depends on."""
        names = set(expression.names)
        for name, definition in reversed(list(self.plant.definitions.items())):
            if name in names:
                names.update(definition.names)
        return [index for index, name in enumerate(self.names) if name in names]

    def place(self, expression: Expression, point: Array) -> str:
        point = np.where(np.abs(point) < 1e-7 * (self.high - self.low), 0.0, point)
        values = [f"{self.names[index]} = {point[index]:.5g}" for index in self.used(expression)]
        return f" at {', '.join(values)}" if values else ""

    def violation(self, operand: Expression, need: Need) -> Array | None:
        """Return a point of the box at which the operand is not as needed, if one is found."""

        def at(point: Array) -> float:
            with np.errstate(all="ignore"):
                return float(evaluate(operand, self.values(list(point), NUMPY), NUMPY))

        values = self.sampled(operand)
        sign = -1.0 if need == "nonzero" and values[0] < 0 else 1.0
        worst = int(np.argmin(sign * values))
        if values[worst] == 0 and need != "nonnegative":
            return self.points[worst]
        if sign * values[worst] < 0:
            if need == "nonzero":
                return _root(at, self.points[0], self.points[worst])
            return self.points[worst]
        return self.bisect(operand, need, lambda point: sign * at(point), sign)

    def bisect(
        self, operand: Expression, need: Need, at: Callable[[Array], float], sign: float
    ) -> Array | None:
        """Search, smallest value first, the cells on which the operand's ball is not positive."""
        axes, order = self.used(operand), itertools.count()
        cells = [(0.0, 0, self.low, self.high)]
        for _ in range(min(self.cells_left, 100 if need == "nonnegative" else 1500)):
            if not cells or not axes:
                break
            self.cells_left -= 1
            value, _, low, high = heapq.heappop(cells)
            if value < 0:
                return (low + high) / 2
            balls = [arb(a).union(arb(b)) for a, b in zip(low, high, strict=True)]
            ball = sign * evaluate(operand, self.values(balls, _BALLS), _BALLS)
            if ball > 0:
                continue
            widths = ((high - low) / (self.high - self.low))[axes]
            if widths.max() < RESOLUTION:
                if need != "nonnegative" and ball.is_finite():
                    return (low + high) / 2
                continue
            cut = np.arange(len(low)) == axes[int(widths.argmax())]
            middle = (low + high) / 2
            for a, b in ((low, np.where(cut, middle, high)), (np.where(cut, middle, low), high)):
                heapq.heappush(cells, (at((a + b) / 2), -next(order), a, b))
        return None


def _root(function: Callable[[Array], float], first: Array, second: Array) -> Array:
    """Bisect the segment between two points at which a function has opposite signs."""
    positive = function(first) > 0
    for _ in range(50):
        middle = (first + second) / 2
        first, second = (middle, second) if (function(middle) > 0) == positive else (first, middle)
    return first
