"""Polynomials of degree up to four as coefficient vectors, for stating SOS programs."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations_with_replacement, product

import numpy as np
from scipy import sparse

from sigi_common.arrays import Array

Monomial = tuple[int, ...]
"""The numbers of the variables that are multiplied, in order; ``()`` is the constant 1."""


@dataclass(frozen=True, eq=False)
class Algebra:
    """The products of two *forms*, a form being a row of coefficients over ``basis``.

    The basis is 1, each variable (the states first), then each product of two states. So a
    neuron's inequalities are forms, and so are q and any sum of squares in the states.
    """

    states: int
    variables: int
    basis: tuple[Monomial, ...]
    index: dict[Monomial, int]
    fold: sparse.csr_array  # from the Kronecker product of two forms to coefficients

    def forms(self, affine: Array) -> Array:
        """Pad rows over 1 and the first variables to forms."""
        affine = np.atleast_2d(affine)
        return np.pad(affine, ((0, 0), (0, len(self.basis) - affine.shape[1])))

    def ball(self, radius_squared: float) -> Array:
        """Return the form ``radius_squared - |y|^2``."""
        form = -np.array([float(len(m) == 2 and m[0] == m[1]) for m in self.basis])
        form[0] = radius_squared
        return form

    def monomial_forms(self, monomials: list[Monomial]) -> Array:
        """Return the form of each of these members of the basis."""
        return np.eye(len(self.basis))[[self.basis.index(m) for m in monomials]]

    def products(self, left: Array, right: Array) -> sparse.csc_array:
        """Return a column of coefficients for each pair of rows, ``right`` varying fastest."""
        pairs = sparse.kron(sparse.csr_array(left), sparse.csr_array(right), format="csr")
        return sparse.csc_array(self.fold @ pairs.T)

    def sum_of_squares(self, forms: Array) -> Array:
        """Return the coefficients of the sum of the squares of ``forms``."""
        return self.fold @ (forms.T @ forms).ravel()

    def coefficients(self, form: Array) -> Array:
        """Return the coefficients of one form."""
        return self.fold[:, : len(self.basis)] @ form


@lru_cache(maxsize=8)
def algebra_of(states: int, variables: int) -> Algebra:
    """Build the algebra of ``variables`` unknowns, of which the first are the states."""
    basis = (
        (),
        *((variable,) for variable in range(variables)),
        *combinations_with_replacement(range(states), 2),
    )
    index: dict[Monomial, int] = {}
    rows = [index.setdefault(tuple(sorted(a + b)), len(index)) for a, b in product(basis, basis)]
    fold = sparse.csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))))
    return Algebra(states, variables, basis, index, fold)
