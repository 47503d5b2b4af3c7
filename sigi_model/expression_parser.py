"""Parsing the text of an expression by recursive descent. Nothing in it is ever run as code."""

import math
import re
from pathlib import Path
from typing import NoReturn

from sigi_common.errors import InputError, quoted
from sigi_model.expressions import FUNCTIONS, Expression

MAX_CHARACTERS = 20_000
MAX_TOKENS = 2000
MAX_BRACKETS = 32
MAX_DEPTH = 150

NAME = re.compile(r"[^\W\d]\w*")
RESERVED = (*FUNCTIONS, "pi")
_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_TOKEN = re.compile(rf"{_NUMBER.pattern}|{NAME.pattern}|\*\*|\S")
_TYPOGRAPHY = str.maketrans(
    {"^": "**", "\u00b2": "**2", "\u00b3": "**3", "\u2212": "-", "\u2013": "-"}
    | dict.fromkeys("\u00d7\u00b7\u22c5", "*")
)
_SPLIT = "split it, by naming its parts under definitions"


def parse_expression(text: str, source: str | Path = "expression", field: str = "") -> Expression:
    """Parse numbers, names, ``+ - * / ** ^``, brackets, ``pi`` and the known functions.

    Precedence is as in mathematics: ``-x**2`` is ``-(x**2)``, and ``a**b**c`` is ``a**(b**c)``.
    A fault raises an ``InputError`` for ``source`` and ``field`` that shows where it is.
    """
    too_long = f"is longer than {MAX_TOKENS} symbols or {MAX_CHARACTERS} characters"
    if len(text) > MAX_CHARACTERS:
        raise InputError(source, field, too_long, _SPLIT)
    parser = _Parser(text.translate(_TYPOGRAPHY), source, field)
    if len(parser.tokens) > MAX_TOKENS:
        raise InputError(source, field, too_long, _SPLIT)
    expression = parser.sum()
    if parser.next:
        parser.refuse_next()
    return expression


class _Parser:
    def __init__(self, text: str, source: str | Path, field: str) -> None:
        self.text, self.source, self.field = text, source, field
        self.tokens = list(_TOKEN.finditer(text))
        self.index = 0
        self.nesting = 0
        self.depths: dict[Expression, int] = {}

    @property
    def next(self) -> str:
        return self.tokens[self.index][0] if self.index < len(self.tokens) else ""

    def take(self) -> str:
        token = self.next
        self.index += 1
        return token

    def refuse(self, problem: str, remedy: str) -> NoReturn:
        end = self.tokens[self.index].start() if self.next else len(self.text)
        before = self.text[max(0, end - 24) : end].strip()
        place = f"after {quoted(before)}" if before else "at its start"
        raise InputError(self.source, self.field, f"{problem} {place}", remedy)

    def refuse_next(self) -> NoReturn:
        token = self.next
        if not token:
            self.refuse("ends too early", "complete the expression, and close its brackets")
        remedy = "use only numbers, names, + - * / **, round brackets and " + " ".join(FUNCTIONS)
        if token == "(" or NAME.fullmatch(token) or _NUMBER.fullmatch(token):
            remedy = "write an operator before it, such as * for a product"
        elif token == ",":
            remedy = "write a point as the decimal mark, and give a function one argument"
        elif token == ")":
            remedy = "check that the brackets match, and that each holds an expression"
        self.refuse(f"has an unexpected {quoted(token)}", remedy)

    def node(self, operator: str, *operands: Expression) -> Expression:
        expression = Expression(operator, operands)
        self.depths[expression] = 1 + max(self.depths.get(operand, 0) for operand in operands)
        if self.depths[expression] > MAX_DEPTH:
            self.refuse(f"chains more than {MAX_DEPTH} operations", _SPLIT)
        return expression

    def sum(self) -> Expression:
        expression = self.product()
        while self.next in ("+", "-"):
            expression = self.node(self.take(), expression, self.product())
        return expression

    def product(self) -> Expression:
        expression = self.signed()
        while self.next in ("*", "/"):
            expression = self.node(self.take(), expression, self.signed())
        return expression

    def signed(self) -> Expression:
        """Parse a signed power. Every recursion passes through here, so it counts the nesting."""
        self.nesting += 1
        if self.nesting > MAX_BRACKETS:
            self.refuse(f"is nested more than {MAX_BRACKETS} deep", _SPLIT)
        if self.next in ("+", "-"):
            expression = self.node("neg", self.signed()) if self.take() == "-" else self.signed()
        else:
            expression = self.atom()
            if self.next == "**":
                expression = self.node(self.take(), expression, self.signed())
        self.nesting -= 1
        return expression

    def atom(self) -> Expression:
        token = self.next
        if token == "(":
            return self.bracketed()
        if _NUMBER.fullmatch(token):
            if not math.isfinite(float(token)):
                self.refuse("has a number that is too large", "keep numbers below 1e308")
            return Expression("number", value=float(self.take()))
        if not NAME.fullmatch(token):
            self.refuse_next()
        self.take()
        if token in FUNCTIONS:
            if self.next != "(":
                self.refuse("lacks a bracket", f"write {token}(x)")
            return self.node(token, self.bracketed())
        if self.next == "(":
            problem = f"calls {quoted(token)}, which is not a known function"
            remedy = f"use {' '.join(FUNCTIONS)}, or write * for a product"
            raise InputError(self.source, self.field, problem, remedy)
        return Expression("pi") if token == "pi" else Expression("name", value=token)

    def bracketed(self) -> Expression:
        self.take()
        expression = self.sum()
        if self.next != ")":
            self.refuse_next()
        self.take()
        return expression
