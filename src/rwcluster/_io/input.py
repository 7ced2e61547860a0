"""Checking every shard before the work starts, here or on workers."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from .._runtime.memory import WORKER_BYTES, format_size, free_host_memory, parse_size
from .._runtime.notices import collected_warnings, warn
from .._table.columns import Codes
from .._table.features import (
    Features,
    Selection,
    describe_choice,
    nothing_left,
    numbered_classes,
    read_categories,
    read_classes,
)
from .._table.scaling import Moments
from .._words import counted, listed
from .pieces import Piece, cut_shard
from .readers.common import Dialect
from .recipe import Recipe, follow
from .remarks import Remarks


class Readers(Protocol):
    """Who reads the pieces."""

    strict: bool  # they have no more memory than they are said to

    def map(self, function: Callable[..., Any], *series: Sequence[Any]) -> Iterator[Any]: ...


class ThisProcess:
    strict = False

    def map(self, function: Callable[..., Any], *series: Sequence[Any]) -> Iterator[Any]:
        return map(function, *series)


@dataclass(frozen=True)
class Shards:
    pieces: list[Piece]
    rows: list[int]  # of each piece
    kept: list[int]  # of those, to be clustered
    recipe: Recipe
    notes: list[str]
    gaps: int
    moments: Moments | None  # on workers, if there is anything to fill or scale

    @property
    def filled(self) -> list[Piece]:
        return [piece for piece, kept in zip(self.pieces, self.kept, strict=True) if kept]

    def features(self) -> Features:
        """Read all rows into this process."""
        recipe, count = self.recipe, sum(self.kept)
        assert recipe.dtype is not None
        if (size := count * recipe.width * recipe.dtype.itemsize) > free_host_memory() / 3:
            raise MemoryError(
                f"The shards hold {format_size(size)} to cluster, which is too much for one "
                "process here. Give --workers to divide them."
            )
        X, weights, classes, kept = np.empty((count, recipe.width), recipe.dtype), [], [], []
        cells = []
        starts, firsts = np.cumsum([0, *self.kept]), np.cumsum([0, *self.rows])
        for number in np.flatnonzero(self.kept):
            with collected_warnings():  # the survey has given them
                table = recipe.table(piece := self.pieces[number])
                values = recipe.values(piece, table)
            X[starts[number] : starts[number + 1]] = values.X
            cells.append(read_categories(table, recipe.choice, values.kept))
            weights += [] if values.weight is None else [values.weight]
            classes.append(read_classes(table, recipe.choice, values.kept))
            kept.append(firsts[number] + values.kept)
        choice = recipe.choice
        weight = None if choice.weight is None else np.concatenate(weights)
        truth = (
            None if choice.truth is None else numbered_classes(classes, recipe.names[choice.truth])
        )
        stacked = map(Codes.stacked, zip(*cells, strict=True))
        named = list(zip((recipe.names[i] for i in choice.categories), stacked, strict=True))
        return Features(
            X, named, weight, truth, np.concatenate(kept), choice, recipe.clustered, self.notes
        )


def open_shards(
    paths: list[Path],
    dialect: Dialect,
    selection: Selection,
    memory_limit: str | None,
    readers: Readers,
) -> Shards:
    if selection.metric == "precomputed":
        raise ValueError("--metric precomputed takes one matrix, in one file, with no workers.")
    memory = max(parse_size(memory_limit or WORKER_BYTES), 2**26)
    cut = partial(cut_shard, dialect=dialect, memory=memory, strict=readers.strict)
    cuts = readers.map(cut, list(map(str, paths)), [path.absolute() for path in paths])
    pieces = [piece for of_shard in cuts for piece in of_shard]
    recipe = _recipe(
        pieces, readers, dialect=dialect, selection=selection, memory_limit=memory_limit
    )

    rows, kept, gaps, types, moments, has_index = [], [], 0, set(), None, False
    notes, warnings = Remarks(), Remarks()
    survey = partial(recipe.survey, for_workers=readers.strict)
    for piece, found in zip(pieces, readers.map(survey, pieces), strict=True):
        rows.append(found.rows)
        kept.append(found.kept)
        types.add(found.dtype)
        gaps, has_index = gaps + found.gaps, has_index or found.has_index
        moments = found.moments if moments is None else moments.plus(found.moments)
        notes.add(piece.name, found.notes)
        warnings.add(piece.name, found.warnings)
    if not sum(kept):
        raise ValueError(nothing_left(selection.missing))
    for line in warnings.lines():
        warn(line)
    narrow = types - {None} == {np.dtype(np.float32)} and selection.metric != "haversine"
    recipe = replace(recipe, has_index=has_index, dtype=np.dtype("f4" if narrow else "f8"))
    said = [*notes.lines(), counted(len(paths), "shard")]
    said += describe_choice(recipe.names, recipe.choice, sum(rows), recipe.width)
    if dropped := sum(rows) - sum(kept):
        said.append(f"cluster -1 goes to {counted(dropped, 'row')} with gaps or totals")
    return Shards(pieces, rows, kept, recipe, said, gaps, moments)


def _recipe(pieces: list[Piece], readers: Readers, **options: Any) -> Recipe:
    for piece in sorted(pieces, key=lambda piece: -piece.size):
        ((recipe, warnings),) = readers.map(partial(follow, **options), [piece])
        if recipe is not None:
            for line in warnings:
                warn(line)
            return recipe
    raise ValueError(f"There are no rows of data in {listed([piece.name for piece in pieces], 3)}.")
