"""Dividing the caller's data frame into its numbers and its categories."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from .._arrays.backend import Backend, to_host
from .._arrays.typing import Array, HostArray
from .._model.results import Fitted
from .._prepare.checks import checked_weights, unpacked
from .._settings import Settings
from .categories import METRICS
from .columns import (
    Codes,
    arrow_cells,
    arrow_column,
    column_names,
    column_types,
    find_columns,
    has_names,
    is_frame,
    is_text,
    pick_columns,
)
from .encoding import Cells, Encoding

_CATEGORY_TYPES = "categor", "enum", "dictionary"
_TEXT_TYPES = "object", "str", "large_string"


class Divided(NamedTuple):
    numbers: Array
    cells: Cells
    names: tuple[str, ...] | None  # of the numbers


def divide(X: Any, settings: Settings) -> Divided:
    """Take the columns of a category type for categories, and refuse other text."""
    if not is_frame(X):
        return Divided(X, {}, None)
    names, cells = column_names(X), {}
    usable = settings.merge == "graph" and settings.metric in METRICS
    for place, kind in enumerate(column_types(X)):
        if kind.startswith(_CATEGORY_TYPES):
            codes = Codes.of(column := arrow_column(X, place), names[place])
            # Ordered numbers are measurements. So are any, where categories cannot be used.
            ordered = getattr(column.type, "ordered", False) and not kind.startswith("enum")
            if _as_numbers(codes) is None or (usable and not ordered):
                cells[place] = names[place], codes
        elif kind.startswith(_TEXT_TYPES):
            _refuse_text(X, place, names[place])
    if not cells:
        return Divided(X, {}, tuple(names) if has_names(X) else None)
    others = [place for place in range(len(names)) if place not in cells]
    numbers = _numbers(X, others)
    if numbers.shape[1] != len(others):  # lists leave no place between them
        cells = dict(enumerate(cells.values(), numbers.shape[1]))
    return Divided(numbers, cells, tuple(names[place] for place in others))


def _as_numbers(codes: Codes) -> HostArray | None:
    """Return the column's values, if its levels are all numbers or booleans."""
    with suppress(ValueError):
        levels = [float({"true": "1", "false": "0"}.get(level, level)) for level in codes.levels]
        return np.array([*levels, np.nan])[codes.code]
    return None


def _refuse_text(frame: Any, place: int, name: str) -> None:
    with suppress(ValueError, TypeError):
        np.asarray(pick_columns(frame, [place]), np.float64)
        return
    if is_text(column := arrow_column(frame, place)):
        for level in Codes.of(column, name).levels:
            try:
                float(level)
            except ValueError:
                raise ValueError(
                    f"Column {name!r} holds text, such as {level!r:.40}. To cluster on it, give it "
                    "a category type, as pandas' astype('category') does. Otherwise leave it out."
                ) from None


def with_numeric_codes(fitted: Fitted, cells: Cells, sample_weight: Array | None) -> Fitted:
    """Give categories of numbers their values in `positions_`, and their means in the centres."""
    for place, (_, codes) in cells.items():
        if (values := _as_numbers(codes)) is not None:
            positions, centres, labels = fitted.positions_, fitted.cluster_centers_, fitted.labels_
            assert positions is not None
            assert centres is not None
            given = checked_weights(sample_weight, len(values), Backend.named("numpy"))
            weight = ~np.isnan(values) * (1.0 if given is None else given)
            total, size = (
                np.bincount(labels + 1, w)[1:] for w in (weight * np.nan_to_num(values), weight)
            )
            positions[:, place], centres[:, place] = values, total / np.where(size, size, np.nan)
    return fitted


def divide_like(X: Any, encoding: Encoding) -> tuple[Array, list[Codes]]:
    """Return the columns of a new table that a model was fitted on."""
    names = [category.name for category in encoding.categories]
    if not (names or encoding.finds_by_name(X)):
        return unpacked(X), []
    if not is_frame(X):
        return _divide_array(np.asarray(to_host(X), object), encoding)
    numeric = encoding.names or ()
    places = find_columns([*numeric, *names], column_names(X))
    of_categories = zip(places[len(numeric) :], names, strict=True)
    cells = [Codes.of(arrow_column(X, place), name) for place, name in of_categories]
    return _numbers(X, places[: len(numeric)]), cells


def _divide_array(X: HostArray, encoding: Encoding) -> tuple[Array, list[Codes]]:
    categories = encoding.categories
    if X.shape[1:] != (encoding.width + len(categories),):
        raise ValueError(
            f"X has shape {X.shape}, but the model takes rows of {encoding.width} numbers and "
            f"{len(categories)} categories."
        )
    numbers = np.delete(X, [category.place for category in categories], axis=1)
    cells = [Codes.of(arrow_cells(X[:, c.place]), c.name) for c in categories]
    return numbers.astype(np.float64), cells


def _numbers(frame: Any, places: list[int]) -> Any:
    """A column of lists stands for as many columns as a list is long."""
    if not places:
        return np.empty((frame.shape[0], 0))
    first_row = frame.iloc[:1] if hasattr(type(frame), "iloc") else frame[:1]
    kinds = column_types(frame)
    nested = (p for p in places if kinds[p].startswith(("object", "array")) or "list" in kinds[p])
    if not any(pa.types.is_nested(arrow_column(first_row, place).type) for place in nested):
        return pick_columns(frame, places)
    return np.hstack([np.asarray(unpacked(pick_columns(frame, [place]))) for place in places])
