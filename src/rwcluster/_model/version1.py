"""Pickles of release 0.1, which have no format version and name its private classes."""

import sys
from types import ModuleType
from typing import Any

import numpy as np

_CLASSES = {
    "_clustering": ["Clustering"],
    "_particles": ["Particles", "Frame"],
    "_merge": [],
    "_merge.hierarchy": ["Hierarchy"],
    "_merge.tree": ["Tree"],
    "_merge.graph": ["Graph"],
}


def lend_old_names() -> None:
    """Give those classes bare stand-ins. A pickle names the estimator first, which calls this."""
    for name, classes in _CLASSES.items():
        module = sys.modules.setdefault(f"rwcluster.{name}", ModuleType(f"rwcluster.{name}"))
        for kind in classes:
            setattr(module, kind, type(kind, (), {}))


def upgrade(state: dict[str, Any]) -> dict[str, Any]:
    """Return the state in format 2."""
    if "_clustering" not in state:
        return state
    old, label = state.pop("_clustering"), state.pop("_cluster")
    particles, frame, hierarchy = old.particles, old.particles.frame, old.hierarchy
    counts = (hierarchy.natural_count if hierarchy else state["n_clusters_"],)
    divisible = hierarchy is not None and hierarchy.graph is not None
    state["suggested_counts_"] = list(counts)
    state["_fitted"] = {
        "points": particles.points.astype(particles.dtype),
        "weight": particles.weight,
        "rank": particles.rank,
        "particle_of_row": particles.of_row,
        "frame": (frame.origin, frame.unit, "cosine" if frame.spherical else "flat"),
        "source": "dense",
        "data": None,
        "leaf": (hierarchy.group if hierarchy else old.clump).astype(np.int32),
        "tree": hierarchy and (hierarchy.tree.leaves, hierarchy.tree.children, hierarchy.tree.cost),
        "counts": counts,
        "divisible": divisible,
        "clump": old.clump if divisible else None,
        "firmness": None,
        "noise": False,
        "of_row": old.of_row,
        "outlying": None,
        "label": label,
    }
    return state
