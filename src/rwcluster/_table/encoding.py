"""From a table's values to the coordinates of its rows, and what a fit learns for that."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._arrays.backend import Backend, to_host
from .._arrays.basics import namespace
from .._arrays.libraries import is_jax
from .._arrays.typing import Array, HostArray
from .._nearest import NOT_SPARSE
from .._prepare.checks import checked_rows, checked_weights
from .._runtime.threads import thread_count
from .._settings import Settings
from .auto.learn import draw_sample, learn_mapping, sample_of
from .auto.stretch import Stretch
from .categories import Category, learn_categories, with_levels
from .codes import Codes
from .gaps import Gaps, around_circles, check_enough, choose_donors, filled, taking_part
from .per_column import column_factors, column_periods
from .scaling import Moments
from .schema import Schema, Values


class Encoded(NamedTuple):
    """Rows that the five stages can take."""

    X: Array  # (rows, coordinates)
    gaps: Gaps | None = None
    categories: tuple[Codes, ...] = ()

    def weights(self, sample_weight: Array | None) -> Array | None:
        """Return the weights for the fit, in which a row with too many gaps has weight 0."""
        if self.gaps is None:
            return sample_weight
        given = checked_weights(sample_weight, len(self.gaps.absent), Backend.named("numpy"))
        return np.where(self.gaps.absent, 0.0, 1.0 if given is None else given)


def check_width(X: Any, schema: Schema) -> None:
    """Counting a frame's columns is not enough, since a column of lists holds many numbers."""
    shape: Any = getattr(X, "shape", ())
    if schema.width and len(shape) == 2 and shape[1] != schema.width:
        raise ValueError(f"X has {shape[1]} numbers in a row, and the model has {schema.width}.")


def checked_numbers(X: Any, schema: Schema, settings: Settings) -> tuple[Array, HostArray | None]:
    """Return X scaled, and a mask of its known values if it has gaps that are allowed.

    X is left as it is for stage 1 to check, unless something has to be done to it.
    """
    constant, allowed = schema.fill is not None, settings.missing != "error"
    check_width(X, schema)
    if sparse.issparse(X):
        if constant or schema.changes_units:
            raise ValueError(NOT_SPARSE)
        return X, None
    if settings.metric == "precomputed":
        return schema.scaled(np.asarray(X)) if constant else X, None
    if allowed and is_jax(X) and X.dtype.kind in "biu":  # no gaps, and JAX may lack float64
        allowed = False
    if not (constant or allowed or schema.changes_units or schema.categories):
        return X, None
    if schema.categories and not schema.width:
        return X, None
    X = checked_rows(X, Backend.of(X), allow_nan=constant or allowed)
    if schema.mapping is not None:
        X = X if schema.fill is None else replace(schema, factors=None).scaled(to_host(X))
        X = schema.mapping.stretch.apply(X)
    elif constant or schema.changes_units:
        X = Backend.of(X).put(schema.scaled(to_host(X)))
    xp = namespace(X)
    return X, to_host(~xp.isnan(X)) if allowed and bool(xp.any(xp.isnan(X))) else None


def _without_gaps(
    X: Array, known: HostArray | None, donors: HostArray | None, schema: Schema, settings: Settings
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
        fill = partial(filled, cosine=cosine, threads=thread_count(settings.n_threads))
        whole = around_circles(fill, whole, settled, donors, schema.scaled_periods)
    return Encoded(Backend.of(X).put(whole), Gaps(known, absent | unplaced, unplaced))


def _donors_among(
    X: Array, known: HostArray, weight: Array | None, settings: Settings
) -> HostArray:
    usable = taking_part(known, settings.missing)
    weighed = checked_weights(weight, len(known), Backend.named("numpy"))
    if weighed is not None and (usable & (weighed > 0)).any():
        usable &= weighed > 0
    return choose_donors(to_host(X), usable, settings.metric == "cosine")


def encode(
    schema: Schema, values: Values, donors: Callable[[], HostArray], settings: Settings
) -> Encoded:
    """Treat new rows as the fitted ones were treated. `donors` is called if there are gaps."""
    X, known = checked_numbers(values.numbers, schema, settings)
    rows = _without_gaps(X, known, None if known is None else donors(), schema, settings)
    return rows._replace(X=schema.with_categories(rows.X, values.categories))


def learn(
    schema: Schema, values: Values, sample_weight: Array | None, settings: Settings
) -> tuple[Schema, Encoded]:
    """Add to a schema all that the rows of a fit decide, and encode them."""
    X = values.numbers
    if settings.scale is None and settings.column_weights is None and settings.periods is None:
        return learn_scaled(schema, values, sample_weight, settings)
    if sparse.issparse(X):
        raise ValueError(
            "scale, column_weights and periods need dense rows, and X is sparse. Give X.toarray()."
        )
    if not values.categories or X.shape[1]:
        allowed = settings.missing != "error" or schema.fill is not None
        X = checked_rows(X, Backend.of(X), allow_nan=allowed)
        values, schema = values._replace(numbers=X), replace(schema, width=X.shape[1])
    if settings.scale in ("zscore", "minmax") and not schema.scaling:
        schema = replace(schema, scaling=Moments.of(to_host(X)).scaling(settings.scale))
    schema = with_column_settings(schema, settings)
    if settings.scale == "auto" and not schema.has_lists:  # an embedding has its own distances
        factors = column_factors(schema, settings.column_weights)
        return _learn_auto(schema, values, sample_weight, factors, settings)
    return learn_scaled(schema, values, sample_weight, settings)


def with_column_settings(schema: Schema, settings: Settings) -> Schema:
    """Add the caller's weights and periods to a schema that has its width and its scaling."""
    if settings.column_weights is not None:
        schema = replace(schema, factors=column_factors(schema, settings.column_weights))
    if settings.periods is not None:
        schema = schema.with_periods(column_periods(schema, settings.periods))
    return schema


def learn_scaled(
    schema: Schema, values: Values, sample_weight: Array | None, settings: Settings
) -> tuple[Schema, Encoded]:
    """As `learn`, for a schema that has its scaling: choose donors, and weigh the categories."""
    rows, cells = Encoded(values.numbers), values.categories
    if not cells or values.numbers.shape[1]:
        X, known = checked_numbers(values.numbers, schema, settings)
        donors = None
        if known is not None:
            schema = replace(schema, width=X.shape[1])
            check_enough(known, settings.missing, schema.quoted_name)
            donors = _donors_among(X, known, sample_weight, settings)
            schema = replace(schema, donors=donors if settings.missing == "nearest" else None)
        rows = _without_gaps(X, known, donors, schema, settings)
    if not cells:
        return schema, rows
    X = to_host(rows.X)
    weight = checked_weights(rows.weights(sample_weight), len(X), Backend.named("numpy"))
    scaled = replace(settings, periods=schema.scaled_periods)
    categories = learn_categories(schema.categories, cells, X, weight, scaled)
    if settings.column_weights is not None:
        factors = column_factors(schema, settings.column_weights)[schema.width :]
        spread = float(np.sqrt(X.var(axis=0).mean())) if X.size else 1.0
        categories = tuple(map(partial(_weighted, spread=spread), categories, factors))
    schema = replace(schema, categories=categories)
    return schema, Encoded(schema.with_categories(X, cells), rows.gaps, cells)


def _weighted(category: Category, factor: float, spread: float) -> Category:
    """A factor above 1 also brings back a category that was found to be unrelated."""
    added = np.sqrt(max(factor**2 - 1, 0)) * max(category.height, spread)
    return category._replace(height=float(np.hypot(category.height * min(factor, 1), added)))


def _learn_auto(
    schema: Schema,
    values: Values,
    sample_weight: Array | None,
    factors: HostArray,
    settings: Settings,
) -> tuple[Schema, Encoded]:
    """Learn the mapping of ``scale="auto"`` on a sample, and apply it where the rows are."""
    (X, cells), known = values, None
    if schema.fill is not None:
        X = replace(schema, factors=None).scaled(X)
    xp, weight = namespace(X), checked_weights(sample_weight, X.shape[0], Backend.named("numpy"))
    if bool(xp.any(xp.isnan(X))):
        check_enough(known := to_host(~xp.isnan(X)), settings.missing, schema.quoted_name)
        usable = taking_part(known, settings.missing) * (1.0 if weight is None else weight)
        weight = usable if usable.any() else weight
    categories = list(map(with_levels, schema.categories, cells))
    levels = [category.level_of_rows(own) for category, own in zip(categories, cells, strict=True)]
    chosen, order = draw_sample(X, levels, weight)
    stretch, donors = Stretch.of(sample_of(X, chosen)), None
    if schema.width:
        X = stretch.apply(X)
        donors = choose_donors(sample_of(X, chosen), np.ones(len(chosen), bool), cosine=False)
    rows = _without_gaps(X, known, donors, schema, settings)
    codes = [
        own[chosen, None] == np.arange(len(c.levels))
        for c, own in zip(categories, levels, strict=True)
    ]
    mapping = learn_mapping(stretch, sample_of(rows.X, chosen), codes, order, factors)
    used = mapping.shares[schema.width :] > 0
    categories = [c._replace(height=float(own)) for c, own in zip(categories, used, strict=True)]
    schema = replace(schema, donors=donors, categories=tuple(categories), mapping=mapping)
    return schema, Encoded(mapping.apply(rows.X, levels), rows.gaps, cells)
