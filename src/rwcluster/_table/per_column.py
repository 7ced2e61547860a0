"""What the caller sets for single columns: their weights and their periods."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._arrays.typing import HostArray
from .._settings import ColumnWeights, Periods
from .._words import listed
from .names import folded
from .schema import Schema


def column_factors(schema: Schema, given: ColumnWeights | None) -> HostArray:
    """Return a factor for each number of a row, and then one for each category."""
    factors = np.ones(schema.width + len(schema.categories))
    if given is None:
        return factors
    for key, factor in _entries(schema, given, "column_weights", "factors"):
        if factor not in (0, 1) or not any(key in (c.name, c.place) for c in schema.carried):
            factors[_named(schema, key, "weight")] = factor
    if not factors.any():
        raise ValueError("Every column has the weight 0. Give at least one a positive weight.")
    return factors


def column_periods(schema: Schema, given: Periods) -> HostArray:
    """Return the period of each number of a row, with 0 for one that does not wrap around."""
    if not hasattr(given, "__len__"):
        return np.full(schema.width, given, float)
    periods = np.zeros(schema.width + len(schema.categories))
    for key, period in _entries(schema, given, "periods", "entries"):
        periods[_named(schema, key, "period")] = period or 0
        if periods[schema.width :].any():
            raise ValueError(f"A period is given for column {key!r}, which holds categories.")
    return periods[: schema.width]


def _entries(schema: Schema, given: Any, parameter: str, noun: str) -> Iterator[tuple[Any, Any]]:
    """Yield each column's name or position with its value, from a mapping or a full list."""
    if hasattr(given, "items"):
        return iter(given.items())
    if len(given) != (count := schema.width + len(schema.blank_places)):
        raise ValueError(f"{parameter} has {len(given)} {noun}, and the table {count} columns.")
    return enumerate(given)


def _named(schema: Schema, key: Any, what: str) -> list[bool]:
    """Return a mask of the numbers and categories that have this name or position."""
    names = schema.column_names()
    if isinstance(key, str):
        chosen = [name == key for name in names]
        chosen = chosen if any(chosen) else [folded(name) == folded(key) for name in names]
    else:
        chosen = [place == key for place in schema.column_places()]
    if not any(chosen):
        carried = next((c for c in schema.carried if key in (c.name, c.place)), None)
        cause = f"is not clustered, as it {carried.reason}" if carried else "is not clustered"
        raise ValueError(
            f"A {what} is given for column {key!r}, which {cause}. The clustered columns are: "
            f"{listed(list(dict.fromkeys(names)))}."
        )
    return chosen
