"""Validated sections of a file, and one-line messages for what they refuse."""

import difflib
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from sigi_common.errors import InputError, quoted


def _not_boolean(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("input should be a number")
    return value


def _not_vanishing(value: float) -> float:
    if value < 1e-15:  # products of such numbers round to zero, and are then divided by
        raise ValueError("input should be at least 1e-15")
    return value


Number = Annotated[float, BeforeValidator(_not_boolean), Field(ge=-1e9, le=1e9)]
Positive = Annotated[Number, Field(gt=0), AfterValidator(_not_vanishing)]
NonNegative = Annotated[Number, Field(ge=0)]
Whole = Annotated[int, BeforeValidator(_not_boolean)]


class Section(BaseModel):
    """An immutable group of fields that refuses unknown names and non-finite numbers."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


SectionT = TypeVar("SectionT", bound=BaseModel)


def validated(section: type[SectionT], document: Any, source: str | Path) -> SectionT:
    """Build ``section`` from parsed data, or raise an error for its most telling fault."""
    try:
        return section.model_validate(document)
    except ValidationError as error:
        faults = error.errors()
    # A misspelt name shows up twice, as unknown and as missing; the first explains the second.
    fault = next((f for f in faults if f["type"] == "extra_forbidden"), faults[0])
    field = ".".join(str(part) for part in fault["loc"])
    if len(field) > 80 or not field.isprintable():
        field = quoted(field)
    if fault["type"] == "extra_forbidden":
        missing = [".".join(map(str, f["loc"])) for f in faults if f["type"] == "missing"]
        close = difflib.get_close_matches(field, missing, n=1)
        remedy = f"did you mean {close[0]}?" if close else "remove it"
        raise InputError(source, field, "is not a known field", remedy)
    if fault["type"] == "missing":
        raise InputError(source, field, "is missing", "add it")
    message = fault["msg"].removeprefix("Value error, ")
    problem = f"is {quoted(fault['input'])}" if field else "is not valid"
    raise InputError(source, field, problem, message[0].lower() + message[1:])
