"""Proving exactly that a polynomial is nonnegative wherever some facts hold.

A proof is a list of terms, each a fact times a nonnegative sum of facts, or a fact times a sum
of squares. What is left of the polynomial after subtracting them is the rounding of the solver's
answer, plus a margin; ``_dominates`` proves that this is nonnegative too.
"""

from collections.abc import Iterable
from math import prod

from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx

from sigi_verification.checker.exact import numbers, part, rational, require

MAX_TERMS = 1024
MAX_BASIS = 160
MAX_WORK = 10_000_000  # operations on coefficients, in a whole proof


class Prover:
    """Polynomials in ``states`` variables with |y| <= 1, and further variables in [0, 1]."""

    def __init__(self, states: int, variables: int) -> None:
        self.ring = fmpq_mpoly_ctx.get(("v", variables), "lex")
        self.variables = self.ring.gens()
        self.one = self.ring.constant(1)
        self._states = states
        self._work = 0

    def combine(self, weights: Iterable[float], polynomials: Iterable[fmpq_mpoly]) -> fmpq_mpoly:
        """Return a weighted sum."""
        total = self.ring.constant(0)
        for weight, polynomial in zip(weights, polynomials, strict=True):
            if weight:
                self._spend(len(total) + len(polynomial))
                total += rational(weight) * polynomial
        return total

    def times(self, left: fmpq_mpoly, right: fmpq_mpoly) -> fmpq_mpoly:
        """Return a product."""
        self._spend(len(left) * len(right))
        return left * right

    def prove(self, claim: fmpq_mpoly, facts: list[fmpq_mpoly], terms: list, failure: str) -> None:
        """Prove ``claim >= 0`` wherever every fact is >= 0, or refuse with ``failure``."""
        require(len(terms) <= MAX_TERMS, f"it has a sum of more than {MAX_TERMS} terms")
        for term in terms:
            (factor,) = _chosen(facts, [part(term, "fact", int)])
            product = self.times(factor, self._multiplier(term, facts))
            self._spend(len(claim))
            claim = claim - product
        self._spend(len(claim) * len(self.variables) // 8)
        require(self._dominates(claim), failure)

    def _multiplier(self, term: dict, facts: list[fmpq_mpoly]) -> fmpq_mpoly:
        """Read the second factor of a term, which is nonnegative by its form."""
        if "squares" not in term:
            others = _chosen(facts, part(term, "others", list))
            weights = numbers(term, "weights", len(others))
            require((weights >= 0).all(), "a multiplier is negative")
            return self.combine(weights, others)
        monomials = part(term, "basis", list)
        require(
            len(monomials) <= MAX_BASIS and all(type(m) is list and len(m) <= 2 for m in monomials),
            f"a basis is not a list of up to {MAX_BASIS} monomials of degree up to 2",
        )
        basis = [prod(_chosen(self.variables, m), start=self.one) for m in monomials]
        rows = numbers(term, "squares", range(len(basis) + 1), len(basis))
        roots = [self.combine(row, basis) for row in rows]
        return self.combine([1.0] * len(roots), (self.times(root, root) for root in roots))

    def _dominates(self, rest: fmpq_mpoly) -> bool:
        """Prove ``rest >= 0`` term by term, on the domain alone.

        No variable exceeds 1 in size, so a monomial a b ... is at most (a^2 + b^2) / 2 in size.
        """
        constant, slope = fmpq(0), fmpq(0)
        squares = [fmpq(0)] * len(self.variables)
        for index, value in enumerate(rest.coeffs()):
            powers = rest.monomial(index)
            factors = [v for v, power in enumerate(powers) if power for _ in range(int(power))]
            if not factors:
                constant += value
            elif len(factors) == 1 and factors[0] < self._states:
                slope += value**2  # together these are at least -sqrt(slope), as |y| <= 1
            elif len(factors) == 1:
                constant += min(value, fmpq(0))
            elif factors == [factors[0]] * 2:
                squares[factors[0]] += value
            else:
                squares[factors[0]] -= abs(value) / 2
                squares[factors[1]] -= abs(value) / 2
        constant += sum(min(value, fmpq(0)) for value in squares)
        return bool(constant >= 0 and constant**2 >= slope)

    def _spend(self, work: int) -> None:
        self._work += work + 1
        require(self._work <= MAX_WORK, f"checking it takes more than {MAX_WORK} operations")


def _chosen(items: list[fmpq_mpoly], indices: list) -> list[fmpq_mpoly]:
    require(
        len(indices) <= MAX_TERMS and all(type(i) is int and 0 <= i < len(items) for i in indices),
        "it cites a fact or a variable that is not there",
    )
    return [items[index] for index in indices]
