"""How a table's columns become the coordinates of its rows. A fitted model keeps this."""

from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._arrays.backend import Backend, to_host
from .._arrays.basics import in_blocks, namespace
from .._arrays.libraries import is_jax
from .._arrays.typing import Array, HostArray
from .._nearest import NOT_SPARSE
from .._prepare.checks import checked_rows, checked_weights
from .._runtime.threads import thread_count
from .._settings import Settings
from .categories import Category, learn_categories
from .columns import Codes, has_names, is_frame
from .gaps import Gaps, check_enough, choose_donors, filled, taking_part

Scaling = tuple[tuple[HostArray, HostArray], ...]  # subtract and divide, one pair after another
Cells = dict[int, tuple[str, Codes]]  # the name and values of each category, by its place


class Encoded(NamedTuple):
    """Rows that the five stages can take."""

    X: Array
    gaps: Gaps | None = None

    def weights(self, sample_weight: Array | None) -> Array | None:
        if self.gaps is None:
            return sample_weight
        given = checked_weights(sample_weight, len(self.gaps.absent), Backend.named("numpy"))
        return np.where(self.gaps.absent, 0.0, 1.0 if given is None else given)


@dataclass(frozen=True)
class Encoding:
    """The default changes nothing. Only the command line fills with constants and scales."""

    width: int = 0  # the numbers in a row
    names: tuple[str, ...] | None = None  # of their columns; a column of lists has one name
    by_name: bool = False  # a data frame may have its columns in any order, among others
    fill: HostArray | None = None  # for each column
    scaling: Scaling = ()
    degrees: bool = False  # of latitude and longitude
    donors: HostArray | None = None  # see `gaps.filled`
    categories: tuple[Category, ...] = ()

    def record(self) -> dict[str, Any]:
        plain = {field.name: getattr(self, field.name) for field in fields(self)}
        return plain | {"categories": [category._asdict() for category in self.categories]}

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "Encoding":
        names, categories = record["names"], (Category(**c) for c in record["categories"])
        typed: dict[str, Any] = {"names": names and tuple(names), "categories": tuple(categories)}
        return cls(**record | typed)

    def finds_by_name(self, X: object) -> bool:
        """A frame whose columns are only numbered is taken in order, as an array is."""
        return bool(self.by_name and self.names and is_frame(X) and has_names(X))

    @property
    def all_names(self) -> list[str]:
        return [*(self.names or ()), *(category.name for category in self.categories)]

    @property
    def changes_units(self) -> bool:
        return bool(self.scaling) or self.degrees

    def scaled(self, X: HostArray) -> HostArray:
        """Fill with the constants, if there are any, and scale."""
        if self.fill is not None:
            X = np.where(np.isnan(X), self.fill.astype(X.dtype), X)
        if self.degrees:
            return np.radians(X.astype(np.float64))
        if not self.scaling:
            return X

        def scale(rows: slice) -> HostArray:
            wide = X[rows].astype(np.float64)
            for shift, unit in self.scaling:
                wide = (wide - shift) / unit
            return wide.astype(X.dtype, copy=False)

        return in_blocks(scale, X)

    def decoded(self, points: Array) -> Array:
        """Return coordinates in the table's units, with NaN in its category columns."""
        if points is None or not (self.categories or self.changes_units):
            return points
        values = to_host(points)[:, : self.width]
        wide = np.degrees(values) if self.degrees else values.astype(np.float64)
        for shift, unit in reversed(self.scaling):
            wide = wide * unit + shift
        before = [category.place - i for i, category in enumerate(self.categories)]
        wide = np.insert(wide, np.array(before, np.int64), np.nan, axis=1)
        return Backend.of(points).put(wide, values.dtype)

    def with_categories(self, X: Array, cells: list[Codes]) -> Array:
        if not self.categories:
            return X
        X = to_host(X)
        pairs = zip(self.categories, cells, strict=True)
        return np.hstack([X, *(category.coordinates(codes, X.dtype) for category, codes in pairs)])

    def quoted_names(self) -> list[str]:
        named = self.names is not None and len(self.names) == self.width
        return list(map(repr, self.names if named and self.names else range(self.width)))


def checked_numbers(
    X: Any, encoding: Encoding, settings: Settings
) -> tuple[Array, HostArray | None]:
    """Return X scaled, and a mask of its known values if it has gaps that are allowed.

    X is left as it is for stage 1 to check, unless something has to be done to it.
    """
    constant, allowed = encoding.fill is not None, settings.missing != "error"
    if sparse.issparse(X):
        if constant or encoding.changes_units:
            raise ValueError(NOT_SPARSE)
        return X, None
    if settings.metric == "precomputed":
        return encoding.scaled(np.asarray(X)) if constant else X, None
    if allowed and is_jax(X) and X.dtype.kind in "biu":  # no gaps, and JAX may lack float64
        allowed = False
    if not (constant or allowed or encoding.changes_units or encoding.categories):
        return X, None
    if encoding.categories and not encoding.width:
        return X, None
    X = checked_rows(X, Backend.of(X), allow_nan=constant or allowed)
    if X.shape[1] != (encoding.width or X.shape[1]):
        raise ValueError(
            f"X has {X.shape[1]} numbers in a row, and the model has {encoding.width}."
        )
    if constant or encoding.changes_units:
        X = Backend.of(X).put(encoding.scaled(to_host(X)))
    xp = namespace(X)
    return X, to_host(~xp.isnan(X)) if allowed and bool(xp.any(xp.isnan(X))) else None


def without_gaps(
    X: Array, known: HostArray | None, donors: HostArray | None, settings: Settings
) -> Encoded:
    """Fill the gaps. A row that cannot be placed holds a donor's values, to no effect."""
    if known is None:
        return Encoded(X)
    assert donors is not None
    absent, whole = ~taking_part(known, settings.missing), to_host(X).copy()
    unplaced: Any = absent if settings.missing == "drop" else ~known.any(axis=1)
    if cosine := settings.metric == "cosine":  # zeros alone give no direction
        unplaced = unplaced | (~known.all(axis=1) & ~np.nan_to_num(whole).any(axis=1))
    whole[unplaced] = donors[0]
    if not (settled := known | unplaced[:, None]).all():
        whole = filled(whole, settled, donors, cosine, thread_count(settings.n_threads))
    return Encoded(Backend.of(X).put(whole), Gaps(known, absent | unplaced, unplaced))


def donors_among(X: Array, known: HostArray, weight: Array | None, settings: Settings) -> HostArray:
    usable = taking_part(known, settings.missing)
    weighed = checked_weights(weight, len(known), Backend.named("numpy"))
    if weighed is not None and (usable & (weighed > 0)).any():
        usable &= weighed > 0
    return choose_donors(to_host(X), usable, settings.metric == "cosine")


def learn(
    encoding: Encoding,
    numbers: Array,
    cells: Cells,
    sample_weight: Array | None,
    settings: Settings,
) -> tuple[Encoding, Encoded]:
    """Add to `encoding` what the rows of a fit decide: the donors and the categories."""
    if cells and not numbers.shape[1]:
        encoded = Encoded(numbers)
    else:
        X, known = checked_numbers(
            checked_rows(numbers, allow_nan=True) if cells else numbers, encoding, settings
        )
        donors = None
        if known is not None:
            encoding = replace(encoding, width=X.shape[1])
            check_enough(known, settings.missing, encoding.quoted_names())
            donors = donors_among(X, known, sample_weight, settings)
            encoding = replace(encoding, donors=donors if settings.missing == "nearest" else None)
        encoded = without_gaps(X, known, donors, settings)
    if not cells:
        return encoding, encoded
    X, host = encoded.X, Backend.named("numpy")
    X = checked_rows(X) if X.shape[1] else X
    weight = checked_weights(encoded.weights(sample_weight), len(X), host)
    categories = learn_categories(cells, X, weight, settings)
    encoding = replace(encoding, width=X.shape[1], categories=categories)
    codes = [column for _, column in cells.values()]
    return encoding, encoded._replace(X=encoding.with_categories(X, codes))
