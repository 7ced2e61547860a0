"""Writing the input's rows, each with its cluster, and counting the clusters on the way."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import zip_longest
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from .._arrays.typing import HostArray
from .._contingency import score_clusters
from .._runtime.notices import collected_warnings, warn
from .._table.rows import read_classes
from .cells import as_numbers
from .chunks import Chunk
from .pieces import Piece
from .reader import Reader
from .writing import NAME_COLUMN, Block, format_of, write_blocks

# The labels and probabilities of a piece, and its labels at each level.
Results = tuple[HostArray, HostArray | None, Sequence[HostArray]]


class Added(NamedTuple):
    """The columns that follow 'cluster'."""

    probabilities: bool = False
    names: list[str | None] | None = None  # of the clusters, if any has one
    levels: Sequence[int] = ()
    in_folder: bool = False  # the output repeats the input's folders, and so not their columns

    @classmethod
    def of(
        cls, probabilities: bool, names: list[Any], levels: Sequence[int], in_folder: bool
    ) -> "Added":
        texts = [None if name is None else str(name) for name in names]
        return cls(probabilities, texts if any(texts) else None, levels, in_folder)


class Labelled(NamedTuple):
    """The results for those rows of a chunk that have any. Each field has shape (rows,)."""

    kept: HostArray  # their places in the chunk
    labels: HostArray
    probabilities: HostArray | None
    levels: Sequence[HostArray] = ()

    @classmethod
    def none(cls) -> "Labelled":
        return cls(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))


@dataclass
class Tally:
    """Counts of the rows that were written."""

    rows: int = 0
    sizes: Counter[int] = field(default_factory=Counter)  # of the labelled rows, by cluster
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
        self.rows += other.rows
        self.sizes.update(other.sizes)
        self.classes.update(other.classes)
        self.warnings += other.warnings

    def warn(self) -> None:
        """Give the first warning of writing, since every file would repeat it."""
        for line in self.warnings[:1]:
            warn(line)


def write_fitted(
    path: Path | None,
    pieces: list[Piece],
    results: Iterable[Results],
    reader: Reader,
    added: Added,
) -> Tally:
    """Write the pieces of a fit into one file. It reads them again, one at a time."""

    def chunks() -> Iterator[Chunk]:
        for piece in pieces:
            with collected_warnings():  # the survey has given them
                chunk = reader.chunk(piece)
            yield chunk

    def labelled() -> Iterator[tuple[Chunk, Labelled]]:
        for chunk, (labels, strength, levels) in zip(chunks(), results, strict=True):
            with collected_warnings():
                every = len(labels) == len(chunk.table)
                kept = np.arange(len(labels)) if every else chunk.rows().kept
            if len(kept) != len(labels):
                raise ValueError(f"{chunk.piece.name} has changed since it was clustered.")
            yield chunk, Labelled(kept, labels, strength, levels)

    several = pieces[0].path != pieces[-1].path
    return write_rows(path, labelled(), added, chunks if several else None)


def write_rows(
    path: Path | None,
    labelled: Iterable[tuple[Chunk, Labelled]],
    added: Added,
    again: Callable[[], Iterable[Chunk]] | None,
) -> Tally:
    """Write chunks into one file. If their columns may differ in type, `again` has to yield them.

    Parquet fixes its types before the first row, so it takes a pass to find them.
    """
    tally, kind = Tally(), format_of(path)

    def blocks(found: Iterable[tuple[Chunk, Labelled]], wanted: Added) -> Iterator[Block]:
        names, empty = None, None
        for chunk, own in found:
            if len(own.kept):
                tally.add(own.labels, read_classes(chunk.table, chunk.places.truth, own.kept))
            if not len(chunk.table):  # whose columns matter only if there are no rows at all
                empty = empty or _with_results(chunk, own, kind, wanted)
                continue
            block = _with_results(chunk, own, kind, wanted)
            names = names or block.names
            yield block if kind in ("json", "npy") else _in_order(block, names, chunk.piece.name)
        if empty and not names:
            yield empty

    def counted() -> Iterator[tuple[Chunk, Labelled]]:
        for chunk, own in labelled:
            tally.rows += len(chunk.table)
            yield chunk, own

    with collected_warnings() as tally.warnings:
        types = None
        if again and kind == "parquet":
            plain = Added(in_folder=added.in_folder)
            types = common_types(lambda: blocks(((c, Labelled.none()) for c in again()), plain))
        write_blocks(path, blocks(counted(), added), types)
    return tally


def _with_results(chunk: Chunk, found: Labelled, kind: str, wanted: Added) -> Block:
    """Return a chunk's carried columns for a file of this `kind`, and then its results."""
    table = chunk.table

    def of_all_rows(values: Any, others: float) -> HostArray:
        whole = np.full(len(table), others, np.int64 if others < 0 else np.float64)
        whole[found.kept] = values
        return whole

    added: dict[str, Any] = {"cluster": of_all_rows(found.labels, -1)}
    if wanted.names and kind != "npy":
        code = pa.array(added["cluster"], mask=added["cluster"] < 0)
        added[NAME_COLUMN] = pa.array(wanted.names, pa.string()).take(code)
    if wanted.probabilities:
        added["probability"] = of_all_rows(found.probabilities, 0).round(4)
    for count, labels in zip_longest(wanted.levels, found.levels, fillvalue=-1):
        added[f"cluster_{count}"] = of_all_rows(labels, -1)
    left_out = table.from_folders if wanted.in_folder else ()
    carried = [i for i in table.carried if table.names[i] not in left_out]
    names, columns = [table.names[i] for i in carried], [table.columns[i] for i in carried]
    unchanged = names.copy()
    cells = columns.copy()
    if table.as_text and kind in ("parquet", "json") and chunk.places.numbers:
        decimal = chunk.decimal
        for i in chunk.places.numbers:
            if table.names[i] not in table.from_folders:
                columns[i] = as_numbers(columns[i], decimal)
    for new in added:
        earlier = new
        while earlier in names:
            earlier = "earlier_" + earlier
        names = [earlier if name == new else name for name in names]
    results = [pa.array(own) if isinstance(own, np.ndarray) else own for own in added.values()]
    if kind == "json" and table.records is not None and names == unchanged:
        more = {n: c for n, c in zip(names, columns, strict=True) if n in table.from_folders}
        return Block([*more, *added], [*more.values(), *results], records=table.records)
    return Block([*names, *added], [*columns, *results], table.typed, cells=[*cells, *results])


def _in_order(block: Block, names: list[str], source: str) -> Block:
    """Give a block the columns of the first one in its output file."""
    if block.names == names:
        return block
    counts, before = Counter(block.names), Counter(names)
    if odd := [name for name in counts if counts[name] > 1 or before[name] != 1]:
        raise ValueError(
            f"{source} has the column {odd[0]!r}, which the rows before it lack or which is not "
            "the only one of its name. Write .jsonl, or a folder with -o FOLDER/, so that the "
            "files may differ in columns."
        )

    def arranged(columns: list[Any]) -> list[Any]:
        own = dict(zip(block.names, columns, strict=True))
        return [own.get(name, pa.nulls(len(columns[-1]))) for name in names]

    cells = block.cells and arranged(block.cells)
    return block._replace(names=names, columns=arranged(block.columns), cells=cells)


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
