"""A small model, which keeps only enough of the fitted rows to label others."""

from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from .._arrays.backend import Backend, to_host
from .._arrays.basics import take
from .._arrays.typing import HostArray
from .._groups.clustering import Clustering
from .._groups.levels import levels_with
from .._groups.membership import Membership
from .._nearest import search_among
from .._settings import Settings, check_number
from .._words import counted
from .condense import Condensed, condense, subset
from .known import Known
from .local import LocalModel

_DEFAULT_ROWS = 10_000, 250_000  # the fewest and the most
_DEFAULT_VALUES = 2**24


def default_rows(columns: int) -> int:
    """Return how many rows a model keeps of a fit that no one machine could hold."""
    return int(np.clip(_DEFAULT_VALUES // columns, *_DEFAULT_ROWS))


def check_max_rows(max_rows: int, clusters: int) -> None:
    check_number("max_rows", max_rows, Integral, 1, also=(None,))
    if max_rows < clusters:
        raise ValueError(
            f"max_rows={max_rows} cannot hold a row of each of the {counted(clusters, 'cluster')}."
        )


def shrunk(model: LocalModel, most: int, settings: Settings) -> LocalModel:
    """Return the model with up to `most` rows. One that has no more stays as it is."""
    clustering, particles = model.clustering, model.clustering.particles
    check_max_rows(most, model.n_clusters)
    if clustering.of_row.shape[0] <= most:
        return model
    if particles.source == "precomputed" or clustering.membership is None:
        cause = (
            "from rwcluster 0.1" if clustering.membership is None else "of precomputed distances"
        )
        raise ValueError(f"A model {cause} cannot do with fewer rows. Leave out max_rows.")
    with model.computing() as backend:
        label = to_host(model.label)
        stratum = label
        if clustering.hierarchy.tree is not None:
            levels = levels_with(model.n_clusters, list(clustering.hierarchy.counts))
            stratum = to_host(model.at_levels(levels)[0].label)
        kept = condense(*search_among(particles, settings, backend), label, stratum + 1, most)
        index, few = backend.put(kept.particle), subset(particles, kept.particle, kept.points)
        few = replace(few, weight=backend.put(kept.weight))
        small = Clustering(
            few, clustering.hierarchy.restricted(index), widened(clustering.membership, kept),
            clustering.noise, few.of_row, graph=clustering.graph,
        )  # fmt: skip
        particle = kept.particle[to_host(few.of_row)]  # of each new row
        rows = to_host(particles.first_row)[particle]
        categories = tuple(
            c if c.of_row is None else c._replace(of_row=c.of_row[rows])
            for c in model.schema.categories
        )
        return model._replace(
            clustering=small,
            label=take(model.label, index),
            schema=replace(model.schema, categories=categories),
            known=model.known and _known_among(model, model.known, stratum, particle),
            is_small=True,
        )


def widened(membership: Membership, kept: Condensed) -> Membership:
    """Return the chosen particles' memberships, with core distances that reach over their rows.

    Among 1 / m of the rows, neighbours are ``m**(1 / d)`` times as far apart.
    """
    put = Backend.of(membership.group).put
    group, excess, core = (to_host(values)[kept.particle] for values in membership[:3])
    wider = core * kept.members ** (1 / to_host(membership.dimension)[group])
    core = np.maximum(wider, kept.reach).astype(core.dtype)
    return membership._replace(group=put(group), excess=put(excess), core=put(core))


def _known_among(model: LocalModel, known: Known, stratum: HostArray, particle: HostArray) -> Known:
    """Pass each known label to a kept row of its stratum or cluster, which then keeps its name."""
    own, row = to_host(model.clustering.of_row)[known.rows], np.full(len(known.rows), -1)
    for kind in (to_host(model.label), stratum):
        first = np.full(int(kind.max()) + 2, -1)  # the last place is for noise
        first[kind[particle]] = np.arange(len(particle))
        row = np.where(first[kind[own]] < 0, row, first[kind[own]])
    rows, code = np.unique([row[row >= 0], known.code[row >= 0]], axis=1)
    return Known(known.labels, rows, code)


def own_results(model: LocalModel, dtype: Any) -> dict[str, Any]:
    """Return the estimator's attributes that have an entry for each row, for a small model."""
    membership, labels = model.clustering.membership, to_host(model.labels_of_rows())
    assert membership is not None
    with model.computing():
        strength = membership.probability(membership.excess, membership.group)
        strength = to_host(take(strength, model.clustering.of_row))
    strength = np.where(labels < 0, 0, strength).astype(dtype)
    return {"labels_": labels, "probabilities_": strength, "positions_": None}
