"""A plant's equations as CasADi functions, which supply its derivatives."""

import math

import casadi

from sigi_model.expressions import Arithmetic
from sigi_model.integration import runge_kutta
from sigi_model.plant import Plant

CASADI = Arithmetic.of(casadi, casadi.SX, casadi.SX(math.pi))


def equations_function(plant: Plant) -> casadi.Function:
    """Return f(x, u) at the nominal parameters: the rates, or the next state."""
    state, inputs = _symbols(plant)
    entries = plant.evaluate(casadi.vertsplit(state), casadi.vertsplit(inputs), CASADI)
    return casadi.Function("equations", [state, inputs], [casadi.vertcat(*entries)])


def step_function(plant: Plant, substeps: int | None = None) -> casadi.Function:
    """Return x+ = F(x, u). A continuous plant takes ``substeps``, by default those of ``step``."""
    equations = equations_function(plant)
    if not plant.continuous:
        return equations
    state, inputs = _symbols(plant)
    successor = runge_kutta(
        lambda at: equations(at, inputs), state, plant.sample_time, substeps or plant.substeps
    )
    return casadi.Function("step", [state, inputs], [successor])


def with_jacobians(function: casadi.Function) -> casadi.Function:
    """Return the function (x, u) -> (f, df/dx, df/du) of a function f(x, u)."""
    state, inputs = function.sx_in()
    value = function(state, inputs)
    slopes = [casadi.jacobian(value, each) for each in (state, inputs)]
    return casadi.Function("jacobians", [state, inputs], [value, *slopes])


def _symbols(plant: Plant) -> tuple[casadi.SX, casadi.SX]:
    return casadi.SX.sym("x", len(plant.states)), casadi.SX.sym("u", len(plant.inputs))
