"""A row as an item: compact JSON in UTF-8, with sorted names and numbers spelled as they came."""

import json
from collections.abc import Iterable
from functools import partial
from json.encoder import encode_basestring
from typing import Any

MAX_NESTING = 100


class Number(str):
    """A JSON number, kept as text: parsing could round it, or change how it is written.

    It may also be NaN, Infinity or -Infinity, which Python writes though JSON has no such numbers.
    """

    __slots__ = ()


def _refuse(constant: str) -> None:
    raise ValueError(f"{constant} is not JSON")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members = dict(pairs)
    if len(members) < len(pairs):
        raise ValueError("an object has the same name twice")
    return members


_decoder = partial(
    json.JSONDecoder, parse_int=Number, parse_float=Number, object_pairs_hook=_without_repeats
)
_LENIENT, _STRICT = _decoder(parse_constant=Number), _decoder(parse_constant=_refuse)


def parse(text: bytes, strict: bool = False) -> Any:
    """The JSON value in `text`, or ValueError. If `strict`, NaN and the infinities are errors."""
    try:
        return (_STRICT if strict else _LENIENT).decode(text.decode())
    except RecursionError:
        raise ValueError(f"it nests deeper than {MAX_NESTING} levels") from None


def encode(value: Any) -> bytes:
    """The item for a value of the kinds that `parse` gives, or ValueError."""
    return _text(value, MAX_NESTING).encode()


def template(names: Iterable[str]) -> str:
    """What `encode` gives for rows with these ascending names, with %s for each value's text."""
    members = (encode_basestring(name).replace("%", "%%") + ":%s" for name in names)
    return "{" + ",".join(members) + "}"


def _text(value: Any, levels: int) -> str:
    if isinstance(value, str):
        return value if isinstance(value, Number) else encode_basestring(value)
    if not isinstance(value, dict | list):
        return json.dumps(value)
    if not levels:
        raise ValueError(f"it nests deeper than {MAX_NESTING} levels")
    if isinstance(value, list):
        return f"[{','.join([_text(each, levels - 1) for each in value])}]"
    members = [f"{encode_basestring(k)}:{_text(value[k], levels - 1)}" for k in sorted(value)]
    return f"{{{','.join(members)}}}"
