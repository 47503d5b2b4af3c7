"""What a user may choose about a training run."""

from typing import Annotated, Literal

from pydantic import Field

from sigi_common.errors import InputError
from sigi_common.schema import Number, Section, Whole
from sigi_model.network import Activation

Recipe = Literal["default", "paper"]
PAPER_WIDTHS = (18, 12, 6)
BUDGET = 120.0  # seconds for the proof
MAX_BUDGET = 7 * 24 * 3600.0
MAX_SEEDS = 1000
MAX_WEIGHTS = {"default": 3000, "paper": 100_000}  # a Gauss-Newton step costs their square


class UsualWidths(tuple[int, ...]):
    """Widths that the user has not chosen: these for the robot, ``widths_for`` another plant."""


USUAL_WIDTHS = UsualWidths(PAPER_WIDTHS)


class Settings(Section):
    """With the plant, these decide the weights. ``effort`` scales samples and iterations."""

    recipe: Recipe
    seed: Annotated[Whole, Field(ge=0, lt=2**33)] = 0
    widths: Annotated[
        tuple[Annotated[Whole, Field(ge=2, le=128)], ...], Field(min_length=1, max_length=8)
    ] = PAPER_WIDTHS
    activation: Activation = "relu"
    effort: Annotated[Number, Field(ge=0.001, le=100)] = 1.0

    def flags(self, usual_widths: tuple[int, ...]) -> str:
        """Return the flags of ``sigi train`` that repeat this run."""
        text = f"--recipe {self.recipe} --seed {self.seed}"
        if self.widths != usual_widths:
            text += f" --widths {','.join(map(str, self.widths))}"
        if self.activation != "relu":
            text += f" --activation {self.activation}"
        return text if self.effort == 1 else f"{text} --effort {self.effort}"

    def require_fitting(self, states: int, inputs: int) -> None:
        """Refuse widths that give the recipe too many weights for a plant of this size."""
        sizes = zip((states, *self.widths), (*self.widths, inputs), strict=True)
        count, most = sum((before + 1) * after for before, after in sizes), MAX_WEIGHTS[self.recipe]
        if count > most:
            remedy = f"give the {self.recipe} recipe at most {most}"
            raise InputError("training", "widths", f"make {count} weights", remedy)


def widths_for(states: int, inputs: int) -> tuple[int, ...]:
    """Return hidden layers that are wide enough for a plant, and no wider than a proof likes."""
    return 2 * states + 2 * inputs + 8, 2 * inputs + 8
