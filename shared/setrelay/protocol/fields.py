"""The kinds of field that several messages have."""

from typing import Annotated

from pydantic import AfterValidator, Field

from setrelay.algebra.keys import MAX_LABEL, Words
from setrelay.algebra.sketch import MAX_SIZE, are_values
from setrelay.protocol.codec import WordArray
from setrelay.text import printable

MAX_NAME = 255


def check_name(name: str) -> str:
    if not 0 < len(name) <= MAX_NAME or not name.isprintable():
        raise ValueError(f"must be 1 to {MAX_NAME} printable characters")
    return name


def _check_names(names: list[str]) -> list[str]:
    """Check all the names in one pass, since a round may have a thousand."""
    longest = max(map(len, names), default=0)
    if not (all(names) and longest <= MAX_NAME and "".join(names).isprintable()):
        list(map(check_name, names))
    return names


def _check_values(values: Words) -> Words:
    if not are_values(values):
        raise ValueError("a value is zero or outside the field")
    return values


Name = Annotated[str, AfterValidator(check_name)]
Names = Annotated[list[str], AfterValidator(_check_names)]
Text = Annotated[str, AfterValidator(printable)]
Count = Annotated[int, Field(ge=0, le=MAX_SIZE)]
PartyCount = Annotated[int, Field(ge=1, le=MAX_LABEL)]
Block = Annotated[bytes, Field(min_length=16, max_length=16)]
Values = Annotated[WordArray, AfterValidator(_check_values)]
