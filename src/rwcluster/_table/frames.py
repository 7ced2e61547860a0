"""Dividing the caller's data frame into its numbers and its categories."""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from .._arrays.typing import Array
from .._prepare.checks import unpacked
from .._settings import Settings
from .columns import (
    Codes,
    arrow_column,
    column_names,
    column_types,
    find_columns,
    is_frame,
    is_text,
    pick_columns,
)
from .encoding import Encoding

_CATEGORY_TYPES = "categor", "enum", "dictionary"
_TEXT_TYPES = "object", "str", "large_string"


class Divided(NamedTuple):
    numbers: Array
    cells: dict[int, tuple[str, Codes]]  # the name and values of each category, by its place
    names: tuple[str, ...] | None  # of the numbers


def divide(X: Any, settings: Settings) -> Divided:
    """Take the columns of a category type for categories, unless they hold numbers."""
    if not is_frame(X):
        return Divided(X, {}, None)
    names, cells = column_names(X), {}
    # Where categories cannot be used, True and False count as 1 and 0.
    flags = settings.merge == "graph" and settings.metric in ("euclidean", "manhattan")
    for place, kind in enumerate(column_types(X)):
        if not kind.startswith(_CATEGORY_TYPES + _TEXT_TYPES):
            continue
        column = arrow_column(X, place)
        if pa.types.is_dictionary(column.type):
            column = column.cast(column.type.value_type)
        if kind.startswith(_CATEGORY_TYPES) and pa.types.is_boolean(column.type) and flags:
            cells[place] = names[place], Codes.of(column, names[place])
        elif is_text(column):
            codes = Codes.of(column, names[place])
            if (word := next((cell for cell in codes.levels if _is_word(cell)), None)) is None:
                continue
            if not kind.startswith(_CATEGORY_TYPES):
                raise ValueError(
                    f"Column {names[place]!r} holds text, such as {word!r:.40}. To cluster on it, "
                    "give it a category type, as pandas' astype('category') does. Otherwise leave "
                    "it out."
                )
            cells[place] = names[place], codes
    others = [place for place in range(len(names)) if place not in cells]
    numbers = _numbers(X, others) if cells else X
    return Divided(numbers, cells, tuple(names[place] for place in others))


def _is_word(cell: str) -> bool:
    try:
        float(cell)
    except ValueError:
        return True
    return False


def divide_like(X: Any, encoding: Encoding) -> tuple[Array, list[Codes]]:
    """Return the columns of a new table that a model was fitted on."""
    names = [category.name for category in encoding.categories]
    if not is_frame(X) and names:
        raise ValueError(
            f"The model was fitted with the category column {names[0]!r}, so X has to be a data "
            "frame."
        )
    if not (names or encoding.finds_by_name(X)):
        return unpacked(X), []
    numeric = encoding.names or ()
    places = find_columns([*numeric, *names], column_names(X))
    of_categories = zip(places[len(numeric) :], names, strict=True)
    cells = [Codes.of(arrow_column(X, place), name) for place, name in of_categories]
    if len(numeric) == encoding.width:
        return _numbers(X, places[: len(numeric)]), cells
    # A column of lists stands for several.
    parts = (unpacked(pick_columns(X, [place])) for place in places[: len(numeric)])
    return np.hstack(list(map(np.asarray, parts))), cells


def _numbers(frame: Any, places: list[int]) -> Any:
    return pick_columns(frame, places) if places else np.empty((frame.shape[0], 0))
