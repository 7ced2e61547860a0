"""Handing the clusters that were found on blurred rows over to the real rows."""

from .._arrays.backend import Backend
from .._arrays.basics import bounded, put, take
from .._arrays.typing import Array, HostArray
from .._engines import choose_engine
from .._fit import Clustered
from .._groups.clustering import Clustering
from .._nearest import closest
from .._prepare.checks import checked_weights
from .._prepare.rows import checked_input, prepare
from .._runtime.threads import thread_count
from .._settings import Settings


def transferred(
    found: Clustered, X: Array, weight: Array | None, copy: HostArray, settings: Settings
) -> Clustered:
    """Return the fit as if it had been of X. `copy` is each row's place among the fitted ones.

    A row takes the place of its own copy if that is within its core distance, which spares most
    of a search, and else that of the nearest copy.
    """
    old, backend, threads = (
        found.clustering,
        Backend.of(found.cut.label),
        thread_count(settings.n_threads),
    )
    rows, dtype = checked_input(X, settings.metric, backend), old.particles.dtype
    steps = choose_engine(settings, backend, threads, dtype, rows.shape[1]).prepare
    weight = checked_weights(weight, rows.shape[0], backend)
    particles = prepare(rows, weight, settings, backend, steps, threads)
    membership, support, xp = old.membership, None, backend.xp
    assert membership is not None
    assert found.positions is not None
    points, copies = take(rows, particles.first_row), take(backend.put(copy), particles.first_row)
    source, unit = take(old.particles.of_row, copies), old.particles.frame.unit
    moved = xp.linalg.vector_norm(points - take(found.rows, copies), axis=1) / unit
    excess = take(membership.excess, source)
    (far,) = xp.nonzero(moved > take(membership.core, source))
    if far.shape[0]:
        other, distance = closest(old.particles, take(points, far), settings, backend)
        source = put(source, far, xp.astype(other[:, 0], source.dtype))
        excess = put(excess, far, membership.excess_near(other[:, 0], distance[:, 0]))
    membership = membership._replace(
        group=take(membership.group, source),
        excess=excess,
        core=take(membership.core, source) * (unit / particles.frame.unit),
    )
    hierarchy = old.hierarchy.restricted(source)
    clustering = Clustering(
        particles, hierarchy, membership, old.noise, particles.of_row, graph=old.graph
    )
    if found.cut.support is not None:
        support = take(backend.put(found.cut.support), bounded(take(found.cut.label, source), 0))
    moves = take(found.positions - found.rows, take(old.particles.first_row, source))
    return found._replace(
        rows=rows,
        clustering=clustering,
        cut=clustering.cut(settings.n_clusters, support, threads),
        positions=rows + particles.per_row(moves, 0.0),
    )
