"""Working out a `Description` from a table's columns and the rows of each cluster."""

from typing import Any

import numpy as np

from .._arrays.typing import HostArray
from .._table.codes import Codes
from .description import Description, Profile
from .heat_map import Line, measure
from .keywords import find_keywords, is_free_text
from .sources import Source
from .traits import Column, Numeric, Trait, find_traits
from .wording import printable

_LONGEST_TEXT = 240  # characters


def describe(
    source: Source,
    members: list[HostArray],
    support: HostArray | None,
    exemplars: list[HostArray] | None,
    names: list[Any] | None = None,
    row_numbers: HostArray | None = None,
    sizes: list[int] | None = None,
    apart: bool = False,
) -> Description:
    """`members` holds the rows of each cluster and then those of the noise.

    Without `exemplars` it is a brief one, with no heat map. If the source is only some rows,
    `row_numbers` says which, and `sizes` counts all in that order. The traits of the carried
    columns may be listed `apart`, so that they do not displace the others.
    """
    texts = [own for own in source.columns if isinstance(own, Codes) and is_free_text(own)]
    text = max(texts, key=lambda own: sum(map(len, own.levels[:200])), default=None)
    # Texts that are often repeated, as log messages are, can be typical values too.
    unique = [own for own in texts if 2 * len(own.levels) > len(own.code)]
    columns = [
        (name, column)
        for name, column in zip(source.names, source.columns, strict=True)
        if not any(column is own for own in unique)
        and not (apart and name in source.carried and _is_id(column))
    ]
    traits, carried = (
        _traits([c for c in columns if (apart and c[0] in source.carried) == side], members, source)
        for side in (False, True)
    )
    keywords = [[]] * len(members) if text is None else find_keywords(text, members)
    *counts, noise = sizes or list(map(len, members))
    profiles = []
    for number in np.flatnonzero(counts).tolist():
        typical = np.empty(0, np.int64) if exemplars is None else exemplars[number]
        rows = (typical if row_numbers is None else row_numbers[typical]).tolist()
        profile = Profile(
            number, counts[number], None if support is None else float(support[number]),
            traits[number], rows, source.cells(typical) if rows else [], names and names[number],
            carried[number], keywords[number], [] if text is None else _texts(text.at(typical)),
        )  # fmt: skip
        if source.guessed:  # then the page cannot say that they were not clustered
            profile = profile._replace(traits=profile.traits + profile.carried, carried=[])
        profiles.append(profile)
    lines = [] if exemplars is None else _lines(columns, members, source)
    return Description(profiles, noise, source.header, bool(columns), lines)


def _is_id(column: Column) -> bool:
    """Row numbers differ between the clusters of any sorted table, and that says nothing."""
    if isinstance(column, Codes) or len(column) < 20 or (column[:20] != column[:20].round()).any():
        return False
    return len(np.unique(column)) == len(column) and np.ptp(column) < 10 * len(column)


def _traits(
    columns: list[tuple[str, Column]], members: list[HostArray], source: Source
) -> list[list[Trait]]:
    names, values = [name for name, _ in columns], [own for _, own in columns]
    traits = find_traits(names, values, members, source.boxes)
    return [
        [t._replace(dated=t.column in source.dates) if isinstance(t, Numeric) else t for t in own]
        for own in traits
    ]


def _texts(column: Codes) -> list[str]:
    texts = dict.fromkeys(column.levels[code] for code in column.code.tolist() if code >= 0)
    return [printable(" ".join(text.split()), _LONGEST_TEXT) for text in texts]


def _lines(
    columns: list[tuple[str, Column]], members: list[HostArray], source: Source
) -> list[Line]:
    cluster = np.empty(sum(map(len, members)), np.intp)
    for number, rows in enumerate(members):
        cluster[rows] = number
    return [
        line
        for name, column in columns
        for line in measure(
            name, column, cluster, len(members) - 1, name in source.dates, source.boxes.get(name)
        )
    ]
