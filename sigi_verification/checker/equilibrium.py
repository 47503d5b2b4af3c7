"""The loop's true equilibrium near a stated point: exact for ReLU, enclosed for tanh."""

from dataclasses import dataclass

import numpy as np
from flint import arb, arb_mat, ctx, fmpq_mat

from sigi_common.arrays import Array
from sigi_common.errors import InvalidCertificateError
from sigi_model.loop import Loop
from sigi_verification.checker.exact import Interval, diagonal, ends, matrix, rational, require
from sigi_verification.checker.rounding import nearest

_BITS = 256
_ATTEMPTS = 8


@dataclass(frozen=True)
class Equilibrium:
    """Intervals that hold one true equilibrium. Both ends are equal for a ReLU network."""

    state: list[Interval]
    signals: list[list[Interval]]
    """Each layer's outputs before the activation; the last layer's are the plant's inputs."""

    @property
    def centre(self) -> Array:
        """The state in floating point."""
        return np.array([nearest((low + high) / 2) for low, high in self.state])


def prove_equilibrium(loop: Loop, guess: Array) -> Equilibrium:
    """Prove that the loop has an equilibrium beside ``guess`` at which no input is clipped."""
    try:
        found = (_solve if loop.network.activation == "relu" else _enclose)(loop, guess)
    except ZeroDivisionError:
        raise InvalidCertificateError("the equilibrium is not isolated") from None
    require(np.isfinite(found.centre).all(), "the loop has no equilibrium at the stated point")
    if loop.input_limit is not None:
        for (low, high), limit in zip(found.signals[-1], loop.input_limit, strict=True):
            require(max(-low, high) < rational(limit), "an input is clipped at the equilibrium")
    return found


def _solve(loop: Loop, guess: Array) -> Equilibrium:
    """Solve the affine piece that holds the guess, until the piece holds its own solution."""
    state, identity = matrix(guess), diagonal([1] * len(guess))
    for _ in range(_ATTEMPTS):
        signal, slope, signals = state, identity, []
        for index, layer in enumerate(loop.network.layers):
            if index:
                active = diagonal(int(entry > 0) for entry in signal.entries())
                signal, slope = active * signal, active * slope
            weight = matrix(layer.weight)
            signal, slope = weight * signal + matrix(layer.bias), weight * slope
            signals.append([(entry, entry) for entry in signal.entries()])
        drift = matrix(loop.A) * state + matrix(loop.B) * signal - state
        if not any(drift.entries()):
            return Equilibrium([(entry, entry) for entry in state.entries()], signals)
        state += (identity - matrix(loop.A) - matrix(loop.B) * slope).solve(drift)
    raise InvalidCertificateError("the loop has no equilibrium at the stated point")


def _enclose(loop: Loop, guess: Array) -> Equilibrium:
    """Refine by Newton's method, then prove existence by Krawczyk's test."""
    a, b, identity = (arb_mat(m.tolist()) for m in (loop.A, loop.B, np.eye(len(guess))))

    def evaluate(state: arb_mat) -> tuple[arb_mat, arb_mat, list[arb_mat]]:
        signal, slope, signals = state, identity, []
        for index, layer in enumerate(loop.network.layers):
            if index:
                values = [entry.tanh() for entry in signal.entries()]
                signal = arb_mat([[value] for value in values])
                rows = zip(values, slope.tolist(), strict=True)
                slope = arb_mat([[(1 - v * v) * entry for entry in row] for v, row in rows])
            weight = arb_mat(layer.weight.tolist())
            signal, slope = weight * signal + arb_mat(layer.bias[:, None].tolist()), weight * slope
            signals.append(signal)
        return a * state + b * signal - state, a + b * slope - identity, signals

    with ctx.workprec(_BITS):
        centre = arb_mat(guess[:, None].tolist())
        for _ in range(_ATTEMPTS):
            drift, slope, _signals = evaluate(centre)
            inverse = slope.mid().inv().mid()
            centre = (centre - inverse * drift).mid()
        offsets = arb_mat([[arb(0, 2.0**-120)]] * len(guess))
        _, slope, signals = evaluate(centre + offsets)
        image = (identity - inverse * slope) * offsets - inverse * evaluate(centre)[0]
        require(
            all(abs(entry) < 2.0**-120 for entry in image.entries()),
            "the loop has no equilibrium at the stated point",
        )
        state, *rest = ([ends(e) for e in m.entries()] for m in (centre + offsets, *signals))
    return Equilibrium(state, rest)


def exact_state(equilibrium: Equilibrium) -> fmpq_mat:
    """Return a ReLU loop's equilibrium as an exact column."""
    require(all(low == high for low, high in equilibrium.state), "this proof needs a ReLU network")
    return fmpq_mat([[low] for low, _ in equilibrium.state])
