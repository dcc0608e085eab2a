"""The base class of the problem's types, and the checked kinds of value that they hold."""

from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from tfm_sppy.problem.size_limits import MAX_COST, MAX_WHOLE_NUMBER

Name = Annotated[str, Field(min_length=1)]
Period = Annotated[int, Field(strict=True, ge=-MAX_WHOLE_NUMBER, le=MAX_WHOLE_NUMBER)]
Count = Annotated[int, Field(strict=True, ge=0, le=MAX_WHOLE_NUMBER)]
Amount = Annotated[float, Field(strict=True, ge=0, allow_inf_nan=False)]
Cost = Annotated[float, Field(strict=True, ge=0, le=MAX_COST, allow_inf_nan=False)]


class Record(BaseModel):
    """An immutable value that is checked when it is made and refuses unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)


def at_most(limit: int, what: str) -> BeforeValidator:
    """Return a validator that applies `check_length` before any item of a list is checked."""
    return BeforeValidator(lambda items: check_length(items, limit, what))


def check_length(items: Any, limit: int, what: str) -> Any:
    """Refuse a list that is too long.

    Args:
        items: The value of a field. Only a list or a tuple is checked here.
        limit: The greatest length that is allowed.
        what: What the items are, in the plural, for the message.

    Returns:
        `items`, unchanged.

    Raises:
        ValueError: The list is longer than the limit.
    """
    if isinstance(items, list | tuple) and len(items) > limit:
        raise ValueError(f"{len(items):,} is past the limit of {limit:,} {what}")
    return items
