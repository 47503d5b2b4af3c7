"""What a user may choose about a training run."""

from typing import Annotated, Literal

from pydantic import Field, model_validator

from sigi_common.schema import Number, Section, Whole
from sigi_model.network import Activation

Recipe = Literal["default", "paper"]
PAPER_WIDTHS = (18, 12, 6)
BUDGET = 120.0  # seconds for the proof
MAX_BUDGET = 7 * 24 * 3600.0
MAX_SEEDS = 1000
MAX_WEIGHTS = {"default": 3000, "paper": 100_000}  # a Gauss-Newton step costs their square


class Settings(Section):
    """With the robot, these decide the weights. ``effort`` scales samples and iterations."""

    recipe: Recipe
    seed: Annotated[Whole, Field(ge=0, lt=2**33)] = 0
    widths: Annotated[
        tuple[Annotated[Whole, Field(ge=2, le=128)], ...], Field(min_length=1, max_length=8)
    ] = PAPER_WIDTHS
    activation: Activation = "relu"
    effort: Annotated[Number, Field(ge=0.001, le=100)] = 1.0

    @model_validator(mode="after")
    def _fits_the_recipe(self) -> "Settings":
        sizes = zip((4, *self.widths), (*self.widths, 1), strict=True)
        if sum((before + 1) * after for before, after in sizes) > MAX_WEIGHTS[self.recipe]:
            limit = MAX_WEIGHTS[self.recipe]
            raise ValueError(f"widths should give the {self.recipe} recipe at most {limit} weights")
        return self

    @property
    def flags(self) -> str:
        """The flags of ``sigi train`` that repeat this run."""
        text = f"--recipe {self.recipe} --seed {self.seed}"
        if self.widths != PAPER_WIDTHS:
            text += f" --widths {','.join(map(str, self.widths))}"
        if self.activation != "relu":
            text += f" --activation {self.activation}"
        return text if self.effort == 1 else f"{text} --effort {self.effort}"
