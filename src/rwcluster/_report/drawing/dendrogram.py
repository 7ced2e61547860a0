"""The top of a hierarchy, in the colours of its clusters.

SciPy's own gives both sides of a join one colour, so a cluster of a single branch would have none.
"""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from ..._arrays.segments import roots
from ..._arrays.typing import HostArray
from .badges import add_badges
from .colours import Classes

_ABOVE_CUT = (0.35, 0.35, 0.35, 1.0)
_LEAST_GAP = 0.035  # between the heights of two cuts that are both marked


def draw_tree(
    ax: Axes, linkage: HostArray, classes: Classes, count: int, others: Sequence[int], leaves: int
) -> None:
    """Draw `leaves` branches, with the cut into `count` clusters and those into `others`."""
    rows = len(linkage) + 1
    children = linkage[:, :2].astype(np.int64)
    hidden = rows - min(max(2, leaves), rows)  # the number of joins inside the leaves
    joins = {rows + join: children[join].tolist() for join in range(hidden, rows - 1)}
    order = _leaf_order(joins)
    place = {leaf: (float(x), 0.0) for x, leaf in enumerate(order)}
    tally = _tallies(order, children[:hidden], classes)
    ax.set_xticks(range(len(order)), [f"{tally[leaf].sum():,}" for leaf in order])
    ax.tick_params("x", labelrotation=90, labelsize=7, length=0)

    cut, first_above = _mark_cuts(ax, linkage, [count, *others]), 2 * rows - count
    lines, colours, stems = [], [], []
    for node, sides in joins.items():
        middle, top = sum(place[side][0] for side in sides) / 2, linkage[node - rows, 2]
        place[node], tally[node] = (middle, top), tally[sides[0]] + tally[sides[1]]
        for side in sides:
            (x, bottom), c = place[side], _commonest(tally[side])
            lines.append([(x, bottom), (x, top), (middle, top)])
            colours.append(classes.colours[c] if side < first_above else _ABOVE_CUT)
            if side < first_above <= node and c >= 0:
                stems.append((c, x, bottom, top))
    if count == 1 and (c := _commonest(tally[node])) >= 0:
        stems.append((c, middle, top, top))
    ax.add_collection(LineCollection(lines, colors=colours, linewidths=1.5))
    ax.update_datalim([(-0.5, 0), (len(order) - 0.5, cut)])
    ax.set(xlim=(-0.5, len(order) - 0.5), ylim=(0, 1.05 * ax.dataLim.ymax))
    noise = ", with any noise" if (classes.of_row < 0).any() else ""
    ax.set(xlabel=f"rows in each branch{noise}", ylabel="cost of the join (relative)")
    add_badges(ax, classes, ((c, _along(x, bottom, top)) for c, x, bottom, top in stems))


def _leaf_order(joins: dict[int, list[int]]) -> list[int]:
    order, waiting = [], [max(joins)]
    while waiting:
        if (node := waiting.pop()) in joins:
            waiting += reversed(joins[node])
        else:
            order.append(node)
    return order


def _tallies(leaves: list[int], children: HostArray, classes: Classes) -> dict[int, HostArray]:
    """Count the rows of noise and then of each class under each leaf, which these joins make."""
    rows = len(classes.of_row)
    parent = np.arange(rows + len(children))
    parent[children] = np.arange(rows, len(parent))[:, None]
    leaf_of_row, kinds = roots(parent)[:rows], classes.of_row + 1
    return {
        leaf: np.bincount(kinds[leaf_of_row == leaf], minlength=len(classes.names) + 1)
        for leaf in leaves
    }


def _commonest(tally: HostArray) -> int:
    return int(tally[1:].argmax()) if tally[1:].any() else -1


def _mark_cuts(ax: Axes, linkage: HostArray, counts: list[int]) -> float:
    """Draw a line for each count that has room for its text. Return the height of the first."""
    heights = np.r_[0, linkage[:, 2], 1.2]
    marked: list[float] = []
    for count in counts:
        height = float(heights[-count - 1 :][:2].mean())
        if all(abs(height - other) > _LEAST_GAP for other in marked):
            ax.axhline(height, color="0.3", ls=":" if marked else "--", linewidth=0.7, zorder=1)
            text = f" {count:,} cluster{'s' * (count != 1)}"
            ax.text(1, height, text, va="center", size=8, transform=ax.get_yaxis_transform())
            marked.append(height)
    return marked[0]


def _along(x: float, bottom: float, top: float) -> HostArray:
    """Return spots on a stem, from its middle outwards."""
    shares = np.array([0.5, 0.65, 0.35, 0.8, 0.2])
    return np.c_[np.full(len(shares), x), bottom + shares * (top - bottom)]
