"""Learning how to encode a table: the scaling from all its rows, and the rest from a sample."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._arrays.typing import HostArray
from .._prepare.checks import check_each_weight, checked_rows
from .._prepare.errors import counting_from
from .._settings import Settings
from .._table.auto.blur import Blur, copy_counts
from .._table.encoding import Encoded, checked_numbers, learn, with_column_settings
from .._table.gaps import choose_donors, taking_part
from .._table.scaling import Moments
from .._table.schema import Schema, Values
from .blocks import Blocks, weights_in
from .chunks import Chunks
from .summary import uniform_hash
from .tasks import Parts, each, fold, inline_field, keep

_SAMPLE_ROWS, _SAMPLE_VALUES = (10_000, 100_000), 2**23


class Learnt(NamedTuple):
    schema: Schema
    columns: int  # of the encoded rows
    blur: Blur | None = None


class _Sample(NamedTuple):
    values: Values
    weight: HostArray
    moments: Moments  # of all the rows that it was drawn from


def learn_schema(schema: Schema, chunks: Chunks, weight: Any, settings: Settings) -> Learnt:
    """Add to a schema all that the rows decide. Plain numbers need no pass over them."""
    schema, rows = replace(schema, width=chunks.width), sum(chunks.heights)
    unscaled = settings.scale and not schema.scaling
    if not (unscaled or schema.categories or settings.missing != "error"):
        return Learnt(with_column_settings(schema, settings), schema.width)

    share = np.clip(_SAMPLE_VALUES // max(schema.width, 1), *_SAMPLE_ROWS) / rows
    allowed = settings.missing != "error" or schema.fill is not None
    series = chunks.values, weights_in(weight, chunks.heights), chunks.firsts
    samples = each(_draw, *series, share=share, allowed=allowed, dtype=chunks.dtype)
    values, weights, moments = fold(_pooled, samples.pick(np.flatnonzero(chunks.heights))).value()
    if not weights.any():
        raise ValueError(
            f"All sample weights are zero in a random {len(weights):,} rows. Drop the rows of "
            "weight 0, or give some a positive weight."
        )
    if unscaled and settings.scale != "auto":
        schema = replace(schema, scaling=moments.scaling(str(settings.scale)))
    schema, encoded = learn(schema, values, None if weight is None else weights, settings)
    categories = tuple(
        c._replace(of_row=None, has_others=c.has_others or bool(share < 1))
        for c in schema.categories
    )
    schema = replace(schema, categories=categories)
    if settings.missing != "error" and schema.donors is None:  # other rows may have gaps
        schema = replace(schema, donors=_donors(schema, values, settings))
    blur = None
    if schema.mapping is not None:
        fitted = encoded.X[np.asarray(encoded.weights(weights)) > 0]
        blur = Blur.of(schema.mapping, fitted, max(1 / share, 1))
    return Learnt(schema, encoded.X.shape[1], blur)


def _draw(
    values: Values,
    weight: HostArray | None,
    first: int,
    share: float,
    allowed: bool,
    dtype: np.dtype[Any],
) -> _Sample:
    """Check a chunk, in which gaps may be `allowed`, and draw a `share` of its rows."""
    X = values.numbers
    with counting_from(first):
        X = (checked_rows(X, allow_nan=allowed) if X.shape[1] else X).astype(dtype, copy=False)
        check_each_weight(weight := np.ones(len(X)) if weight is None else weight)
    (drawn,) = np.nonzero(uniform_hash(first + np.arange(len(X))) < share)
    return _Sample(Values(X, values.categories).at(drawn), weight[drawn], Moments.of(X))


def _pooled(*samples: _Sample) -> _Sample:
    values, weights, (moments, *others) = zip(*samples, strict=True)
    for other in others:
        moments = moments.plus(other)
    return _Sample(Values.stacked(*values), np.concatenate(weights), moments)


def _donors(schema: Schema, values: Values, settings: Settings) -> HostArray | None:
    if not schema.width:
        return None
    X, _ = checked_numbers(values.numbers, schema, settings)
    return choose_donors(
        X, taking_part(~np.isnan(X), settings.missing), settings.metric == "cosine"
    )


def fitted_weights(blocks: Blocks, weight: Any, settings: Settings) -> Parts | list[None]:
    """Return per block the weights for the fit, in which a row with too many gaps has weight 0."""
    given = weights_in(weight, blocks.heights)
    return given if settings.missing == "error" else each(_weights, blocks.encoded, given)


def _weights(rows: Encoded, weight: HostArray | None) -> HostArray | None:
    return weight if rows.gaps is None else ~rows.gaps.absent * (1.0 if weight is None else weight)


class BlurredRows(NamedTuple):
    """A block as the fit of ``scale="auto"`` sees it. A heavy row has several copies."""

    X: HostArray  # (copies, coordinates)
    weight: HostArray | None  # (copies,)
    copy: HostArray  # (rows,): the first copy of each row


def blurred_blocks(blocks: Blocks, weights: Parts | list[None], blur: Blur) -> tuple[Blocks, Parts]:
    """Return the blocks of the copies, whose items are `BlurredRows`, and their weights."""
    (blurred,) = keep(each(_blurred, blocks.rows, weights, blocks.firsts, blur=blur))
    heights = each(len, inline_field("X", blurred)).fetch()
    copies = replace(blocks, encoded=blurred, starts=np.cumsum([0, *heights]))
    return copies, inline_field("weight", blurred)


def _blurred(X: HostArray, weight: HostArray | None, first: int, blur: Blur) -> BlurredRows:
    counts = np.ones(len(X), np.int64)
    if weight is not None:
        counts = copy_counts(weight, len(blur.effect)).clip(1)
        weight = np.repeat(weight / counts, counts)
    copies = blur.apply(np.repeat(X, counts, axis=0), np.random.default_rng(first))
    return BlurredRows(copies, weight, np.cumsum(counts) - counts)
