"""`--comments`: lines that are skipped."""

import re

import numpy as np

from setrelay.algebra.items import Items
from setrelay.errors import InputError

SAME_COMMENTS = "the same --comments on every party"
_USUAL_PREFIX = re.compile(r"#|//")


def checked_prefix(prefix: str | None) -> str | None:
    if prefix is not None and not (prefix.strip() and prefix.isprintable()):
        raise InputError(
            "--comments needs the visible text that begins a comment",
            "Put it in quotes for the shell, as in --comments '#'.",
        )
    return prefix


def comment_hint(*lines: str) -> str | None:
    """A hint to give --comments, if one of the lines that caused an error looks like a comment."""
    for line in lines:
        if found := _USUAL_PREFIX.match(line):
            return (
                f"If lines that begin with {found[0]} are comments, give --comments '{found[0]}'."
            )
    return None


def without_comments(lines: Items, comment: str | None) -> Items:
    if not comment:
        return lines
    prefix = comment.encode()
    text = np.frombuffer(lines.data, np.uint8)
    matching = np.flatnonzero(lines.lengths >= len(prefix))
    for offset, byte in enumerate(prefix):
        matching = matching[text[lines.starts[matching] + offset] == byte]
    kept = np.ones(len(lines), bool)
    kept[matching] = False
    return lines.take(kept) if len(matching) else lines
