"""A clustering as plain values and NumPy arrays, to be stored or moved to another device."""

from functools import cache
from typing import Any

import numpy as np

from .._arrays.backend import Backend, to_host
from .._arrays.typing import Array, HostArray
from .._groups.clustering import Clustering
from .._groups.group_graph import GroupGraph
from .._groups.hierarchy import Hierarchy
from .._groups.membership import Membership
from .._groups.tree import Tree
from .._prepare.bits import Bits
from .._prepare.frame import Frame
from .._prepare.metrics import BlockMetric, block_metric
from .._prepare.particles import Particles
from .._table.schema import Schema


def pack(clustering: Clustering, schema: Schema) -> dict[str, Any]:
    """Return the record. It leaves out the one-hot columns, whose codes the schema has."""
    particles, hierarchy = clustering.particles, clustering.hierarchy
    frame, tree, membership = particles.frame, hierarchy.tree, clustering.membership
    points, one_hot = to_host(particles.points), None
    has_codes = schema.categories and schema.categories[0].of_row is not None
    if has_codes and frame.circles is None:  # whose sines come after the one-hot columns
        points, rest = np.hsplit(points, [schema.width])
        one_hot = np.stack([rest.min(axis=0), rest.max(axis=0)])
    record = {
        "points": points,
        "one_hot": one_hot,  # (2, one-hot columns): what stands for 0 and for 1 in the frame
        "weight": particles.weight,
        "rank": particles.rank,
        "particle_of_row": particles.of_row,
        "frame": frame.record(),
        "source": particles.source,
        "data": vars(particles.data) if particles.source == "bits" else particles.data,
        "leaf": hierarchy.leaf,
        "tree": tree and (tree.leaves, tree.children, tree.cost),
        "counts": hierarchy.counts,
        "divisible": hierarchy.divisible,
        "clump": hierarchy.clump,
        "membership": membership and {name: to_host(v) for name, v in membership._asdict().items()},
        "noise": clustering.noise,
        "of_row": clustering.of_row,
        "outlying": clustering.outlying,
        "graph": clustering.graph and clustering.graph.record(),
    }
    return {name: to_host(value) for name, value in record.items()}


def unpack(record: dict[str, Any], schema: Schema, metric: object, backend: Backend) -> Clustering:
    """Return the clustering of a record, with its arrays on `backend`."""

    def array(name: str) -> Array:
        return None if record[name] is None else backend.put(record[name])

    points, source = backend.put(_whole_points(record, schema)), record["source"]
    particles = Particles(
        points, array("weight"), array("rank"), array("particle_of_row"),
        Frame.from_record(*record["frame"]),
        _lazy_metric(metric, points) if source == "dense" else None, source,
        Bits(**record["data"]) if source == "bits" else record["data"],
    )  # fmt: skip
    tree = record["tree"] and Tree(*record["tree"])
    hierarchy = Hierarchy(
        array("leaf"), tree, record["counts"], record["divisible"], array("clump")
    )
    stored = record["membership"]
    membership = stored and Membership(**{name: backend.put(v) for name, v in stored.items()})
    graph = GroupGraph.from_record(record["graph"]) if record.get("graph") else None
    rest = record["noise"], array("of_row"), array("outlying"), graph
    return Clustering(particles, hierarchy, membership, *rest)


def _whole_points(record: dict[str, Any], schema: Schema) -> HostArray:
    """Return the particles' points with their one-hot columns, bit for bit as they were."""
    numbers = record["points"]
    if record.get("one_hot") is None:  # earlier formats hold all the columns
        return numbers
    (zero, one), count, first = record["one_hot"], len(numbers), 0
    row = np.empty(count + 1, np.int64)  # any row of each particle, and last one of weight 0
    row[record["particle_of_row"]] = np.arange(len(record["particle_of_row"]))
    points = np.empty((count, schema.width + len(zero)), numbers.dtype)
    points[:, : schema.width], points[:, schema.width :] = numbers, zero
    for category in (category for category in schema.categories if category.height):
        (known,) = np.nonzero((code := category.of_row[row[:-1]]) >= 0)
        column = first + code[known].astype(np.int64)
        points[known, schema.width + column] = one[column]
        first += len(category.levels)
    return points


def _lazy_metric(metric: object, points: Array) -> BlockMetric | None:
    """A callable is tried on its first use, since it may be written for another device."""
    if not callable(metric):
        return block_metric(metric, points)
    tried: Any = cache(lambda: block_metric(metric, points))
    return lambda A, B: tried()(A, B)
