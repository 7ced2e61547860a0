"""The user's factors for single columns."""

import numpy as np

from .._arrays.typing import HostArray
from .._settings import ColumnWeights
from .._words import listed
from .names import folded
from .schema import Schema


def column_factors(schema: Schema, given: ColumnWeights | None) -> HostArray:
    """Return a factor for each number of a row, and then one for each category."""
    names, places = schema.column_names(), schema.column_places()
    factors = np.ones(len(names))
    if given is None:
        return factors
    if not hasattr(given, "items") and len(given) != (
        count := len(names) + len(schema.blank_places) - len(schema.categories)
    ):
        raise ValueError(f"column_weights has {len(given)} factors, and the table {count} columns.")
    for key, factor in given.items() if hasattr(given, "items") else enumerate(given):
        if isinstance(key, str):
            chosen = [name == key for name in names]
            chosen = chosen if any(chosen) else [folded(name) == folded(key) for name in names]
        else:
            chosen = [place == key for place in places]
        carried = next((c for c in schema.carried if key in (c.name, c.place)), None)
        if carried and factor in (0, 1):
            continue
        if not any(chosen):
            cause = f"is not clustered, as it {carried.reason}" if carried else "is not clustered"
            raise ValueError(
                f"A weight is given for column {key!r}, which {cause}. The clustered columns are: "
                f"{listed(list(dict.fromkeys(names)))}."
            )
        factors[chosen] = factor
    if not factors.any():
        raise ValueError("Every column has the weight 0. Give at least one a positive weight.")
    return factors
