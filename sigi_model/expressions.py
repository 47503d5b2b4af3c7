"""Arithmetic expressions as trees, which can be printed and evaluated in any arithmetic."""

import operator
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

FUNCTIONS = ("sin", "cos", "tan", "tanh", "exp", "log", "sqrt")
_BINARY = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "**": operator.pow,
}
_PRECEDENCE = {"+": 1, "-": 1, "*": 2, "/": 2, "neg": 3, "**": 4}
_ATOM = 5


@dataclass(frozen=True, eq=False)
class Expression:
    """One node of an expression.

    ``operator`` is ``number``, ``name``, ``pi``, ``neg``, one of ``+ - * / **`` or one of
    ``FUNCTIONS``. A number's ``value`` is a binary64 value that is not negative, and means exactly
    that value. A name's ``value`` is its text. ``pi`` is the real number.
    """

    operator: str
    operands: tuple["Expression", ...] = ()
    value: Any = None

    def __add__(self, other: "Expression | float") -> "Expression":
        return Expression("+", (self, as_expression(other)))

    def __sub__(self, other: "Expression | float") -> "Expression":
        return Expression("-", (self, as_expression(other)))

    def __mul__(self, other: "Expression | float") -> "Expression":
        return Expression("*", (self, as_expression(other)))

    def __rmul__(self, other: float) -> "Expression":
        return as_expression(other) * self

    def __truediv__(self, other: "Expression | float") -> "Expression":
        return Expression("/", (self, as_expression(other)))

    def __pow__(self, other: "Expression | float") -> "Expression":
        return Expression("**", (self, as_expression(other)))

    def __neg__(self) -> "Expression":
        return Expression("neg", (self,))

    def __str__(self) -> str:
        """Return the text that parses to this very tree."""
        if self.operator == "number":
            return repr(self.value).removesuffix(".0")
        if not self.operands:
            return str(self.value or self.operator)
        if self.operator in FUNCTIONS:
            return f"{self.operator}({self.operands[0]})"
        rank = _PRECEDENCE[self.operator]
        if self.operator == "neg":
            return f"-{self.operands[0]._within(rank)}"
        left, right = self.operands
        if self.operator == "**":
            return f"{left._within(_ATOM)}**{right._within(_PRECEDENCE['neg'])}"
        sign = f" {self.operator} " if rank == 1 else self.operator
        return f"{left._within(rank)}{sign}{right._within(rank + 1)}"

    def _within(self, rank: int) -> str:
        """Return the text, in brackets if it binds less tightly than ``rank``."""
        return str(self) if _PRECEDENCE.get(self.operator, _ATOM) >= rank else f"({self})"

    def nodes(self) -> Iterator["Expression"]:
        """Yield every node, each after its operands."""
        for operand in self.operands:
            yield from operand.nodes()
        yield self

    @property
    def names(self) -> list[str]:
        """The names that the expression uses, each once, from left to right."""
        return list(dict.fromkeys(node.value for node in self.nodes() if node.operator == "name"))

    @property
    def whole_number(self) -> int | None:
        """The value, if this is a whole number written out, such as 2 or -3."""
        if self.operator == "neg":
            inner = self.operands[0].whole_number
            return None if inner is None else -inner
        whole = self.operator == "number" and self.value.is_integer() and self.value < 2**31
        return int(self.value) if whole else None


def as_expression(value: Expression | float | str) -> Expression:
    """Return the expression for a number or for a name."""
    if isinstance(value, Expression):
        return value
    if isinstance(value, str):
        return Expression("name", value=value)
    size = Expression("number", value=abs(float(value)))
    return -size if value < 0 else size


@dataclass(frozen=True)
class Arithmetic:
    """A kind of number: floats, balls, symbols. Its values supply ``+ - * / **`` themselves.

    ``number`` converts a binary64 value exactly, and ``functions`` holds each of ``FUNCTIONS``.
    An exponent that is a whole number written out reaches ``**`` as a Python integer.
    """

    number: Callable[[float], Any]
    pi: Any
    functions: Mapping[str, Callable[[Any], Any]]

    @classmethod
    def of(cls, namespace: Any, number: Callable[[float], Any], pi: Any) -> "Arithmetic":
        """Take the functions from a module or a class that has them under their usual names."""
        return cls(number, pi, {name: getattr(namespace, name) for name in FUNCTIONS})


NUMPY = Arithmetic.of(np, np.float64, np.float64(np.pi))


def evaluate(expression: Expression, values: Mapping[str, Any], arithmetic: Arithmetic) -> Any:
    """Return the value of an expression, given a value in ``arithmetic`` for each of its names."""
    kind, operands = expression.operator, expression.operands
    if kind == "number":
        return arithmetic.number(expression.value)
    if kind == "name":
        return values[expression.value]
    if kind == "pi":
        return arithmetic.pi
    first = evaluate(operands[0], values, arithmetic)
    if kind == "neg":
        return -first
    if kind in FUNCTIONS:
        return arithmetic.functions[kind](first)
    if kind == "**" and (exponent := operands[1].whole_number) is not None:
        return first**exponent
    return _BINARY[kind](first, evaluate(operands[1], values, arithmetic))
