"""The sector within which the robust proof covers a network, widened to hold the MPC's labels.

The robust proof needs one quadratic constraint between the estimate and the voltage. Its own
fitter finds that of the clipped linear law. The constraint is then made to admit ever more of the
labels, for as long as that costs little of the proof's region.
"""

from dataclasses import replace

import numpy as np

from sigi_common.arrays import Array, Mask
from sigi_common.errors import RefusalError
from sigi_model.network import Layer, Network
from sigi_model.robot.assumptions import assumptions_for
from sigi_model.robot.loop import robot_loop
from sigi_model.robot.settings import Robot
from sigi_synthesis.training.deployment import ProofSector
from sigi_verification.search.budget import Budget
from sigi_verification.search.condition import Condition, squares
from sigi_verification.search.growth import Inequalities
from sigi_verification.search.local_stability import slowest_mode
from sigi_verification.search.robust_cases import Family
from sigi_verification.search.robust_fit import AIMED_LEVEL, Fitter
from sigi_verification.search.robust_program import Basis
from sigi_verification.search.robust_samples import Samples

_GROWING = (0.7, 0.7, 0.7, 0.7, 0.7, 0.4)  # trust regions of the fits
_WIDENING = (0.4, 0.4, 0.3, 0.3, 0.2, 0.1)
_MISSED = (0.04, 0.04)  # of the labels: how many more each fit admits, and how many may stay out
_FEASIBLE = AIMED_LEVEL + 0.015  # a fit whose final level is above this has missed its aim
_REGION_KEPT = 0.8  # of the linear law's
_SHARE = 0.93  # of the sector, within which a label counts as admitted
_LEAST_ROOM = 0.007  # of the voltage's limit, at the ellipsoid's edge
_DEPTH = 11  # halvings of the uncertain parameters
_FULL_LOAD = 2.0  # all the errors and all the driving


class _Labelled(Samples):
    """The fitter's samples of the linear law, and the labels that it has to admit as well."""

    def __init__(self, budget: Budget, states: Array, voltages: Array, slack: float) -> None:
        super().__init__(budget, map)
        self.widening = False
        self._states, self._voltages, self._slack = states, voltages, slack

    def needs(self, condition: Condition) -> tuple[Array, Array, Mask]:
        """Return the multiple of the sector that each label needs, its voltage, and if inside."""
        weight, gain, allowance = condition.cone
        points = np.linalg.solve(condition.axes, self._states.T).T
        centre = points @ gain[0]
        errors = self._voltages - centre
        needed = np.maximum(np.abs(errors) - self._slack, 0) / _SHARE
        room = np.sqrt(squares(points @ allowance.T)) / weight[0, 0]
        return needed / room, centre + np.sign(errors) * needed, squares(points) < 1.05

    def inequalities(self, conditions: list[Condition], basis: Basis, trust: float) -> Inequalities:
        """Add the labels that are next in line to be admitted."""
        rows = super().inequalities(conditions, basis, trust)
        if not self.widening:
            return rows
        multiples, voltages, inside = self.needs(conditions[0])
        left_out = max(np.mean(inside & (multiples > 1)) - _MISSED[0], _MISSED[1])
        chosen = np.argsort(-multiples * inside)[round(left_out * len(inside)) :][:1200:4]
        states = self._states[chosen]
        sizes = states @ (conditions[0].cone[2] @ np.linalg.inv(conditions[0].axes)).T
        more = Inequalities(
            states, voltages[chosen, None], 1 / squares(sizes), np.zeros(len(chosen))
        )
        pairs = zip(vars(rows).values(), vars(more).values(), strict=True)
        return Inequalities(*map(np.concatenate, pairs))


def proof_sector(robot: Robot, gain: Array, states: Array, inputs: Array) -> ProofSector | None:
    """Return the sector for labels in SI units, or None if not even the linear law has a proof."""
    assumptions, budget = assumptions_for(robot), Budget()
    if assumptions.observer is None or assumptions.driving.voltage > 0.9 * robot.input_limit:
        return None
    try:
        radius = slowest_mode(robot.physics, assumptions, gain)
    except RefusalError:
        return None
    loop = robot_loop(robot, Network((Layer(gain, np.zeros(1)),), "relu"))
    family = Family(robot.physics, assumptions, gain, robot.input_limit, radius, budget)
    samples = _Labelled(budget, states, inputs[:, 0], 0.7 * robot.mpc.disturbance)
    fitter = Fitter(loop, robot.state_limits, family, 0.97 * robot.safety.fall_tilt, samples)
    fitted = fitter.first(family.extremes(_DEPTH), _FULL_LOAD)
    for trust in _GROWING:
        fitted = fitter.fit(fitted, trust) or replace(fitted, level=np.inf)
    if not fitted.level < 1:
        return None
    best, least, samples.widening = fitted, _REGION_KEPT * fitter.score(fitted), True
    for trust in _WIDENING:
        fitted = fitter.fit(fitted, trust) or fitted
        if fitted.level < _FEASIBLE and fitter.score(fitted) > least:
            best = fitted
    weight, centre, allowance = fitter.conditions(best)[0].cone
    to_ball = np.linalg.inv(best.axes)
    # The linear law needs no room along its slow modes, but a network cannot be so exact.
    least_room = _LEAST_ROOM * robot.input_limit
    room = allowance.T @ allowance / weight[0, 0] ** 2 + least_room**2 * np.eye(len(to_ball))
    return ProofSector(best.axes, centre @ to_ball, np.linalg.cholesky(room).T @ to_ball)
