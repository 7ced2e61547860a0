"""Every engine computes the paper's walk."""

import json
from functools import cache

import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from rwcluster import RandomWalkClustering
from rwcluster._arrays.backend import Backend, to_host
from rwcluster._engines.cpu import search
from rwcluster._fit import start_walk
from rwcluster._graph.build import build_graph
from rwcluster._resources.team import Team
from rwcluster._walk.loop import walk_to_the_end

from .. import oracle
from ..helpers import assert_close, assert_equal, blobs, fit, same_partition, start, states

POINTS = blobs(110, 3, gap=3)[0]
METHODS = ["rw1", "rw2"]


@cache
def expected_walk(method, **parameters):
    return list(oracle.walk(POINTS, 4, seed=7 if method == "rw2" else None, **parameters))


def assert_same_walk(found, expected, tolerance=1e-9):
    for state, (degree, target, length, positions) in zip(found, expected, strict=True):
        assert_equal(state.degree, degree)
        assert_equal(state.target, target)
        assert state.walk_length == pytest.approx(length, rel=tolerance)
        assert_close(state.positions, positions, tolerance)


def as_expected(found):
    return [(s.degree, s.target, s.walk_length, s.positions) for s in found]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "parameters", [{}, {"sigma": 1.0, "n_neighbors": 21}, {"transition": "distance"}], ids=str
)
def test_agrees_with_the_oracle(place, method, parameters):
    found = states(
        place.put(POINTS), 4, method=method, random_state=7, **parameters, **place.options
    )
    assert_same_walk(found, expected_walk(method, **parameters))


@pytest.mark.parametrize("method", METHODS)
def test_float32_agrees_with_the_oracle(place, method):
    X = place.put(POINTS, np.float32)
    found = states(X, 4, method=method, random_state=7, **place.options)
    assert found[0].positions.dtype == X.dtype
    assert_same_walk(found, expected_walk(method), 1e-4)


def test_agrees_with_the_published_vectors(place, data_folder):
    path = data_folder.parent / "vectors" / "rw1.json"
    if not path.exists():
        pytest.skip("there is no vectors/rw1.json beside RWCLUSTER_DATA")
    for case in json.loads(path.read_text()):
        parameters = {name: case[name] for name in ("n_neighbors", "sigma", "theta")}
        found = states(
            place.put(case["X"]), case["steps"][-1]["step"], **parameters, **place.options
        )
        assert found[0].radius == pytest.approx(case["radius"], rel=1e-12)
        keys = "degree", "target", "walk_length", "positions"
        expected = [[step[key] for key in keys] for step in case["steps"]]
        assert_same_walk([found[step["step"] - 1] for step in case["steps"]], expected)


@pytest.mark.parametrize("spacing", [1.0, 0.1, 1 / 3])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_rounding_picks_neither_neighbours_nor_targets(place, spacing, dtype):
    lattice = np.random.default_rng(0).permutation(np.argwhere(np.ones((7, 7))))
    degree, target, _, _ = next(oracle.walk(lattice, 1, n_neighbors=4))
    (state,) = states(place.put(lattice * spacing + 0.7, dtype), 1, n_neighbors=4, **place.options)
    assert_equal(state.degree, degree)
    assert_equal(state.target, target)


@pytest.mark.parametrize("method", METHODS)
def test_a_weight_is_that_many_particles(place, method):
    X, weight = POINTS[:50], np.random.default_rng(1).integers(1, 4, 50)
    owner = np.repeat(np.arange(50), weight)
    first = np.searchsorted(owner, np.arange(50))
    seed = 3 if method == "rw2" else None
    degree, target, length, positions = list(
        oracle.walk(X[owner], 3, seed=seed, rank=owner.tolist())
    )[-1]
    options = {"method": method, "random_state": 3, **place.options}
    weighted = states(place.put(X), 3, sample_weight=place.put(weight), **options)[-1]
    expected = np.take(degree, first), owner[target][first], length, np.array(positions)[first]
    assert_same_walk([weighted], [expected])
    assert_close(states(place.put(X[owner]), 3, **options)[-1].positions, positions)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("method", METHODS)
def test_engines_agree_on_random_problems(engine, method, seed):
    rng = np.random.default_rng(seed)
    most = 900 if engine["backend"] == "auto" else 200  # an emulated device is slow
    X, _ = blobs(int(rng.integers(20, most)), [1, 2, 3, 20][seed % 4], gap=4, seed=seed)
    weight = rng.uniform(0.2, 3, len(X)) if seed % 2 else None
    parameters = {"method": method, "random_state": seed, "sample_weight": weight}
    parameters["n_neighbors"] = [3, 10, 40, 300][seed % 4]
    other = "compiled" if engine["engine"] == "array" else "array"
    expected = as_expected(states(X, 3, engine=other, **parameters))
    for state, (degree, target, _, positions) in zip(
        states(X, 3, **parameters, **engine), expected, strict=True
    ):
        assert_close(state.degree, degree)
        assert_equal(state.target, target)
        assert_close(state.positions, positions)
        assert (state.positions >= X.min(axis=0) - 1e-12).all()
        assert (state.positions <= X.max(axis=0) + 1e-12).all()


@pytest.mark.parametrize("method", METHODS)
def test_tiles_and_threads_change_nothing(engine, method):
    X, _ = blobs(1200, gap=4)
    options = {"method": method, "random_state": 0, **engine}
    expected = fit(X, n_threads=1, **options)
    for change in [{"n_threads": 2}, {"memory_limit": "1MB"}, {"memory_limit": 200_000}]:
        found = fit(X, **change, **options)
        assert_close(
            found.positions_, expected.positions_, 1e-12 if engine["backend"] == "cupy" else 0
        )
        assert_equal(found.labels_, expected.labels_)


def test_whole_runs_give_one_clustering(place):
    X, _ = blobs(150, gap=5)
    for parameters in [{}, {"n_neighbors": 4, "stop": "converged", "merge": "centroid"}]:
        assert_equal(
            fit(place.put(X), 3, **parameters, **place.options).labels_,
            fit(X, 3, **parameters).labels_,
        )


def test_settled_particles_are_skipped_without_changing_the_walk(monkeypatch):
    X, _ = blobs(700, gap=4)
    asleep, find = [], search.find_contacts
    monkeypatch.setattr(
        search, "find_contacts", lambda *a: asleep.append((~a[3]).sum()) or find(*a)
    )
    found = states(X, 70, n_neighbors=3)
    assert max(asleep) > 20
    assert_same_walk(found, as_expected(states(X, 70, n_neighbors=3, engine="array")), 1e-7)


@pytest.mark.parametrize("columns", [2, 20])
@pytest.mark.parametrize("count", [1, 16, 40])
def test_nearest_is_exact_and_breaks_ties_by_row(engine, columns, count):
    X = np.unique(
        np.random.default_rng(0).integers(0, 30 if columns == 2 else 2, (500, columns)), axis=0
    )
    X = np.random.default_rng(1).permutation(X).astype(float)
    walker = start(X, **engine)
    rank = to_host(walker.particles.rank)
    index, distance = map(to_host, walker.neighbourhood.finder.nearest(count))
    exact = cdist(X[rank], X)
    assert_equal(rank[index], np.argsort(exact, axis=1, kind="stable")[:, :count])
    assert_close(distance * walker.particles.frame.unit, np.sort(exact, axis=1)[:, :count])


@pytest.mark.parametrize("columns", [7, 40])
@pytest.mark.parametrize("offset", [0, 1e4, 1e9, 1e60])
def test_screening_in_float32_loses_no_neighbour(columns, offset):
    X, _ = blobs(600, columns, gap=3)
    X[400:] = X[400:] * max(1, offset * 1e-12) + offset
    X[200:400] -= min(offset, 1e9)
    exact = cdist(X, X)
    (state,) = states(X, 1, n_neighbors=15)
    assert state.radius == pytest.approx(np.median(np.sort(exact)[:, 14]), rel=1e-6)
    assert_equal(state.degree, (exact <= state.radius * (1 + 1e-9)).sum(axis=1))


def test_clumps_are_components_at_the_collision_distance(place):
    model = fit(place.put(blobs(400)[0]), theta=1.5, merge=None, **place.options)
    positions = to_host(model.positions_)
    count, expected = connected_components(
        cdist(positions, positions) <= model.radius_ * np.log(1.5)
    )
    assert 10 < count < 300
    assert same_partition(model.labels_, expected)


def test_a_users_metric(backend):
    xp = backend.xp

    def manhattan(A, B):
        return xp.sum(xp.abs(A[:, None, :] - B[None, :, :]), axis=-1)

    expected = oracle.walk(
        POINTS, 3, metric=lambda a, b: sum(abs(x - y) for x, y in zip(a, b, strict=True))
    )
    assert_same_walk(states(backend.put(POINTS), 3, metric=manhattan), list(expected))
    X, label = blobs()
    model = fit(backend.put(X), 3, metric=manhattan)
    assert same_partition(model.labels_, label)
    assert_equal(model.predict(backend.put(X)), model.labels_)


def test_a_users_event_rule(backend):
    xp = backend.xp

    def farthest(probability, distance, eligible):
        assert_close(xp.sum(probability, axis=1), 1)
        return xp.argmax(xp.where(eligible, distance, -1.0), axis=1)

    (state,) = states(backend.put(POINTS), 1, method=farthest)
    distance = cdist(POINTS, POINTS)
    assert_equal(
        state.target, np.where(distance <= state.radius * (1 + 1e-9), distance, -1).argmax(axis=1)
    )


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"method": lambda p, d, e: p[:, 0]}, "one column number"),
        ({"metric": lambda A, B: np.zeros(len(A))}, "shape"),
        ({"metric": lambda A, B: cdist(A, B) * np.nan}, "finite"),
        ({"metric": lambda A, B: cdist(A, B) + 1}, "itself"),
        ({"metric": cdist, "engine": "compiled"}, "engine='array'"),
    ],
)
def test_a_wrong_callable_is_named(parameters, message):
    with pytest.raises(ValueError, match=message):
        fit(POINTS, **parameters)


def test_a_large_graph_is_the_same_on_both_engines():
    X = blobs(10_000, 3, gap=3)[0]
    graphs = []
    for name in ("compiled", "array"):
        walker, engine = start_walk(
            X, None, RandomWalkClustering(engine=name)._settings(), Backend.named("numpy"), Team()
        )
        walk_to_the_end(walker)
        graph = build_graph(walker.geometry(), 5, engine.graph, walker.resources)
        graphs.append(graph.groups.borders)
    for compiled, array in zip(*graphs, strict=True):
        assert_close(compiled, array, 1e-5)
