"""Writing the rows of some pieces, each with its cluster, and counting the clusters on the way."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from .._arrays.typing import HostArray
from .._contingency import score_clusters
from .._runtime.notices import collected_warnings
from .._table.features import read_classes
from .pieces import Piece
from .recipe import Recipe
from .writing import Block, format_of, result_block, write_blocks


class Labelled(NamedTuple):
    """The results for a piece's clustered rows."""

    labels: HostArray
    probabilities: HostArray | None


@dataclass
class Tally:
    sizes: Counter[int] = field(default_factory=Counter)
    classes: Counter[tuple[str, int]] = field(default_factory=Counter)  # by class and cluster
    warnings: list[str] = field(default_factory=list)

    def add(self, labels: HostArray, classes: Any) -> None:
        self.sizes.update(dict(enumerate(np.bincount(labels + 1).tolist(), -1)))
        if classes is not None:
            pairs = pa.table({"class": classes, "cluster": labels}).drop_null()
            counts = pairs.group_by(["class", "cluster"]).aggregate([([], "count_all")])
            self.classes.update(
                {(r["class"], r["cluster"]): r["count_all"] for r in counts.to_pylist()}
            )

    def scores(self) -> dict[str, float]:
        if not self.classes:
            return {}
        classes, clusters = map(np.array, zip(*self.classes, strict=True))
        return score_clusters(classes, clusters, np.array(list(self.classes.values())))

    def absorb(self, other: "Tally") -> None:
        self.sizes.update(other.sizes)
        self.classes.update(other.classes)
        self.warnings += other.warnings


def write_pieces(
    path: Path | None, pieces: list[Piece], results: Iterable[Labelled], recipe: Recipe
) -> Tally:
    """Write one file. It holds one piece at a time."""
    tally, kind = Tally(), format_of(path)

    def blocks() -> Iterator[Block]:
        for piece, (labels, probabilities) in zip(pieces, results, strict=True):
            with collected_warnings():  # the survey has given them
                table = recipe.table(piece)
                every = len(labels) == len(table)
                kept = np.arange(len(table)) if every else recipe.values(piece, table).kept
            if len(kept) != len(labels):
                raise ValueError(f"{piece.name} has changed since it was clustered.")
            if len(kept):
                tally.add(labels, read_classes(table, recipe.choice, kept))
            yield result_block(kind, table, recipe.choice, kept, labels, probabilities)

    def unlabelled() -> Iterator[Block]:
        for piece in pieces:
            with collected_warnings():
                table, none = recipe.table(piece), np.empty(0, np.int64)
            yield result_block(kind, table, recipe.choice, none, none, None)

    several = kind == "parquet" and len({piece.path for piece in pieces}) > 1
    with collected_warnings() as tally.warnings:
        write_blocks(path, blocks(), common_types(unlabelled) if several else None)
    return tally


def common_types(blocks: Callable[[], Iterator[Block]]) -> list[Any]:
    """Return a type for each column but the last that holds its values from all blocks."""

    def carried() -> Iterator[tuple[int, Any]]:
        for block in blocks():
            if len(block.columns[-1]):
                yield from enumerate(block.columns[:-1])

    seen: dict[int, set[Any]] = {}
    for number, column in carried():
        seen.setdefault(number, set()).add(column.type)
    types = list(map(_common_type, seen.values()))
    for number, column in carried() if any(len(own) > 1 for own in seen.values()) else ():
        try:
            column.cast(types[number])
        except pa.ArrowException:  # such as long IDs among floats
            types[number] = pa.large_string()
    return types


def _common_type(types: set[Any]) -> Any:
    schemas = [pa.schema([("column", kind)]) for kind in sorted(types, key=str)]
    try:
        return pa.unify_schemas(schemas, promote_options="permissive").types[0]
    except pa.ArrowException:
        return pa.large_string()
