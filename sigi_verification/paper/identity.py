"""One SOS constraint: a polynomial equals products of facts plus a sum of squares."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import combinations_with_replacement, groupby, product
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from sigi_common.arrays import Array
from sigi_verification.checker.exact import storable
from sigi_verification.paper.lifting import FACTS_PER_KINK, FIRST_FACT
from sigi_verification.paper.polynomials import Algebra, Monomial

RESERVE = 2e-6  # kept back from the solver, to absorb its error and the rounding
_NEGLIGIBLE = 1e-10
_NEAR_KINK = 1e-5
_ONE, _SET = 0, 1


@dataclass(frozen=True, eq=False)
class _Squares:
    """A fact times the sum of squares ``basis' gram basis``."""

    fact: int
    basis: list[Monomial]
    gram: Any


class Identity:
    """States that ``target >= 0`` where ``region >= 0`` and the neurons' constraints hold.

    A ``tight`` target is 0 at the equilibrium, so every product needs a factor that is 0 there.
    ``quartic`` adds the products of two states to the basis, so that squares can multiply
    the region's form, or the one further fact ``side``, given with its number. Facts are
    numbered as the checker numbers them.
    """

    def __init__(
        self,
        algebra: Algebra,
        target: Any,
        region: Array,
        inequalities: Array,
        *,
        tight: bool,
        quartic: bool = False,
        side: tuple[int, Array] | None = None,
    ) -> None:
        last, last_form = side or (_SET, region)
        count = max(FIRST_FACT + FACTS_PER_KINK * len(inequalities), last + 1)
        facts = np.zeros((count, len(algebra.basis)))
        facts[_ONE, 0], facts[_SET], facts[last] = 1.0, region, last_form
        w = FIRST_FACT + FACTS_PER_KINK * np.arange(len(inequalities))
        for kind in range(3):
            facts[w + kind] = algebra.forms(inequalities[:, kind])
        self._sizes = np.where(facts.any(axis=1), np.linalg.norm(facts, axis=1), 1.0)
        facts /= self._sizes[:, None]

        # A fact that is slack at the equilibrium leaves a term linear in w in its product with w.
        # The equality w h = 0 cancels that term, unless h too is (nearly) 0 at the equilibrium.
        clear = w[facts[w + 1, 0] > _NEAR_KINK] if tight else w
        self._pairs = _pairs(facts, w, clear, [] if tight else [_SET, last])
        self._weights = cp.Variable(len(self._pairs))
        columns = [
            algebra.products(facts[[left]], facts[[right for _, right in group]])
            for left, group in groupby(self._pairs, key=lambda pair: pair[0])
        ]

        states: list[Monomial] = [(state,) for state in range(algebra.states)]
        blocks = [(int(fact), [(), *states]) for fact in clear]
        if quartic:
            blocks.append((last, states if tight else [(), *states]))
        self._squares = [_Squares(f, b, cp.Variable((len(b),) * 2, PSD=True)) for f, b in blocks]
        for fact, basis in blocks:
            columns.append(algebra.products(facts[[fact]], algebra.monomial_forms(_cells(basis))))

        variables = algebra.monomial_forms([(index,) for index in range(algebra.variables)])
        reserve = algebra.coefficients(facts[_ONE] * 5)
        if tight:
            reserve = algebra.sum_of_squares(variables) + algebra.coefficients(facts[clear].sum(0))
        rest = target - RESERVE * reserve
        self.constraints: list[Any] = []
        basis = [m for m in algebra.basis[int(tight) :] if quartic or len(m) < 2]
        cells = [algebra.index[monomial] for monomial in _cells(basis)]
        if columns:
            grams = [cp.vec(block.gram, order="C") for block in self._squares]
            table = sparse.hstack(columns, format="csr")
            rest = rest - table @ cp.hstack([self._weights, *grams] if self._pairs else grams)
            self._constrain_weights(set(w.tolist()), set(clear.tolist()))
            self._constrain_outside_gram(algebra, rest, np.setdiff1d(table.nonzero()[0], cells))
        self._squares.append(_Squares(_ONE, basis, _gram(rest, np.array(cells), len(basis))))
        self.constraints.append(self._squares[-1].gram >> 0)

    def _constrain_weights(self, w: set[int], clear: set[int]) -> None:
        """Products of inequalities count positively; the equality w h = 0 may take either sign."""
        signs = np.array(
            [
                1.0 if a not in w or b != a + 1 else 0.0 if a in clear else -1.0
                for a, b in self._pairs
            ]
        )
        self._signs, signed = signs, np.flatnonzero(signs)
        if len(signed):
            self.constraints.append(cp.multiply(signs[signed], self._weights[signed]) >= 0)

    def _constrain_outside_gram(self, algebra: Algebra, rest: Any, rows: Any) -> None:
        """Terms that the squares cannot make must vanish, but for positive multiples of a w."""
        degrees = np.array([len(monomial) for monomial in algebra.index])[rows]
        if (degrees == 1).any():
            self.constraints.append(rest[rows[degrees == 1]] >= 0)
        if (degrees > 2).any():
            self.constraints.append(rest[rows[degrees > 2]] == 0)

    def terms(self, scale: float = 1.0) -> list[dict]:
        """Return the solved identity in the checker's form, for the target times ``scale``."""
        sums: dict[int, dict[int, float]] = defaultdict(dict)
        for index, (left, right) in enumerate(self._pairs):
            weight = self._weights.value[index]
            size = scale * abs(weight) / (self._sizes[left] * self._sizes[right])
            if weight > _NEGLIGIBLE and self._signs[index] >= 0:
                sums[left][right] = size
            elif weight < -_NEGLIGIBLE and self._signs[index] <= 0:
                sums[_ONE][left + 3] = size
        terms: list[dict] = [
            {"fact": fact, "others": list(row), "weights": storable(np.array(list(row.values())))}
            for fact, row in sums.items()
        ]
        for block in self._squares:
            values, vectors = np.linalg.eigh(block.gram.value)
            kept = values > _NEGLIGIBLE
            roots = vectors[:, kept] * np.sqrt(values[kept] * scale / self._sizes[block.fact])
            basis = [list(monomial) for monomial in block.basis]
            terms.append({"fact": block.fact, "basis": basis, "squares": storable(roots.T)})
        return terms


def _pairs(facts: Array, w: Any, clear: Any, sets: list[int]) -> list[tuple[int, int]]:
    """List the paper's second-order products of constraints that can be of use.

    ``sets`` are the facts that define a set and may stand alone: none if the target is tight.
    """
    linear = [*w, *(w + 1), *(w + 2)]
    pairs = {*product(clear, [_SET, *linear]), *zip(w, w + 1, strict=True)}
    if sets:
        pairs |= {*product([_ONE], sets + linear)}
    else:
        zero = [*w, *(w + 1)[facts[w + 1, 0] == 0]]
        pairs |= {*product(zero, zero)}
    return sorted((int(a), int(b)) for a, b in pairs if a < b or (b, a) not in pairs)


def _cells(basis: list[Monomial]) -> list[Monomial]:
    """Return the monomial of each entry of a Gram matrix, row by row."""
    return [tuple(sorted(a + b)) for a, b in product(basis, basis)]


def _gram(coefficients: Any, cells: Any, size: int) -> Any:
    """Return every symmetric Gram matrix of a polynomial, as an affine expression."""
    shares = 1.0 / np.bincount(cells)[cells]
    entries = cp.multiply(shares, coefficients[cells])
    first: dict[int, tuple[int, int]] = {}
    moves = []  # each moves weight between two entries that make the same monomial
    for row, column in combinations_with_replacement(range(size), 2):
        other = first.setdefault(cells[row * size + column], (row, column))
        if other != (row, column):
            move = np.zeros((size, size))
            move[row, column], move[other] = 1.0, -1.0
            moves.append(sparse.csr_array((move + move.T).reshape(1, -1)))
    if moves:
        entries = entries + sparse.vstack(moves).T @ cp.Variable(len(moves))
    return cp.reshape(entries, (size, size), order="C")
