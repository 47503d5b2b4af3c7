"""The closed loop as the checker sees it, and cells of states that it follows sample by sample."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from flint import arb, ctx

from sigi_common.arrays import Array, Indices, Mask
from sigi_model.linear_plant import LinearPlant
from sigi_model.loop import Loop
from sigi_model.plant import Constraints, Plant
from sigi_verification.checker.reach.affine import Program
from sigi_verification.checker.reach.controller import Controller
from sigi_verification.checker.reach.flow import Model, between, flow, in_box
from sigi_verification.checker.reach.rounding import BITS, padded
from sigi_verification.checker.reach.tape import Recorder, Tape, differences
from sigi_verification.checker.reach.zonotope import Frame, Selection, Zonotope
from sigi_verification.checker.symmetry import is_odd

_MOST_SYMBOLS = 11
_KEPT_SYMBOLS = 6
"""Per state: when the errors have this many symbols, all but this many are boxed."""


@dataclass(frozen=True, eq=False)
class System:
    """A plant f(x, u, z) in feedback with a controller.

    Each uncertain parameter is its nominal value times 1 + share z, for a constant z in [-1, 1].
    """

    tape: Tape
    controller: Controller
    constraints: Constraints
    substep: float | None
    """For a plant that is given by rates: the sample time over ``substeps``."""
    substeps: int
    odd: bool = False
    """Whether it is known that F(-x) = -F(x), and that the limits are symmetric."""

    @staticmethod
    def of(loop: Loop, substeps: int = 1, tangent_at: Array | None = None) -> "System":
        """Record a loop. With ``tangent_at``, take the nominal plant's linearisation there."""
        plant, controller = loop.plant, Controller.of(loop)
        with ctx.workprec(BITS):
            tape = _record(plant, uncertain=tangent_at is None)
            if tangent_at is not None:
                state = [arb(entry) for entry in tangent_at.tolist()]
                tape = _tangent(tape, state + controller.anchored(state)[1])
        continuous = isinstance(plant, Plant) and plant.continuous
        substep = plant.sample_time / substeps if continuous and plant.sample_time else None
        odd = isinstance(plant, LinearPlant) and tangent_at is None
        odd = odd and is_odd(loop.network, loop.network.layers[0].bias.tolist())
        substeps = substeps if continuous else 1
        return System(tape, controller, plant.constraints, substep, substeps, odd)

    @property
    def states(self) -> int:
        """The number of states."""
        return len(self.tape.outputs)

    @property
    def inputs(self) -> int:
        """The number of inputs."""
        return len(self.controller.stages[-1].bias)

    @property
    def dimensions(self) -> int:
        """The number of states and uncertain parameters, which are the axes of a cell."""
        return self.tape.variables - self.inputs

    @cached_property
    def program(self) -> Program:
        """The plant, ready to run."""
        with ctx.workprec(BITS):
            return Program(self.tape)

    @cached_property
    def curved(self) -> Indices:
        """The states whose step has more error than rounding."""
        curved = [max(out, default=0) >= self.tape.variables for out in self.tape.outputs]
        return np.flatnonzero(np.array(curved) | (self.substep is not None and any(curved)))

    @cached_property
    def cost(self) -> float:
        """Roughly the microseconds that one cell takes for one sample."""
        symbols, neurons = self.dimensions + 7 * self.states, 0.0
        for stage in self.controller.stages:
            rows, columns = stage.weight.shape
            neurons += rows * (symbols * (3 + columns / 30) + (300 if stage.tanh else 25))
            symbols = min(symbols + rows, 320)
        width = self.tape.variables
        plant = len(self.tape.operations) * (150 + 12 * width) + 12 * width * self.states**2
        plant += 40 * self.states * self.dimensions
        return (neurons + plant * (1 if self.substep is None else 2.2 * self.substeps)) / 1000

    @property
    def batch(self) -> int:
        """How many cells to follow at once, so that the arrays stay small."""
        return int(np.clip(6000 / (self.cost / self.substeps), 16, 1024))

    def about(self, centre: Array, radius: Array) -> tuple["System", bool]:
        """Return the system for d = (x - x*) / t, for any t in (0, 1] and x* in centre +- radius.

        It is valid where x* is an equilibrium. The flag says that every state of that box is one,
        for all parameters, which can only be shown where the radius is zero.
        """
        with ctx.workprec(BITS):
            state = [
                arb(c) + arb(0, r) for c, r in zip(centre.tolist(), radius.tolist(), strict=True)
            ]
            controller, inputs = self.controller.anchored(state)
            recorder = Recorder(self.tape.variables)
            count = self.states + self.inputs
            anchors = [recorder.ball(entry) for entry in state + inputs] + recorder.variables[
                count:
            ]
            offsets = recorder.variables[:count] + [recorder.number(0.0)] * (len(anchors) - count)
            drifts, slopes = differences(self.tape, anchors, offsets)
            if self.substep is None:
                drifts = [after - before for after, before in zip(drifts, anchors, strict=False)]
            at_rest = all(term.is_zero() for drift in drifts for term in drift.terms.values())
        return replace(self, tape=recorder.tape(slopes), controller=controller, odd=False), at_rest

    def evaluate(self, values: Zonotope) -> Zonotope:
        """Enclose f at the rows (x, u, z)."""
        centre, radius = values.centre, padded(values.radius, values.size)
        return self.program.model(centre, radius).at(in_box(values, centre, radius))


class Flight:
    """Cells that are followed together. ``states`` encloses every state that they have reached.

    A cell is a box of a frame's coordinates and of the parameters z. A cell on which anything may
    be undefined becomes NaN, and stays so.
    """

    def __init__(self, system: System, frame: Frame, centre: Array, radius: Array) -> None:
        """Start from the boxes ``centre`` +- ``radius``."""
        # Once it has freed a block this large, glibc keeps smaller ones, which halves the time.
        np.empty(30 * 2**20, dtype=np.uint8)
        cells, count = Zonotope.box(centre, radius), system.states
        self.system, self._scale = system, np.abs(frame.axes).sum(axis=1)
        self.states = cells.rows(slice(count)).mapped(frame.axes, frame.centre)
        self.parameters = cells.rows(slice(count, None))
        self._rates: Model | None = None
        self._now = self.low, self.high = self._watched()
        """Bounds on the rows of the constraints, at all times so far."""

    def _watched(self) -> tuple[Array, Array]:
        rows = self.system.constraints.rows
        return (
            self.states.mapped(rows).bounds() if len(rows) > rows.shape[1] else self.states.bounds()
        )

    def keep(self, cells: Selection) -> None:
        """Drop the other cells."""
        self.states, self.parameters = self.states.cells(cells), self.parameters.cells(cells)
        self.low, self.high = self.low[:, cells], self.high[:, cells]
        self._now = self._now[0][:, cells], self._now[1][:, cells]
        self._rates = self._rates and self._rates.cells(cells)

    def advance(self) -> None:
        """Go on to the next sample."""
        system, fixed = self.system, self.system.dimensions
        if self.states.symbols >= fixed + _MOST_SYMBOLS * system.states:
            self.states = self.states.reduced(self._scale, fixed, _KEPT_SYMBOLS * system.states)
        inputs = system.controller(self.states).promoted(np.arange(system.inputs))
        for _ in range(system.substeps):
            values = Zonotope.stack([self.states, inputs, self.parameters])
            if system.substep is None:
                self.states = system.evaluate(values)
                low, high = self._watched()
            else:
                arc = flow(system.program, values, system.substep, self._rates)
                self.states, self._rates = arc.end, arc.rates
                start, self._now = self._now, self._watched()
                low, high = between(start, self._now, np.abs(system.constraints.rows) @ arc.bend)
            self.low, self.high = np.minimum(self.low, low), np.maximum(self.high, high)
        self.states = self.states.promoted(system.curved)


def within(constraints: Constraints, low: Array, high: Array) -> Mask:
    """Test whether bounds on the constraints' rows keep the limits, for each cell."""
    kept = (low >= constraints.low[:, None]) & (high <= constraints.high[:, None])
    return np.asarray(kept.all(axis=0))


def _record(plant: Plant | LinearPlant, uncertain: bool) -> Tape:
    states, count = len(plant.state_names), len(plant.state_names) + len(plant.input_names)
    if isinstance(plant, LinearPlant):
        rows = np.hstack([plant.A, plant.B]).tolist()
        return Tape(count, [], [dict(enumerate(map(arb, row))) for row in rows])
    names = uncertain_names(plant) if uncertain else []
    recorder = Recorder(count + len(names))
    parameters = {}
    for name, z in zip(names, recorder.variables[count:], strict=True):
        factor = recorder.number(1.0) + recorder.number(plant.uncertainty[name]) * z
        parameters[name] = recorder.number(plant.parameters[name]) * factor
    x, u = recorder.variables[:states], recorder.variables[states:count]
    return recorder.tape(plant.evaluate(x, u, recorder.arithmetic, parameters))


def uncertain_names(plant: Plant) -> list[str]:
    """Return the parameters that vary, in the order of a cell's last axes."""
    return sorted(name for name, share in plant.uncertainty.items() if share)


def _tangent(tape: Tape, point: list[arb]) -> Tape:
    recorder = Recorder(tape.variables)
    anchors = [recorder.ball(entry) for entry in point]
    offsets = [x - anchor for x, anchor in zip(recorder.variables, anchors, strict=True)]
    values, slopes = differences(tape, anchors, offsets, tangent=True)
    return recorder.tape([value + slope for value, slope in zip(values, slopes, strict=True)])
