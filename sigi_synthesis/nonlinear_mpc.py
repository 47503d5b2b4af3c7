"""A nonlinear MPC with soft state limits, solved from many states at once.

From each state z_0 it minimises, over inputs v_i within their limits,

    sum_i (z_i' Q z_i + v_i' R v_i + penalty |max(limit_rows z_i - BACK_OFF, 0)|^2) + z_N' P z_N

along the nonlinear plant. The method is iterative LQR with box constraints on CasADi's
derivatives. ``nonlinear_mpc_reference`` states the same problem for IPOPT, and is its oracle.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sigi_common.arrays import Array, Indices
from sigi_synthesis.runs import Runs
from sigi_synthesis.scaled_plant import Dynamics, Law, ScaledPlant

BACK_OFF = 0.96  # of the way to each limit; the rest is room for the network's errors
PENALTY = 300.0  # in units of the largest stage cost of one variable
NODES = (25, 60)  # the shortest and the longest horizon, in held inputs
_STEP_LENGTHS = np.array([1.0, 0.4, 0.1])
_ENVELOPE_SHARE = 0.85  # of the envelope, beyond which the penalty is always in full
_MOST_HELD = 32


@dataclass(frozen=True, eq=False)
class Plans:
    """Open-loop trajectories, indexed by node and then by plan, and the cost of each."""

    states: Array
    inputs: Array
    cost: Array


@dataclass(frozen=True, eq=False)
class NonlinearMpc:
    """The problem with ``nodes`` inputs, each held for ``hold`` samples of ``dynamics``."""

    scaled: ScaledPlant
    dynamics: Dynamics
    hold: int
    nodes: int

    @classmethod
    def covering(cls, scaled: ScaledPlant, lqr_runs: Runs) -> "NonlinearMpc":
        """Choose a horizon within which most of the LQR's runs reach the terminal set."""
        outside = lqr_runs.converged[lqr_runs.run] & (scaled.terminal_gauge(lqr_runs.states) > 1)
        arrival = np.zeros(len(lqr_runs.converged))
        np.maximum.at(arrival, lqr_runs.run[outside], lqr_runs.sample[outside])
        samples = max(1.2 * np.quantile(arrival, 0.9), scaled.design.horizon)
        # An input is held only while that is short beside the loop's fastest mode.
        fastest = np.abs(scaled.poles(scaled.lqr_gain) - 1).max()
        hold = int(np.clip(min(np.ceil(samples / NODES[1]), 0.5 / fastest), 1, _MOST_HELD))
        nodes = int(np.clip(samples / hold, NODES[0], 1.5 * NODES[1]))
        dynamics = scaled.held(hold) if hold > 1 else scaled.dynamics
        return cls(scaled, dynamics, hold, nodes)

    @cached_property
    def limit_rows(self) -> Array:
        """The plant's limits and then its envelope's, as limit_rows @ z <= 1."""
        scaled = self.scaled
        bounds = _ENVELOPE_SHARE * scaled.envelope / scaled.state_scale
        envelope = np.diag(1 / bounds)[np.isfinite(bounds)]
        return np.vstack([scaled.limit_rows, envelope, -envelope])

    def solve(
        self,
        starts: Array,
        guesses: Sequence[Law],
        penalty: Array | float = PENALTY,
        iterations: int = 20,
    ) -> Plans:
        """Improve the cheapest of the ``guesses``' runs from each start, to a local minimum."""
        is_limit = np.arange(len(self.limit_rows)) < len(self.scaled.limit_rows)
        penalty = np.where(is_limit, np.broadcast_to(penalty, len(starts))[:, None], PENALTY)
        with np.errstate(all="ignore"):
            plans = self._run(guesses[0], starts, penalty)
            for law in guesses[1:]:
                _keep_cheaper(plans, np.arange(len(starts)), self._run(law, starts, penalty))
            damping, open_ = np.full(len(starts), 1e-3), np.flatnonzero(np.isfinite(plans.cost))
            for _ in range(iterations):
                if not len(open_):
                    break
                before = plans.cost[open_]
                states, inputs = plans.states[:, open_], plans.inputs[:, open_]
                policy = self._backward(states, inputs, penalty[open_], damping[open_])
                for trial in self._forward(states, inputs, *policy, penalty[open_]):
                    _keep_cheaper(plans, open_, trial)
                gained = 1 - plans.cost[open_] / before
                damping[open_] *= np.where(gained > 0, 0.3, 30.0)
                open_ = open_[np.where(gained > 0, gained > 1e-4, damping[open_] < 1e3)]
        return plans

    def _priced(self, states: Array, inputs: Array, penalty: Array) -> Plans:
        q, r, p = self.scaled.costs
        excess = np.maximum(states[1:] @ self.limit_rows.T - BACK_OFF, 0)

        def total(left: Array, right: Array) -> Array:
            return np.asarray((left * right).sum(axis=0).sum(axis=-1))

        stages = total(states[:-1] @ q, states[:-1]) + total(inputs @ r, inputs)
        cost = self.hold * (stages + total(penalty * excess, excess))
        cost += total(states[-1:] @ p, states[-1:])
        return Plans(states, inputs, np.where(np.isfinite(cost), cost, np.inf))

    def _run(self, law: Law, starts: Array, penalty: Array) -> Plans:
        states, inputs = [starts], []
        for _ in range(self.nodes):
            inputs.append(np.clip(law(states[-1]), *self.scaled.input_box))
            states.append(self.dynamics.step(states[-1], inputs[-1]))
        return self._priced(np.array(states), np.array(inputs), penalty)

    def _backward(
        self, states: Array, inputs: Array, penalty: Array, damping: Array
    ) -> tuple[Array, Array]:
        """Return the steps and the feedback gains of the Riccati recursion about the plans."""
        (n, m), (q, r, p), rows = self.scaled.sizes, self.scaled.costs, self.limit_rows
        _, slopes = self.dynamics.linearised(states[:-1].reshape(-1, n), inputs.reshape(-1, m))
        slopes = np.nan_to_num(slopes, posinf=0, neginf=0).reshape(self.nodes, -1, n, n + m)
        stage = self.hold * np.block([[q, np.zeros((n, m))], [np.zeros((m, n)), r]])
        squares = (rows[:, :, None] * rows[:, None]).reshape(len(rows), -1)
        weight, (low, high) = self.hold * penalty, self.scaled.input_box
        regulariser = self.hold * damping[:, None, None] * np.diag(np.diag(r))
        slope, curvature = states[-1] @ p, p
        steps, gains = np.empty_like(inputs), np.empty((*inputs.shape, n))
        for node in reversed(range(self.nodes)):
            excess = np.maximum(states[node + 1] @ rows.T - BACK_OFF, 0)
            slope = slope + (weight * excess) @ rows
            curvature = curvature + ((weight * (excess > 0)) @ squares).reshape(-1, n, n)
            jacobian, point = slopes[node], np.hstack([states[node], inputs[node]])
            gradient = point @ stage + np.einsum("bi,bij->bj", slope, jacobian)
            transposed = np.ascontiguousarray(jacobian.transpose(0, 2, 1))
            hessian = transposed @ (curvature @ jacobian) + stage
            own, mixed = hessian[:, n:, n:], hessian[:, n:, :n]
            step, gain = _box_step(
                own + regulariser, gradient[:, n:], mixed, low - inputs[node], high - inputs[node]
            )
            steps[node], gains[node] = step, gain
            left = gradient[:, n:] + np.einsum("bij,bj->bi", own, step)
            slope = gradient[:, :n] + np.einsum("bi,bij->bj", left, gain)
            slope += np.einsum("bi,bij->bj", step, mixed)
            curvature = hessian[:, :n, :n] + hessian[:, :n, n:] @ gain
            curvature = (curvature + curvature.transpose(0, 2, 1)) / 2
        return steps, gains

    def _forward(
        self, states: Array, inputs: Array, steps: Array, gains: Array, penalty: Array
    ) -> list[Plans]:
        """Return the plans that each step length leads to."""
        (n, m), lengths = self.scaled.sizes, _STEP_LENGTHS[:, None, None]
        path, moves = [np.broadcast_to(states[0], (len(lengths), *states[0].shape))], []
        for state, planned, step, gain in zip(states, inputs, steps, gains, strict=False):
            move = planned + lengths * step + np.einsum("bij,lbj->lbi", gain, path[-1] - state)
            moves.append(np.clip(move, *self.scaled.input_box))
            after = self.dynamics.step(path[-1].reshape(-1, n), moves[-1].reshape(-1, m))
            path.append(after.reshape(len(lengths), -1, n))
        trials = zip(np.stack(path, axis=1), np.stack(moves, axis=1), strict=True)
        return [self._priced(*trial, penalty) for trial in trials]


def _box_step(
    hessian: Array, gradient: Array, mixed: Array, low: Array, high: Array
) -> tuple[Array, Array]:
    """Minimise each quadratic within a box. An input that ends at its limit has no feedback."""
    size = gradient.shape[1]
    if size == 1:
        free = -gradient / hessian[:, 0]
        step = np.clip(free, low, high)
        return step, -mixed / hessian * np.expand_dims(step == free, -1)
    hessian = np.where(np.isfinite(hessian).all(axis=(1, 2), keepdims=True), hessian, np.eye(size))
    hessian = hessian * (1 + 1e-9 * np.eye(size))  # so that it is regular in spite of rounding
    held = ((low >= 0) & (gradient > 0)) | ((high <= 0) & (gradient < 0))
    step = np.zeros_like(gradient)
    for _ in range(2):
        sides = np.concatenate([gradient[..., None], mixed], axis=2) * -1.0 * ~held[..., None]
        sides[..., 0] += step * held
        solution = np.linalg.solve(np.where(held[..., None], np.eye(size), hessian), sides)
        step = np.clip(solution[..., 0], low, high)
        held = held | (step != solution[..., 0])
    return step, solution[..., 1:] * ~held[..., None]


def _keep_cheaper(plans: Plans, places: Indices, trial: Plans) -> None:
    """Overwrite the plans at ``places`` with those of the trial that cost less."""
    better = trial.cost < plans.cost[places]
    chosen = places[better]
    plans.states[:, chosen], plans.inputs[:, chosen] = (
        trial.states[:, better],
        trial.inputs[:, better],
    )
    plans.cost[chosen] = trial.cost[better]
