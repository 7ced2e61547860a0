"""Gathering a small model from the partitions. Each condenses its own, and one task the rest."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._arrays.basics import invert
from .._arrays.typing import HostArray
from .._groups.clustering import Clustering
from .._groups.hierarchy import Hierarchy
from .._groups.levels import levels_with
from .._groups.membership import Membership
from .._model.condense import condense, subset
from .._model.local import LocalModel
from .._model.small import shrunk, widened
from .._prepare.metrics import block_metric
from .._prepare.particles import Particles
from .._table.schema import Schema
from .context import FitContext
from .groups import Codebook, assignment_of
from .predict import SearchIndex
from .records import joined, rows_of
from .regions import Region
from .tasks import Parts, each, fold, inline_field, keep

_SPARE = 2  # times the wanted rows, so that the last task can mend borders between partitions


class _Kept(NamedTuple):
    """The particles that one or more partitions have chosen. Each array has a row for each."""

    points: HostArray
    weight: HostArray
    global_id: HostArray
    stratum: HostArray  # see `condense`
    group: HostArray
    excess: HostArray
    core: HostArray


def gather_model(
    schema: Schema, index: SearchIndex, codebook: Codebook, count: int, most: int
) -> Parts:
    """Return a single `LocalModel` with `count` clusters, and up to `most` rows."""
    context, counts = index.context, list(codebook.clustering.hierarchy.counts)
    cuts = [codebook.cut(n, context.particles)[1] for n in [count, *levels_with(count, counts)]]
    stratum = np.unique(cuts, axis=1, return_inverse=True)[1].ravel()
    shared = {"label": cuts[0], "stratum": stratum, "share": _SPARE * most / context.particles}
    kept = fold(
        joined, each(_condense, index.regions, index.memberships, **shared, context=context)
    )
    dimension = inline_field("dimension", index.memberships.pick([0]))
    arguments = [schema], [codebook], [(cuts[0], stratum)], [count], [most], [context]
    return keep(each(_assemble, kept, dimension, *arguments))[0]


def _condense(
    region: Region,
    membership: Membership,
    label: HostArray,
    stratum: HostArray,
    share: float,
    context: FitContext,
) -> _Kept:
    """Choose a `share` of a region's own particles. `label` and `stratum` are by code."""
    own = np.arange(region.layout.own)
    code = assignment_of(membership, bool(context.settings.noise)).code[own]
    if not len(own):
        found = region.points, region.weight, region.global_id, stratum, *membership[:3]
        return rows_of(_Kept(*found), own)
    most = max(math.ceil(share * len(own)), len(np.unique(stratum[code])))
    with context.device() as device:
        finder = region.finder(device, context)
        finder = replace(finder, particles=subset(finder.particles, own))
        kept = condense(finder, device.engine.prepare, label[code], stratum[code], most)
    global_id, code = rows_of((region.global_id, code), kept.particle)
    return _Kept(kept.points, kept.weight, global_id, stratum[code], *widened(membership, kept)[:3])


def _assemble(
    kept: _Kept,
    dimension: HostArray,
    schema: Schema,
    codebook: Codebook,
    of_code: tuple[HostArray, HostArray],  # its label and its stratum
    count: int,
    most: int,
    context: FitContext,
) -> LocalModel:
    """Make a model on the host of what the partitions chose, and condense that to `most` rows."""
    settings, whole = context.settings, codebook.clustering
    with context.device() as device:
        kept = rows_of(kept, device.spatial_order(kept.points))
        backend = device.resources.backend
    of_row = np.argsort(kept.global_id).astype(np.int32)
    metric = block_metric(settings.metric, kept.points)
    # The codebook's weights order the clusters, and with scale="auto" they are not the particles'.
    label, stratum = of_code
    size = np.bincount(stratum[codebook.code], whole.particles.weight)[kept.stratum]
    weight = kept.weight * size / np.bincount(kept.stratum, kept.weight)[kept.stratum]
    label = label[np.unique(stratum, return_index=True)[1]][kept.stratum]
    particles = Particles(kept.points, weight, invert(of_row), of_row, context.frame, metric)
    hierarchy = Hierarchy(kept.group, whole.hierarchy.tree, whole.hierarchy.counts, divisible=True)
    membership = Membership(kept.group, kept.excess, kept.core, dimension, codebook.share(count))
    clustering = Clustering(
        particles, hierarchy.restricted(np.arange(len(of_row))), membership, whole.noise, of_row,
        graph=whole.graph,
    )  # fmt: skip
    model = LocalModel(clustering, label, count, schema, context.weight_unit, is_small=True)
    small = shrunk(model.on(backend, settings.metric), most, settings)
    return LocalModel.from_record(small.record(), settings.metric)
