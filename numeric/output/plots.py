"""Figures in one style, whose curves differ in grey and for colour-blind readers."""

import io
from pathlib import Path
from typing import Any

from derive.errors import InputError
from numeric.output.files import atomic_path, require_writable

# The palette of Okabe and Ito, without its yellow.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", "--", "-.", (0, (1, 1)), (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2)))
_FORMATS = ("png", "pdf", "svg", "eps", "jpg", "jpeg")


def line_style(position: int) -> dict[str, Any]:
    """Keywords for `plot` that set curve number `position` apart by colour and by dashes."""
    return {
        "color": _COLOURS[position % len(_COLOURS)],
        "linestyle": _DASHES[position % len(_DASHES)],
    }


def new_figure(
    rows: int = 1, columns: int = 1, size: tuple[float, float] | None = None
) -> tuple[Any, Any]:
    """A figure and its axes. It needs no display, and Jupyter shows it."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=size or (1 + 4.2 * columns, 0.4 + 3 * rows), layout="constrained")

    def as_png() -> bytes:
        buffer = io.BytesIO()
        figure.savefig(buffer, format="png", dpi=90)
        return buffer.getvalue()

    vars(figure)["_repr_png_"] = as_png
    return figure, figure.subplots(rows, columns)


def literal(text: str) -> str:
    """`text` as a label that matplotlib neither reads as mathematics nor hides."""
    return text.replace("$", r"\$").replace("_", " _", int(text.startswith("_")))


def require_image_path(path: str | Path) -> Path:
    if Path(path).suffix.lower().lstrip(".") not in _FORMATS:
        raise InputError(f"Cannot draw {path}: its name must end in .{', .'.join(_FORMATS)}.")
    return require_writable(path)


def save_figure(figure: Any, path: str | Path) -> Path:
    with atomic_path(require_image_path(path)) as temporary:
        figure.savefig(temporary, dpi=130)
    return Path(path)
