"""Pickles of the estimator. Format 4 holds a model's record, and so names no private class."""

from typing import Any

from .._table.schema import Schema
from . import version1
from .local import LocalModel

VERSION = 4
# What was stored before a parameter existed worked as if with this value.
ADDED_PARAMETERS: dict[str, Any] = {
    "search": "exact", "min_cluster_size": 5, "noise": False, "n_walks": 1, "missing": "error",
    "scale": None, "column_weights": None, "periods": None,
}  # fmt: skip
version1.lend_old_names()


def pickled(state: dict[str, Any]) -> dict[str, Any]:
    """Return an estimator's state in today's format."""
    state = state | {"_format": VERSION}
    if isinstance(model := state.get("_fitted"), LocalModel):
        state["_fitted"] = model.record()
    return state


def unpickled(state: dict[str, Any]) -> dict[str, Any]:
    """Return the estimator's state from a pickle of any format."""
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
        plain = Schema(state["n_features_in_"]).record()
        added = {"numbers": state["n_clusters_"], "encoding": plain, "weight_unit": 1.0}
        state["_fitted"] = LocalModel.from_record(added | state["_fitted"], state["metric"])
    return state
