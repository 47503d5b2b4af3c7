"""CasADi functions evaluated at many points at once.

CasADi's own ``map`` interprets the function once for each point. Running each of its instructions
over all points with numpy is several times as fast (``benchmarks/training_plants.py kernels``).
"""

from collections.abc import Callable
from typing import Any

import casadi
import numpy as np

from sigi_common.arrays import Array

_CHUNK = 4096  # points whose intermediate values stay in the processor's cache
_OPERATIONS: dict[int, Callable[..., Any]] = {
    casadi.OP_ADD: np.add,
    casadi.OP_SUB: np.subtract,
    casadi.OP_MUL: np.multiply,
    casadi.OP_DIV: np.divide,
    casadi.OP_POW: np.power,
    casadi.OP_CONSTPOW: np.power,
    casadi.OP_NEG: np.negative,
    casadi.OP_SQ: np.square,
    casadi.OP_INV: np.reciprocal,
    casadi.OP_SQRT: np.sqrt,
    casadi.OP_EXP: np.exp,
    casadi.OP_LOG: np.log,
    casadi.OP_SIN: np.sin,
    casadi.OP_COS: np.cos,
    casadi.OP_TAN: np.tan,
    casadi.OP_TANH: np.tanh,
    casadi.OP_FABS: np.abs,  # CasADi's form of sqrt(x**2)
    casadi.OP_SIGN: np.sign,
}


class Vectorised:
    """A column of CasADi expressions as a function of a column of symbols."""

    def __init__(self, symbols: casadi.SX, values: casadi.SX) -> None:
        function = casadi.Function("values", [symbols], [casadi.densify(values)], {"cse": True})
        self._cells, self._width = function.sz_w(), values.numel()
        self._instructions = [
            (
                function.instruction_id(index),
                function.instruction_output(index)[-1],
                function.instruction_constant(index)
                if function.instruction_id(index) == casadi.OP_CONST
                else function.instruction_input(index),
            )
            for index in range(function.n_instructions())
        ]

    def __call__(self, points: Array) -> Array:
        """Return a row of values for each row of points; NaN where they are undefined."""
        values = np.empty((self._width, len(points)))
        with np.errstate(all="ignore"):
            for first in range(0, len(points), _CHUNK):
                part = slice(first, first + _CHUNK)
                self._run(np.ascontiguousarray(points[part].T), values[:, part])
        return values.T

    def _run(self, columns: Array, values: Array) -> None:
        cells: list[Any] = [None] * self._cells
        for code, place, operands in self._instructions:
            if (operation := _OPERATIONS.get(code)) is not None:
                if len(operands) == 2:
                    cells[place] = operation(cells[operands[0]], cells[operands[1]])
                else:
                    cells[place] = operation(cells[operands[0]])
            elif code == casadi.OP_CONST:
                cells[place] = operands
            elif code == casadi.OP_INPUT:
                cells[place] = columns[operands[1]]
            elif code == casadi.OP_OUTPUT:
                values[place] = cells[operands[0]]
            elif code == casadi.OP_TWICE:
                cells[place] = 2 * cells[operands[0]]
            else:
                raise NotImplementedError(f"CasADi's operation {code}")
