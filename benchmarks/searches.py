"""Our approximate search beside the libraries that could do its job."""

import time

import numpy as np
from sklearn.neighbors import NearestNeighbors

from rwcluster import RandomWalkClustering
from rwcluster._arrays.backend import Backend
from rwcluster._fit import start_walk
from rwcluster._resources.team import Team

from .generated_data import embeddings
from .output import publish, table
from .public_data import fashion

COUNT = 16


def ours(X):
    settings = RandomWalkClustering(search="approximate")._settings()
    walker, _ = start_walk(X, None, settings, Backend.named("numpy"), Team())
    particles = walker.particles
    return particles.first_row[walker.neighbourhood.nearest.other[particles.of_row]]


def faiss_hnsw(X):
    import faiss

    index = faiss.IndexHNSWFlat(X.shape[1], 16)
    index.add(X)
    return index.search(X, COUNT)[1]


def faiss_cells(X):
    import faiss

    index = faiss.index_factory(X.shape[1], f"PCA64,IVF{max(8, len(X) // 512)},Flat,RFlat")
    index.train(X)
    index.add(X)
    faiss.extract_index_ivf(index).nprobe, index.k_factor = 8, 2
    return index.search(X, COUNT)[1]


def usearch(X):
    from usearch.index import Index

    index = Index(
        ndim=X.shape[1], metric="l2sq", dtype="f32", expansion_add=40, expansion_search=16
    )
    index.add(np.arange(len(X)), X)
    return index.search(X, COUNT).keys


def pynndescent(X):
    from pynndescent import NNDescent

    return NNDescent(X, n_neighbors=COUNT, n_jobs=-1).neighbor_graph[0]


def main():
    found = {}
    for name, (X, _) in {
        "Fashion-MNIST": fashion(),
        "100,000 x 384": embeddings(10**5, 384),
    }.items():
        exact = NearestNeighbors(n_neighbors=COUNT).fit(X).kneighbors(X[:500])[1]
        for search in (ours, faiss_hnsw, faiss_cells, usearch, pynndescent):
            search(X[:9000])
            started = time.perf_counter()
            nearest = search(X)
            seconds = time.perf_counter() - started
            recall = (exact[:, :, None] == nearest[:500, None, :]).any(axis=2).mean()
            found.setdefault(search.__name__, {})[name] = seconds, recall
    rows = [
        [name, *(f"{s:.1f} s, {r:.1%}" for s, r in row.values())] for name, row in found.items()
    ]
    publish("searches", table(["time, recall", *found["ours"]], rows), found)


if __name__ == "__main__":
    main()
