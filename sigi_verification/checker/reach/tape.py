"""A plant's equations as a tape: nonlinear operations on affine sums of earlier results.

Recording folds constants in ball arithmetic and computes a repeated subexpression only once.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from flint import arb

from sigi_model.expressions import FUNCTIONS, Arithmetic
from sigi_verification.checker.exact import require

MAX_OPERATIONS = 1500
ONE = -1
"""The index, in a sum, of the constant term. Variables come first, and then operations."""

Sum = dict[int, arb]

_ON_BALLS: dict[str, Callable[[arb], arb]] = {
    "square": lambda a: a * a,
    "reciprocal": lambda a: 1 / a,
    "abs": abs,
    "sign": lambda a: a.sgn() if a != 0 else arb(0, 1),
    "part": lambda a: a.union(arb(0)),
}


class Operation(NamedTuple):
    """``product`` of two operands, or a function of one.

    Two functions have sets of values: ``part`` is any point from zero to its operand, and ``sign``
    is anything from -1 to 1 at zero.
    """

    name: str
    operands: tuple[Sum, ...]


class Tape(NamedTuple):
    """A function of ``variables`` numbers. It is defined where all of its operations are."""

    variables: int
    operations: list[Operation]
    outputs: list[Sum]


@dataclass(frozen=True, eq=False)
class Value:
    """A number during a recording: an affine sum of variables and of operations' results."""

    recorder: "Recorder"
    terms: Sum

    @property
    def constant(self) -> arb | None:
        """The value, if it depends on no variable."""
        return self.terms.get(ONE, arb(0)) if self.terms.keys() <= {ONE} else None

    def times(self, factor: arb | int) -> "Value":
        """Multiply by a constant."""
        return Value(self.recorder, {index: factor * term for index, term in self.terms.items()})

    def __add__(self, other: "Value") -> "Value":
        return self.recorder.apply("sum", self, other)

    def __neg__(self) -> "Value":
        return self * self.recorder.number(-1.0)

    def __sub__(self, other: "Value") -> "Value":
        return self + -other

    def __mul__(self, other: "Value") -> "Value":
        return self.recorder.apply("product", self, other)

    def __truediv__(self, other: "Value") -> "Value":
        return self * self.recorder.apply("reciprocal", other)

    def __pow__(self, power: "Value | int") -> "Value":
        apply = self.recorder.apply
        if isinstance(power, Value):
            exponent = power.constant
            if exponent is not None and exponent.is_integer() and abs(exponent) < 2**31:
                return self ** int(exponent.unique_fmpz())
            if exponent is not None and exponent == 0.5:
                return apply("sqrt", self)
            return apply("exp", power * apply("log", self))
        if power < 0:
            return apply("reciprocal", self) ** -power
        if power < 2:
            return self if power else self.times(0) + self.recorder.number(1.0)
        even = apply("square", self ** (power // 2))
        return even * self if power % 2 else even


class Recorder:
    """Writes a tape as expressions are evaluated on its ``variables``."""

    def __init__(self, variables: int) -> None:
        self.variables = [Value(self, {index: arb(1)}) for index in range(variables)]
        self._operations: list[Operation] = []
        self._known: dict[Any, Value] = {}
        self._roots: dict[Value, Value] = {}

    @property
    def arithmetic(self) -> Arithmetic:
        """What ``Plant.evaluate`` needs."""
        functions = {name: partial(self.apply, name) for name in FUNCTIONS}
        return Arithmetic(self.number, self.ball(arb.pi()), functions)

    def ball(self, value: arb) -> Value:
        """Return a constant that lies in a ball."""
        return Value(self, {ONE: value})

    def number(self, value: float) -> Value:
        """Return the constant that is exactly this binary64 number."""
        return self._known.setdefault(float(value), self.ball(arb(float(value))))

    def combine(self, terms: Sum, values: Sequence[Value]) -> Value:
        """Return a sum of another tape, in which each index stands for one of ``values``."""
        total: Sum = {}
        for index, factor in terms.items():
            for key, term in ({ONE: arb(1)} if index == ONE else values[index].terms).items():
                total[key] = total.get(key, 0) + factor * term
        return Value(self, total)

    def apply(self, name: str, *operands: Value) -> Value:
        """Return an operation's result. Operands are compared by identity, never by their balls."""
        key = (name, *operands)
        if name in ("part", "sign") or key not in self._known:
            self._known[key] = self._result(name, *operands)
        return self._known[key]

    def _result(self, name: str, first: Value, second: Value | None = None) -> Value:
        if second is not None:
            if name == "sum":
                return self.combine({0: arb(1), 1: arb(1)}, [first, second])
            for one, other in ((first, second), (second, first)):
                if one.constant is not None:
                    return other.times(one.constant)
            if first is second:
                return self.apply("square", first)
        elif name == "tan":
            return self.apply("sin", first) / self.apply("cos", first)
        elif first.constant is not None:
            return self.ball((_ON_BALLS.get(name) or getattr(arb, name))(first.constant))
        elif name == "sqrt" and first in self._roots:  # the only way to write |x|
            return self.apply("abs", self._roots[first])
        require(len(self._operations) < MAX_OPERATIONS, "the plant's equations are too long")
        operands = (first.terms,) if second is None else (first.terms, second.terms)
        result = Value(self, {len(self.variables) + len(self._operations): arb(1)})
        self._operations.append(Operation(name, operands))
        if name == "square":
            self._roots[result] = first
        return result

    def tape(self, outputs: Sequence[Value]) -> Tape:
        """Return the recording."""
        return Tape(len(self.variables), list(self._operations), [out.terms for out in outputs])


def differences(
    tape: Tape, anchors: list[Value], offsets: list[Value], tangent: bool = False
) -> tuple[list[Value], list[Value]]:
    """Record f(a) and (f(a + t d) - f(a)) / t for every t in (0, 1], for anchors a and offsets d.

    A function's difference is its derivative at some point of the segment, times d. With
    ``tangent`` the result is the limit t = 0, which is the derivative along d.
    """
    recorder = anchors[0].recorder
    anchors, offsets = list(anchors), list(offsets)

    def pair(terms: Sum) -> tuple[Value, Value]:
        varying = {index: factor for index, factor in terms.items() if index != ONE}
        return recorder.combine(terms, anchors), recorder.combine(varying, offsets)

    for name, operands in tape.operations:
        (anchor, offset), *others = map(pair, operands)
        between = anchor if tangent else anchor + recorder.apply("part", offset)
        if others:
            other, its_offset = others[0]
            anchors.append(anchor * other)
            offsets.append(other * offset + between * its_offset)
        else:
            anchors.append(recorder.apply(name, anchor))
            offsets.append(_derivative(name, between) * offset)
    values, slopes = zip(*map(pair, tape.outputs), strict=True)
    return list(values), list(slopes)


def _derivative(name: str, at: Value) -> Value:
    apply, number = at.recorder.apply, at.recorder.number
    derivatives: dict[str, Callable[[], Value]] = {
        "square": lambda: at.times(2),
        "reciprocal": lambda: -(at**-2),
        "sin": lambda: apply("cos", at),
        "cos": lambda: -apply("sin", at),
        "tanh": lambda: number(1.0) - apply("tanh", at) ** 2,
        "exp": lambda: apply("exp", at),
        "log": lambda: at**-1,
        "sqrt": lambda: number(0.5) / apply("sqrt", at),
        "abs": lambda: apply("sign", at),
    }
    return derivatives[name]()
