"""How far a fit in partitions agrees with a local fit."""

import dask.array
import numpy as np
from sklearn.metrics import adjusted_rand_score

from rwcluster import RandomWalkClustering, _fit
from rwcluster._arrays.backend import Backend
from rwcluster._distributed import fit as distributed
from rwcluster._distributed.blocks import Blocks, weights_in
from rwcluster._distributed.chunks import Chunks
from rwcluster._distributed.cluster import local_cluster
from rwcluster._distributed.sizes import Sizes
from rwcluster._distributed.tasks import each
from rwcluster._resources.team import Team
from rwcluster._table.schema import Schema

from .generated_data import embeddings
from .output import publish, table
from .public_data import real

LARGE = 10_000  # rows


def settings_for(X, partitions, **parameters):
    """Return the parameters whose memory_limit cuts X into so many partitions."""
    model = RandomWalkClustering(memory_limit=10**8, **parameters)
    size = Sizes.of(*X.shape, X.itemsize, model._settings()).partition
    limit = int(1.02 * 10**8 * len(X) / partitions / size)
    return parameters | {"backend": "dask", "memory_limit": limit}


def lazy(X):
    return dask.array.from_array(X, (len(X) // 20, -1)).persist()


def _own_lists(region, table):
    return region.global_id[region.own], region.global_id[table.other()[region.own]]


def neighbours_of(X, **parameters):
    """Return each distinct row's nearest, as the partitions find them."""
    settings = RandomWalkClustering(**parameters)._settings()
    sizes = Sizes.of(*X.shape, X.itemsize, settings)
    settings = distributed.for_tasks(settings, "numpy", Schema())
    blocks = Blocks.of(Chunks.of_array(lazy(X)), Schema(), settings, sizes.partition)
    partitions = distributed.prepare(
        blocks, weights_in(None, blocks.heights), settings, sizes, False
    )
    found = distributed.find_neighbours(partitions)
    tables = each(_own_lists, found.slim_regions, found.tables).fetch()
    rank, other = map(np.concatenate, zip(*tables, strict=True))
    return other[np.argsort(rank)]


def local_neighbours(X, **parameters):
    settings = RandomWalkClustering(**parameters)._settings()
    walker, _ = _fit.start_walk(X, None, settings, Backend.named("numpy"), Team())
    particles = walker.particles
    return particles.rank[walker.neighbourhood.nearest.other][particles.of_rank]


def recall(found, true):
    return float((found[:, 1:, None] == true[:, None, 1:]).any(axis=2).mean())


def in_boxes():
    rng = np.random.default_rng(0)
    label = rng.integers(10, size=1_000_000)
    X = rng.uniform(-100, 100, (10, 3))[label] + rng.normal(size=(len(label), 3))
    parameters = settings_for(X, 16)
    local, divided = RandomWalkClustering().fit(X), RandomWalkClustering(**parameters).fit(lazy(X))
    same = (neighbours_of(X, **parameters) == local_neighbours(X)).all(axis=1)
    return {
        "partitions": len(divided._fitted.index.regions),
        "rows with other neighbours": int((~same).sum()),
        "difference of the radius": divided.radius_ - local.radius_,
        "largest difference of a position": abs(divided.positions_ - local.positions_)
        .max()
        .compute(),
        "ARI to the local fit": adjusted_rand_score(local.labels_, divided.labels_.compute()),
    }


def in_cells():
    X, label = embeddings(100_000, 384)
    parameters = settings_for(X, 16, search="approximate")
    true = local_neighbours(X)
    fits = (
        RandomWalkClustering(search="approximate").fit(X),
        RandomWalkClustering(**parameters).fit(lazy(X)),
    )
    return {
        "partitions": len(fits[1]._fitted.index.regions),
        "recall of the local fit": recall(local_neighbours(X, search="approximate"), true),
        "recall": recall(neighbours_of(X, **parameters), true),
        "ARI of the local fit": adjusted_rand_score(label, fits[0].labels_),
        "ARI": adjusted_rand_score(label, fits[1].labels_.compute()),
    }


def on_real_sets():
    """Return each set's shape, its partitions, and the ARI of both fits without and with k."""
    found = {}
    for name, (X, (label,)) in real().items():
        if len(X) >= LARGE:
            known, count = label > 0, len(np.unique(label[label > 0]))
            search = "exact" if X.shape[1] < 12 else "approximate"
            local = RandomWalkClustering(search=search).fit(X)
            divided = RandomWalkClustering(**settings_for(X, 8, search=search)).fit(lazy(X))
            cuts = local.labels_, divided.labels_, local.cut(count), divided.cut(count)
            scores = [adjusted_rand_score(label[known], np.asarray(cut)[known]) for cut in cuts]
            found[name] = [*X.shape, len(divided._fitted.index.regions), *scores]
    return found


def main():
    with local_cluster(2, 1_500_000_000):
        found = {"1,000,000 x 3": in_boxes(), "100,000 x 384": in_cells()}
        sets = on_real_sets()
    text = "".join(
        table([name, ""], [[what, f"{value:.4g}"] for what, value in values.items()]) + "\n"
        for name, values in found.items()
    )
    header = ["set", "rows", "columns", "partitions", "local", "divided", "local, k", "divided, k"]
    rows = [[name, *row[:3], *(f"{ari:.3f}" for ari in row[3:])] for name, row in sets.items()]
    means = np.mean([row[3:] for row in sets.values()], axis=0)
    text += table(header, [*rows, ["mean", "", "", "", *(f"{ari:.3f}" for ari in means)]])
    publish("partitions", text, found | {"real": sets})


if __name__ == "__main__":
    main()
