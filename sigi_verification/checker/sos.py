"""The proof of kind ``sos``: a Lyapunov function that is quadratic in the states and neurons.

With x = equilibrium + frame y, the neurons are bounded on the ball D = {|y|^2 <= 1}, which holds
Q = {|y|^2 <= alpha} and its image. The region is {y in Q : V(y) <= level}.
docs/concepts/paper-method.md states the theorem.

The proof has ``kind``, ``basis`` (for information), ``frame``, ``alpha``, ``lyapunov`` (P),
``floor``, ``margin`` and ``level``; a number means its binary64 value. ``reach``, ``positivity``,
``decrease`` and ``containment`` are lists of terms.

``neurons`` lists the neurons layer by layer. The clip at +-L adds r = relu(u + L) for every input,
and then relu(2L - r). A neuron's slack is its input if that is positive at the equilibrium, and
else its negative. Each has its ``depth`` and the terms ``below``, which prove slack + depth >= 0
from the facts of the neurons before it. If the depth is not 0, it is a kink, and also has its
``height`` and the terms ``above``, which prove height - slack >= 0.

A term is {fact, others, weights}, one fact times a nonnegative sum of facts, or {fact, basis,
squares}, one fact times the squares of some rows over a list of monomials. A monomial lists
variables, numbered through y, w and w+. Fact 0 is 1, and fact 1 is 1 - |y|^2, or in ``decrease`` q
= alpha - |y|^2. Then each kink has four: w, h, height (1 - w) - h and -w h. Last come q in
``reach``, -q in ``containment``, and the next step's kinks in ``decrease``.

In what remains of a claim, a monomial with the coefficient c takes |c| / 2 from the squares of its
first two variables, unless it is a square or linear. The constant must then outweigh every negative
square, every negative term in one w, and the length of the terms in y.
"""

from flint import fmpq_mat, fmpq_mpoly

from sigi_common.arrays import Array
from sigi_model.loop import Loop
from sigi_verification.checker.equilibrium import Equilibrium, exact_state
from sigi_verification.checker.exact import matrix, numbers, part, rational
from sigi_verification.checker.sos_identity import Prover
from sigi_verification.checker.sos_region import read_claim, shapes

__all__ = ["check", "shapes"]


def check(loop: Loop, equilibrium: Equilibrium, proof: dict) -> None:
    """Prove that the region is invariant and converges, or raise InvalidCertificateError."""
    claim = read_claim(loop, proof)
    states, kinks = len(loop.A), int((claim.depths > 0).sum())
    prover = Prover(states, states + 2 * kinks)
    one, now = prover.one, prover.variables[: states + kinks]
    y = now[:states]

    centre = exact_state(equilibrium).entries()
    x = [c + prover.combine(row, y) for c, row in zip(centre, claim.frame, strict=True)]
    size = sum(entry**2 for entry in y)
    neurons = _Neurons(prover, now[states:], [one, 1 - size], proof["neurons"])
    inputs = neurons.control(loop, x)
    offsets = [
        prover.combine(a, x) + prover.combine(b, inputs) - c
        for a, b, c in zip(loop.A, loop.B, centre, strict=True)
    ]
    y_next = _solved(matrix(claim.frame), offsets)
    size_next = sum(prover.times(entry, entry) for entry in y_next)
    after = [*y_next, *prover.variables[states + kinks :]]

    def lyapunov(vector: list[fmpq_mpoly]) -> fmpq_mpoly:
        rows = zip(vector, claim.lyapunov, strict=True)
        return sum(prover.times(entry, prover.combine(row, vector)) for entry, row in rows)

    def prove(name: str, polynomial: fmpq_mpoly, facts: list[fmpq_mpoly], failure: str) -> None:
        prover.prove(polynomial, facts, part(proof, name, list), failure)

    q, value = rational(claim.alpha) - size, lyapunov(now)
    on_d, on_q = [one, 1 - size, *neurons.facts], [one, q, *neurons.facts]
    prove("reach", 1 - size_next, [*on_d, q], "a successor of Q may leave the neurons' bounds")
    prove("positivity", value - rational(claim.floor) * size, on_d, "V is not proved positive")
    # The successor lies in D, so every fact about the neurons holds there too.
    facts_next = [fact.compose(*after, *after[states:]) for fact in neurons.facts]
    fall = value - lyapunov(after) - rational(claim.margin) * size
    prove("decrease", fall, on_q + facts_next, "V is not proved to decrease on Q")
    excess = value - rational(claim.level) - rational(claim.margin)
    prove("containment", excess, [*on_d, -q], "the sublevel set is not proved to stay in Q")


class _Neurons:
    """Walks through the network on D, proving each neuron's bounds from the facts before it."""

    def __init__(
        self, prover: Prover, variables: list[fmpq_mpoly], domain: list[fmpq_mpoly], bounds: list
    ) -> None:
        self.facts: list[fmpq_mpoly] = []
        self._prover, self._domain = prover, domain
        self._variables, self._bounds = iter(variables), enumerate(bounds)

    def control(self, loop: Loop, signal: list[fmpq_mpoly]) -> list[fmpq_mpoly]:
        """Return the clipped inputs, as affine functions of y and the neurons' variables."""
        for index, layer in enumerate(loop.network.layers):
            if index:
                signal = [self._relu(entry) for entry in signal]
            signal = self._affine(layer.weight, layer.bias, signal)
        if loop.input_limit is None:
            return signal
        limits = [rational(limit) for limit in loop.input_limit]
        signal = [self._relu(u + limit) for u, limit in zip(signal, limits, strict=True)]
        return [c - self._relu(2 * c - u) for u, c in zip(signal, limits, strict=True)]

    def _affine(self, weight: Array, bias: Array, signal: list[fmpq_mpoly]) -> list[fmpq_mpoly]:
        rows = zip(weight, bias, strict=True)
        return [self._prover.combine(row, signal) + rational(entry) for row, entry in rows]

    def _relu(self, before: fmpq_mpoly) -> fmpq_mpoly:
        """Return relu(before). With slack = +-before, its variable is relu(-slack) / depth."""
        active = before(*[0] * len(self._prover.variables)) > 0
        slack = before if active else -before
        index, bound = next(self._bounds)
        known, failure = self._domain + self.facts, f"neuron {index} may break its bounds"
        depth = rational(numbers(bound, "depth"))
        self._prover.prove(slack + depth, known, part(bound, "below", list), failure)
        if depth == 0:
            return slack if active else 0 * slack
        height = rational(numbers(bound, "height"))
        self._prover.prove(height - slack, known, part(bound, "above", list), failure)
        w = next(self._variables)
        h = slack + depth * w  # relu(slack)
        # One of w and h is 0, and the other is within its bound; height >= slack(0) >= 0.
        self.facts += [w, h, height * (1 - w) - h, -w * h]
        return h if active else depth * w


def _solved(frame: fmpq_mat, offsets: list[fmpq_mpoly]) -> list[fmpq_mpoly]:
    rows = frame.inv().tolist()
    return [sum(entry * offset for entry, offset in zip(r, offsets, strict=True)) for r in rows]
