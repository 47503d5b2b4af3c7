"""What the report computes about a loop that is not the robot's."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations
from typing import get_args

import numpy as np
from scipy.optimize import approx_fprime, root

from sigi_analysis.plant_simulation import plant_feedback
from sigi_common.arrays import Array, Mask
from sigi_common.errors import SigiError
from sigi_common.extras import missing_extra
from sigi_model.controller_folder import Controller, Model
from sigi_model.loop import Loop
from sigi_model.operating_point import operating_point
from sigi_model.plant import Box, Plant
from sigi_sim.rollouts import ESCAPE, Feedback, steps_to_settle
from sigi_verification.certificate import load_certificate
from sigi_verification.region import Region, Shape
from sigi_verification.trust import certified_region
from sigi_verification.verdict import Verdict, measured

_SETTLED = 1e-3  # of the window: a state this near a stable equilibrium has converged
_MARGIN, _WIDEST = 1.2, 2.5  # least and most that is drawn, in state boxes
_MOST_STEPS = 20_000  # of integration, in one run
_MOST_PLANES = 6


@dataclass(frozen=True, eq=False)
class LoopStudy:
    """A loop with its checked proofs, its equilibrium ``centre``, and the ``window`` to draw.

    ``jacobian`` is that of a closed-loop step at the centre, in half ranges of the window, and
    ``steps`` the length of a simulated run. ``rivals`` holds the plant's LQR and MPC.
    """

    loop: Loop
    verdicts: dict[Model, Verdict]
    refusals: list[str]
    centre: Array
    window: Box
    jacobian: Array
    steps: int
    rivals: dict[str, Feedback]

    @property
    def own_region(self) -> Region | None:
        """The region that is proved for the plant as it is written, not for its linearisation."""
        verdict = self.verdicts.get("linear" if self.loop.is_linear else "nonlinear")
        return verdict.region if verdict else None

    @property
    def radius(self) -> float:
        """The spectral radius at the centre."""
        return float(np.abs(np.linalg.eigvals(self.jacobian)).max())

    @property
    def is_too_slow(self) -> bool:
        """Whether the centre attracts so slowly that a simulated run cannot tell."""
        return self.radius < 1 and self.radius**self.steps > _SETTLED / 4

    def converges(self, states: Array) -> Mask:
        """Simulate from each state, and tell which come to rest at a stable centre."""
        settled, running = np.zeros(len(states), np.bool_), np.arange(len(states))
        scale = self.window.half_widths
        with np.errstate(all="ignore"):
            for _ in range(0, self.steps if self.radius < 1 else 0, 5):
                for _ in range(5):
                    before, states = states, self.loop.step(states)
                distance = np.abs((states - self.centre) / scale).max(axis=1)
                moving = np.abs((states - before) / scale).max(axis=1) > 1e-9
                settled[running[distance < _SETTLED]] = True
                undecided = (distance >= _SETTLED) & (distance < ESCAPE) & moving
                states, running = states[undecided], running[undecided]
                if not len(running):
                    break
        return settled

    @property
    def planes(self) -> list[tuple[int, int]]:
        """Pairs of states to draw, the most strongly coupled, so that every state appears."""
        size, coupling = len(self.centre), np.abs(self.jacobian) + np.abs(self.jacobian.T)
        pairs = sorted(combinations(range(size), 2), key=lambda pair: -coupling[pair])
        chosen: list[tuple[int, int]] = []
        for new in (2, 1):
            for pair in pairs:
                if len(set(pair).difference(*chosen)) == new:
                    chosen.append(pair)
        chosen += [pair for pair in pairs if pair not in chosen][
            : max(0, _MOST_PLANES - len(chosen))
        ]
        return sorted(chosen) or [(0, 0)]


def study_loop(controller: Controller, notice: Callable[[str], None]) -> LoopStudy:
    """Have the checker judge a controller's certificates, and find what there is to draw."""
    loop = controller.loop
    own: Model = "linear" if loop.is_linear else "nonlinear"
    models = sorted(get_args(Model), key=lambda model: model != own)
    verdicts: dict[Model, Verdict] = {}
    refusals = []
    for model in models:
        path = controller.certificate_path(model)
        if model == own or path.exists():
            try:
                region = certified_region(controller, None, model)
                verdicts[model] = measured(load_certificate(path), region)
            except SigiError as error:
                refusals.append(f"Nothing is proved on the {model} model: {error}")
    regions = [verdict.region for verdict in verdicts.values() if verdict.region]
    centre = regions[0].equilibrium if regions else _equilibrium(loop)
    window = _window(loop.plant.state_box, centre, regions)
    scale = window.half_widths
    with np.errstate(all="ignore"):
        origin = np.zeros(len(centre))
        slopes = approx_fprime(origin, lambda x: loop.step(centre + x * scale) / scale, 1e-7)
    jacobian = np.nan_to_num(slopes, nan=2.0, posinf=2.0, neginf=2.0).reshape(len(centre), -1)
    plant = loop.plant
    substeps = plant.substeps if isinstance(plant, Plant) and plant.continuous else 1
    most = max(_MOST_STEPS // substeps, 200)
    steps = min(3 * steps_to_settle(jacobian, most), most)  # with time for a swing-up
    rivals = _rivals(plant, notice) if isinstance(plant, Plant) else {}
    return LoopStudy(loop, verdicts, refusals, centre, window, jacobian, steps, rivals)


def bounding_box(shape: Shape) -> Box:
    """Return a box that holds a shape, which must not be empty."""
    ends = [
        part.centre + sign * np.linalg.norm(part.axes, axis=1)
        for part in shape.cover
        for sign in (-1, 1)
    ]
    return Box(np.min(ends, axis=0), np.max(ends, axis=0))


def _equilibrium(loop: Loop) -> Array:
    """Return the loop's equilibrium near the set point, or the set point if none is found."""
    plant, start = loop.plant, loop.plant.setpoint
    scale = np.nan_to_num(plant.state_box.half_widths, posinf=1.0)
    if isinstance(plant, Plant):
        try:
            start = operating_point(plant).state
        except SigiError:
            start = np.clip(start, *plant.state_box)
    with np.errstate(all="ignore"):
        found = root(lambda x: (loop.step(start + x * scale) - start) / scale - x, 0 * start)
    near = np.abs(found.fun).max() < 1e-9 and np.abs(found.x).max() < 2
    return np.asarray(start + found.x * scale) if near else start


def _window(limits: Box, centre: Array, regions: list[Region]) -> Box:
    reach = _reach(regions[0].shape, centre) if regions else np.ones(len(centre))
    if not np.isfinite(limits).all():
        return Box(centre - 1.6 * reach, centre + 1.6 * reach)
    middle, half = limits.centre, limits.half_widths
    needed = np.abs(centre - middle) + (1.1 * reach if regions else 0.0)
    half = half * np.clip(needed / half, _MARGIN, _WIDEST)
    return Box(middle - half, middle + half)


def _reach(shape: Shape, centre: Array) -> Array:
    """Return how far a shape's slices reach along each axis, by sampling: a cover may be loose."""
    random, box = np.random.default_rng(0), bounding_box(shape)
    states = box.sample(random, 20_000)
    varied = random.random(states.shape).argsort(axis=1) < 2
    states = np.where(varied, states, centre)
    found = np.abs(states[shape.contains(states)] - centre).max(axis=0, initial=0.0)
    return np.where(found > 0, found, box.half_widths)


def _rivals(plant: Plant, notice: Callable[[str], None]) -> dict[str, Feedback]:
    rivals = {}
    for label, name in (("LQR", "lqr"), ("tube MPC", "mpc")):
        try:
            rivals[label] = plant_feedback(name, plant)
        except (SigiError, ModuleNotFoundError) as error:
            cause = missing_extra(error) if isinstance(error, ModuleNotFoundError) else error
            notice(f"The plant's {label} is not drawn: {cause or error}")
            break
    return rivals
