"""The plant: a machine's equations, limits and costs, in its own units."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from sigi_common.arrays import Array
from sigi_common.schema import Positive, Section, Whole
from sigi_model.expressions import NUMPY, Arithmetic, Expression, evaluate
from sigi_model.integration import needed_substeps, runge_kutta


class Box(NamedTuple):
    """The vectors between ``low`` and ``high``. An entry without a limit is infinite."""

    low: Array
    high: Array

    @property
    def centre(self) -> Array:
        """The middle of each range."""
        return (self.low + self.high) / 2

    @property
    def half_widths(self) -> Array:
        """Half of each range."""
        return (self.high - self.low) / 2

    @property
    def binary_scale(self) -> Array:
        """The power of two nearest to half of each range. Dividing by it rounds nothing."""
        return np.exp2(np.round(np.log2(self.half_widths)))

    def sample(self, random: np.random.Generator, count: int) -> Array:
        """Draw ``count`` vectors uniformly, one per row."""
        return random.uniform(self.low, self.high, (count, len(self.low)))


class Constraints(NamedTuple):
    """All limits on the state: low <= rows @ x <= high. The first rows are the state box."""

    rows: Array
    low: Array
    high: Array

    def kept(self, states: Array) -> Any:
        """Return whether one state, or each row of states, is within every limit."""
        values = states @ self.rows.T
        return ((values >= self.low) & (values <= self.high)).all(axis=-1)


@dataclass(frozen=True)
class Variable:
    """A state, an input or an output.

    ``cost`` and ``setpoint`` are None where they are left to their defaults. ``place`` is the
    field of the user's file that holds the limits.
    """

    name: str
    low: float
    high: float
    unit: str = ""
    cost: float | None = None
    setpoint: float | None = None
    place: str = "limits"

    @property
    def weight(self) -> float:
        """The weight of its squared deviation in the stage cost."""
        return (2 / (self.high - self.low)) ** 2 if self.cost is None else self.cost


class MpcSettings(Section):
    """The softened tube MPC of a plant. What is None follows from the plant."""

    horizon: Annotated[Whole, Field(ge=1, le=200)] | None = None
    disturbance: tuple[Positive, ...] | None = None
    contraction: Annotated[Positive, Field(lt=1)] | None = None
    slack_penalty: Positive | None = None
    state_slack: tuple[Positive, ...] | None = None
    input_slack: tuple[Positive, ...] | None = None


@dataclass(frozen=True, eq=False)
class Plant:
    """x' = f(x, u) with u held over each sample if ``continuous``, and else x+ = f(x, u).

    ``equations`` holds f, one expression for each state. It may use the ``parameters`` and the
    ``definitions``, each of which may use those before it. ``uncertainty`` maps a parameter to
    its +- share. The ``outputs`` are ``output_rows @ x``, and add limits and costs. ``source``
    names the plant in messages. ``design_key`` identifies the plant in design files and data sets,
    where it is not the digest of its plant file.
    """

    sample_time: float
    states: tuple[Variable, ...]
    inputs: tuple[Variable, ...]
    equations: tuple[Expression, ...]
    continuous: bool
    parameters: Mapping[str, float] = field(default_factory=dict)
    definitions: Mapping[str, Expression] = field(default_factory=dict)
    uncertainty: Mapping[str, float] = field(default_factory=dict)
    outputs: tuple[Variable, ...] = ()
    output_rows: tuple[tuple[float, ...], ...] = ()
    mpc: MpcSettings = field(default_factory=MpcSettings)
    source: str = "plant"
    design_key: str = ""

    @staticmethod
    def from_dict(document: Mapping[str, Any], source: str = "plant") -> "Plant":
        """Return a ``Plant`` from the keys of a plant file. ``source`` names it in errors."""
        from sigi_model.plant_file import checked_plant

        return checked_plant(document, source)

    @property
    def state_names(self) -> tuple[str, ...]:
        """The states' names, in order."""
        return tuple(state.name for state in self.states)

    @property
    def input_names(self) -> tuple[str, ...]:
        """The inputs' names, in order."""
        return tuple(each.name for each in self.inputs)

    @property
    def state_box(self) -> Box:
        """The states' limits."""
        return _box(self.states)

    @property
    def input_box(self) -> Box:
        """The inputs' limits, to which a controller is clipped."""
        return _box(self.inputs)

    @property
    def constraints(self) -> Constraints:
        """The limits of the states and of the outputs."""
        rows = np.vstack([np.eye(len(self.states)), *map(np.array, self.output_rows)])
        return Constraints(rows, *_box(self.states + self.outputs))

    @property
    def setpoint(self) -> Array:
        """The state that the user asks for. It need not be an equilibrium."""
        return np.array([state.setpoint or 0.0 for state in self.states])

    @property
    def costs(self) -> tuple[Array, Array]:
        """Q and R of the stage cost x'Qx + u'Ru, in deviations from the operating point."""
        rows = self.constraints.rows
        weights = [each.weight for each in self.states + self.outputs]
        return rows.T @ np.diag(weights) @ rows, np.diag([each.weight for each in self.inputs])

    def values(
        self,
        states: Sequence[Any],
        inputs: Sequence[Any],
        arithmetic: Arithmetic,
        parameters: Mapping[str, Any] | None = None,
    ) -> dict[str, Any]:
        """Return the value of every name. ``parameters`` replaces some of the nominal ones."""
        values = {name: arithmetic.number(value) for name, value in self.parameters.items()}
        values.update(parameters or {})
        values.update(zip(self.state_names, states, strict=True))
        values.update(zip(self.input_names, inputs, strict=True))
        for name, definition in self.definitions.items():
            values[name] = evaluate(definition, values, arithmetic)
        return values

    def evaluate(
        self,
        states: Sequence[Any],
        inputs: Sequence[Any],
        arithmetic: Arithmetic,
        parameters: Mapping[str, Any] | None = None,
    ) -> list[Any]:
        """Return f(x, u) entry by entry, in any arithmetic: floats, balls or symbols."""
        values = self.values(states, inputs, arithmetic, parameters)
        return [evaluate(equation, values, arithmetic) for equation in self.equations]

    def right_hand_side(
        self, states: Array, inputs: Array, parameters: Mapping[str, Any] | None = None
    ) -> Array:
        """Return f(x, u) for one state and input, or one per row. It is NaN where undefined."""
        columns = [list(np.moveaxis(np.asarray(a, float), -1, 0)) for a in (states, inputs)]
        with np.errstate(all="ignore"):
            entries = self.evaluate(columns[0], columns[1], NUMPY, parameters)
        return np.stack(np.broadcast_arrays(*entries, columns[0][0])[:-1], axis=-1)

    def step(
        self, states: Array, inputs: Array, parameters: Mapping[str, Any] | None = None
    ) -> Array:
        """Return the state at the next sample, in floating point. The inputs are not clipped."""
        if not self.continuous:
            return self.right_hand_side(states, inputs, parameters)
        with np.errstate(all="ignore"):
            return np.asarray(
                runge_kutta(
                    lambda at: self.right_hand_side(at, inputs, parameters),
                    np.asarray(states, float),
                    self.sample_time,
                    self.substeps,
                )
            )

    @cached_property
    def substeps(self) -> int:
        """How many Runge-Kutta steps ``step`` takes in one sample of a continuous plant."""
        random = np.random.default_rng(0)
        states, inputs = self.state_box.sample(random, 64), self.input_box.sample(random, 64)
        with np.errstate(all="ignore"):
            return needed_substeps(
                lambda at: self.right_hand_side(at, inputs),
                states,
                self.sample_time,
                self.state_box.half_widths,
            )


def _box(variables: Sequence[Variable]) -> Box:
    return Box(np.array([v.low for v in variables]), np.array([v.high for v in variables]))
