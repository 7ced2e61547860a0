"""The list of clusters beside a picture."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from .canvas import literal, shortened
from .colours import Classes

_MOST_ENTRIES = 12
_LONGEST_NAME = 24


def add_legend(ax: Axes, classes: Classes) -> None:
    """List the largest clusters outside the axes, where they cover no points."""
    entries: list[tuple[Any, str]] = [
        (classes.colours[c], f"{shortened(classes.names[c], _LONGEST_NAME)} ({classes.sizes[c]:,})")
        for c in np.sort(classes.largest(_MOST_ENTRIES))
    ]
    if more := len(classes.names) - len(entries):
        entries.append(("none", f"and {more:,} more"))
    if noise := np.count_nonzero(classes.of_row < 0):
        entries.append((classes.colours[-1], f"noise ({noise:,})"))
    first = ax.get_legend() is None
    legend = ax.legend(
        [Line2D([], [], color=colour, marker="o", linestyle="") for colour, _ in entries],
        [""] * len(entries),  # Matplotlib 3.9 would drop a name that starts with an underscore
        title="cluster (rows)", loc="upper left", bbox_to_anchor=(1, 1), frameon=False,
        alignment="left", fontsize="small", title_fontsize="small", handlelength=1,
        handletextpad=0.4, labelspacing=0.35,
    )  # fmt: skip
    for text, (_, name) in zip(legend.get_texts(), entries, strict=True):
        text.set_text(literal(name))
    if first and ax.figure.figure.get_layout_engine() is None:
        _make_room(ax, legend.get_window_extent().width)


def _make_room(ax: Axes, pixels: float) -> None:
    """Narrow the axes, as a colour bar does. Without a layout engine nothing else would."""
    ax.set_position(ax.get_position(original=True).shrunk(max(1 - pixels / ax.bbox.width, 0.5), 1))
    ax.set_in_layout(True)  # for a later tight_layout, from which set_position takes it out
