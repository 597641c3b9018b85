"""The one exception that users are meant to see."""

from collections.abc import Iterable
from difflib import get_close_matches
from itertools import islice


class ImuArrayError(Exception):
    """Bad input. The message is one line that names the input, the cause and the cure."""


def suggestion(name: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the known name nearest to `name`, or lists them all."""
    names = [each[:200] for each in islice(known, 200)]  # a file may hold any number
    name = name[:200]
    close = get_close_matches(name.lower(), names, n=1)
    return f"Did you mean '{close[0]}'?" if close else f"Use one of: {', '.join(names)}."
