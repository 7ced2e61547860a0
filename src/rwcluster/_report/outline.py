"""The levels as an outline, with fine clusters under coarse ones."""

from collections import defaultdict
from collections.abc import Callable
from html import escape
from itertools import pairwise

import numpy as np

from .._arrays.typing import HostArray
from .._model.exemplars import rows_by_label
from .._words import counted
from .profiles import describe
from .sources import Source
from .wording import percent

MOST_CLUSTERS = 400  # of a level that is shown
_MOST_OPEN = 30  # lines that are shown before any click


def outline_html(
    source: Source, levels: dict[int, HostArray], own: int, mark: Callable[[int], str]
) -> str:
    """Return nested lists, given the rows' labels at each level, from coarse to fine.

    `own` is the model's count, and `mark` gives markup that names one of its clusters.
    """
    counts = [count for count in levels if count <= MOST_CLUSTERS]
    lines = {count: _lines(source, levels[count]) for count in counts}
    below: dict[tuple[int, int], list[int]] = defaultdict(list)
    for coarse, fine in pairwise(counts):
        # The cuts are nested, so any row of a cluster shows the cluster above it.
        labels, first = np.unique(levels[fine], return_index=True)
        for label, parent in zip(labels.tolist(), levels[coarse][first].tolist(), strict=True):
            below[coarse, parent] += [label] * (label >= 0)

    def item(depth: int, label: int) -> str:
        # A cluster that several levels share is listed once, as the model's own if it can be.
        same = [(counts[depth], label)]
        while len(below[same[-1]]) == 1:
            same.append((counts[depth := depth + 1], below[same[-1]][0]))
        count, label = next((pair for pair in same if pair[0] == own), same[0])
        name = mark(label) if count == own else f"{label} of {count}"
        text = f"{name}: {lines[count][label]}"
        if not (parts := below[same[-1]]):
            return f"<li>{text}</li>"
        start = "<details open>" if counts[depth + 1] <= min(own, _MOST_OPEN) else "<details>"
        inner = "".join(item(depth + 1, part) for part in parts)
        return f"<li>{start}<summary>{text}</summary><ul>{inner}</ul></details></li>"

    if len(counts) < 2:
        return ""
    return f'<ul class="outline">{"".join(item(0, label) for label in lines[counts[0]])}</ul>'


def _lines(source: Source, labels: HostArray) -> dict[int, str]:
    members = rows_by_label(labels, int(labels.max()) + 1)
    found = describe(source, members, None, None, apart=True)
    return {
        profile.cluster: escape(
            f"{counted(profile.size, 'row')} ({percent(profile.size / len(labels))})"
            + "".join(f" — {words}" for words in [profile.in_brief()] if words)
        )
        for profile in found._profiles
    }
