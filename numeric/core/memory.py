"""Refuse a computation that would not fit in memory, before allocating anything."""

import math
import os
from pathlib import Path

from derive.errors import InputError

_ASSUMED_BYTES = 8 * 2**30
_USABLE_SHARE = 0.6


def available() -> int:
    """The bytes that one computation may take: a share of the machine or of its container."""
    try:
        total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        total = _ASSUMED_BYTES
    container = Path("/sys/fs/cgroup/memory.max")
    if container.is_file() and (limit := container.read_text().strip()).isdigit():
        total = min(total, int(limit))
    return int(_USABLE_SHARE * total)


def shortage(size: float, what: str, mend: str) -> str | None:
    """Why `size` bytes are too many, or None if they fit."""
    if size <= available():
        return None
    digits = math.log10(size) - 9
    amount = f"{10**digits:.3g}" if digits < 100 else f"1e{digits:.0f}"
    usable = f"{available() / 1e9:.3g}"
    return f"{what} needs about {amount} GB of memory, but {usable} GB are usable. {mend}"


def require(size: float, what: str, mend: str) -> None:
    if message := shortage(size, what, mend):
        raise InputError(message)
