"""Axes to draw on, and users' text to write on them."""

from matplotlib import rcParams
from matplotlib.axes import Axes

from ..._runtime.imports import importing


def axes(ax: Axes | None) -> Axes:
    if ax is None:
        with importing():
            from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def shortened(name: object, most: int) -> str:
    """Return one line of at most `most` letters. Both ends stay, as names often share one."""
    text = "".join(letter if letter.isprintable() else " " for letter in str(name))
    return text if len(text) <= most else f"{text[: most // 2]}…{text[-((most - 1) // 2) :]}"


def literal(text: str) -> str:
    """Escape mathtext. Turning it off would also hold for a label that the caller sets later."""
    return text.replace("$", r"\$") if rcParams["text.parse_math"] else text
