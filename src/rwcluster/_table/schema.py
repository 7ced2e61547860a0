"""What a model knows of its table."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from .._arrays.backend import Backend, to_host
from .._arrays.basics import in_blocks
from .._arrays.typing import Array, HostArray
from .auto.mapping import Mapping
from .categories import Category
from .codes import Codes
from .decimals import NumberFormat
from .table import numbered_names

Scaling = tuple[tuple[HostArray, HostArray], ...]  # subtract and divide, one pair after another


class Values(NamedTuple):
    """The cells of a schema's columns, in the table's own units."""

    numbers: Any  # (rows, width), with NaN for a gap; an array of any library, or sparse
    categories: tuple[Codes, ...] = ()

    def at(self, rows: HostArray | slice) -> "Values":
        return Values(self.numbers[rows, :], tuple(codes.at(rows) for codes in self.categories))

    def stacked(*parts: "Values") -> "Values":
        """Return the rows of several, which are on the host, one below the other."""
        if len(parts) == 1:
            return parts[0]
        columns = zip(*(part.categories for part in parts), strict=True)
        return Values(np.vstack([p.numbers for p in parts]), tuple(map(Codes.stacked, columns)))


class Carried(NamedTuple):
    """A column that ``scale="auto"`` does not cluster."""

    name: str
    place: int | None  # among the model's columns, if it has one, as it does in Python
    reason: str


@dataclass(frozen=True)
class Schema:
    """What each clustered column is, how its text is read, and how it becomes coordinates.

    A row's coordinates are its numbers, filled and scaled, and then a one-hot code for each
    category; or else what `mapping` makes of both. The default changes nothing.
    """

    width: int = 0  # the numbers in a row
    names: tuple[str, ...] | None = None  # of their columns; a column of lists has one name
    by_name: bool = False  # a data frame may have its columns in any order, among others
    fill: HostArray | None = None  # (width,): what a gap is filled with
    scaling: Scaling = ()
    degrees: bool = False  # the numbers are latitude and longitude in degrees
    donors: HostArray | None = None  # (donors, width): see `gaps.filled`
    categories: tuple[Category, ...] = ()
    number_format: NumberFormat = field(default_factory=NumberFormat)
    factors: HostArray | None = None  # (width + categories,): the user's `column_weights`
    periods: HostArray | None = None  # (width,): in the table's units; 0 if it does not wrap around
    # These are for scale="auto".
    notations: tuple[str, ...] = ()  # of each column of numbers; see `notations`
    carried: tuple[Carried, ...] = ()
    mapping: Mapping | None = None

    def record(self) -> dict[str, Any]:
        """Return the schema as plain values and arrays, for storing."""
        categories = [category._asdict() for category in self.categories]
        return vars(self) | {
            "categories": categories,
            "number_format": tuple(self.number_format),
            "carried": list(map(tuple, self.carried)),
            "mapping": self.mapping and self.mapping.record(),
        }

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "Schema":
        typed: dict[str, Any] = {
            "names": record["names"] and tuple(record["names"]),
            "categories": tuple(Category(**category) for category in record["categories"]),
            "number_format": NumberFormat(*record.get("number_format", ())),
            "notations": tuple(record.get("notations", ())),
            "carried": tuple(Carried(*column) for column in record.get("carried", ())),
            "mapping": record.get("mapping") and Mapping.from_record(record["mapping"]),
        }
        return cls(**record | typed)

    @property
    def all_names(self) -> list[str]:
        return [*(self.names or ()), *(category.name for category in self.categories)]

    @property
    def has_lists(self) -> bool:
        return bool(self.names) and len(self.names or ()) != self.width

    @property
    def is_unnamed(self) -> bool:
        """Whether its columns of numbers are known only by their order."""
        return list(self.names or ()) == numbered_names(len(self.names or ()))

    @property
    def changes_units(self) -> bool:
        return bool(self.scaling or self.degrees or self.mapping) or self.factors is not None

    @property
    def scaled_periods(self) -> tuple[float, ...] | None:
        """The periods of the first coordinates, as the five stages take them."""
        if (periods := self.periods) is None:
            return None
        for _, unit in self.scaling:
            periods = periods / unit
        periods = periods if self.factors is None else periods * self.factors[: self.width]
        return tuple(periods.tolist())

    def with_periods(self, periods: HostArray) -> "Schema":
        """Scale a column that wraps around as if it filled its period evenly.

        Its own range and deviation would depend on where the boundary happens to lie.
        """
        even: Any = periods, 12**-0.5  # the units of "minmax", and then of "zscore"
        scaling = tuple(
            (np.where(periods, 0, shift), np.where(periods, own, unit))
            for (shift, unit), own in zip(self.scaling, even, strict=False)
        )
        return replace(self, periods=periods, scaling=scaling)

    @property
    def dates(self) -> set[str]:
        """The columns whose numbers are days since 1970."""
        pairs = zip(self.names or (), self.notations, strict=False)
        return {name for name, notation in pairs if notation.startswith("date")}

    @property
    def blank_places(self) -> list[int]:
        """The places of the model's columns that hold no numbers, in rising order."""
        places = [c.place for c in self.carried] + [c.place for c in self.categories]
        return sorted(place for place in places if place is not None)

    def column_places(self) -> list[int]:
        """Return the place among the model's columns of each number, and then of each category."""
        numbers = np.delete(np.arange(self.width + len(self.blank_places)), self.blank_places)
        return [*numbers.tolist(), *(category.place for category in self.categories)]

    def column_names(self) -> list[str]:
        """Return the name of each number, and then of each category. A list repeats its name."""
        names = list(self.names or ())
        if len(names) != self.width:
            names = (
                names * self.width
                if len(names) == 1
                else [f"column {i}" for i in range(self.width)]
            )
        return [*names, *(category.name for category in self.categories)]

    def quoted_name(self, place: int) -> str:
        """Return how a message names the number at this place of a row."""
        return repr(self.names[place] if self.names and not self.has_lists else place)

    def scaled(self, X: HostArray) -> HostArray:
        """Fill numbers of shape (rows, width) with the constants, if there are any, and scale."""
        if self.fill is not None:
            X = np.where(np.isnan(X), self.fill.astype(X.dtype), X)
        if self.degrees:
            return np.radians(X.astype(np.float64))
        if not self.scaling and self.factors is None:
            return X

        def scale(rows: slice) -> HostArray:
            wide = X[rows].astype(np.float64)
            for shift, unit in self.scaling:
                wide = (wide - shift) / unit
            wide = wide if self.factors is None else wide * self.factors[: self.width]
            return wide.astype(X.dtype, copy=False)

        return in_blocks(scale, X)

    def with_categories(self, X: Array, categories: tuple[Codes, ...]) -> Array:
        """Return scaled numbers with the coordinates of their rows' categories after them."""
        if self.mapping is not None:
            pairs = zip(self.categories, categories, strict=True)
            return self.mapping.apply(
                X, [category.level_of_rows(codes) for category, codes in pairs]
            )
        if not self.categories:
            return X
        X = to_host(X)
        pairs = zip(self.categories, categories, strict=True)
        return np.hstack([X, *(category.coordinates(codes, X.dtype) for category, codes in pairs)])

    def decoded(self, points: Array) -> Array:
        """Return coordinates in the table's columns and units, with NaN for each category."""
        if points is None or not (self.categories or self.changes_units):
            return points
        values = to_host(points)
        if self.mapping is not None:
            wide = self.mapping.undo(values)
        else:
            wide = values[:, : self.width]
            wide = np.degrees(wide) if self.degrees else wide.astype(np.float64)
            if self.factors is not None:
                wide = wide / np.where(own := self.factors[: self.width], own, np.nan)
        for shift, unit in reversed(self.scaling):
            wide = wide * unit + shift
        if before := [place - i for i, place in enumerate(self.blank_places)]:
            wide = np.insert(wide, before, np.nan, axis=1)
        return Backend.of(points).put(wide, values.dtype)
