"""Format 3 of a pickle: plain values and NumPy arrays, so that no private class is named."""

from typing import Any

from .._arrays.backend import Backend, to_host
from .._arrays.typing import Array
from .._groups.clustering import Clustering
from .._groups.hierarchy import Hierarchy
from .._groups.membership import Membership
from .._groups.tree import Tree
from .._prepare.frame import Frame
from .._prepare.metrics import block_metric
from .._prepare.particles import Particles
from .._table.encoding import Encoding
from . import version1
from .model import Model

VERSION = 3
# What was stored before a parameter existed worked as if with this value.
ADDED_PARAMETERS: dict[str, Any] = {
    "search": "exact", "min_cluster_size": 5, "noise": False, "n_walks": 1, "missing": "error",
}  # fmt: skip
version1.lend_old_names()


def current(state: dict[str, Any]) -> dict[str, Any]:
    """Return a pickled estimator's state in today's format."""
    state = dict(state)
    version = state.pop("_format", 1)
    if version > VERSION:
        raise ValueError(
            f"This estimator was stored in format version {version}, and this rwcluster reads up "
            f"to version {VERSION}. Upgrade rwcluster."
        )
    state = ADDED_PARAMETERS | (version1.upgrade(state) if version == 1 else state)
    if version < 3 and "_fitted" in state:
        state["cluster_support_"] = None
        state["_fitted"] = record = dict(state["_fitted"])
        record["membership"] = record.pop("firmness")
    if "_fitted" in state:
        plain = Encoding(state["n_features_in_"]).record()
        added = {"numbers": state["n_clusters_"], "encoding": plain, "weight_unit": 1.0}
        state["_fitted"] = added | state["_fitted"]
    return state


def pack(model: Model) -> dict[str, Any]:
    clustering = model.clustering
    particles, hierarchy, tree = (
        clustering.particles,
        clustering.hierarchy,
        clustering.hierarchy.tree,
    )
    frame, membership = particles.frame, clustering.membership
    record = {
        "points": particles.points,
        "weight": particles.weight,
        "rank": particles.rank,
        "particle_of_row": particles.of_row,
        "frame": (frame.origin, frame.unit, frame.kind),
        "source": particles.source,
        "data": particles.data,
        "leaf": hierarchy.leaf,
        "tree": tree and (tree.leaves, tree.children, tree.cost),
        "counts": hierarchy.counts,
        "divisible": hierarchy.divisible,
        "clump": hierarchy.clump,
        "membership": membership and {name: to_host(v) for name, v in membership._asdict().items()},
        "noise": clustering.noise,
        "of_row": clustering.of_row,
        "outlying": clustering.outlying,
        "label": model.label,
        "numbers": model.numbers,
        "encoding": model.encoding.record(),
        "weight_unit": model.weight_unit,
    }
    return {name: to_host(value) for name, value in record.items()}


def unpack(record: dict[str, Any], metric: object, backend: Backend) -> Model:
    def array(name: str) -> Array:
        return None if record[name] is None else backend.put(record[name])

    points, source = array("points"), record["source"]
    particles = Particles(
        points, array("weight"), array("rank"), array("particle_of_row"), Frame(*record["frame"]),
        block_metric(metric, points) if source == "dense" else None, source, record["data"],
    )  # fmt: skip
    tree = record["tree"] and Tree(*record["tree"])
    hierarchy = Hierarchy(
        array("leaf"), tree, record["counts"], record["divisible"], array("clump")
    )
    stored = record["membership"]
    membership = stored and Membership(
        **{name: backend.put(value) for name, value in stored.items()}
    )
    rest = record["noise"], array("of_row"), array("outlying")
    clustering = Clustering(particles, hierarchy, membership, *rest)
    encoding = Encoding.from_record(record["encoding"])
    return Model(clustering, array("label"), record["numbers"], encoding, record["weight_unit"])
