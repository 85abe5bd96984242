"""The error that every part of the toolkit raises for input it cannot use."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """The input cannot be used. The message names the cause and, where there is one, the mend."""


def nearest(name: str, options: Iterable[str]) -> str:
    """A sentence that proposes the option closest to `name`, or nothing if none is close."""
    folded = {option.lower(): option for option in options}
    matches = get_close_matches(name.lower(), folded, n=1, cutoff=0.5)
    return f" Did you mean '{folded[matches[0]]}'?" if matches else ""
