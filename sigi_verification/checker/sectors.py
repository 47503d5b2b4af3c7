"""Proves a quadratic form not negative by the circle criterion: one sector for each neuron."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import arb, arb_mat, ctx, fmpq, fmpq_mat

from sigi_common.arrays import Array
from sigi_model.loop import Loop
from sigi_verification.checker.equilibrium import Equilibrium
from sigi_verification.checker.exact import (
    block,
    diagonal,
    ends,
    is_semidefinite,
    matrix,
    numbers,
    rational,
    require,
)

MAX_NEURONS = 160
_GRID = 1 << 30


@dataclass(frozen=True)
class Sector:
    """A neuron's output lies between these multiples of its input, as deviations."""

    least: fmpq
    most: fmpq


def sectors(loop: Loop, equilibrium: Equilibrium, axes: Array) -> list[list[Sector]]:
    """Return the sectors that hold on the ellipsoid, for each hidden layer and then the clip."""
    result = []
    with ctx.workprec(128):
        # A signal is form @ w + slack @ e, with |w| <= 1 and every |e_i| <= 1.
        form, slack = arb_mat(axes.tolist()), arb_mat(len(axes), 0)
        for index, layer in enumerate(loop.network.layers):
            weight = arb_mat(layer.weight.tolist())
            form, slack = weight * form, weight * slack
            size, found, errors = len(layer.bias), [], []
            rows = zip(form.tolist(), slack.tolist(), equilibrium.signals[index], strict=True)
            for neuron, (row, loose, (low, high)) in enumerate(rows):
                reach = arb(sum(abs(e).upper() ** 2 for e in row)).sqrt() + sum(
                    abs(e) for e in loose
                )
                reach = ends(reach)[1]
                if index < len(loop.network.layers) - 1:
                    rule = _relu if loop.network.activation == "relu" else _tanh
                    least, most = rule(low, high, reach)
                elif loop.input_limit is None:
                    least = most = fmpq(1)
                else:
                    room = rational(loop.input_limit[neuron]) - max(-low, high)
                    least, most = room / max(room, reach), fmpq(1)
                found.append(
                    Sector(
                        (least * _GRID).floor() / fmpq(_GRID), (most * _GRID).ceil() / fmpq(_GRID)
                    )
                )
                errors.append((found[-1].most - found[-1].least) / 2 * reach)
            slopes = arb_mat(diagonal((sector.least + sector.most) / 2 for sector in found))
            added = arb_mat(diagonal(errors)).tolist()
            form, slack = slopes * form, (slopes * slack).tolist()
            slack = arb_mat([slack[row] + added[row] for row in range(size)])
            result.append(found)
    return result


def _relu(rest: fmpq, _same: fmpq, reach: fmpq) -> tuple[fmpq, fmpq]:
    if rest == 0:
        return fmpq(0), fmpq(1)
    share = abs(rest) / max(abs(rest), reach)
    return (share, fmpq(1)) if rest > 0 else (fmpq(0), 1 - share)


def _tanh(low: fmpq, high: fmpq, reach: fmpq) -> tuple[fmpq, fmpq]:
    """Bound the chords from the point of rest, whose slope is least at an end of the range."""
    rest, step = arb(low).union(arb(high)), arb(max(reach, fmpq(1, _GRID)))
    least = min(ends(((rest + s).tanh() - rest.tanh()) / s)[0] for s in (step, -step))
    nearest = max(low - reach, -high - reach, fmpq(0))
    return least, ends(1 - arb(nearest).tanh() ** 2)[1]


def lift(loop: Loop, found: list[list[Sector]]) -> tuple[fmpq_mat, fmpq_mat, fmpq_mat]:
    """Write signals as linear maps of z = (y, the residuals of the neurons with a real sector).

    Returns the map to (y, u), and the maps to the residuals and to bounds on their size.
    """
    states = len(loop.A)
    size = states + sum(sector.least != sector.most for layer in found for sector in layer)
    require(size <= states + MAX_NEURONS, f"sectors are limited to {MAX_NEURONS} neurons")
    units = diagonal([1] * size).tolist()
    signal = state = fmpq_mat(units[:states])
    bounds: list[list[fmpq]] = []
    for layer, entries in zip(loop.network.layers, found, strict=True):
        rows = []
        for row, sector in zip((matrix(layer.weight) * signal).tolist(), entries, strict=True):
            rows.append([entry * (sector.least + sector.most) / 2 for entry in row])
            if sector.least != sector.most:
                rows[-1][states + len(bounds)] += 1
                bounds.append([entry * (sector.most - sector.least) / 2 for entry in row])
        signal = fmpq_mat(rows)
    residuals, sizes = (
        fmpq_mat(len(bounds), size, [entry for row in rows for entry in row])
        for rows in (units[states:], bounds)
    )
    return block([[state], [signal]]), residuals, sizes


def check_sectors(
    loop: Loop, equilibrium: Equilibrium, axes: Array, form: fmpq_mat, link: dict[str, Any]
) -> None:
    """Prove (y, u)' form (y, u) >= 0 on the ellipsoid, by the S-procedure."""
    graph, residuals, sizes = lift(loop, sectors(loop, equilibrium, axes))
    multipliers = numbers(link, "multipliers", sizes.nrows())
    require(np.all(multipliers >= 0), "a multiplier is negative")
    weights = diagonal(map(rational, multipliers))
    room = sizes.transpose() * weights * sizes - residuals.transpose() * weights * residuals
    holds = is_semidefinite(graph.transpose() * form * graph - room)
    require(holds, "the Lyapunov function does not fall under the circle criterion")
